package drift

import (
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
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
		var counts []RepairCount
		var count RepairCount
		now := time.Now()
		for i := range c.repairs {
			now = now.Add(c.gap)
			place := plan.Place{Control: string(rune('a' + i%c.controls)), RepoID: int64(i % c.places)}
			counts, count = CountRepair(counts, place, string(rune('a'+i%c.actors)), now)
		}
		if count.IsFlapping() != (c.wait > 0) || c.wait > 0 && count.Wait() != c.wait {
			t.Errorf("%s: flapping is %v, with a wait of %v", name, count.IsFlapping(), count.Wait())
		}
		if c.wait > 0 && (count.IsOver(now.Add(c.wait)) || !count.IsOver(now.Add(3*c.wait))) {
			t.Errorf("%s: the count must outlast one wait, and end when the actor has stopped", name)
		}
	}
}

func TestOneRepairInEachOfManyPlacesBlamesNobody(t *testing.T) {
	var counts []RepairCount
	var count RepairCount
	for repo := range int64(2 * FlapRepairs) {
		counts, count = CountRepair(counts, plan.Place{RepoID: repo}, "", time.Now())
	}
	if count.IsFlapping() {
		t.Errorf("got %+v", count)
	}
}
