package reconcile

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/roles"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/grants"
	"github.com/plumbline-app/plumbline/internal/reconcile/coverage"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// recordCoverage is the task that keeps the record of which controls cover each repository.
func (run *orgRun) recordCoverage(ctx context.Context, _ store.WorkItem) (queue.Next, error) {
	return coverage.Recorder{Store: run.Store, Record: run.Record}.Step(ctx, run.id, func() (*planner.PlaceState, error) {
		run.awaitEdit()
		return run.loadPlace(ctx, nil)
	})
}

// noteRepos tells the record of coverage what a read has found of some repositories.
func (run *orgRun) noteRepos(ctx context.Context, tx *store.Tx, found store.UpdateType, repos ...int64) error {
	if len(repos) == 0 {
		return nil
	}
	org, orgErr := tx.Org(ctx, run.id)
	progress, err := store.CoverageNote.Get(ctx, tx.Queries, run.id)
	if err := errors.Join(orgErr, err); err != nil || !org.Listed && progress.Began.IsZero() {
		// The record will begin with what the first listing leaves.
		return err
	}
	return coverage.Note(ctx, tx, run.id, updatesOf(found, org.LastListing, repos)...)
}

func updatesOf(found store.UpdateType, since time.Time, repos []int64) []store.RepoUpdate {
	updates := make([]store.RepoUpdate, len(repos))
	for i, id := range repos {
		updates[i] = store.RepoUpdate{Type: found, Repo: id, Since: since}
	}
	return updates
}

// noteSupport tells the record of coverage what a state that is being stored means for it.
func (r *controlPass) noteSupport(ctx context.Context, tx *store.Tx, state store.State) error {
	ps := r.pass
	switch {
	case ps.Repo == nil && ps.Org.Listing && (state.Lacks != r.Saved.Lacks || state.Version != r.Saved.Version):
		return tx.Enqueue(ctx, work.Selection(ps.Org.ID))
	case ps.Repo == nil || state.Lacks == r.Saved.Lacks:
		return nil
	}
	update := store.RepoUpdate{Type: store.SupportChanged, Repo: ps.Repo.ID, Since: ps.Org.SweptAt.Add(-ps.run.Sweep)}
	if ps.Org.SweptAt.IsZero() {
		update.Since = time.Time{}
	}
	// No other event can have taken a feature away.
	if cause := ps.target.cause; !cause.Late &&
		slices.Contains([]string{"repository.created", "repository.transferred", "repository.privatized"}, cause.Event) {
		update.Cause = cause
	}
	return coverage.Note(ctx, tx, ps.Org.ID, update)
}

// noteCoveredGrants gives the journal the grants that a kind has read, if the control covers the repository.
func (r *controlPass) noteCoveredGrants(ev *planner.Evaluation, read *roles.Record) {
	if ev.Repo == nil || !ev.Kind.Describe().RecordsAccess {
		return
	}
	selected, err := ev.Kind.Covers(ev.Version.Spec, *ev.Input.Repo)
	switch covered := selected && ev.Input.Mode != policy.Off && !ev.Input.Removed && !ev.Repo.Archived; {
	case err == nil && !covered:
		r.Recorded = ""
	case read != nil && (covered || r.Recorded != ""):
		r.noteGrants(read)
	}
}

// noteGrants gives the journal a repository's grants, unless they are as this control last saw them.
func (r *controlPass) noteGrants(read *roles.Record) {
	repo := r.pass.Repo
	read.Properties = repo.Properties
	fingerprint := control.Fingerprint(read) + repo.Name
	if fingerprint == r.Recorded {
		return
	}
	read.Resumes, r.Recorded = r.Recorded == "", fingerprint
	r.entries = append(r.entries, store.Entry{Type: store.AccessChanged, Place: r.pass.Place(r.Control, repo), Read: read})
}

// noteUnreadGrants journals that the grants of a repository are no longer known.
func (r *controlPass) noteUnreadGrants() {
	if r.Unread && r.Recorded != "" {
		r.noteGrants(&roles.Record{Unread: true})
	}
}

// recordOrgGrants journals the org's owners, members, teams and roles, if the pass's family has a control that records access.
// They bear on every repository, so they are read once for all such controls.
func (ps *pass) recordOrgGrants(ctx context.Context) error {
	run := ps.run
	records := func(c store.Control) bool {
		kind := run.kinds.Of(c.ID)
		return kind.RecordsAccess && kind.Family == ps.target.family && c.Accepted != nil && rollout.ModeOf(c, c.Accepted) != policy.Off
	}
	if ps.Repo != nil || planner.MustWait(ps.err) || !slices.ContainsFunc(run.Controls(), records) {
		return nil
	}
	began, reader := time.Now(), grants.Reader{Client: ps.Client, Org: ps.Org.Login}
	var read roles.Record
	var failure error
	// A poll reads the org roles only four times in a sweep's interval. An event or an audit entry has them read at once.
	last, wasRead := run.rolesReadAt.Load(run.id)
	if ps.target.isPoll && wasRead && began.Sub(last.(time.Time)) < run.Sweep/4 {
		read.Skipped = []roles.Source{roles.OrgRole, roles.Hidden}
		read.Grants, failure = reader.OrgGrantsWithoutRoles(ctx)
	} else {
		read.Grants, failure = reader.OrgGrants(ctx)
	}
	if planner.MustWait(failure) {
		return failure
	}
	read.Unread = failure != nil
	entry := store.Entry{Type: store.AccessChanged, Place: ps.Place("", nil), Read: &read}
	news, err := run.Store.AccessNews(ctx, run.id, entry.Place, read)
	if news != nil {
		err = run.Store.Update(ctx, func(tx *store.Tx) error { return run.Record(ctx, tx, run.id, entry) })
	}
	err = errors.Join(failure, err)
	if err != nil {
		run.rolesReadAt.Delete(run.id)
	} else if read.Skipped == nil {
		run.rolesReadAt.Store(run.id, began)
	}
	return err
}
