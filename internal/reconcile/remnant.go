package reconcile

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

// noteRemnant remembers what no write can mend, such as the two-factor requirement. Such a place is never in line,
// and yet what someone changes there later must count as drift, with a time and a cause of its own.
func (r *record) noteRemnant(verdict control.RawResult) {
	remnant := store.Unfixable{Findings: findingsDigest(verdict)}
	for _, change := range verdict.Changes {
		// A repair that was refused is still that repair.
		if refused := r.Retries[change.Digest()].Count > 0; !refused || r.isDrift(change) {
			return
		}
		remnant.Fields = append(remnant.Fields, fieldsOf(change)...)
	}
	r.Unfixable = &remnant
	if r.Plan.Status() == plan.OK {
		r.Unfixable = nil
	}
}

// isDrift reports whether a change undoes something that was in line.
func (r *record) isDrift(change plan.Change) bool {
	if r.upkeep {
		return false
	}
	if r.Unfixable == nil {
		return r.WasOK
	}
	return slices.ContainsFunc(fieldsOf(change), func(field string) bool { return !slices.Contains(r.Unfixable.Fields, field) })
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

func findingsDigest(verdict control.RawResult) string {
	var parts [][]byte
	for _, finding := range verdict.Findings {
		if finding.Status != plan.OK {
			parts = append(parts, []byte(finding.Message))
		}
	}
	return digest(parts...)
}
