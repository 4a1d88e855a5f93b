package reconcile

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// After quietFailures attempts, a change no longer counts as under way, and people are told.
const quietFailures = 3

// byItself is the finding for a change that the gate allows.
const byItself = "A running server makes this change by itself, and so does `plumbline apply`."

// gate is the one place that decides whether a change may be written. It does no I/O.
type gate struct {
	mode          policy.Mode
	waiver, pause *store.Exception
	state         store.State
	grants        string
	// isSequel tells the changes that follow from an approved one which this look has just made. It may be nil.
	isSequel func(plan.Change) bool
	// waiting is the order, if any, that has to wait for the rest of the control.
	waiting plan.Order
	newer   newerVersion
	now     time.Time
}

// ruling is the gate's answer, with the finding for a change that is not made now.
type ruling struct {
	allowed  bool
	status   plan.Status
	message  string
	restates bool
	// again is when the answer may change by itself.
	again time.Time
}

func (q *inquiry) gate(state store.State) gate {
	if state.Version != q.version.Digest {
		state.Retries, state.SlowDown = nil, store.SlowDown{}
	}
	return gate{mode: q.subject.Mode, waiver: q.exception(false), pause: q.exception(true), state: state, grants: q.grants(), now: time.Now()}
}

// exception returns a pause, or else a waiver, that covers the inquiry.
func (q *inquiry) exception(pause bool) *store.Exception {
	for _, x := range q.exceptions {
		if x.Pause == pause && q.isUnder(x) {
			return &x
		}
	}
	return nil
}

func (q *inquiry) isUnder(x store.Exception) bool {
	return (x.Control == "" || x.Control == q.control.ID) && (x.Repo == 0 || x.Repo == q.repoID()) &&
		(x.Version == "" || x.Version == q.control.Latest().Digest)
}

// errOvertaken stops a write whose grounds have changed while it was waiting for its turn.
var errOvertaken = errors.New("a pause, a waiver, a new policy or a change to the installation came before the change was sent")

// notOvertaken asks, in the transaction of a write's intent, whether what the gate went by still holds.
func (q *inquiry) notOvertaken(ctx context.Context, tx *store.Tx, reason store.Reason) error {
	if reason == store.ForUndo {
		return nil
	}
	head, headErr := tx.Head(ctx)
	org, err := tx.Org(ctx, q.org.ID)
	err = errors.Join(headErr, err)
	switch {
	case err != nil:
		return err
	case head.Number != q.revision.Number || !reflect.DeepEqual(org.Account, q.org.Account):
		return errOvertaken
	case reason == store.ForWaiver:
		return nil
	}
	open, err := tx.OpenExceptions(ctx, q.org.ID)
	if slices.ContainsFunc(open, func(x store.Exception) bool { return x.InForce(time.Now()) && q.isUnder(x) }) {
		return errOvertaken
	}
	return err
}

func (g gate) rule(change plan.Change) ruling {
	digest := change.Digest()
	approved := g.state.Approvals[digest] != ""
	retry := g.state.Retries[digest]
	drifted := func(message string) ruling { return ruling{status: plan.Drifted, message: message} }
	restated := func(status plan.Status, message string) ruling {
		return ruling{status: status, message: message, restates: true}
	}
	switch {
	case g.waiver != nil && (!change.Lifts || !g.mode.Writes()):
		return ruling{status: plan.Waived, message: waivedMessage(*g.waiver)}
	case !g.mode.Writes():
		return restated(plan.Drifted, "The policy only reports this. Change it on GitHub, or set the control's mode to `manual` or `enforce`.")
	case g.newer.forbids(change) && !approved:
		return g.backwards()
	case g.pause != nil && !change.Lifts:
		return drifted(fmt.Sprintf("%s paused repairs %s. An admin can restart them with `/plumbline resume`.", g.pause.Asker, until(g.pause.End)))
	case change.Hold != "" && !approved:
		return restated(plan.Held, store.HeldMessage(change.Hold))
	case g.now.Before(retry.Until) && retry.Grants == g.grants:
		return ruling{status: retry.Status, message: retry.Message, again: retry.Until}
	case g.mode == policy.Manual && !approved && !change.Lifts && (g.isSequel == nil || !g.isSequel(change)):
		return restated(plan.Drifted, "The control is in `manual` mode. Make the change with `/plumbline apply` or `plumbline apply`.")
	case change.Order != "" && change.Order == g.waiting:
		return restated(plan.Drifted, "This change waits for the rest of its control to be in line.")
	case g.isSlowed() && !approved && !change.Lifts:
		return ruling{status: plan.Drifted, message: slowedMessage(g.state.SlowDown), again: g.state.SlowDown.Until}
	}
	r := restated(plan.Drifted, byItself)
	if retry.Failures >= quietFailures {
		r = drifted("GitHub keeps failing to make this change. Plumbline keeps trying, and `plumbline history` lists the attempts. If this lasts, make it by hand.")
	}
	r.allowed = true
	return r
}

func waivedMessage(waiver store.Exception) string {
	return fmt.Sprintf("Waiver W%d of %s lasts %s. End it sooner with `/plumbline unwaive W%[1]d`.", waiver.ID, waiver.Asker, until(waiver.End))
}

func until(end time.Time) string {
	if end.IsZero() {
		return "until further notice"
	}
	return "until " + prose.Time(end)
}
