package policy

import (
	_ "embed"
	"strconv"
	"strings"
)

//go:embed starter.yml
var starter string

// Starter returns a commented baseline policy for org, in report mode. It needs no secret.
func Starter(org string) []byte {
	return []byte(strings.Replace(starter, "[your-org]", "["+strconv.Quote(org)+"]", 1))
}
