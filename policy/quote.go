package policy

import (
	"bytes"
	"regexp"
	"strings"
	"unicode/utf8"
)

const (
	mostQuoted    = 20
	longestQuoted = 300
	byteOrderMark = "\ufeff"
)

// mayHoldSecret matches a key under which someone may have pasted a secret, an address, and anything like a token.
var mayHoldSecret = regexp.MustCompile(`(?i)secret|pass(w|ph)|\bpass\b|pwd|token|credential|auth|key["']?\s*:|://|[a-z0-9+/]{20}`)

// quoteLines gives the first errors their lines. An error is often that a secret stands where its name should.
func quoteLines(problems Problems, files map[string][]byte) Problems {
	quoted := 0
	for i, p := range problems {
		if p.Warning || quoted == mostQuoted {
			continue
		}
		quoted++
		line := lineOf(files[p.File], p.Line)
		isText := utf8.ValidString(line) && !strings.Contains(line, "\x00")
		if isText && len(line) <= longestQuoted && !mayHoldSecret.MatchString(line+"\n"+p.Message) {
			problems[i].Quote = line
		}
	}
	return problems
}

func lineOf(file []byte, number int) string {
	for line := range bytes.Lines(bytes.TrimPrefix(file, []byte(byteOrderMark))) {
		if number--; number == 0 {
			return strings.TrimRight(string(line), "\r\n")
		}
	}
	return ""
}
