package reconcile

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/store"
)

// newerVersion is what the gate knows of a control's candidate when it rules on a repair to the accepted version.
// The place may be further on than the store says, as it is after a backup has been restored.
type newerVersion struct {
	// match is how the place compares with the candidate, and changes are what that would do here. Both are empty without one.
	match   store.Match
	changes []plan.Change
	// held is set once the candidate waits for `apply`. Before that it is being sized, and may come into force soon.
	held bool
	// unwatched is set if the place came to be as it is while this server was not running.
	unwatched bool
}

// forbids reports whether a repair would go backwards.
func (n newerVersion) forbids(repair plan.Change) bool {
	if n.match == "" || repair.Lifts || !repair.IsVisible() {
		return false
	}
	risky := repair.Risk != plan.Neutral
	switch {
	case n.match == store.Differs:
		return risky && !repair.Tightens && !n.alsoMakes(repair)
	case risky:
		return true
	case n.match == store.MatchUnknown || !n.unwatched:
		return false
	case !n.held:
		return true
	}
	// Making a held change by hand must not get it past its hold, so what it took away is always put back.
	return n.match == store.Equal && !repair.Tightens
}

// wantsHalf reports a repair that both adds protection and takes some away, of which only the first should be made.
func (n newerVersion) wantsHalf(repair plan.Change) bool {
	return n.match != "" && repair.Risk == plan.Weakens && repair.Tightens && !repair.Lifts && !n.alsoMakes(repair)
}

// withoutWeakening compares again if a repair should be made only in part. A kind that cannot do that gives the same result.
func (q *inquiry) withoutWeakening(ctx context.Context, newer newerVersion, result control.RawResult) (control.RawResult, error) {
	if !slices.ContainsFunc(result.Changes, newer.wantsHalf) {
		return result, nil
	}
	q.subject.KeepStricter = true
	return q.verdict(ctx)
}

// alsoMakes reports whether the candidate would make every difference that a repair makes.
func (n newerVersion) alsoMakes(repair plan.Change) bool {
	made := map[string]bool{}
	for _, change := range n.changes {
		for _, difference := range change.Diff {
			made[change.Resource+difference.String()] = true
		}
	}
	return !slices.ContainsFunc(repair.Diff, func(d plan.Difference) bool { return !made[repair.Resource+d.String()] })
}

// matchOf says how a place compares with a candidate, given its verdict there or the failure to get one.
func matchOf(verdict control.RawResult, err error) store.Match {
	_, isProblem := errors.AsType[*control.Problem](err)
	switch {
	case isProblem || github.IsUnsupported(err) || github.IsForbidden(err):
		// The candidate cannot work here at all, so the place has not come from it.
		return ""
	case err != nil:
		return store.MatchUnknown
	case verdict.Skip:
		return store.NotSelected
	case slices.ContainsFunc(verdict.Changes, plan.Change.IsVisible):
		return store.Differs
	}
	return store.Equal
}

func (s *scene) newerVersion(c store.Control, proposal *store.Assessment) newerVersion {
	if inOrg := s.orgStates[c.ID].Candidate; s.repo != nil && inOrg != nil && inOrg.Unread {
		// No repository can be planned before the org has been.
		proposal = inOrg
	}
	if proposal == nil || !proposal.Unread && proposal.Version != c.Candidate.Digest {
		return newerVersion{match: store.MatchUnknown}
	}
	return newerVersion{proposal.Match, proposal.Plan.Changes, c.Hold != "", s.unwatched || proposal.Ahead}
}

// isUnwatched reports whether this process has yet to finish a poll of the org, or for a repository a sweep.
func (e *Engine) isUnwatched(org store.Org, repo *control.Repo) bool {
	if repo == nil {
		return org.PolledAt.Before(e.started)
	}
	return org.SweptAt.Before(e.started)
}

