package rollout

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Removals is what an org's candidates take away together. `limits.max_removals` is the one limit that spans controls.
type Removals struct {
	// People has the ids of those who lose access by the candidates that have been measured.
	People []int64
	// Incomplete is set while a candidate that may take access away has yet to be measured.
	Incomplete bool
}

// RemovalsOf adds up the peaks of an org's candidates.
func RemovalsOf(controls []store.Control, kinds *control.Index) (all Removals) {
	for _, c := range controls {
		if c.Candidate != nil && kinds.Of(c.ID).ChangesAccess {
			all.People = append(all.People, c.Peak.Losing...)
			all.Incomplete = all.Incomplete || IsUnmeasured(c)
		}
	}
	all.People = union(all.People)
	return all
}

// IsUnmeasured reports whether a candidate may yet be found to take access away. One that takes none is accepted or
// held as soon as it is measured. One that cannot be read must not stop the others, so it does not count.
func IsUnmeasured(c store.Control) bool {
	return c.Candidate != nil && c.Hold == "" && c.Staging == nil && len(c.Peak.Losing) == 0 && !c.Unreadable
}

// ChargeUnreadable tells the candidates that cannot be read who loses access by one that goes ahead without them.
// Otherwise a failed read would split a rollout into parts that each stay within the limit.
func ChargeUnreadable(controls []store.Control, losing []int64) {
	for i, c := range controls {
		if c.Candidate != nil && c.Unreadable {
			controls[i].Peak.LostBefore = union(c.Peak.LostBefore, losing)
		}
	}
}

// union returns a new, sorted list that has each id once.
func union(lists ...[]int64) []int64 {
	ids := slices.Concat(lists...)
	slices.Sort(ids)
	return slices.Compact(ids)
}
