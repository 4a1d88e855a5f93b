package reconcile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/reconcile/staging"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// journaledStages is an org's note of where its journal last had each rollout, by revision.
const journaledStages store.Note[map[int64]string] = "journaled_stages"

// thenStages has a task followed by a look at the stages, if there are any, since it may have put a stage in line.
func (run *orgRun) thenStages(do queue.Task) queue.Task {
	isStaged := func(c store.Control) bool { return c.Latest().Staged || c.TrialOf != "" }
	return func(ctx context.Context, item store.WorkItem) (queue.Next, error) {
		next, err := do(ctx, item)
		w := run.current.Load()
		if next.Cursor == "" && w.Policy != nil && (w.Policy.Rollout != nil || slices.ContainsFunc(w.Controls, isStaged)) {
			next.Then = append(next.Then, work.Stages(run.id))
		}
		return next, err
	}
}

// followStages is the task that gives the org's controls what their rollouts have reached, and reports how that stands.
// It writes nothing to GitHub itself.
func (run *orgRun) followStages(ctx context.Context, _ store.WorkItem) (queue.Next, error) {
	w := run.current.Load()
	_, newest, err := run.Revisions.Policy(ctx)
	if err != nil {
		return queue.Next{}, err
	}
	update := staging.Update{
		Org: run.id, Report: stages.Report{Revision: w.Revision.Number, Rollouts: map[int64]stages.Standing{}},
		Stages: stagesOf(w.Policy), Now: run.Now().UTC(),
		IsActive: func(org store.Org) bool {
			// Without a server, an org that has left the policy stays stored as managed, and never reports.
			return newest.Manages(org.Name) && !org.Suspended && (run.App == nil || org.Installation != 0)
		},
	}
	rollouts, err := run.rolloutsFor(ctx, w, &update)
	if err != nil {
		return queue.Next{}, err
	}
	org, isPlaced, err := run.placeControls(ctx, w, rollouts)
	if !isPlaced || err != nil {
		return queue.Next{At: time.Now()}, err
	}
	maps.DeleteFunc(rollouts, func(_ int64, r stages.Rollout) bool { return r.State == stages.Done })
	if len(rollouts) == 0 {
		return queue.Next{}, nil
	}
	for revision, r := range rollouts {
		standing, err := run.standingOf(ctx, org, r)
		if err != nil {
			return queue.Next{}, err
		}
		if len(standing.Controls) > 0 {
			update.Report.Rollouts[revision] = standing
		}
	}
	var moved []stages.Rollout
	err = run.Store.Update(ctx, func(tx *store.Tx) (err error) {
		if moved, err = update.Store(ctx, tx); err != nil {
			return err
		}
		return run.journalStages(ctx, tx, moved)
	})
	return queue.Next{At: nextLook(update, moved)}, err
}

func stagesOf(p *policy.Org) []policy.Stage {
	if p.Rollout == nil {
		return nil
	}
	return p.Rollout.Stages
}

// rolloutsFor returns the stored rollouts by revision, and one at its beginning for each staged candidate that has none.
// It has the update begin those for which a candidate has been admitted.
func (run *orgRun) rolloutsFor(ctx context.Context, w *planner.Snapshot, update *staging.Update) (
	map[int64]stages.Rollout, error,
) {
	stored, err := staging.Rollouts(ctx, run.Store.Queries)
	rollouts := map[int64]stages.Rollout{}
	for _, c := range w.Controls {
		if c.Candidate != nil && c.Candidate.Staged {
			rollouts[c.Candidate.Revision] = stages.Begin(c.Candidate.Revision, update.Stages, update.Now)
		}
		if c.Staging != nil || c.Hold != "" && c.Candidate.Staged {
			update.Begin = append(update.Begin, c.Candidate.Revision)
		}
	}
	for _, r := range stored {
		rollouts[r.Revision] = r
	}
	return rollouts, err
}

// nextLook returns when the org must look at the rollouts again, though nothing may have changed there.
func nextLook(update staging.Update, rollouts []stages.Rollout) (at time.Time) {
	for _, r := range rollouts {
		standing, concerned := update.Report.Rollouts[r.Revision]
		switch {
		case !concerned:
		case standing.Stage != r.Stage:
			return time.Now()
		case r.Due().After(update.Now):
			due := time.Now().Add(r.Due().Sub(update.Now))
			at = earlier(cmp.Or(at, due), due)
		}
	}
	return at
}

