package source

import (
	"bytes"
	_ "embed"
	"slices"
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/policy"
)

// placeholder stands for an organization until the user names one.
const placeholder = "your-org"

//go:embed openssf.yml
var openSSF []byte

// Starter returns the starter policy for some organizations. Without any, it has a placeholder to fill in.
func Starter(orgs ...string) []byte { return withOrgs(policy.Starter(placeholder), orgs) }

// OpenSSF is like [Starter], for the policy that follows the OpenSSF Security Baseline.
func OpenSSF(orgs ...string) []byte { return withOrgs(bytes.Clone(openSSF), orgs) }

func withOrgs(text []byte, orgs []string) []byte {
	if len(orgs) == 0 {
		return text
	}
	var quoted []string
	for _, org := range orgs {
		entry := strconv.Quote(org)
		if !slices.ContainsFunc(quoted, func(other string) bool { return strings.EqualFold(other, entry) }) {
			quoted = append(quoted, entry)
		}
	}
	return bytes.Replace(text, []byte(strconv.Quote(placeholder)), []byte(strings.Join(quoted, ", ")), 1)
}
