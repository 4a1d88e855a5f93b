package command

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// request is one line, understood.
type request struct {
	verb verb
	// org is set if it is about the whole org, and not the repository where it was written.
	org bool
	// all is set if it is about every stage that is left.
	all bool
	// subject is a control, a tag or a query, and id the number of a waiver or a change.
	subject string
	id      int64
	lasts   policy.Duration
	reason  string
	// rule is the type of the one rule that a waiver is to lift.
	rule string
}

// A grammar reads what follows a verb. errUsage says only that it does not fit.
type grammar func(r *request, rest string) error

const errUsage prose.Refusal = "usage"

// parse reads one of [Lines]. Its errors are refusals.
func parse(line string) (request, error) {
	name, rest, _ := strings.Cut(line, " ")
	name = strings.ToLower(name)
	if name == "" {
		name = "help"
	}
	table := verbs()
	i := slices.IndexFunc(table, func(v verb) bool { return v.name == name })
	if i < 0 {
		var names []string
		for _, v := range table {
			names = append(names, v.name)
		}
		if nearest := policy.Suggest(name, names); nearest != "" {
			return request{}, prose.Refuse("There is no such command. Did you mean `%s %s`?", prefix, nearest)
		}
		return request{}, prose.Refuse("There is no such command. `%s help` lists them.", prefix)
	}
	r := request{verb: table[i]}
	err := r.verb.grammar(&r, rest)
	if err == errUsage { //nolint:errorlint // grammars return it as it is
		err = prose.Refuse("Write it as `%s`.", r.verb.usage())
	}
	return r, err
}

func nothing(_ *request, rest string) error {
	if rest != "" {
		return errUsage
	}
	return nil
}

func anything(*request, string) error { return nil }

// tagForm is looser than Git's rule. It only keeps out what cannot stand in an address.
var tagForm = regexp.MustCompile(`^[^\s/.][^\s/]*(/[^\s/.][^\s/]*)*$`)

func oneTag(r *request, rest string) error {
	r.subject = unquote(rest)
	if !tagForm.MatchString(r.subject) {
		return errUsage
	}
	return nil
}

// maybeControl reads a control and the word "org", each optional, in either order.
func maybeControl(r *request, rest string) error {
	words := strings.Fields(rest)
	for _, i := range []int{0, len(words) - 1} {
		if len(words) > 0 && !r.org && strings.EqualFold(words[i], "org") {
			r.org, words = true, slices.Delete(words, i, i+1)
		}
	}
	r.subject = unquote(strings.Join(words, " "))
	// Empty quotes must not widen a command to every control.
	if r.subject == "" && len(words) > 0 {
		return errUsage
	}
	return nil
}

func oneControl(r *request, rest string) error {
	if err := maybeControl(r, rest); err != nil || r.subject == "" {
		return errUsage
	}
	return nil
}

var (
	waiverForm = regexp.MustCompile(`(?i)^(.+? for .+?),? because:? (.+)$`)
	// The duration follows the last "for", since a control's name may have that word too.
	controlAndDuration = regexp.MustCompile(`(?i)^(.+) for (.+)$`)
	controlAndRule     = regexp.MustCompile("(?i)^(.+) rule (\\w+|`\\w+`|\"\\w+\")$")
)

func waiverTerms(r *request, rest string) error {
	parts := waiverForm.FindStringSubmatch(rest)
	if parts == nil {
		return errUsage
	}
	terms := controlAndDuration.FindStringSubmatch(parts[1])
	subject := terms[1]
	if named := controlAndRule.FindStringSubmatch(subject); named != nil {
		subject, r.rule = named[1], strings.ToLower(unquote(named[2]))
	}
	if oneControl(r, subject) != nil {
		return errUsage
	}
	r.reason = parts[2]
	return r.readDuration(terms[2])
}

func maybeDuration(r *request, rest string) error {
	rest, hasFor := strings.CutPrefix(strings.ToLower(rest), "for ")
	if !hasFor {
		return nothing(r, rest)
	}
	return r.readDuration(rest)
}

func (r *request) readDuration(text string) error {
	lasts, err := policy.ParseDuration(strings.ToLower(unquote(strings.TrimRight(text, ".!"))))
	if err != nil {
		return prose.Refusal("Give the time as a whole number above zero and a unit, such as `30m`, `4 hours`, `7d` or `2w`.")
	}
	r.lasts = policy.Duration(lasts)
	return nil
}

// numbered reads an id such as W12.
func numbered(letter string) grammar {
	return func(r *request, rest string) error {
		r.id = ParseID(letter, strings.TrimRight(unquote(rest), ".!"))
		if r.id == 0 {
			return errUsage
		}
		return nil
	}
}

// ParseID returns the number in an id that starts with a letter, such as W12, in any case. It is 0 for anything else.
func ParseID(letter, text string) int64 {
	digits, fits := strings.CutPrefix(strings.ToUpper(text), letter)
	id, err := strconv.ParseUint(digits, 10, 63)
	if !fits || err != nil {
		return 0
	}
	return int64(id)
}

// unquote takes off one pair of quotes or backticks.
func unquote(text string) string {
	for _, pair := range [][2]string{{"`", "`"}, {`"`, `"`}, {"'", "'"}, {"“", "”"}} {
		if inner, opens := strings.CutPrefix(text, pair[0]); opens && strings.HasSuffix(inner, pair[1]) {
			return strings.TrimSuffix(inner, pair[1])
		}
	}
	return text
}

// MatchControl returns the id that a person means, in any letter case: the whole id, or else the name after its kind,
// as in production for ruleset/production. It returns "" if none fits, and refuses a name that several have.
func MatchControl(name string, ids []string) (string, error) {
	if slices.Contains(ids, name) {
		return name, nil
	}
	fits := func(text string) bool { return strings.EqualFold(strings.Join(strings.Fields(text), " "), name) }
	var named []string
	for _, id := range ids {
		if fits(id) {
			return id, nil
		}
		if _, own, hasKind := strings.Cut(id, "/"); hasKind && fits(own) {
			named = append(named, id)
		}
	}
	switch len(named) {
	case 0:
		return "", nil
	case 1:
		return named[0], nil
	}
	return "", prose.Refuse("Several controls have that name. Write one of: %s.", prose.List(named, 20))
}

// FindControl returns the id that [MatchControl] finds. Otherwise it refuses, with the nearest.
func FindControl(name string, controls []store.Control) (string, error) {
	ids := idsOf(controls)
	if id, err := MatchControl(name, ids); id != "" || err != nil {
		return id, err
	}
	if nearest := policy.Suggest(name, ids); nearest != "" {
		return "", prose.Refuse("There is no such control here. Did you mean `%s`?", nearest)
	}
	if len(ids) == 0 {
		return "", prose.Refusal("No control of the policy applies here.")
	}
	return "", prose.Refuse("There is no such control here. There are: %s.", prose.List(ids, 20))
}
