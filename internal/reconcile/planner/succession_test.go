package planner

import (
	"testing"

	"github.com/plumbline-app/plumbline/internal/store"
)

func TestAControlThatIsRemovedDuringAPassDoesNotTakeOverFromItself(t *testing.T) {
	before := store.Control{ID: "kind/a", Kind: "kind", Accepted: &store.Version{}}
	removed := store.Control{ID: "kind/a", Kind: "kind", Accepted: &store.Version{Removed: true}}
	s := &PlaceState{Snapshot: &Snapshot{Controls: []store.Control{before}}}
	s.States = map[string]store.State{"kind/a": {Resource: "7"}, "kind/b": {Resource: "7"}}
	if s.IsTakenOver(removed) {
		t.Error("it would be forgotten, and what it made left behind")
	}
	s.Controls = append(s.Controls, store.Control{ID: "kind/b", Kind: "kind", Accepted: &store.Version{}})
	if !s.IsTakenOver(removed) {
		t.Error("another control has its resource")
	}
}
