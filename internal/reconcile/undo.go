package reconcile

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Undoing is a person's request to restore what a change replaced.
type Undoing struct {
	Change int64
	By     store.Person
	Issue  store.Issue
	// Since is when it was asked for. The same request made again finds its earlier write, and makes no other.
	Since time.Time
}

// UndoRefused is the refusal of an undo, by GitHub or by the control. Unlike a [Refusal], its text may hold details of the change's place.
type UndoRefused struct {
	Change string
	Repo   int64
	Cause  error
}

func (r UndoRefused) Error() string {
	if problem, own := errors.AsType[*control.Problem](r.Cause); own {
		return fmt.Sprintf("%s cannot be undone, and nothing has changed. %s", r.Change, problem.Message)
	}
	return fmt.Sprintf("GitHub refused to undo %s, and nothing has changed. (%v)", r.Change, r.Cause)
}

// Undo pauses a change's control in its place, and applies the change's inverse. It returns that write, which
// is applied or unconfirmed. The caller has established the person's authority.
func (v *Visit) Undo(ctx context.Context, u Undoing) (store.Write, error) {
	original, err := v.undoable(ctx, u.Change)
	if err != nil {
		return store.Write{}, err
	}
	inverse := original.Change.Inverse()
	// An update can be sent twice. A create or a delete whose answer was lost is not repeated.
	if earlier, err := v.undoWrite(ctx, u); err != nil || earlier.Result == store.Applied || earlier.Result == store.Unconfirmed && inverse.Action != plan.Update {
		return earlier, err
	}
	defer v.turns.take(turn{original.RepoID, v.Family(v.kindOf(original.Control))}).release()
	q, err := v.inquireForUndo(ctx, original)
	if err != nil {
		return store.Write{}, err
	}
	// What the change made or edited may have been replaced since, under another id.
	if made := original.Resource; made != "" && q.subject.Resource != "" && made != q.subject.Resource {
		return store.Write{}, Refuse("What C%d changed has been replaced since. Undo a later change instead.", u.Change)
	}
	inverse.Place = q.subject.Place()
	pause, err := v.pauseForUndo(ctx, q, u)
	if err != nil {
		return store.Write{}, err
	}

	r := &record{look: &look{scene: q.scene, visit: v}, control: q.control, saved: q.state(q.control), State: q.state(q.control)}
	_, failure := (&writer{record: r, inquiry: q}).write(ctx, inverse, store.Entry{Reason: store.ForUndo, By: u.By.Login, Undoes: u.Change})
	err = r.checkpoint(ctx, func(tx *store.Tx) error {
		exceptions := v.Exceptions(tx, v.id, u.By, u.Issue)
		if isLasting(failure) && pause.ID != 0 {
			_, err := exceptions.close(ctx, pause, "ended, because the undo was refused")
			return err
		}
		if r.look.refresh {
			return tx.Enqueue(ctx, Repo(v.id, original.RepoID))
		}
		return exceptions.lookAgain(ctx, store.Exception{Control: original.Control, Repo: original.RepoID})
	})
	if err == nil && isLasting(failure) {
		return store.Write{}, UndoRefused{original.ID, original.RepoID, failure}
	}
	if err = errors.Join(failure, err); err != nil {
		return store.Write{}, err
	}
	written, err := v.undoWrite(ctx, u)
	if err == nil && written.Change == nil {
		return written, Refuse("C%d has nothing left to undo.", u.Change)
	}
	return written, err
}

func (v *Visit) undoable(ctx context.Context, seq int64) (store.Write, error) {
	writes, err := v.Store.Writes(ctx, store.Filter{Orgs: []int64{v.id}, Seq: seq})
	if err != nil {
		return store.Write{}, err
	}
	if len(writes) == 0 || seq == 0 {
		return store.Write{}, Refuse("There is no change C%d in this org. The report issue and `plumbline history` list the changes.", seq)
	}
	if err := v.Store.RestoreLists(ctx, writes); err != nil {
		return store.Write{}, Refuse("C%d cannot be undone. (%v)", seq, err)
	}
	w := writes[0]
	kind, known := v.kinds[v.kindOf(w.Control)]
	switch {
	case !known:
		return w, Refuse("%s cannot be undone: this build does not know its kind of control.", w.ID)
	case kind.Describe().NoUndo != "":
		return w, Refuse("%s cannot be undone. %s", w.ID, kind.Describe().NoUndo)
	case w.Change.Lifts:
		return w, Refuse("%s started or ended a waiver. Use `waive` or `unwaive` instead.", w.ID)
	case w.Result == store.Refused:
		return w, Refuse("%s was refused, so there is nothing to undo.", w.ID)
	case w.RepoID == 0 && strings.HasPrefix(w.Control, rulesetPrefix) && w.Change.Action != plan.Create:
		return w, v.revivesNoWaiver(ctx, w)
	}
	return w, nil
}

