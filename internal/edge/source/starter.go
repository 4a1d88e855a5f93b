package source

import (
	"bytes"
	"slices"
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/policy"
)

// Starter returns the starter policy for some organizations. Without any, it has a placeholder to fill in.
func Starter(orgs ...string) []byte {
	const placeholder = "your-org"
	text := policy.Starter(placeholder)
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