// isAhead reports whether the place has come to be as the candidate wants it, and is not put back.
func (q *inquiry) isAhead(ctx context.Context, proposal store.Assessment) bool {
	c := q.control
	if proposal.Match != store.Equal && proposal.Match != store.NotSelected {
		return false
	}
	var differed bool
	if before := q.state(c).Candidate; before != nil && before.Version == proposal.Version {
		proposal.Ahead, differed = before.Ahead, len(before.Plan.Changes) > 0
	}
	newer := q.newerVersion(c, &proposal)
	if !newer.held && !newer.unwatched {
		return false
	}
	repairs, err := q.foreseeRepairs(ctx, newer)
	// Where the held version is weaker in any way, making it by hand must not end its hold.
	isDue := func(repair plan.Change) bool { return !newer.forbids(repair) || newer.held && repair.Tightens }
	if err != nil || slices.ContainsFunc(repairs, isDue) {
		return false
	}
	isRead := proposal.Match == store.Equal && (q.repo == nil || !q.repo.Archived)
	return len(repairs) > 0 || isRead && (proposal.Ahead || differed && q.unwatched)
}

// foreseeRepairs returns what differs from the accepted version, which stays in force while a newer one waits.
func (q *inquiry) foreseeRepairs(ctx context.Context, newer newerVersion) ([]plan.Change, error) {
	c := q.control
	if c.Accepted == nil || !modeOf(c, c.Accepted).Writes() {
		return nil, nil
	}
	accepted, err := q.inquire(ctx, c, c.Accepted)
	if accepted == nil {
		return nil, err
	}
	// A control that has left the policy is repaired for as long as it is kept.
	accepted.subject.Removed, accepted.subject.Superseded = false, true
	verdict, err := accepted.verdict(ctx)
	if err == nil {
		verdict, err = accepted.withoutWeakening(ctx, newer, verdict)
	}
	return verdict.Changes, err
}

// previewRepairs returns the repairs that a server would make here for as long as the newest version waits.
func (q *inquiry) previewRepairs(ctx context.Context, newest *store.Assessment) ([]plan.Change, error) {
	c := q.control
	if c.Candidate == nil && !c.Accepted.Removed {
		return nil, nil
	}
	var newer newerVersion
	if c.Candidate != nil && !c.Candidate.Removed {
		newer = q.newerVersion(c, newest)
	}
	repairs, err := q.foreseeRepairs(ctx, newer)
	if len(repairs) == 0 {
		return nil, err
	}
	gate := q.gate(q.state(c))
	gate.mode, gate.newer = modeOf(c, c.Accepted), newer
	repairs = slices.DeleteFunc(repairs, func(repair plan.Change) bool { return !gate.rule(repair).allowed })
	for i := range repairs {
		repairs[i].Interim = true
	}
	return repairs, nil
}

// findNewer tells the gate what a repair must know of any newer version.
func (r *record) findNewer(ctx context.Context, q *inquiry, verdict control.RawResult) (newerVersion, error) {
	risky := slices.ContainsFunc(verdict.Changes, func(c plan.Change) bool { return c.Risk != plan.Neutral && !c.Lifts })
	if risky {
		if waits, err := q.engine.awaitsPolicy(ctx, q.org.ID, q.version.Delegated); waits || err != nil {
			return newerVersion{match: store.MatchUnknown}, err
		}
	}
	if r.control.Candidate == nil || r.look.owns(r.control) && !risky {
		return newerVersion{}, nil
	}
	if r.look.owns(r.control) {
		// The repair of one resource does not plan the candidate unless it has to.
		if _, err := r.foresee(ctx); err != nil {
			return newerVersion{}, err
		}
	}
	return q.newerVersion(r.control, r.Candidate), nil
}

// awaitsPolicy reports whether the policy's repository, or with delegated an org's own, has yet to be read since this
// process started. The store's copy may be from a backup, and older than what GitHub has been brought to.
func (e *Engine) awaitsPolicy(ctx context.Context, org int64, delegated bool) (bool, error) {
	if !delegated {
		org = store.App
	}
	if _, read := e.policyRead.Load(org); read {
		return false, nil
	}
	for _, item := range e.extensionScopes(org, time.Time{}, func(x Extension) bool { return x.ReadsPolicy }) {
		if due, err := e.Store.IsQueued(ctx, item.WorkKey); due || err != nil {
			return due, err
		}
	}
	e.policyRead.Store(org, true)
	return false, nil
}

// backwards is the ruling on a repair that is forbidden.
func (g gate) backwards() ruling {
	if g.newer.match != store.MatchUnknown {
		return ruling{status: plan.OK, message: "A newer version of this control waits, so this is not put back to the older one."}
	}
	wait := min(max(g.now.Sub(g.state.Since), time.Second), time.Minute)
	return ruling{status: plan.Drifted, again: g.now.Add(wait),
		message: "This repair takes something away, so it waits until the newest policy has been read."}
}
