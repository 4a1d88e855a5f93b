package classic

import (
	"regexp"
	"strings"
)

// Classic rules and rulesets both match branches as Ruby's File.fnmatch does with FNM_PATHNAME: only "**/" crosses a slash.
// The functions here compare two patterns for all possible names, and not for the branches that exist. Where they cannot
// tell, they give the answer that keeps a classic rule.

const (
	special = `*?[]{}\`
	// everyBranch is what a ruleset's ~ALL means.
	everyBranch = "**/*"
)

func isExact(pattern string) bool { return !strings.ContainsAny(pattern, special) }

// These stand for a pattern's wildcards while it is matched as a text. No branch has a control character in its name.
const (
	anyPath = "\x01"
	anyText = "\x02"
	anyChar = "\x03"
)

var characterClass = regexp.MustCompile(`\[[^\]/]+\]`)

// includes reports whether outer is sure to match every branch that inner does.
func includes(outer, inner string) bool {
	if outer == inner || outer == everyBranch {
		return true
	}
	text := strings.NewReplacer("**", anyPath, "*", anyText, "?", anyChar).Replace(characterClass.ReplaceAllString(inner, "?"))
	if !isExact(text) || strings.ContainsAny(outer, `[]{}\`) {
		return false
	}
	wildcards := strings.NewReplacer(`\*`, "[^/"+anyPath+"]*", `\?`, "[^/"+anyPath+anyText+"]")
	var expression strings.Builder
	for rest := outer; rest != ""; {
		end := strings.Index(rest, "/") + 1
		if end == 0 || rest == everyBranch {
			end = len(rest)
		}
		switch segment := rest[:end]; segment {
		case everyBranch:
			expression.WriteString(".+")
		case "**/":
			expression.WriteString("(.*/)?")
		default:
			expression.WriteString(wildcards.Replace(regexp.QuoteMeta(segment)))
		}
		rest = rest[end:]
	}
	matches, _ := regexp.MatchString("^"+expression.String()+"$", text)
	return matches
}

// mayOverlap is false only if no branch can match both patterns.
func mayOverlap(a, b string) bool {
	a, b = strings.ToLower(a), strings.ToLower(b)
	if isExact(b) {
		a, b = b, a
	}
	isShallow := !strings.Contains(a, "**") && !strings.Contains(b, "**") && !strings.ContainsAny(a+b, `[]{}\`)
	switch {
	case isShallow && isExact(a):
		return includes(b, a)
	case isShallow && strings.Count(a, "/") != strings.Count(b, "/"):
		return false
	}
	startA, endA := fixedEnds(a)
	startB, endB := fixedEnds(b)
	return (strings.HasPrefix(startA, startB) || !isExact(a) && strings.HasPrefix(startB, startA)) &&
		(strings.HasSuffix(endA, endB) || strings.HasSuffix(endB, endA))
}

// fixedEnds returns what every match of a pattern starts with, and what it ends with.
func fixedEnds(pattern string) (start, end string) {
	if isExact(pattern) {
		return pattern, pattern
	}
	// The slash of "**/" is optional too.
	end = strings.TrimPrefix(pattern[strings.LastIndexAny(pattern, special)+1:], "/")
	return pattern[:strings.IndexAny(pattern, special)], end
}
