package rollout

import (
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

func TestRemovalsCountOverAllControls(t *testing.T) {
	for name, c := range map[string]struct {
		own, lostBefore []int64
		others          Removals
		want            Move
	}{
		"the same people twice":        {own: []int64{1, 2}, others: Removals{People: []int64{1, 2}}, want: MoveAccept},
		"too many together":            {own: []int64{1, 2}, others: Removals{People: []int64{3}}, want: MoveHold},
		"only others remove":           {others: Removals{People: []int64{1, 2, 3}, Incomplete: true}, want: MoveAccept},
		"another is not measured":      {own: []int64{1}, others: Removals{Incomplete: true}, want: MoveDefer},
		"too many already":             {own: []int64{1, 2, 3}, others: Removals{Incomplete: true}, want: MoveHold},
		"others went ahead without it": {own: []int64{1}, lostBefore: []int64{2, 3}, want: MoveHold},
	} {
		control := store.Control{Candidate: &store.Version{}, Peak: store.Impact{LostBefore: c.lostBefore}}
		move, reason := NextMove(control, Facts{
			InOrg: &store.Assessment{Impact: store.Impact{Losing: c.own}}, Size: Size{Removals: c.others},
			Limits: policy.Limits{MaxRemovals: 2}, ChangesAccess: true,
		})
		if move != c.want || strings.Contains(reason, "from 3 people") != (move == MoveHold) {
			t.Errorf("%s: got %v and %q, want %v", name, move, reason, c.want)
		}
	}
}

func TestOneRepositoryIsScannedForRemovals(t *testing.T) {
	facts := Facts{InOrg: &store.Assessment{PerRepo: true}, InRepos: true, Listed: true, Repos: 1}
	facts.Limits.MaxChanges = 100
	for changesAccess, want := range map[bool]Move{false: MoveAccept, true: MoveScan} {
		facts.ChangesAccess = changesAccess
		if move, _ := NextMove(store.Control{Candidate: &store.Version{}}, facts); move != want {
			t.Errorf("changes access %v: got %v, want %v", changesAccess, move, want)
		}
	}
}

func TestAnUnreadableCandidateStopsNoOtherAndIsCharged(t *testing.T) {
	controls := []store.Control{{Candidate: &store.Version{}, Unreadable: true}, {Candidate: &store.Version{}}}
	if IsUnmeasured(controls[0]) || !IsUnmeasured(controls[1]) {
		t.Error("only the readable candidate is to be waited for")
	}
	ChargeUnreadable(controls, []int64{2, 1})
	ChargeUnreadable(controls, []int64{2, 3})
	if !slices.Equal(controls[0].Peak.LostBefore, []int64{1, 2, 3}) || controls[1].Peak.LostBefore != nil {
		t.Errorf("got %+v", controls)
	}
}