// placeControls stores the controls as the rollouts would have them, with the work that follows from that. isPlaced is
// false if another task has changed the controls meanwhile.
func (run *orgRun) placeControls(ctx context.Context, w *planner.Snapshot, rollouts map[int64]stages.Rollout) (
	org stages.Org, isPlaced bool, err error,
) {
	org = stages.Org{Org: w.Org, Kinds: run.kinds, Controls: w.Controls, AwaitsValues: map[string]bool{}}
	var reposErr error
	org.States, err = run.statesInOrg(ctx)
	org.NewestRepo, reposErr = run.Store.NewestRepo(ctx, run.id)
	if err := errors.Join(err, reposErr); err != nil {
		return org, false, err
	}
	for _, c := range w.Controls {
		if c.Staging != nil && w.HasSetters {
			setters := run.Planner.SettersFor(c, c.Candidate, w.Controls)
			org.AwaitsValues[c.ID] = slices.ContainsFunc(setters, func(setter store.Control) bool { return setter.Candidate != nil })
		}
	}
	org.Controls = org.Place(rollouts)
	isPlaced = true
	if items := run.workAfterPlacing(w.Controls, org.Controls); len(items) > 0 {
		err = run.edit(ctx, func(now *planner.Snapshot) {
			isPlaced = reflect.DeepEqual(now.Controls, w.Controls)
			if isPlaced {
				now.Controls = org.Controls
			}
		}, items...)
	}
	if err == nil && !w.Org.Listed && w.Org.ListFailure == "" && org.NeedsRepos() {
		err = run.startListing(ctx)
	}
	return org, isPlaced, err
}

// workAfterPlacing returns the work items for the controls that the stages have changed.
func (run *orgRun) workAfterPlacing(before, after []store.Control) (items []store.WorkItem) {
	old, families := byID(before), map[string]bool{}
	for _, c := range changedControls(before, after) {
		family, was := run.kinds.Family(c.Kind), old[c.ID].Staging
		families[family] = true
		if c.Staging != nil && (!was.Begun || !reflect.DeepEqual(was.Share, c.Staging.Share)) {
			items = append(items, work.Rollout(run.id, family))
		}
	}
	if len(families) > 1 {
		// One check of all families keeps their order.
		families = map[string]bool{"": true}
	}
	for family := range families {
		items = append(items, work.Routine(work.Check(run.id, 0, family, "")))
	}
	return items
}

// standingOf says how a rollout stands in the org. The repositories are looked at only until the stage is in line.
func (run *orgRun) standingOf(ctx context.Context, org stages.Org, r stages.Rollout) (stages.Standing, error) {
	standing, enforced := org.Stand(r)
	for _, e := range enforced {
		if r.State != stages.Rolling {
			break
		}
		underWay, err := run.Store.IsQueued(ctx, work.Rollout(run.id, run.kinds.Family(e.Kind)).WorkKey)
		if err != nil {
			return standing, err
		}
		if underWay || org.States[e.ID].AsksForRepos() && !org.Listed {
			standing.Lag = cmp.Or(standing.Lag, e.ID+" is being rolled out to the repositories")
			continue
		}
		err = run.Store.EachState(ctx, run.id, e.ID, func(state store.State) error {
			standing.Add(state, e.Digest)
			return nil
		})
		if err != nil {
			return standing, err
		}
	}
	if r.Stage >= len(r.Stages) {
		return standing, nil
	}
	return standing, run.countBlocked(ctx, org, r, org.RuleNames(enforced), &standing)
}

// journalStages journals the moves of the rollouts that concern the org, and has its reports updated.
func (run *orgRun) journalStages(ctx context.Context, tx *store.Tx, rollouts []stages.Rollout) error {
	before, err := journaledStages.Get(ctx, tx.Queries, run.id)
	if err != nil {
		return err
	}
	w, now := run.current.Load(), map[int64]string{}
	var entries []store.Entry
	for _, r := range rollouts {
		if _, concerned := r.Orgs[w.Org.Name]; !concerned {
			continue
		}
		now[r.Revision] = fmt.Sprint(r.Current().Name, " ", r.State)
		if now[r.Revision] != before[r.Revision] {
			entry := store.Entry{Type: store.StageChanged, Place: w.Place("", nil), Revision: r.Revision}
			entry.Controls = r.Orgs[w.Org.Name].Controls
			// The org's owners can read its journal, so the entry names no other org.
			entry.Message, entry.Halted = r.SeenFrom(w.Org.Name).Summary(), r.State == stages.Halted
			if r.State == stages.Rolling {
				entry.By = r.PromotedBy
			}
			entries = append(entries, entry)
		}
	}
	if maps.Equal(before, now) {
		return nil
	}
	return errors.Join(journaledStages.Put(ctx, tx, run.id, now), run.Record(ctx, tx, run.id, entries...))
}
