// Package staging keeps staged rollouts in the store. Each change to them is one transaction, so all replicas agree.
// Package stages has the decisions.
package staging

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	// rolloutsNote is the App's, and reportNote each org's.
	rolloutsNote store.Note[[]stages.Rollout] = "staged_rollouts"
	reportNote   store.Note[stages.Report]    = "stage_report"
	// mostDone is how many finished rollouts are remembered.
	mostDone = 10
)

// ErrNothingToPromote means that no rollout has a stage left to start.
var ErrNothingToPromote error = prose.Refusal("no rollout has a stage left to start")

// Rollouts returns those that are under way, and the last few that are done, by rising revision.
func Rollouts(ctx context.Context, q store.Queries) ([]stages.Rollout, error) {
	return rolloutsNote.Get(ctx, q, store.App)
}

// Promote starts the next stage of each rollout, or with all every stage, and returns the rollouts that it moved.
// The caller must have checked the person's authority. The orgs' workers make the changes.
func Promote(ctx context.Context, tx *store.Tx, all bool, by string, now time.Time) (moved []stages.Rollout, err error) {
	rollouts, err := Rollouts(ctx, tx.Queries)
	if err != nil {
		return nil, err
	}
	for i := range rollouts {
		if rollouts[i].Promote(all, by, now.UTC()) {
			moved = append(moved, rollouts[i])
		}
	}
	if len(moved) == 0 {
		return nil, ErrNothingToPromote
	}
	return moved, errors.Join(rolloutsNote.Put(ctx, tx, store.App, rollouts), tellOrgs(ctx, tx))
}

// Update is an org's turn at the rollouts.
type Update struct {
	Org    int64
	Report stages.Report
	// Begin lists the revisions that need a rollout, and Stages are those of the revision in Report.
	Begin  []int64
	Stages []policy.Stage
	// IsActive tells the managed orgs that can be worked on. No rollout waits for any other.
	IsActive func(store.Org) bool
	Now      time.Time
}

// Store stores the org's report, makes the moves that are due, and returns the rollouts. If any has moved, each org gets
// a work item.
func (u Update) Store(ctx context.Context, tx *store.Tx) ([]stages.Rollout, error) {
	if err := reportNote.Put(ctx, tx, u.Org, u.Report); err != nil {
		return nil, err
	}
	rollouts, rolloutsErr := Rollouts(ctx, tx.Queries)
	reports, reportsErr := u.reports(ctx, tx)
	head, err := tx.Head(ctx)
	if err := errors.Join(rolloutsErr, reportsErr, err); err != nil {
		return nil, err
	}
	before := positions(rollouts)
	for _, revision := range u.Begin {
		if !slices.ContainsFunc(rollouts, func(r stages.Rollout) bool { return r.Revision == revision }) {
			rollouts = append(rollouts, stages.Begin(revision, u.Stages, u.Now))
		}
	}
	slices.SortFunc(rollouts, func(a, b stages.Rollout) int { return int(a.Revision - b.Revision) })
	var kept []stages.Rollout
	done := 0
	for _, r := range slices.Backward(rollouts) {
		if head.Number == u.Report.Revision {
			r.Follow(u.Stages, u.Now)
		}
		hasControls := r.Advance(reports, u.Now)
		if r.State == stages.Done {
			done++
		}
		if hasControls && (r.State != stages.Done || done <= mostDone) {
			kept = slices.Insert(kept, 0, r)
		}
	}
	if !bytes.Equal(before, positions(kept)) {
		err = tellOrgs(ctx, tx)
	}
	return kept, errors.Join(err, rolloutsNote.Put(ctx, tx, store.App, kept))
}

func (u Update) reports(ctx context.Context, tx *store.Tx) (map[string]stages.Report, error) {
	orgs, orgsErr := tx.Orgs(ctx)
	byID, err := reportNote.All(ctx, tx.Queries)
	byName := map[string]stages.Report{}
	for _, org := range orgs {
		if org.Name != "" && u.IsActive(org) {
			byName[org.Name] = byID[org.ID]
		}
	}
	return byName, errors.Join(orgsErr, err)
}

// positions encodes the part of the rollouts that the orgs act on.
func positions(rollouts []stages.Rollout) (encoded []byte) {
	for _, r := range rollouts {
		r.Orgs = nil
		encoded = append(encoded, control.JSON(r)...)
	}
	return encoded
}

func tellOrgs(ctx context.Context, tx *store.Tx) error {
	orgs, err := tx.Orgs(ctx)
	for _, org := range orgs {
		if org.Name != "" && err == nil {
			err = tx.Enqueue(ctx, work.Stages(org.ID))
		}
	}
	return err
}
