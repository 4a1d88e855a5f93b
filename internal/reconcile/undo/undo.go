// Package undo finds in the journal what an undo needs, and refuses the changes that cannot be undone. The engine makes
// the write.
package undo

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Request is a person's request to restore what a change replaced.
type Request struct {
	Change int64
	By     store.Person
	Issue  store.Issue
	// Since is when the undo was requested. If the request is handled again, it finds its earlier write and makes no other.
	Since time.Time
}

// Refused is the refusal of an undo, by GitHub or by the control. Unlike a [prose.Refusal], its text may hold
// details of the change's place.
type Refused struct {
	Change string
	Repo   int64
	Cause  error
}

// Error says who refused the undo, and why.
func (r Refused) Error() string {
	if problem, own := errors.AsType[*control.Problem](r.Cause); own {
		return fmt.Sprintf("%s cannot be undone, and nothing has changed. %s", r.Change, problem.Message)
	}
	return fmt.Sprintf("GitHub refused to undo %s, and nothing has changed. (%v)", r.Change, r.Cause)
}

// Find returns the write with a number in the journal, or a [prose.Refusal] if that cannot be undone.
func Find(ctx context.Context, q store.Queries, kinds *control.Index, org, seq int64) (store.Write, error) {
	writes, err := q.Writes(ctx, store.Filter{Orgs: []int64{org}, Seq: seq})
	if err != nil {
		return store.Write{}, err
	}
	if len(writes) == 0 || seq == 0 {
		return store.Write{}, prose.Refuse(
			"There is no change C%d in this org. The report issue and `plumbline history` list the changes.", seq)
	}
	if err := q.RestoreLists(ctx, writes); err != nil {
		return store.Write{}, prose.Refuse("C%d cannot be undone. (%v)", seq, err)
	}
	w := writes[0]
	kind := kinds.Of(w.Control)
	switch {
	case kind.Name == "":
		return w, prose.Refuse("%s cannot be undone: this build does not know its kind of control.", w.ID)
	case kind.NoUndo != "":
		return w, prose.Refuse("%s cannot be undone. %s", w.ID, kind.NoUndo)
	case w.Change.Lifts:
		return w, prose.Refuse("%s started or ended a waiver. Use `waive` or `unwaive` instead.", w.ID)
	case w.Change.Action == plan.Delete && strings.HasSuffix(w.Control, control.NextSuffix):
		// Its control is forgotten, so nothing would delete it again.
		return w, prose.Refuse("%s deleted a ruleset that was only for the stages. To take the edit back, use `rollback`.", w.ID)
	case w.Result == store.Refused:
		return w, prose.Refuse("%s was refused, so there is nothing to undo.", w.ID)
	case kind.Lifts && w.Change.Action != plan.Create:
		return w, revivesNoWaiver(ctx, q, org, w)
	}
	return w, nil
}

// revivesNoWaiver refuses to restore a ruleset as it was under a waiver that has since ended, because that
// would exempt the waiver's repository again.
func revivesNoWaiver(ctx context.Context, q store.Queries, org int64, w store.Write) error {
	since, err := q.Entries(ctx, store.Filter{
		Orgs: []int64{org}, Types: []store.EntryType{store.Excepted}, Control: w.Control, After: w.Seq,
	})
	for _, entry := range since {
		x := entry.Exception
		// Nothing else is written to a repository's own ruleset while all of it is waived.
		bears := w.RepoID == 0 && x.Repo != 0 || w.RepoID == x.Repo && x.Rule != ""
		if !x.Pause && bears && !x.ClosedAt.IsZero() && !x.Start.IsZero() && !x.Start.After(w.At) {
			return prose.Refuse("%s was made during waiver W%d, which has ended, and undoing it would lift the ruleset again. "+
				"Change the policy instead.", w.ID, x.ID)
		}
	}
	return err
}

// Write returns the latest write that the request has led to, if there is one.
func (r Request) Write(ctx context.Context, q store.Queries, org int64) (store.Write, error) {
	writes, err := q.Writes(ctx, store.Filter{Orgs: []int64{org}, Since: r.Since})
	if i := slices.IndexFunc(writes, func(w store.Write) bool { return w.Undoes == r.Change && w.By == r.By.Login }); i >= 0 {
		return writes[i], err
	}
	return store.Write{}, err
}

// LastAccepted returns the last version that the journal has of a control which has left the policy, or nil.
func LastAccepted(ctx context.Context, q store.Queries, org int64, id string) (*store.Version, error) {
	last, err := q.Entries(ctx, store.Filter{Orgs: []int64{org}, Types: []store.EntryType{store.Accepted}, Control: id, Limit: 1})
	if len(last) == 0 || err != nil {
		return nil, err
	}
	return last[0].Version, nil
}
