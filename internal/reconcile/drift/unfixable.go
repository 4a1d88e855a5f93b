package drift

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

// NoteUnfixable remembers the differences that no write can repair, such as the two-factor requirement. Such a place is
// never compliant, but what someone changes there later must still count as drift, with its own time and cause.
func (t *Tracker) NoteUnfixable(result control.RawResult) {
	unfixable := store.Unfixable{Findings: findingsDigest(result)}
	for _, change := range result.Changes {
		// A change that has not been refused may yet succeed. A refused repair of drift stays drift, and keeps its cause.
		refused := t.Retries[change.Digest()].Count > 0
		if !refused || t.IsDrift(change) {
			return
		}
		unfixable.Fields = append(unfixable.Fields, fieldsOf(change)...)
	}
	t.Unfixable = &unfixable
	if t.Plan.Status().IsSettled() {
		t.Unfixable = nil
	}
}

// IsDrift reports whether a change puts back something that once matched the policy, as opposed to first-time work.
func (t *Tracker) IsDrift(change plan.Change) bool {
	if t.Upkeep {
		return false
	}
	if t.Unfixable == nil {
		return t.WasOK
	}
	return slices.ContainsFunc(fieldsOf(change), func(field string) bool { return !slices.Contains(t.Unfixable.Fields, field) })
}

// fieldsOf names what a change alters. One without differences is named by its action.
func fieldsOf(change plan.Change) (fields []string) {
	for _, difference := range change.Diff {
		fields = append(fields, difference.Path)
	}
	if fields == nil {
		return []string{string(change.Action)}
	}
	return fields
}

func findingsDigest(result control.RawResult) string {
	var parts [][]byte
	for _, finding := range result.Findings {
		if !finding.Status.IsSettled() {
			parts = append(parts, []byte(finding.Message))
		}
	}
	return plan.Hash(parts...)
}
