package reconcile

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/coverage"
	"github.com/plumbline-app/plumbline/internal/reconcile/drift"
	"github.com/plumbline-app/plumbline/internal/reconcile/gate"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/store"
)

// mostRounds bounds how often one pass writes and compares again.
const mostRounds = 5

const staleReadLag = coverage.ReadLag

// enforce makes the place match the control's accepted version: it compares, writes what the gate allows,
// and compares again until there is nothing more that it may write.
func (r *controlPass) enforce(ctx context.Context) error {
	ev, err := r.evaluateAccepted(ctx)
	if ev == nil {
		return err
	}
	if ev.Repo == nil {
		if r.awaitsValues, err = r.pass.run.awaitsValues(ctx, r.stored); err != nil {
			return err
		}
	}
	result, newer, err := r.compareFirst(ctx, ev)
	if err != nil {
		return r.failedToRead(ev, err)
	}
	before, journaled := r.State, len(r.entries)
	if r.Version != ev.Version.Digest {
		r.WasOK, r.Unfixable, r.Retries, r.InLineHash = false, nil, nil, ""
	}
	w := &writer{control: r, evaluation: ev, found: result.Changes}
	for round := 1; ; round++ {
		r.takeResult(ev, result)
		g := ev.Gate(r.State)
		g.FollowsApproval, g.Newer, g.AwaitsValues = w.followsApproval, newer, r.awaitsValues
		g.AwaitsRestoring = r.awaitsRestoring
		g.Excluded = w.evaluation.Repo == nil && r.pass.run.extent.Repo != 0
		if g.Waiting, err = r.waiting(ctx, ev, result); err != nil {
			return err
		}
		if err := r.confirmFacts(ctx, ev, g, result); err != nil {
			if round == 1 {
				// The comparison used stale facts, so discard it. The next pass starts from the same state as this one.
				before.ListAskedAt = r.ListAskedAt
				r.State, r.entries = before, r.entries[:journaled]
			}
			return r.failedToRead(ev, err)
		}
		done := w.round(ctx, g, result, round <= mostRounds)
		if ev.Repo == nil && ev.UsesRepos && slices.ContainsFunc(r.writes, isRefused) {
			r.pass.handle(ctx, r.recheckRefusedList(ctx))
		}
		if len(done.written) == 0 || done.err != nil {
			if round == 1 && ev.Input.Quick && r.pass.target.cause.Event != "" && len(result.Changes) == 0 {
				// An event reported a change that the read does not show. The read may be stale, so check again shortly.
				r.pass.add(followUp{againAt: time.Now().Add(staleReadLag)})
			}
			r.assess(ev, result, done)
			r.scheduleNext(ev, g, result, done.decisions)
			r.pass.handle(ctx, r.forgetListing(ctx))
			return done.err
		}
		if result, err = r.compareAgain(ctx, ev, done.live); err != nil {
			return r.failedToRead(ev, err)
		}
		r.countDiffsAfterWrite(done.written, result)
	}
}

// evaluateAccepted returns the evaluation of the accepted version, or nil if there is nothing to enforce here.
func (r *controlPass) evaluateAccepted(ctx context.Context) (*planner.Evaluation, error) {
	ps := r.pass
	ev, err := ps.NewEvaluation(ctx, r.stored, r.stored.Accepted)
	if ev == nil {
		return nil, err
	}
	if r.awaitsRestoring, err = ps.restoresFirst(ctx, r.stored); err != nil {
		return nil, err
	}
	if err := r.awaitSuccessors(ctx, ev); err != nil {
		return nil, err
	}
	if ps.IsTakenOver(r.stored) {
		if !ev.Input.Removed {
			return nil, nil
		}
		r.Resource = ""
	}
	ev.Input.Quick = r.Version == ev.Version.Digest && ps.owns(r.stored)
	ev.Input.Named = ps.target.resource
	return ev, nil
}

// compareFirst is the comparison before any write. It also finds out whether a newer version forbids a repair, or half of one.
func (r *controlPass) compareFirst(ctx context.Context, ev *planner.Evaluation) (
	result control.RawResult, newer gate.NewerVersion, err error,
) {
	result, err = ev.Compare(ctx)
	if err == nil && r.mayHaveReusedName(result) {
		var repo *control.Repo
		repo, err = r.pass.confirmRepo(github.WithFreshSince(ctx, time.Now()))
		if err == nil && ev.Kind.Describe().EditsRepo {
			// The stored fields may be from before a repair that another pass has made.
			ev.SetRepo(repo)
			result, err = ev.Compare(ctx)
		}
	}
	if err == nil {
		newer, err = r.findNewer(ctx, ev, result)
	}
	if err == nil {
		result, err = ev.WithoutWeakening(ctx, newer, result)
	}
	isMixed := func(c plan.Change) bool { return c.Risk == plan.Weakens && c.Tightens }
	if err == nil && r.awaitsRestoring != "" && !ev.Input.KeepStricter && slices.ContainsFunc(result.Changes, isMixed) {
		// The part that adds protection does not wait. The comparison after that write shows the rest again.
		ev.Input.KeepStricter = true
		result, err = ev.Compare(ctx)
		ev.Input.KeepStricter = false
	}
	return result, newer, err
}

