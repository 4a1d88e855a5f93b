package reconcile

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/drift"
	"github.com/plumbline-app/plumbline/internal/reconcile/locks"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/reconcile/undo"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Undo pauses a change's control in its place, and applies the change's inverse. It returns that write, which
// is applied or unconfirmed. The caller must have checked the person's authority.
func (run *orgRun) Undo(ctx context.Context, u undo.Request) (store.Write, error) {
	original, err := undo.Find(ctx, run.Store.Queries, run.kinds, run.id, u.Change)
	if err != nil {
		return store.Write{}, err
	}
	inverse := original.Change.Inverse()
	earlier, err := u.Write(ctx, run.Store.Queries, run.id)
	// An update can safely be sent twice. A create or a delete whose response was lost is not repeated.
	if err != nil || earlier.Result == store.Applied || earlier.Result == store.Unconfirmed && inverse.Action != plan.Update {
		return earlier, err
	}
	defer run.locks.Lock(locks.Key{Repo: original.RepoID, Family: run.kinds.Of(original.Control).Family}).Unlock()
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
		return store.Write{}, undo.Refused{Change: original.ID, Repo: original.RepoID, Cause: failure}
	}
	err = errors.Join(failure, err)
	if err != nil {
		return store.Write{}, err
	}
	written, err := u.Write(ctx, run.Store.Queries, run.id)
	if err == nil && written.Change == nil {
		return written, prose.Refuse("C%d has nothing left to undo.", u.Change)
	}
	return written, err
}

// evaluationForUndo returns an evaluation of the write's control in the write's place. If the control has left the
// policy, its last accepted version is taken from the journal.
func (run *orgRun) evaluationForUndo(ctx context.Context, w store.Write) (_ *planner.Evaluation, err error) {
	snap := run.current.Load()
	c, managed := snap.Control(w.Control)
	if !managed {
		c = store.Control{ID: w.Control, Kind: run.kinds.Of(w.Control).Name}
		if c.Accepted, err = undo.LastAccepted(ctx, run.Store.Queries, run.id, w.Control); err != nil {
			return nil, err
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
func (run *orgRun) pauseForUndo(ctx context.Context, ev *planner.Evaluation, u undo.Request) (pause store.Exception, err error) {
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
