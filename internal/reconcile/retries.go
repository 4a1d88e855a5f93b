package reconcile

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/gate"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/store"
)

// refused notes that a change was refused, by GitHub or by its control, and when to try it again.
func (w *writer) refused(change plan.Change, err error) gate.Decision {
	r := w.control
	retry := store.Retry{Count: gate.Refusals(r.Retries[change.Digest()]) + 1}
	retry.Status, retry.Message = w.evaluation.ExplainRefusal(err)
	longest := r.sweepWait()
	problem, isProblem := errors.AsType[*control.Problem](err)
	if isProblem && problem.Passing {
		longest = r.pass.run.Poll / 2
	}
	retry.Until = r.pass.run.Now().Add(gate.RetryWait(retry, r.pass.run.Poll, longest))
	if isProblem && !problem.Until.IsZero() {
		retry.Until = r.pass.run.Now().Add(time.Until(problem.Until))
	}
	r.setRetry(change, retry)
	return gate.Decision{Status: retry.Status, Message: retry.Message, AgainAt: retry.Until}
}

// failed counts an attempt that ended in a server error, or without an answer.
func (w *writer) failed(change plan.Change) {
	old := w.control.Retries[change.Digest()]
	w.control.setRetry(change, store.Retry{Count: old.Count, Status: old.Status, Failures: old.Failures + 1})
}

// countDiffsAfterWrite counts the differences that remain after GitHub has accepted a write. If the same one remains
// twice, it is not written again before the next sweep.
func (r *controlPass) countDiffsAfterWrite(written []plan.Change, result control.RawResult) {
	for _, change := range result.Changes {
		if !slices.ContainsFunc(written, func(w plan.Change) bool { return w.Part == change.Part }) {
			continue
		}
		retry := store.Retry{Count: r.Retries[change.Digest()].Count + 1}
		if retry.Count >= 2 {
			retry.Until, retry.Status = r.pass.run.Now().Add(r.sweepWait()), plan.Drifted
			retry.Message = "GitHub accepts this change but does not keep it, so it is tried again only on each sweep. " +
				"Check that the org's plan and enterprise allow it, or take it out of the policy."
		}
		r.setRetry(change, retry)
	}
}

func (r *controlPass) setRetry(change plan.Change, retry store.Retry) {
	retries := map[string]store.Retry{}
	maps.Copy(retries, r.Retries)
	retry.Grants = r.pass.PermissionsHash()
	retries[change.Digest()] = retry
	r.Retries = retries
}

// sweepWait returns the wait of a change that is tried once per sweep. In a repository that is half an interval,
// so that the next sweep finds it due. The org itself is polled more often, so there it is a whole interval.
func (r *controlPass) sweepWait() time.Duration {
	if r.pass.Repo != nil {
		return r.pass.run.Sweep / 2
	}
	return r.pass.run.Sweep
}

// scheduleNext asks for another pass if something is due well before the next sweep.
func (r *controlPass) scheduleNext(ev *planner.Evaluation, g gate.Gate, result control.RawResult, decisions []gate.Decision) {
	if result.Recheck > 0 {
		r.pass.add(followUp{againAt: time.Now().Add(result.Recheck)})
	}
	ifSoon := func(at time.Time) {
		if at.Sub(g.Now) < r.pass.run.Sweep/3 {
			r.pass.add(followUp{againAt: at})
		}
	}
	for _, decided := range decisions {
		ifSoon(decided.AgainAt)
	}
	if ev.Input.KeepStricter && g.Newer.Match == store.MatchUnknown {
		// The half of the repair that was left out may be allowed once the newest policy has been read.
		ifSoon(g.RecheckNewerAt())
	}
}
