package rollout

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Size adds up a candidate's assessments in the repositories of one org.
type Size struct {
	store.Impact
	// Unread counts the repositories that could not be read at all. doubtful counts those where some settings could not be
	// read and the others match.
	Unread, doubtful int
	// changing counts the repositories that the candidate would change. Ahead counts those that have come to match it
	// before it was accepted.
	changing, Ahead int
	// Removals is what the org's other candidates take away. It may include this one's.
	Removals Removals
}

// Add counts the candidate's assessment in one repository.
func (r *Size) Add(a *store.Assessment, kind control.Descriptor) {
	if len(a.Plan.Changes) > 0 {
		r.changing++
	} else if a.Ahead {
		r.Ahead++
	}
	if !a.Unread && a.Impact.Repos == 0 && kind.EditsRepo && a.Plan.Status() == plan.Unknown {
		r.doubtful++
	}
	switch {
	case !a.Unread:
		r.Repos += a.Impact.Repos
		r.Added, r.Blocked, r.Creates = r.Added+a.Impact.Added, r.Blocked+a.Impact.Blocked, r.Creates || a.Impact.Creates
		r.Deletes, r.Adopts = r.Deletes || a.Impact.Deletes, r.Adopts || a.Impact.Adopts
		r.Subjects = r.Subjects || a.Impact.Subjects
		r.Grants, r.Revokes = r.Grants || a.Impact.Grants, r.Revokes || a.Impact.Revokes
		r.LosingUncounted = r.LosingUncounted || a.Impact.LosingUncounted
		r.AlwaysHeld = cmp.Or(r.AlwaysHeld, a.Impact.AlwaysHeld)
		if len(a.Impact.Losing) > 0 {
			r.Losing = union(r.Losing, a.Impact.Losing)
		}
	case a.Plan.Status() == plan.Unknown:
		r.Unread++
	}
}

// Peak returns the largest impact that a candidate has been found to have. A held candidate never counts as smaller
// than it was, or anyone could release it by deleting a ruleset, or by archiving or hiding repositories for a while.
func (r Size) Peak(c store.Control, inOrg *store.Assessment) store.Impact {
	org, was := inOrg.Impact, c.Peak
	return store.Impact{
		Repos: max(r.Repos, org.Repos, was.Repos), Uncounted: org.Uncounted || was.Uncounted,
		Deletes: r.Deletes || org.Deletes || was.Deletes, Adopts: r.Adopts || org.Adopts || was.Adopts,
		Subjects: r.Subjects || was.Subjects,
		Added:    max(r.Added, org.Added, was.Added), Blocked: max(r.Blocked, org.Blocked, was.Blocked),
		Creates: r.Creates || org.Creates || was.Creates,
		Roles:   max(org.Roles, was.Roles),
		Grants:  r.Grants || org.Grants || was.Grants, Revokes: r.Revokes || org.Revokes || was.Revokes,
		Losing: union(r.Losing, org.Losing, was.Losing), LostBefore: was.LostBefore,
		AlwaysHeld: cmp.Or(org.AlwaysHeld, r.AlwaysHeld, was.AlwaysHeld),
		// A team that can be read again has its people in Losing, so this need not last.
		LosingUncounted: r.LosingUncounted || org.LosingUncounted,
	}
}

// IsDone reports whether GitHub already matches a held candidate, as it does when a backup from during the hold is
// restored after the rollout. Repositories that the App can no longer see do not count, so hiding them ends no hold.
func (r Size) IsDone(c store.Control, inOrg *store.Assessment, limits policy.Limits) bool {
	if r.changing+r.Unread+len(inOrg.Plan.Changes) > 0 {
		return false
	}
	mayBeHidden := limits.MaxChanges
	if len(c.Peak.Losing) > 0 {
		// A single repository can account for any number of people.
		mayBeHidden = 0
	}
	return inOrg.Ahead || r.Ahead > 0 && max(c.Peak.Repos, c.Peak.Added)-r.Ahead <= mayBeHidden
}

// Counted returns the impact that the limits go by: the peak, unless the rollout is done.
func (r Size) Counted(c store.Control, inOrg *store.Assessment, limits policy.Limits) store.Impact {
	if r.IsDone(c, inOrg, limits) {
		c.Peak = store.Impact{}
	}
	return r.Peak(c, inOrg)
}

