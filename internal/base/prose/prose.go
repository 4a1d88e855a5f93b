// Package prose words numbers, lists and times for people.
package prose

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// Cut shortens text to at most limit characters, the last of which is then an ellipsis.
func Cut(text string, limit int) string {
	if utf8.RuneCountInString(text) <= limit {
		return text
	}
	if limit < 1 {
		return ""
	}
	return string([]rune(text)[:limit-1]) + "…"
}

// Number writes n with thousands separators.
func Number(n int) string {
	digits := strconv.Itoa(n)
	for i := len(digits) - 3; i > 0 && digits[i-1] != '-'; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

// Count words a number of things, such as "1 org" or "1,200 repositories". The noun must have a regular plural.
func Count(n int, noun string) string {
	switch stem, endsInY := strings.CutSuffix(noun, "y"); {
	case n == 1:
	case noun == "person":
		noun = "people"
	case endsInY && strings.TrimRight(stem, "aeiou") == stem:
		noun = stem + "ies"
	default:
		noun += "s"
	}
	return Number(n) + " " + noun
}

// List joins up to limit names, and counts the rest: "api, web and 398 more".
func List(names []string, limit int) string {
	if len(names) <= limit+1 {
		return strings.Join(names, ", ")
	}
	return fmt.Sprintf("%s and %s more", strings.Join(names[:limit], ", "), Number(len(names)-limit))
}

// Time words a moment to the minute, for readers in any time zone.
func Time(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 UTC") }

// Until words the end of something that may have none.
func Until(end time.Time) string {
	if end.IsZero() {
		return "until further notice"
	}
	return "until " + Time(end)
}
