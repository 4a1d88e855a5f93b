package policy

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// checker gathers problems. A value that many organizations share is checked for each, and reported once.
type checker struct {
	found map[Problem]bool
	// reports counts repeats too.
	reports int
	// references gathers, over all organizations, what the overrides remove or change by name.
	references map[reference]lookup
}

func (c *checker) fail(at position, format string, args ...any) { c.add(at, false, format, args) }

func (c *checker) warn(at position, format string, args ...any) { c.add(at, true, format, args) }

func (c *checker) add(at position, warning bool, format string, args []any) {
	if c.found == nil {
		c.found = map[Problem]bool{}
	}
	c.reports++
	// A message can carry a library's words about the user's text, and must stay one harmless line.
	message := strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return ' '
		}
		return r
	}, fmt.Sprintf(format, args...))
	c.found[Problem{File: at.file, Line: max(at.line, 1), Column: max(at.column, 1), Message: message, Warning: warning}] = true
}

// hasTooManyProblems reports whether there are so many faults that it is no use looking for more.
func (c *checker) hasTooManyProblems(file string) bool {
	if c.reports > maxFaults {
		c.fail(position{file: file}, "there are more than %d problems and warnings: the rest was not checked", maxFaults)
	}
	return c.reports > maxFaults
}

func (c *checker) failed() bool {
	for problem := range c.found {
		if !problem.Warning {
			return true
		}
	}
	return false
}

func (c *checker) problems() Problems {
	return slices.SortedFunc(maps.Keys(c.found), func(a, b Problem) int {
		return cmp.Or(cmp.Compare(a.File, b.File), a.Line-b.Line, a.Column-b.Column, cmp.Compare(a.Message, b.Message))
	})
}

// quote shows a user's text in a message, cut short if need be.
func quote(text string) string {
	const longest = 80
	// An address can be a secret, as a Slack webhook's is, and errors go to logs, the journal and pull requests.
	if scheme, rest, _ := strings.Cut(text, "://"); rest != "" {
		text = scheme + "://…"
	}
	if runes := []rune(text); len(runes) > longest {
		text = string(runes[:longest]) + "…"
	}
	return strconv.Quote(text)
}

// either returns "a, b or c".
func either(words []string) string {
	if len(words) < 2 {
		return strings.Join(words, "")
	}
	return strings.Join(words[:len(words)-1], ", ") + " or " + words[len(words)-1]
}