// compareAgain is the comparison after a round of writes. It is live, if GitHub's answer had the new state. Otherwise
// the outcome of the writes so far is stored, and the place is read anew.
func (r *controlPass) compareAgain(
	ctx context.Context, ev *planner.Evaluation, live *control.RawResult,
) (control.RawResult, error) {
	if live != nil {
		if r.Upkeep {
			// GitHub's answer shows Plumbline's own write and nobody else's.
			r.InLineHash = live.Observed
		}
		return *live, nil
	}
	if err := r.checkpoint(ctx, nil); err != nil {
		return control.RawResult{}, err
	}
	return ev.Compare(github.WithFreshSince(ctx, time.Now()))
}

// assess puts into the state what the last round has left to do, and why.
func (r *controlPass) assess(ev *planner.Evaluation, result control.RawResult, last roundResult) {
	usedRepos, memory := r.UsesRepos && ev.Input.Quick, r.Memory
	r.Assessment = ev.Assessment(result, last.decisions)
	r.UsesRepos = r.UsesRepos || usedRepos
	if len(last.written) > 0 {
		// The result is from before these writes.
		r.Memory = memory
	}
	if last.err == nil && ev.Input.Mode.Writes() {
		r.NoteUnfixable(result)
	}
}

// failedToRead makes an error the place's finding, unless it only means "try later", and returns it.
func (r *controlPass) failedToRead(ev *planner.Evaluation, err error) error {
	if !planner.MustWait(err) {
		r.Assessment = ev.Unreadable(r.Assessment, err)
	}
	return err
}

func isRefused(write store.Write) bool { return write.Result == store.Refused }

// mayHaveReusedName reports whether a result is unexpected enough to suggest that it came from the wrong repository.
// Repositories are reached by their stored name, which another repository may have taken since.
func (r *controlPass) mayHaveReusedName(result control.RawResult) bool {
	switch {
	case r.pass.Repo == nil || r.pass.target.cause.RepoName == r.pass.Repo.Name && !r.pass.target.cause.Late:
		return false
	case r.Resource != "":
		return result.Resource != r.Resource
	case result.Resource != "" && r.stored.Latest().Mode.Writes():
		// The resource is about to be adopted, so it must be in the right repository.
		return !r.pass.target.isNameCurrent()
	}
	return r.WasOK && len(r.Plan.Changes) == 0 && len(result.Changes) > 0 && r.Version == r.stored.Accepted.Digest
}

// takeResult updates the state with the parts of a result that hold whether or not anything is written.
func (r *controlPass) takeResult(ev *planner.Evaluation, result control.RawResult) {
	r.Version, r.Memory, ev.Input.Memory = ev.Version.Digest, result.Memory, result.Memory
	switch {
	case result.Resource == "" || result.Resource == r.Resource:
		r.Resource = result.Resource
	case r.Unconfirmed != nil || len(result.Changes) == 0 && ev.Input.Mode.Writes():
		r.Resource = result.Resource
		adopted := store.Entry{Type: store.Adopted, Place: ev.Input.Place(), Revision: ev.Version.Revision, Resource: r.Resource}
		r.entries = append(r.entries, adopted)
	}
	ev.Input.Resource = r.Resource
	r.settleUnconfirmed(ev)
	if ev.Control.TakenBack == nil {
		r.Restored = nil
	} else {
		// The comparison may have found writes that need no undoing.
		r.Restored = slices.Compact(slices.Sorted(slices.Values(slices.Concat(r.Restored, ev.Restored))))
	}
	r.noteCoveredGrants(ev, result.Grants)

	pending := map[string]bool{}
	for _, change := range result.Changes {
		pending[change.Digest()] = true
	}
	r.Retries = keepOnly(r.Retries, pending)
	// An approval to delete is kept until the control that replaces this one is compliant. One of a change that
	// follows from new values is kept until those are set, and one of a staged change until its stage comes.
	if ev.Input.Awaits == "" && r.awaitsRestoring == "" && !r.awaitsValues && !ev.Input.AwaitsStage {
		r.Approvals = keepOnly(r.Approvals, pending)
	}
	ps := r.pass
	trigger := drift.Trigger{
		Cause:     ps.target.cause,
		Resource:  ps.target.resource,
		EditsRepo: ev.Kind.Describe().EditsRepo,
		LastRead:  ps.lastRead(ev),
	}
	r.Observe(result, trigger, ps.run.Now().UTC())
	r.TrustedSince = ev.TrustedSince(r.TrustedSince)
	if r.wrote && result.JustEdited {
		ps.run.editsShowFrom.Store(time.Now().Add(control.EditPrecision).UnixNano())
	}
}

// settleUnconfirmed handles a create whose response was lost. The search for its resource ends once that has been found,
// or once a read that is too late to be stale has not found it.
func (r *controlPass) settleUnconfirmed(ev *planner.Evaluation) {
	if r.Unconfirmed == nil || ev.Repo != nil && ev.Repo.Archived {
		return
	}
	visibleBy := r.Unconfirmed.At.Add(staleReadLag)
	if r.Resource == "" && ev.Input.Now.Before(visibleBy) {
		r.pass.add(followUp{againAt: visibleBy})
		return
	}
	r.Unconfirmed, ev.Input.Unconfirmed = nil, nil
}

func keepOnly[V any](byDigest map[string]V, keep map[string]bool) map[string]V {
	kept := maps.Clone(byDigest)
	maps.DeleteFunc(kept, func(digest string, _ V) bool { return !keep[digest] })
	return kept
}
