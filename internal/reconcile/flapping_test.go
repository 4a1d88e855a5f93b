package reconcile

import (
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

func TestRepairsAreCountedByActorAndControl(t *testing.T) {
	for name, c := range map[string]struct {
		repairs, places  int
		gap              time.Duration
		actors, controls int
		// wait is 0 if the control is not flapping.
		wait time.Duration
	}{
		"too few":               {29, 1, time.Second, 1, 1, 0},
		"in one place":          {30, 1, time.Second, 1, 1, time.Minute},
		"in thirty":             {30, 30, time.Second, 1, 1, 3 * time.Minute},
		"in very many":          {500, 500, time.Second, 1, 1, 10 * time.Minute},
		"too seldom":            {100, 1, 30 * time.Second, 1, 1, 0},
		"by different actors":   {58, 1, time.Second, 2, 1, 0},
		"of different controls": {58, 1, time.Second, 1, 2, 0},
	} {
		var counts []repairCount
		var count repairCount
		now := time.Now()
		for i := range c.repairs {
			now = now.Add(c.gap)
			place := plan.Place{Control: string(rune('a' + i%c.controls)), RepoID: int64(i % c.places)}
			counts, count = countRepair(counts, place, string(rune('a'+i%c.actors)), now)
		}
		if count.isFlapping() != (c.wait > 0) || c.wait > 0 && count.wait() != c.wait {
			t.Errorf("%s: flapping is %v, with a wait of %v", name, count.isFlapping(), count.wait())
		}
		if c.wait > 0 && (count.isOver(now.Add(c.wait)) || !count.isOver(now.Add(3*c.wait))) {
			t.Errorf("%s: the count must outlast one wait, and end when the actor has stopped", name)
		}
	}
}

func TestOneRepairInEachOfManyPlacesBlamesNobody(t *testing.T) {
	var counts []repairCount
	var count repairCount
	for repo := range int64(2 * flapRepairs) {
		counts, count = countRepair(counts, plan.Place{RepoID: repo}, "", time.Now())
	}
	if count.isFlapping() {
		t.Errorf("got %+v", count)
	}
}

func TestOnlyTheActorsOwnDriftWaits(t *testing.T) {
	change := plan.Change{Action: plan.Update}
	for name, c := range map[string]struct {
		edit    func(*gate)
		allowed bool
	}{
		"the same actor": {func(*gate) {}, false},
		"another actor":  {func(g *gate) { g.state.Cause.Actor = "mallory" }, true},
		"nobody known":   {func(g *gate) { g.state.Cause.Actor = "" }, true},
		"a new version":  {func(g *gate) { g.state.WasOK = false }, true},
		"approved":       {func(g *gate) { g.state.Approvals = map[string]string{change.Digest(): "admin"} }, true},
		"after the wait": {func(g *gate) { g.now = g.state.SlowDown.Until }, true},
	} {
		g := gate{mode: policy.Enforce, now: time.Now()}
		g.state = store.State{WasOK: true, Cause: store.Cause{Actor: "bot"}}
		g.state.SlowDown = store.SlowDown{Actor: "bot", From: g.now, Until: g.now.Add(time.Minute)}
		c.edit(&g)
		if r := g.rule(change); r.allowed != c.allowed || !r.allowed && !r.again.Equal(g.state.SlowDown.Until) {
			t.Errorf("%s: got %+v", name, r)
		}
	}
}
