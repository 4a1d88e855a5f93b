package drift

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

// NoteUnfixable remembers what no write can mend, such as the two-factor requirement. Such a place is never in line,
// and yet what someone changes there later must count as drift, with a time and a cause of its own.
func (t *Tracker) NoteUnfixable(result control.RawResult) {
	unfixable := store.Unfixable{Findings: findingsDigest(result)}
	for _, change := range result.Changes {
		// A repair that was refused is still that repair.
		if refused := t.Retries[change.Digest()].Count > 0; !refused || t.IsDrift(change) {
			return
		}
		unfixable.Fields = append(unfixable.Fields, fieldsOf(change)...)
	}
	t.Unfixable = &unfixable
	if t.Plan.Status() == plan.OK {
		t.Unfixable = nil
	}
}

// IsDrift reports whether a change undoes something that was in line.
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
		if finding.Status != plan.OK {
			parts = append(parts, []byte(finding.Message))
		}
	}
	return plan.Hash(parts...)
}
