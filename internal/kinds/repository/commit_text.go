package repository

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/shape/settingspec"
)

// withCommitTextPairs adds to a title the message that it needs, and the reverse, where the present one does not fit.
// It takes out a pair that GitHub would refuse, and reports it.
func withCommitTextPairs(want, live fields.Set) (_ fields.Set, findings []plan.Finding) {
	for _, c := range settingspec.CommitTexts() {
		stated, present := want.Only(c.Title, c.Message), live.Only(c.Title, c.Message)
		differs := slices.ContainsFunc(stated.Paths(), func(path string) bool {
			return present.Has(path) && present[path] != stated[path]
		})
		if !differs || c.Fitting(present.With(stated)) != nil {
			continue
		}
		findings = append(findings, fields.Refused(c.Refusals(stated)...)...)
		want = want.Without(c.Title, c.Message).With(c.Fitting(stated))
	}
	return want, findings
}

// holdCompanions takes the pairs that withCompanions completed out of want, in a repository that the first release left
// without them, and returns a change for them that waits for `apply`. An upgrade alone must write nothing.
func (k kind) holdCompanions(s input, want, live fields.Set) (rest fields.Set, held []plan.Change) {
	if !s.Memory.isStored || s.Memory.Companions || !s.Mode.Writes() {
		return want, nil
	}
	var completed []string
	for _, c := range settingspec.CommitTexts() {
		if len(want.Only(c.Title, c.Message)) > len(s.Spec.Settings.Only(c.Title, c.Message)) {
			completed = append(completed, c.Title, c.Message)
		}
	}
	held, _ = k.rules.Compare("commit title and message", want.Only(completed...), live)
	for i := range held {
		held[i].Hold = "GitHub takes this only with a commit title or message that the policy does not state, " +
			"and that an earlier version of Plumbline did not send."
	}
	return want.Without(completed...), held
}

// clashes reports whether one entry's setting rules out what another wants: the same field with another value, or a
// title or message that does not go with it. Two such entries would overwrite each other for ever.
func clashes(path string, mine, theirs fields.Set) bool {
	if theirs.Has(path) {
		return !fields.Same(mine[path], theirs[path])
	}
	return slices.ContainsFunc(settingspec.CommitTexts(), func(c settingspec.CommitText) bool {
		return (path == c.Title || path == c.Message) && c.Fitting(theirs.With(mine.Only(path))) == nil
	})
}