// revivesNoWaiver refuses to bring back an org's ruleset as it was under a waiver that has ended, for it spared a repository.
func (v *Visit) revivesNoWaiver(ctx context.Context, w store.Write) error {
	since, err := v.Store.Entries(ctx, store.Filter{Orgs: []int64{v.id}, Types: []store.EntryType{store.Excepted}, Control: w.Control, After: w.Seq})
	for _, entry := range since {
		if x := entry.Exception; !x.Pause && x.Repo != 0 && !x.ClosedAt.IsZero() && !x.Start.IsZero() && !x.Start.After(w.At) {
			return Refuse("%s was made during waiver W%d, which has ended, and undoing it would lift the ruleset again. Change the policy instead.", w.ID, x.ID)
		}
	}
	return err
}

// undoWrite returns the latest write that a request has led to, if there is one.
func (v *Visit) undoWrite(ctx context.Context, u Undoing) (store.Write, error) {
	writes, err := v.Store.Writes(ctx, store.Filter{Orgs: []int64{v.id}, Since: u.Since})
	if i := slices.IndexFunc(writes, func(w store.Write) bool { return w.Undoes == u.Change && w.By == u.By.Login }); i >= 0 {
		return writes[i], err
	}
	return store.Write{}, err
}

// inquireForUndo prepares the place of a write. A control that has left the policy is taken from the journal.
func (v *Visit) inquireForUndo(ctx context.Context, w store.Write) (_ *inquiry, err error) {
	view := v.view.Load()
	c, managed := view.control(w.Control)
	if !managed {
		last, err := v.Store.Entries(ctx, store.Filter{Orgs: []int64{v.id}, Types: []store.EntryType{store.Accepted}, Control: w.Control, Limit: 1})
		if err != nil {
			return nil, err
		}
		c = (store.Control{ID: w.Control, Kind: v.kindOf(w.Control)})
		if len(last) > 0 {
			c.Accepted = last[0].Version
		}
	}
	if c.Accepted == nil || !modeOf(c, c.Accepted).Writes() {
		return nil, Refuse("%s cannot be undone: the policy no longer lets its control write.", w.ID)
	}
	var repo *control.Repo
	if w.RepoID != 0 {
		if repo, err = view.readRepo(ctx, w.RepoID, w.Repo); err != nil {
			return nil, err
		}
		if repo == nil || repo.Archived {
			return nil, Refuse("%s cannot be undone: its repository is archived, or has left the org.", w.ID)
		}
	}
	s, err := v.newScene(ctx, view, repo, v.storedRepos)
	if err != nil {
		return nil, err
	}
	if repo != nil && s.inOrg(c, c.Accepted) == nil {
		s.orgStates[c.ID] = store.State{Assessment: store.Assessment{Version: c.Accepted.Digest}}
	}
	return s.inquire(ctx, c, c.Accepted)
}

// pauseForUndo keeps the loop from making the change again. It returns the pause if that is new.
func (v *Visit) pauseForUndo(ctx context.Context, q *inquiry, u Undoing) (pause store.Exception, err error) {
	_, managed := q.view.control(q.control.ID)
	if !managed || slices.ContainsFunc(q.exceptions, func(x store.Exception) bool { return x.Version != "" && q.isUnder(x) }) {
		return pause, nil
	}
	place := q.subject.Place()
	err = v.Store.Update(ctx, func(tx *store.Tx) (err error) {
		o := v.Exceptions(tx, v.id, u.By, u.Issue)
		x := store.Exception{Pause: true, Control: place.Control, Repo: place.RepoID, RepoName: place.Repo, Version: q.control.Latest().Digest}
		pause, err = o.start(ctx, o.ask(x), "started for an undo")
		return err
	})
	return pause, err
}

// kindOf returns the kind that a control's id names: all of the id, or what is before its slash.
func (e *Engine) kindOf(id string) string {
	if _, isKind := e.kinds[id]; isKind {
		return id
	}
	kind, _, _ := strings.Cut(id, "/")
	return kind
}
