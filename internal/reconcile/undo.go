package reconcile

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/drift"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// UndoRequest is a person's request to restore what a change replaced.
type UndoRequest struct {
	Change int64
	By     store.Person
	Issue  store.Issue
	// Since is when the undo was requested. If the request is handled again, it finds its earlier write and makes no other.
	Since time.Time
}

// UndoRefused is the refusal of an undo, by GitHub or by the control. Unlike a [prose.Refusal], its text may hold
// details of the change's place.
type UndoRefused struct {
	Change string
	Repo   int64
	Cause  error
}

// Error says who refused the undo, and why.
func (r UndoRefused) Error() string {
	if problem, own := errors.AsType[*control.Problem](r.Cause); own {
		return fmt.Sprintf("%s cannot be undone, and nothing has changed. %s", r.Change, problem.Message)
	}
	return fmt.Sprintf("GitHub refused to undo %s, and nothing has changed. (%v)", r.Change, r.Cause)
}

// Undo pauses a change's control in its place, and applies the change's inverse. It returns that write, which
// is applied or unconfirmed. The caller must have checked the person's authority.
func (run *orgRun) Undo(ctx context.Context, u UndoRequest) (store.Write, error) {
	original, err := run.undoable(ctx, u.Change)
	if err != nil {
		return store.Write{}, err
	}
	inverse := original.Change.Inverse()
	earlier, err := run.undoWrite(ctx, u)
	// An update can safely be sent twice. A create or a delete whose response was lost is not repeated.
	if err != nil || earlier.Result == store.Applied || earlier.Result == store.Unconfirmed && inverse.Action != plan.Update {
		return earlier, err
	}
	defer run.locks.lock(lockKey{original.RepoID, run.kinds.Of(original.Control).Family}).unlock()
	ev, err := run.evaluationForUndo(ctx, original)
	if err != nil {
		return store.Write{}, err
	}
	// What the change made or edited may have been replaced since, under another id.
	made := original.Resource
	if made != "" && ev.Input.Resource != "" && made != ev.Input.Resource {
		return store.Write{}, prose.Refuse("What C%d changed has been replaced since. Undo a later change instead.", u.Change)
	}
	inverse.Place = ev.Input.Place()
	pause, err := run.pauseForUndo(ctx, ev, u)
	if err != nil {
		return store.Write{}, err
	}

	r := &controlPass{
		pass:    &pass{PlaceState: ev.PlaceState, run: run},
		stored:  ev.Control,
		Tracker: drift.Track(ev.State(ev.Control)),
	}
	intent := store.Entry{Reason: store.ForUndo, By: u.By.Login, Undoes: u.Change}
	_, failure := (&writer{control: r, evaluation: ev}).write(ctx, inverse, intent)
	err = r.checkpoint(ctx, func(tx *store.Tx) error {
		exceptions := run.Waivers.Edit(tx, run.id, u.By, u.Issue)
		if control.IsLasting(failure) && pause.ID != 0 {
			_, err := exceptions.Close(ctx, pause, "ended, because the undo was refused")
			return err
		}
		if r.pass.refresh {
			return tx.Enqueue(ctx, work.Repo(run.id, original.RepoID))
		}
		return exceptions.Recheck(ctx, store.Exception{Control: original.Control, Repo: original.RepoID})
	})
	if err == nil && control.IsLasting(failure) {
		return store.Write{}, UndoRefused{original.ID, original.RepoID, failure}
	}
	err = errors.Join(failure, err)
	if err != nil {
		return store.Write{}, err
	}
	written, err := run.undoWrite(ctx, u)
	if err == nil && written.Change == nil {
		return written, prose.Refuse("C%d has nothing left to undo.", u.Change)
	}
	return written, err
}

func (run *orgRun) undoable(ctx context.Context, seq int64) (store.Write, error) {
	writes, err := run.Store.Writes(ctx, store.Filter{Orgs: []int64{run.id}, Seq: seq})
	if err != nil {
		return store.Write{}, err
	}
	if len(writes) == 0 || seq == 0 {
		return store.Write{}, prose.Refuse(
			"There is no change C%d in this org. The report issue and `plumbline history` list the changes.", seq)
	}
	if err := run.Store.RestoreLists(ctx, writes); err != nil {
		return store.Write{}, prose.Refuse("C%d cannot be undone. (%v)", seq, err)
	}
	w := writes[0]
	kind := run.kinds.Of(w.Control)
	switch {
	case kind.Name == "":
		return w, prose.Refuse("%s cannot be undone: this build does not know its kind of control.", w.ID)
	case kind.NoUndo != "":
		return w, prose.Refuse("%s cannot be undone. %s", w.ID, kind.NoUndo)
	case w.Change.Lifts:
		return w, prose.Refuse("%s started or ended a waiver. Use `waive` or `unwaive` instead.", w.ID)
	case w.Result == store.Refused:
		return w, prose.Refuse("%s was refused, so there is nothing to undo.", w.ID)
	case w.RepoID == 0 && kind.Lifts && w.Change.Action != plan.Create:
		return w, run.revivesNoWaiver(ctx, w)
	}
	return w, nil
}

