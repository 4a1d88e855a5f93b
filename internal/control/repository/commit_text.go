package repository

import (
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/plan"
)

// commitText is the default title and message of one way of merging. GitHub accepts only some pairs of the two.
type commitText struct {
	title, message string
	// pairs has the accepted values, title first. Of those that would do, the earliest is chosen.
	pairs [][2]any
}

func commitTexts() []commitText {
	return []commitText{
		{"squash_merge_commit_title", "squash_merge_commit_message", [][2]any{
			{"PR_TITLE", "COMMIT_MESSAGES"}, {"PR_TITLE", "BLANK"}, {"PR_TITLE", "PR_BODY"}, {"COMMIT_OR_PR_TITLE", "COMMIT_MESSAGES"},
		}},
		{"merge_commit_title", "merge_commit_message", [][2]any{
			{"PR_TITLE", "BLANK"}, {"PR_TITLE", "PR_BODY"}, {"MERGE_MESSAGE", "PR_TITLE"},
		}},
	}
}

// fitting returns the first accepted pair that agrees with the settings, or nil if there is none.
func (c commitText) fitting(settings fields.Set) fields.Set {
	agrees := func(path string, value any) bool { return !settings.Has(path) || settings[path] == value }
	for _, pair := range c.pairs {
		if agrees(c.title, pair[0]) && agrees(c.message, pair[1]) {
			return fields.Set{c.title: pair[0], c.message: pair[1]}
		}
	}
	return nil
}

// withCompanions adds to a title the message that it needs, and the reverse, where the present one does not fit.
// It takes out a pair that GitHub would refuse, and reports it.
func withCompanions(want, live fields.Set) (_ fields.Set, findings []plan.Finding) {
	for _, c := range commitTexts() {
		stated, present := want.Only(c.title, c.message), live.Only(c.title, c.message)
		differs := slices.ContainsFunc(stated.Paths(), func(path string) bool { return present.Has(path) && present[path] != stated[path] })
		if !differs || c.fitting(present.With(stated)) != nil {
			continue
		}
		pair := c.fitting(stated)
		if pair == nil {
			findings = append(findings, plan.Finding{Status: plan.Drifted, Message: fmt.Sprintf(
				"GitHub does not accept %s: %v with %s: %v. Take one of them out of the policy, and Plumbline chooses a value that fits.",
				c.title, stated[c.title], c.message, stated[c.message])})
		}
		want = want.Without(c.title, c.message).With(pair)
	}
	return want, findings
}

// clashes reports whether one entry's setting rules out what another wants: the same field with another value, or a
// title or message that does not go with it. Two such entries would overwrite each other for ever.
func clashes(path string, mine, theirs fields.Set) bool {
	if theirs.Has(path) {
		return !fields.Same(mine[path], theirs[path])
	}
	return slices.ContainsFunc(commitTexts(), func(c commitText) bool {
		return (path == c.title || path == c.message) && c.fitting(theirs.With(mine.Only(path))) == nil
	})
}
