package planner

import (
	"context"
	"errors"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/gate"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/store"
)

// WithoutWeakening compares again, keeping what is stricter on GitHub, if only the tightening part of a repair should
// be made. A kind that cannot do that gives the same result.
func (ev *Evaluation) WithoutWeakening(ctx context.Context, newer gate.NewerVersion, result control.RawResult) (
	control.RawResult, error,
) {
	if !slices.ContainsFunc(result.Changes, newer.WantsHalf) {
		return result, nil
	}
	ev.Input.KeepStricter = true
	return ev.Compare(ctx)
}

// matchOf says how a place compares with a candidate, given the result of comparing them or the error from trying.
func matchOf(result control.RawResult, err error) store.Match {
	_, isProblem := errors.AsType[*control.Problem](err)
	switch {
	case isProblem || github.IsUnsupported(err) || github.IsForbidden(err):
		// The candidate cannot work here at all, so it cannot be what made the place as it is.
		return ""
	case err != nil:
		return store.MatchUnknown
	case result.Skip:
		return store.NotSelected
	case slices.ContainsFunc(result.Changes, plan.Change.IsVisible):
		return store.Differs
	}
	return store.Equal
}

// NewerVersion returns what the gate needs to know of a control's candidate, given the candidate's assessment here, if
// any. The control must have a candidate.
func (s *PlaceState) NewerVersion(c store.Control, candidate *store.Assessment) gate.NewerVersion {
	inOrg := s.OrgStates[c.ID].Candidate
	if s.Repo != nil && inOrg != nil && inOrg.Unread {
		// No repository can be planned before the org has been.
		candidate = inOrg
	}
	if candidate == nil || !candidate.Unread && candidate.Version != c.Candidate.Digest {
		return gate.NewerVersion{Match: store.MatchUnknown}
	}
	return gate.NewerVersion{
		Match: candidate.Match, Changes: candidate.Plan.Changes, Held: c.Hold != "" || c.Staging != nil,
		Unwatched: s.Unwatched || candidate.Ahead,
	}
}

// isUnwatched reports whether this process has yet to finish a poll of the org, or for a repository a sweep.
func (e *Planner) isUnwatched(org store.Org, repo *control.Repo) bool {
	if repo == nil {
		return org.PolledAt.Before(e.Started)
	}
	return org.SweptAt.Before(e.Started)
}

// isAhead reports whether the place has come to match the candidate before that was accepted, and no repair will undo
// it.
func (ev *Evaluation) isAhead(ctx context.Context, candidate store.Assessment) bool {
	c := ev.Control
	if candidate.Match != store.Equal && candidate.Match != store.NotSelected {
		return false
	}
	var differed bool
	before := ev.State(c).Candidate
	if before != nil && before.Version == candidate.Version {
		candidate.Ahead, differed = before.Ahead, len(before.Plan.Changes) > 0
	}
	newer := ev.NewerVersion(c, &candidate)
	if !newer.Held && !newer.Unwatched {
		return false
	}
	repairs, err := ev.dryRunRepairs(ctx, newer)
	// Where the held version is weaker in any way, making it by hand must not end its hold.
	isDue := func(repair plan.Change) bool { return !newer.Forbids(repair) || newer.Held && repair.Tightens }
	if err != nil || slices.ContainsFunc(repairs, isDue) {
		return false
	}
	isRead := candidate.Match == store.Equal && (ev.Repo == nil || !ev.Repo.Archived)
	return len(repairs) > 0 || isRead && (candidate.Ahead || differed && ev.Unwatched)
}

// dryRunRepairs returns what differs from the accepted version, which stays in force while a newer one waits.
func (ev *Evaluation) dryRunRepairs(ctx context.Context, newer gate.NewerVersion) ([]plan.Change, error) {
	c := ev.Control
	if c.Accepted == nil || !rollout.ModeOf(c, c.Accepted).Writes() {
		return nil, nil
	}
	accepted, err := ev.NewEvaluation(ctx, c, c.Accepted)
	if accepted == nil {
		return nil, err
	}
	// A control that has left the policy is repaired for as long as it is kept.
	accepted.Input.Removed, accepted.Input.Superseded = false, true
	result, err := accepted.Compare(ctx)
	if err == nil {
		result, err = accepted.WithoutWeakening(ctx, newer, result)
	}
	return result.Changes, err
}

// previewRepairs returns the repairs that a server would make here for as long as the newest version waits.
func (ev *Evaluation) previewRepairs(ctx context.Context, newest *store.Assessment) ([]plan.Change, error) {
	c := ev.Control
	if c.Candidate == nil && !c.Accepted.Removed {
		return nil, nil
	}
	var newer gate.NewerVersion
	if c.Candidate != nil && !c.Candidate.Removed {
		newer = ev.NewerVersion(c, newest)
	}
	repairs, err := ev.dryRunRepairs(ctx, newer)
	if len(repairs) == 0 {
		return nil, err
	}
	g := ev.Gate(ev.State(c))
	g.Mode, g.Newer = rollout.ModeOf(c, c.Accepted), newer
	repairs = slices.DeleteFunc(repairs, func(repair plan.Change) bool { return !g.Decide(repair).Allowed })
	for i := range repairs {
		repairs[i].Interim = true
	}
	return repairs, nil
}