// revivesNoWaiver refuses to restore an org's ruleset as it was under a waiver that has since ended, because that
// would exempt the waiver's repository again.
func (run *orgRun) revivesNoWaiver(ctx context.Context, w store.Write) error {
	since, err := run.Store.Entries(ctx, store.Filter{
		Orgs: []int64{run.id}, Types: []store.EntryType{store.Excepted}, Control: w.Control, After: w.Seq,
	})
	for _, entry := range since {
		x := entry.Exception
		if !x.Pause && x.Repo != 0 && !x.ClosedAt.IsZero() && !x.Start.IsZero() && !x.Start.After(w.At) {
			return prose.Refuse("%s was made during waiver W%d, which has ended, and undoing it would lift the ruleset again. "+
				"Change the policy instead.", w.ID, x.ID)
		}
	}
	return err
}

// undoWrite returns the latest write that a request has led to, if there is one.
func (run *orgRun) undoWrite(ctx context.Context, u UndoRequest) (store.Write, error) {
	writes, err := run.Store.Writes(ctx, store.Filter{Orgs: []int64{run.id}, Since: u.Since})
	if i := slices.IndexFunc(writes, func(w store.Write) bool { return w.Undoes == u.Change && w.By == u.By.Login }); i >= 0 {
		return writes[i], err
	}
	return store.Write{}, err
}

// evaluationForUndo returns an evaluation of the write's control in the write's place. If the control has left the
// policy, its last accepted version is taken from the journal.
func (run *orgRun) evaluationForUndo(ctx context.Context, w store.Write) (_ *planner.Evaluation, err error) {
	snap := run.current.Load()
	c, managed := snap.Control(w.Control)
	if !managed {
		last, err := run.Store.Entries(ctx, store.Filter{
			Orgs: []int64{run.id}, Types: []store.EntryType{store.Accepted}, Control: w.Control, Limit: 1,
		})
		if err != nil {
			return nil, err
		}
		c = store.Control{ID: w.Control, Kind: run.kinds.Of(w.Control).Name}
		if len(last) > 0 {
			c.Accepted = last[0].Version
		}
	}
	if c.Accepted == nil || !rollout.ModeOf(c, c.Accepted).Writes() {
		return nil, prose.Refuse("%s cannot be undone: the policy no longer lets its control write.", w.ID)
	}
	var repo *control.Repo
	if w.RepoID != 0 {
		if repo, err = snap.Reader.ReadRepo(ctx, w.RepoID, w.Repo); err != nil {
			return nil, err
		}
		if repo == nil || repo.Archived {
			return nil, prose.Refuse("%s cannot be undone: its repository is archived, or has left the org.", w.ID)
		}
	}
	s, err := run.loadPlace(ctx, repo)
	if err != nil {
		return nil, err
	}
	if repo != nil && s.OrgAssessment(c, c.Accepted) == nil {
		s.OrgStates = maps.Clone(s.OrgStates)
		s.OrgStates[c.ID] = store.State{Assessment: store.Assessment{Version: c.Accepted.Digest}}
	}
	return s.NewEvaluation(ctx, c, c.Accepted)
}

// pauseForUndo pauses the control so that the next pass does not redo the change. It returns the pause if that is new.
func (run *orgRun) pauseForUndo(ctx context.Context, ev *planner.Evaluation, u UndoRequest) (pause store.Exception, err error) {
	_, managed := ev.Snapshot.Control(ev.Control.ID)
	if !managed || slices.ContainsFunc(ev.Exceptions, func(x store.Exception) bool { return x.Version != "" && ev.IsCoveredBy(x) }) {
		return pause, nil
	}
	place := ev.Input.Place()
	err = run.Store.Update(ctx, func(tx *store.Tx) (err error) {
		pause, err = run.Waivers.Edit(tx, run.id, u.By, u.Issue).PauseForUndo(ctx, place, ev.Control.Latest().Digest)
		return err
	})
	return pause, err
}
