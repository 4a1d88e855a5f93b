package plan

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

// inlineWidth is the most that a field's values may take up before they get lines of their own.
const inlineWidth = 72

// line is one line of a difference. Its sign is '+', '-' or '~'.
type line struct {
	sign   byte
	nested bool
	text   string
}

// String words the difference in one line. The result is not yet safe for a terminal or for Markdown.
func (d Difference) String() string {
	return fmt.Sprintf("%s: %s → %s", d.Path, show(d.Before), show(d.After))
}

// lines shows a difference, and of a long list only the entries that come and go.
func (d Difference) lines() []line {
	before, after := show(d.Before), show(d.After)
	if len(before)+len(after) <= inlineWidth {
		return []line{d.inline()}
	}
	old, wasList := entries(d.Before)
	next, isList := entries(d.After)
	removed, added := without(old, next), without(next, old)
	if !wasList || !isList || len(removed)+len(added) == 0 {
		if d.Before == nil || d.After == nil {
			return []line{d.inline()}
		}
		removed, added = []string{before}, []string{after}
	}
	lines := []line{{sign: d.inline().sign, text: d.Path + ":"}}
	for _, entry := range removed {
		lines = append(lines, line{'-', true, entry})
	}
	for _, entry := range added {
		lines = append(lines, line{'+', true, entry})
	}
	return lines
}

func (d Difference) inline() line {
	sign, value := byte('+'), show(d.After)
	switch {
	case d.Before == nil:
	case d.After == nil:
		sign, value = '-', show(d.Before)
	default:
		return line{sign: '~', text: d.String()}
	}
	if value == "{}" {
		return line{sign: sign, text: d.Path}
	}
	return line{sign: sign, text: d.Path + ": " + value}
}

func (c Change) lines() []line {
	var lines []line
	for _, d := range c.Diff {
		// An empty list says nothing about what comes or goes whole.
		if c.Action == Update || encode(d.Before) != "[]" && encode(d.After) != "[]" {
			lines = append(lines, d.lines()...)
		}
	}
	return lines
}

// entries shows each entry of a list. What is absent counts as an empty list.
func entries(value any) (shown []string, isList bool) {
	var list []json.RawMessage
	if json.Unmarshal([]byte(encode(value)), &list) != nil {
		return nil, false
	}
	for _, entry := range list {
		shown = append(shown, show(entry))
	}
	return shown, true
}

func without(list, other []string) []string {
	exclude := make(map[string]bool, len(other))
	for _, entry := range other {
		exclude[entry] = true
	}
	return slices.DeleteFunc(slices.Clone(list), func(entry string) bool { return exclude[entry] })
}

// show writes a value as JSON on one line, with a space after each comma and colon.
func show(value any) string {
	if value == nil {
		return "(none)"
	}
	var out strings.Builder
	var quoted, escaped bool
	for _, r := range encode(value) {
		out.WriteRune(r)
		switch {
		case escaped:
			escaped = false
		case r == '\\':
			escaped = true
		case r == '"':
			quoted = !quoted
		case !quoted && (r == ',' || r == ':'):
			out.WriteByte(' ')
		}
	}
	return out.String()
}

func encode(value any) string {
	var out strings.Builder
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return fmt.Sprint(value)
	}
	return strings.TrimSpace(out.String())
}
