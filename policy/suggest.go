package policy

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/agnivade/levenshtein"
)

// maxCandidates keeps the search for a suggestion short among names that the policy itself gives.
const maxCandidates = 200

// normalizeName drops what people vary without thinking: letter case and separators.
func normalizeName(name string) string {
	return strings.Map(func(r rune) rune {
		if r == '_' || r == '-' || unicode.IsSpace(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
}

// closest returns the known name that is fewest edits from name, if it is within so many.
func closest(name string, known []string, edits int) (best string) {
	name = normalizeName(name)
	for _, candidate := range known {
		squashed := normalizeName(candidate)
		if max(len(name)-len(squashed), len(squashed)-len(name)) > edits {
			continue
		}
		if distance := levenshtein.ComputeDistance(name, squashed); distance <= edits {
			best, edits = candidate, distance-1
		}
	}
	return best
}

// nearMiss returns the known name that name is almost surely meant to be: one with a slip or two, or cut short.
// It is cautious, since a near miss is refused where any other unknown name would pass through.
func nearMiss(name string, known []string) string {
	if len(known) > maxCandidates {
		return ""
	}
	edits := 2
	if len(name) < 6 {
		edits = 1
	}
	if match := closest(name, known, edits); match != "" {
		return match
	}
	for _, candidate := range known {
		if strings.Contains(name, "_") && strings.HasPrefix(candidate, name+"_") {
			return candidate
		}
	}
	return ""
}

// nearRuleType also knows rules by the words on GitHub's settings page, such as "block force pushes".
func nearRuleType(name string, known []string) string {
	if match := nearMiss(name, known); match != "" {
		return match
	}
	synonyms := map[string]string{"forcepush": "non_fast_forward", "signedcommit": "required_signatures", "delete": "deletion"}
	subject := withoutVerb(name)
	for _, candidate := range known {
		if withoutVerb(candidate) == subject {
			return candidate
		}
	}
	return synonyms[subject]
}

func withoutVerb(name string) string {
	verbs := []string{"require", "required", "restrict", "block", "prohibit", "prevent", "no"}
	if verb, rest, ok := strings.Cut(strings.ToLower(name), "_"); ok && slices.Contains(verbs, verb) {
		name = rest
	}
	return strings.TrimSuffix(strings.Replace(normalizeName(name), "pushes", "push", 1), "s")
}

// suggest returns the likeliest meaning of a name that is refused anyway, or "".
func suggest(name string, known []string) string {
	if len(known) > maxCandidates {
		return ""
	}
	if match := nearMiss(name, known); match != "" {
		return match
	}
	if match := closest(name, known, (len(name)+2)/3); match != "" && len(name) > 3 {
		return match
	}
	for _, candidate := range known {
		if len(name) > 3 && strings.Contains(normalizeName(candidate), normalizeName(name)) {
			return candidate
		}
	}
	return ""
}

// Suggest returns the known name that a mistyped one most likely means, or "".
//
// It is exported for Plumbline's own packages, and is not for outside use.
func Suggest(name string, known []string) string { return suggest(name, known) }

// advise ends a message with a suggestion or, failing that, with the choices.
func advise(name string, known []string) string {
	const mostListed = 20
	if match := suggest(name, known); match != "" {
		return fmt.Sprintf("did you mean %q?", match)
	}
	if len(known) > mostListed {
		return "use " + strings.Join(known[:3], ", ") + fmt.Sprintf(" or one of %d others", len(known)-3)
	}
	return "use " + either(known)
}
