package reconcile

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
)

// A control is flapping once one actor's changes to it have needed flapRepairs repairs within flapWindow, anywhere in
// the org. Each place then waits before it is repaired after that actor again. The wait grows with the number of
// places, so that up to a hundred of them cost ten writes a minute in all.
const (
	flapRepairs = 30
	flapWindow  = 10 * time.Minute

	waitPerPlace = 6 * time.Second
	shortestWait = time.Minute
	longestWait  = 10 * time.Minute
)

// repairCount counts the recent repairs of one control after one actor. Changes by nobody known count as one actor's.
type repairCount struct {
	Control string    `json:"control"`
	Actor   string    `json:"actor,omitempty"`
	Repairs int       `json:"repairs"`
	First   time.Time `json:"first"`
	Last    time.Time `json:"last"`
	// Places are repositories' ids, or 0 for the org. The list stops growing when the wait does.
	Places []int64 `json:"places"`
}

const repairCounts store.Note[[]repairCount] = "repair_counts"

func (c repairCount) isFlapping() bool { return c.Repairs >= flapRepairs }

func (c repairCount) wait() time.Duration {
	return max(shortestWait, time.Duration(len(c.Places))*waitPerPlace)
}

// isOver reports a count that no longer matters. An actor who has not stopped causes another repair after one wait.
func (c repairCount) isOver(now time.Time) bool {
	if c.isFlapping() {
		return now.Sub(c.Last) > 2*c.wait()
	}
	return now.Sub(c.First) > flapWindow
}

func (c repairCount) notice() string {
	return fmt.Sprintf("%s has changed this %d times or more within ten minutes. Where that happens again after a repair, "+
		"the next repair waits. Stop it, or ask for a waiver.", cmp.Or(c.Actor, "Something"), flapRepairs)
}

// countRepair adds a repair to an org's counts, and also returns the count that it went into.
func countRepair(counts []repairCount, place plan.Place, actor string, now time.Time) ([]repairCount, repairCount) {
	counts = slices.DeleteFunc(counts, func(c repairCount) bool { return c.isOver(now) })
	i := slices.IndexFunc(counts, func(c repairCount) bool { return c.Control == place.Control && c.Actor == actor })
	if i < 0 {
		i, counts = len(counts), append(counts, repairCount{Control: place.Control, Actor: actor, First: now})
	}
	c := &counts[i]
	// One repair in each of many places may follow as many people, so without a name only a repeat counts.
	if actor != "" || slices.Contains(c.Places, place.RepoID) {
		c.Repairs++
	}
	c.Last = now
	if c.wait() < longestWait && !slices.Contains(c.Places, place.RepoID) {
		c.Places = append(c.Places, place.RepoID)
	}
	return counts, *c
}

// noteRepair counts a finished repair, and sets the place's wait if the control is flapping.
func (r *record) noteRepair(ctx context.Context, actor string) error {
	l, now := r.look, time.Now().UTC()
	var count repairCount
	err := l.engine.Store.Update(ctx, func(tx *store.Tx) error {
		counts, err := repairCounts.Get(ctx, tx.Queries, l.org.ID)
		if err != nil {
			return err
		}
		counts, count = countRepair(counts, l.place(r.Control, l.repo), actor, now)
		return repairCounts.Put(ctx, tx, l.org.ID, counts)
	})
	if err != nil || !count.isFlapping() {
		return err
	}
	r.SlowDown = store.SlowDown{Actor: actor, From: now, Until: now.Add(count.wait())}
	if count.Repairs%flapRepairs == 0 {
		l.log(ctx, r.control).Warn().Str("caused_by", actor).Int("repairs", count.Repairs).Msg(count.notice())
	}
	return nil
}

// flappingNotices names each actor who keeps changing a control in an org.
func flappingNotices(ctx context.Context, q store.Queries, org int64) (notices []plan.Finding, err error) {
	counts, err := repairCounts.Get(ctx, q, org)
	for _, c := range counts {
		if c.isFlapping() && !c.isOver(time.Now()) {
			notices = append(notices, plan.Finding{Place: plan.Place{Control: c.Control}, Status: plan.OK, Message: c.notice()})
		}
	}
	return notices, err
}

// isSlowed reports drift by the actor whom the place's wait is for. Anyone else's is repaired at once, and a new
// version of the control is rolled out at once.
func (g gate) isSlowed() bool {
	slow, isDrift := g.state.SlowDown, g.state.WasOK || g.state.Unfixable != nil
	return isDrift && slow.Actor == g.state.Cause.Actor && g.now.Before(slow.Until)
}

// slowedMessage gives no exact wait, so that a report can list all of an actor's places under one finding.
func slowedMessage(slow store.SlowDown) string {
	often := "once a minute"
	if slow.Until.Sub(slow.From) > shortestWait {
		often = "every few minutes"
	}
	return fmt.Sprintf("%s keeps changing this, so it is repaired only %s. Stop that, or ask for a waiver.",
		cmp.Or(slow.Actor, "Something"), often)
}
