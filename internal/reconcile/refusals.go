package reconcile

import (
	"errors"
	"fmt"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/store"
)

// A refused change is tried again after firstRetry. Each further wait is retryGrowth times as long.
const (
	firstRetry  = 3 * time.Second
	retryGrowth = 5
)

// refused notes that a change was refused, by GitHub or by its control, and when to try it again.
func (w *writer) refused(change plan.Change, err error) ruling {
	r := w.record
	retry := store.Retry{Count: r.Retries[change.Digest()].Count + 1}
	retry.Status, retry.Message = w.inquiry.explainRefusal(err)
	longest := time.Until(r.nextSweep())
	if problem, isProblem := errors.AsType[*control.Problem](err); isProblem && problem.Passing {
		longest = r.look.engine.Poll / 2
	}
	retry.Until = time.Now().Add(retryWait(retry, r.look.engine.Poll, longest))
	r.setBack(change, retry)
	return ruling{status: retry.Status, message: retry.Message, again: retry.Until}
}

// failed counts an attempt that ended in a server error, or without an answer.
func (w *writer) failed(change plan.Change) {
	old := w.record.Retries[change.Digest()]
	w.record.setBack(change, store.Retry{Count: old.Count, Failures: old.Failures + 1})
}

// retryWait is the back-off for every refusal. No answer tells for sure whether its cause will pass, so the first wait is
// short. Only what the plan or the server lacks gets the longest wait at once.
func retryWait(retry store.Retry, poll, longest time.Duration) time.Duration {
	if retry.Status == plan.Unsupported {
		return longest
	}
	wait := min(firstRetry, poll)
	for count := 1; count < retry.Count && wait < longest; count++ {
		wait *= retryGrowth
	}
	return min(wait, longest)
}

// explainRefusal gives the finding for a refused change.
func (q *inquiry) explainRefusal(err error) (plan.Status, string) {
	_, isProblem := errors.AsType[*control.Problem](err)
	refusal, _ := errors.AsType[*github.Error](err)
	status, message := q.explain(err)
	switch {
	case isProblem || github.IsUnsupported(err):
		return status, message
	case github.IsForbidden(err) && refusal.Needs != "":
		return plan.Drifted, message
	case github.IsUnknownField(err):
		return plan.Unsupported, fmt.Sprintf("This GitHub lacks a field of the change. "+
			"Upgrade it, or take that out of the policy. (%v)", err)
	}
	return plan.Drifted, fmt.Sprintf("GitHub refused the change, and Plumbline will try again. "+
		"If this lasts, correct the policy, or what stands in its way. (%v)", err)
}
