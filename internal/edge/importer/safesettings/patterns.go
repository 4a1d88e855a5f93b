package safesettings

import (
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
	"unicode"

	"github.com/plumbline-app/plumbline/internal/control/importer"
)

// maxGlobs is how many globs one pattern may stand for.
const maxGlobs = 200

const nameCharacters = "-.0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ_abcdefghijklmnopqrstuvwxyz"

var (
	globForm = regexp.MustCompile(`^(?:[\w.*?{},-]|\[[\w-]+\])+$`)
	braces   = regexp.MustCompile(`\{([^{},]*(?:,[^{},]*)+)\}`)
	stars    = regexp.MustCompile(`\*+`)
)

// globsOfMinimatch spells out a pattern's braces and brackets. It returns nil if globs cannot say the pattern.
func globsOfMinimatch(pattern string) []string {
	if len(pattern) > 1000 || !globForm.MatchString(pattern) {
		return nil
	}
	source := strings.NewReplacer(".", `\.`, "*", ".*", "?", ".").Replace(pattern)
	for braces.MatchString(source) {
		source = braces.ReplaceAllStringFunc(source, func(list string) string {
			return "(" + strings.ReplaceAll(list[1:len(list)-1], ",", "|") + ")"
		})
	}
	if strings.ContainsAny(source, "{}") {
		return nil
	}
	return spellOut("^" + source + "$")
}

// globsOfRegexp returns the globs that fit the same names as a regular expression, which fits any part of a name.
// It returns nil if there are none.
func globsOfRegexp(pattern string) []string {
	var globs []string
	for _, glob := range spellOut(pattern) {
		globs = append(globs, glob)
		if startsWild(glob) {
			globs = append(globs, hiddenPart(glob)...)
		}
	}
	return globs
}

func spellOut(source string) []string {
	parsed, err := syntax.Parse(source, syntax.Perl)
	if err != nil {
		return nil
	}
	var globs []string
	for _, form := range formsOf(parsed) {
		glob, fromStart := strings.CutPrefix(form, "^")
		glob, toEnd := strings.CutSuffix(glob, "$")
		if !fromStart {
			glob = "*" + glob
		}
		if !toEnd {
			glob += "*"
		}
		glob = stars.ReplaceAllString(glob, "*")
		if !importer.IsGlob(glob) {
			return nil
		}
		if !slices.ContainsFunc(globs, func(other string) bool { return strings.EqualFold(other, glob) }) {
			globs = append(globs, glob)
		}
	}
	return globs
}

// formsOf returns each alternative of an expression as a glob that keeps its ^ and $, or nil if one is no glob.
func formsOf(re *syntax.Regexp) []string {
	switch re.Op { //nolint:exhaustive // no glob says the rest
	case syntax.OpEmptyMatch:
		return []string{""}
	case syntax.OpBeginText:
		return []string{"^"}
	case syntax.OpEndText:
		return []string{"$"}
	case syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return []string{"?"}
	case syntax.OpLiteral:
		if text := string(re.Rune); strings.Trim(text, nameCharacters) == "" {
			return []string{text}
		}
	case syntax.OpCharClass:
		return membersOf(re.Rune)
	case syntax.OpCapture:
		return formsOf(re.Sub[0])
	case syntax.OpStar, syntax.OpPlus:
		if slices.Equal(formsOf(re.Sub[0]), []string{"?"}) {
			return []string{map[syntax.Op]string{syntax.OpStar: "*", syntax.OpPlus: "?*"}[re.Op]}
		}
	case syntax.OpQuest:
		return anyOf([]*syntax.Regexp{{Op: syntax.OpEmptyMatch}, re.Sub[0]})
	case syntax.OpAlternate:
		return anyOf(re.Sub)
	case syntax.OpConcat:
		return sequenceOf(re.Sub)
	}
	return nil
}

func anyOf(choices []*syntax.Regexp) (all []string) {
	for _, choice := range choices {
		forms := formsOf(choice)
		if forms == nil || len(all)+len(forms) > maxGlobs {
			return nil
		}
		all = append(all, forms...)
	}
	return all
}

func sequenceOf(parts []*syntax.Regexp) []string {
	all := []string{""}
	for _, part := range parts {
		ends := formsOf(part)
		if ends == nil || len(all)*len(ends) > maxGlobs {
			return nil
		}
		var longer []string
		for _, start := range all {
			for _, end := range ends {
				longer = append(longer, start+end)
			}
		}
		all = longer
	}
	return all
}

// membersOf lists a character class, which is given as pairs of first and last character.
func membersOf(ranges []rune) (members []string) {
	for _, character := range nameCharacters {
		for bounds := range slices.Chunk(ranges, 2) {
			if bounds[0] <= character && character <= bounds[1] {
				members = append(members, string(character))
			}
		}
	}
	// A policy ignores letter case, so it would read [A-Z] or [^x] as every letter. {A,B} is parsed as a short class.
	onlyCapital := func(member string) bool {
		return unicode.IsUpper(rune(member[0])) && !slices.Contains(members, strings.ToLower(member))
	}
	switch {
	case len(members) == len(nameCharacters):
		return []string{"?"}
	case len(members) > 10 && slices.ContainsFunc(members, onlyCapital):
		return nil
	}
	return members
}
