package reconcile

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/roles"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/grants"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// noteSelection journals that the repository has entered or left the control, for a kind that asks for that.
func (r *controlPass) noteSelection(ev *planner.Evaluation) {
	if ev.Repo == nil || !ev.Kind.Describe().JournalsSelection {
		return
	}
	selected, err := ev.Kind.Covers(ev.Version.Spec, *ev.Input.Repo)
	covered := selected && ev.Input.Mode != policy.Off && !ev.Input.Removed && !ev.Repo.Archived
	if err != nil || covered == r.Covered {
		return
	}
	r.Covered, r.Recorded = covered, ""
	r.entries = append(r.entries,
		store.Entry{Type: store.SelectionChanged, Place: ev.Input.Place(), Revision: ev.Version.Revision, Covered: covered})
}

// noteGrants gives the journal the grants of a covered repository, unless they are as this control last saw them.
func (r *controlPass) noteGrants(read *roles.Record) {
	if read == nil || !r.Covered {
		return
	}
	repo := r.pass.Repo
	read.Properties = repo.Properties
	fingerprint := control.Fingerprint(read) + repo.Name
	if fingerprint == r.Recorded {
		return
	}
	r.Recorded = fingerprint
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
