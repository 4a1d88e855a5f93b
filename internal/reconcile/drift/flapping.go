package drift

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

// A control is flapping once one actor's changes to it have needed FlapRepairs repairs within flapWindow, anywhere in
// the org. Each place then waits before that actor's changes are repaired again. The wait grows with the number of
// places, so that up to a hundred of them cost ten writes a minute in all.
const (
	FlapRepairs = 30
	flapWindow  = 10 * time.Minute

	waitPerPlace = 6 * time.Second
	shortestWait = time.Minute
	longestWait  = 10 * time.Minute
)

// RepairCount counts the recent repairs of one actor's changes to one control. All unknown actors count as one.
type RepairCount struct {
	Control string    `json:"control"`
	Actor   string    `json:"actor,omitempty"`
	Repairs int       `json:"repairs"`
	First   time.Time `json:"first"`
	Last    time.Time `json:"last"`
	// Places are repositories' ids, or 0 for the org. The list stops growing when the wait does.
	Places []int64 `json:"places"`
}

// IsFlapping reports whether there have been enough repairs for further ones to be slowed down.
func (c RepairCount) IsFlapping() bool { return c.Repairs >= FlapRepairs }

// Wait returns how long each place waits between repairs while the control is flapping.
func (c RepairCount) Wait() time.Duration {
	return max(shortestWait, time.Duration(len(c.Places))*waitPerPlace)
}

// IsOver reports whether the count can be forgotten. An actor who has not stopped causes another repair after one wait,
// so two waits without a repair end the flapping.
func (c RepairCount) IsOver(now time.Time) bool {
	if c.IsFlapping() {
		return now.Sub(c.Last) > 2*c.Wait()
	}
	return now.Sub(c.First) > flapWindow
}

// Notice returns the message that tells people that the control is flapping.
func (c RepairCount) Notice() string {
	return fmt.Sprintf("%s has changed this %d times or more within ten minutes. Where that happens again after a repair, "+
		"the next repair waits. Stop it, or ask for a waiver.", cmp.Or(c.Actor, "Something"), FlapRepairs)
}

// CountRepair adds a repair to an org's counts, and also returns the count that it went into.
func CountRepair(counts []RepairCount, place plan.Place, actor string, now time.Time) ([]RepairCount, RepairCount) {
	counts = slices.DeleteFunc(counts, func(c RepairCount) bool { return c.IsOver(now) })
	i := slices.IndexFunc(counts, func(c RepairCount) bool { return c.Control == place.Control && c.Actor == actor })
	if i < 0 {
		i, counts = len(counts), append(counts, RepairCount{Control: place.Control, Actor: actor, First: now})
	}
	c := &counts[i]
	// One repair in each of many places may be due to as many people. So with an unknown actor, only a repeat in the same
	// place counts.
	if actor != "" || slices.Contains(c.Places, place.RepoID) {
		c.Repairs++
	}
	c.Last = now
	if c.Wait() < longestWait && !slices.Contains(c.Places, place.RepoID) {
		c.Places = append(c.Places, place.RepoID)
	}
	return counts, *c
}