// Hold says why a candidate must wait for `apply`, or returns "".
func (r Size) Hold(c store.Control, inOrg *store.Assessment, limits policy.Limits) string {
	peak := r.Counted(c, inOrg, limits)
	repos, losing := peak.Repos, len(union(peak.Losing, peak.LostBefore, r.Removals.People))
	always := func(kind policy.Hold) bool { return slices.Contains(limits.AlwaysHold, kind) }
	limitsAdditions := limits.MaxAdditions != nil && c.Latest().OrgWasManaged
	switch {
	case r.Unread > limits.MaxChanges:
		return fmt.Sprintf("%s could not be read, and `limits.max_changes` is %d. Make them readable, so that a plan shows the rollout",
			prose.Count(r.Unread, "repository"), limits.MaxChanges)
	case len(peak.Losing) > 0 && losing > limits.MaxRemovals:
		return fmt.Sprintf("The rollout would take access from %s, and `limits.max_removals` is %d",
			prose.Count(losing, "person"), limits.MaxRemovals)
	case peak.LosingUncounted:
		return fmt.Sprintf("A team's members could not be read, so the rollout may pass `limits.max_removals`, which is %d",
			limits.MaxRemovals)
	case peak.Roles > limits.MaxChanges:
		return fmt.Sprintf("The rollout would give, change or take away %s, and `limits.max_changes` is %d",
			prose.Count(peak.Roles, "role"), limits.MaxChanges)
	case peak.Blocked > limits.MaxChanges:
		return fmt.Sprintf("The rollout would stop every push and merge to the default branch of %s, "+
			"and `limits.max_changes` is %d",
			prose.Count(peak.Blocked, "repository"), limits.MaxChanges)
	case repos > limits.MaxChanges:
		return fmt.Sprintf("The rollout would change or remove something on %s, and `limits.max_changes` is %d",
			prose.Count(repos, "repository"), limits.MaxChanges)
	case repos+r.Unread+r.doubtful > limits.MaxChanges:
		return fmt.Sprintf("%s could not be read, so the rollout may pass `limits.max_changes`, which is %d",
			prose.Count(r.Unread+r.doubtful, "repository"), limits.MaxChanges)
	case limitsAdditions && peak.Added > *limits.MaxAdditions:
		return fmt.Sprintf("The rollout would newly bind %s, and `limits.max_additions` is %d",
			prose.Count(peak.Added, "repository"), *limits.MaxAdditions)
	case limitsAdditions && peak.Added+r.Unread > *limits.MaxAdditions:
		return fmt.Sprintf("%s could not be read, so the rollout may pass `limits.max_additions`, which is %d",
			prose.Count(r.Unread, "repository"), *limits.MaxAdditions)
	case peak.AlwaysHeld != "":
		return peak.AlwaysHeld
	case peak.Uncounted:
		return "The App sees only selected repositories, so it cannot count those that the rollout would change"
	case peak.Revokes && always(policy.HoldRevoke):
		return "The rollout takes access away, and `limits.always_hold` has `revoke`"
	case peak.Grants && always(policy.HoldGrant):
		return "The rollout gives access, and `limits.always_hold` has `grant`"
	case peak.Deletes && always(policy.HoldDelete):
		return "The rollout deletes something, and `limits.always_hold` has `delete`"
	case peak.Creates && always(policy.HoldCreate):
		return "The rollout creates something, and `limits.always_hold` has `create`"
	case peak.Adopts && always(policy.HoldAdopt):
		return "The rollout takes over something that Plumbline did not make, and `limits.always_hold` has `adopt`"
	case peak.Subjects && always(policy.HoldOIDCSubject):
		return "The rollout changes an OIDC subject, and `limits.always_hold` has `oidc_subject`"
	case c.Accepted != nil && !inOrg.PerRepo:
		// The candidate's first change has a hold of its own. Accepting it would end repairs to the accepted version, with
		// nothing in their place.
		return inOrg.Impact.Waits
	}
	return ""
}

// IsUnreadable reports that the org's part of a candidate could not be planned, so that its size is not known.
func IsUnreadable(inOrg *store.Assessment) bool {
	status := inOrg.Plan.Status()
	isEmpty := !inOrg.PerRepo && !inOrg.Whole && len(inOrg.Plan.Changes) == 0
	return inOrg.Unread || isEmpty && (status == plan.Unknown || status == plan.Unsupported)
}
