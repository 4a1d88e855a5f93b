package planner

import (
	"bytes"
	"math/bits"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github/facts"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	// JustRead is how shortly before its turn a read by REST makes that turn needless.
	JustRead = 15 * time.Minute
	// mostRereads is how many places one scan reads again because they are [control.Result.JustEdited]. That is enough for
	// repairs. After a rollout all places are so, and the others wait for their daily turn.
	mostRereads = 5
)

// ownerPermissions stand in for those of a person's token, which does not tell its own.
var ownerPermissions = map[string]string{
	"administration": "write", "contents": "write", "deployments": "read", "issues": "read", "metadata": "read",
}

// batchPermissions returns the permissions by which kinds choose what a batch asks for.
func (e *Planner) batchPermissions(org store.Org) map[string]string {
	if e.App == nil {
		return ownerPermissions
	}
	return org.Permissions
}

// findBatch returns what a batch that serves this pass showed of the repository, if anything.
func (ev *Evaluation) findBatch() facts.Repo {
	if ev.Repo == nil || ev.BatchedSince.IsZero() {
		return nil
	}
	read, _ := ev.Planner.batches.find(ev.Org.ID, *ev.Repo, ev.BatchedSince, ev.Planner.Kinds.Family(ev.Control.Kind))
	return read.shown
}

// fromBatch returns the result of the comparison, if a batch shows that the place is in line and may be believed.
func (ev *Evaluation) fromBatch(shown facts.Repo) (_ control.RawResult, believed bool) {
	state := ev.State(ev.Control)
	if shown == nil || !wasInLine(state) || ev.decidesRemoval() {
		return control.RawResult{}, false
	}
	result, trust := ev.Kind.InLine(ev.Input, shown)
	ev.BatchSaidInLine = trust > 0
	isSameVersion := state.Version == ev.Version.Digest
	if ev.assumesPermissions() {
		if !isSameVersion {
			return control.RawResult{}, false
		}
		// Only a recent read by REST of the same things shows that the token may see them.
		trust = min(trust, control.TrustHidden)
	}
	// A batch may be older than the last pass here, so it does not replace what that remembered, such as an item's id.
	forgets := isSameVersion && !bytes.Equal(result.Memory, state.Memory)
	if trust == 0 || forgets || !ev.Planner.isTrusted(ev.Repo.ID, state.TrustedSince, trust) {
		return control.RawResult{}, false
	}
	return result, !result.JustEdited || !ev.Planner.batches.mayReread(ev.Org.ID, ev.BatchedSince)
}

// assumesPermissions reports whether the batch asks for something only because a person's token is taken to be an owner's.
func (ev *Evaluation) assumesPermissions() bool {
	spec := ev.Version.Spec
	return ev.Planner.App == nil && len(ev.Kind.Selections(spec, ownerPermissions)) > len(ev.Kind.Selections(spec, nil))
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
		len(ev.Kind.Selections(ev.Version.Spec, ev.Planner.batchPermissions(ev.Org))) == 0 {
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
