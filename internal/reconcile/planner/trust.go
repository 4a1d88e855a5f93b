package planner

import (
	"bytes"
	"math/bits"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/store"
)

// JustRead is how shortly before its turn a read by REST makes that turn needless.
const JustRead = 15 * time.Minute

// fromBatch returns the result of the comparison, if a batch shows that the place is in line and may be believed.
func (ev *Evaluation) fromBatch() (_ control.RawResult, believed bool) {
	if ev.Repo == nil || ev.BatchedSince.IsZero() {
		return control.RawResult{}, false
	}
	read, found := ev.Planner.batches.find(ev.Org.ID, *ev.Repo, ev.BatchedSince, ev.Planner.Kinds.Family(ev.Control.Kind))
	state := ev.State(ev.Control)
	if !found || !wasInLine(state) || ev.decidesRemoval() {
		return control.RawResult{}, false
	}
	result, trust := ev.Kind.InLine(ev.Input, read.shown)
	ev.BatchSaidInLine = trust > 0
	// A batch may be older than the last pass here, so it does not replace what that remembered, such as an item's id.
	forgets := state.Version == ev.Version.Digest && !bytes.Equal(result.Memory, state.Memory)
	return result, trust > 0 && !forgets && ev.Planner.isTrusted(ev.Repo.ID, state.TrustedSince, trust)
}

// wasInLine is false once REST has found anything amiss in a place. Only REST can then find it in line again.
func wasInLine(state store.State) bool {
	isClean := func(p plan.Plan) bool { return len(p.Changes) == 0 && p.Status() == plan.OK }
	return isClean(state.Plan) && isClean(state.Shown()) && len(state.Approvals) == 0
}

// decidesRemoval reports whether something may be deleted or changed in the org once the repositories are in line.
func (ev *Evaluation) decidesRemoval() bool {
	waitsForRepos := func(change plan.Change) bool { return change.Order == plan.AfterRepos }
	isReplaced := func(old store.Control) bool { return rollout.Succeeds(ev.Control, old) }
	return slices.ContainsFunc(ev.OrgAssessment(ev.Control, ev.Version).Plan.Changes, waitsForRepos) ||
		ev.hasRemovals && slices.ContainsFunc(ev.Controls, isReplaced)
}

// TrustedSince returns what to store as [store.State.TrustedSince] after a comparison, given what is stored.
func (ev *Evaluation) TrustedSince(stored time.Time) time.Time {
	// The time is kept for as long as it makes no read due, so that most sweeps store nothing even without GraphQL.
	isCurrent := ev.Planner.isTrusted(ev.repoID(), stored, control.TrustHidden) &&
		ev.Planner.isTrusted(ev.repoID(), stored, control.TrustShown)
	if ev.Repo == nil || isCurrent || !ev.readByREST && !stored.IsZero() ||
		len(ev.Kind.Selections(ev.Version.Spec, ev.Org.Permissions)) == 0 {
		return stored
	}
	return ev.Input.Now.UTC()
}

// isTrusted reports whether batches may still stand in for REST in a repository. Each repository has its turn to be read
// once in a period. That is shorter than trust by a sweep, since the read is made by the first sweep after the turn.
func (e *Planner) isTrusted(repo int64, since time.Time, trust time.Duration) bool {
	if since.IsZero() {
		// What a batch shows whole needs no earlier read.
		return trust == control.TrustShown
	}
	period := max(trust-e.Sweep, trust/2) - JustRead
	return lastTurn(repo, period, e.Now()).Before(since.Add(JustRead))
}

// lastTurn returns the latest of a repository's turns, which are a period apart. Multiplying by the golden ratio spreads
// ids evenly over the period, even if they are consecutive.
func lastTurn(repo int64, period time.Duration, now time.Time) time.Time {
	const goldenRatio = 0x9E3779B97F4A7C15
	share, _ := bits.Mul64(uint64(repo)*goldenRatio, uint64(period)) //nolint:gosec // Neither is negative.
	offset := time.Duration(share)                                   //nolint:gosec // It is less than period.
	return now.Add(-offset).Truncate(period).Add(offset)
}
