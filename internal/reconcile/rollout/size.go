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
func (s *Size) Add(a *store.Assessment, kind control.Descriptor) {
	if len(a.Plan.Changes) > 0 {
		s.changing++
	} else if a.Ahead {
		s.Ahead++
	}
	if !a.Unread && a.Impact.Repos == 0 && kind.EditsRepo && a.Plan.Status() == plan.Unknown {
		s.doubtful++
	}
	switch {
	case !a.Unread:
		s.Repos += a.Impact.Repos
		s.Added, s.Blocked, s.Creates = s.Added+a.Impact.Added, s.Blocked+a.Impact.Blocked, s.Creates || a.Impact.Creates
		s.Deletes, s.Adopts = s.Deletes || a.Impact.Deletes, s.Adopts || a.Impact.Adopts
		s.Subjects = s.Subjects || a.Impact.Subjects
		s.Grants, s.Revokes = s.Grants || a.Impact.Grants, s.Revokes || a.Impact.Revokes
		s.LosingUncounted = s.LosingUncounted || a.Impact.LosingUncounted
		s.AlwaysHeld = cmp.Or(s.AlwaysHeld, a.Impact.AlwaysHeld)
		if len(a.Impact.Losing) > 0 {
			s.Losing = union(s.Losing, a.Impact.Losing)
		}
	case a.Plan.Status() == plan.Unknown:
		s.Unread++
	}
}

// Peak returns the largest impact that a candidate has been found to have. A held candidate never counts as smaller
// than it was, or anyone could release it by deleting a ruleset, or by archiving or hiding repositories for a while.
func (s Size) Peak(c store.Control, inOrg *store.Assessment) store.Impact {
	org, was := inOrg.Impact, c.Peak
	return store.Impact{
		Repos: max(s.Repos, org.Repos, was.Repos), Uncounted: org.Uncounted || was.Uncounted,
		Deletes: s.Deletes || org.Deletes || was.Deletes, Adopts: s.Adopts || org.Adopts || was.Adopts,
		Subjects: s.Subjects || was.Subjects,
		Added:    max(s.Added, org.Added, was.Added), Blocked: max(s.Blocked, org.Blocked, was.Blocked),
		Creates: s.Creates || org.Creates || was.Creates,
		Roles:   max(org.Roles, was.Roles),
		Grants:  s.Grants || org.Grants || was.Grants, Revokes: s.Revokes || org.Revokes || was.Revokes,
		Losing: union(s.Losing, org.Losing, was.Losing), LostBefore: was.LostBefore,
		AlwaysHeld: cmp.Or(org.AlwaysHeld, s.AlwaysHeld, was.AlwaysHeld),
		// A team that can be read again has its people in Losing, so this need not last.
		LosingUncounted: s.LosingUncounted || org.LosingUncounted,
	}
}

// IsDone reports whether GitHub already matches a held candidate, as it does when a backup from during the hold is
// restored after the rollout. Repositories that the App can no longer see do not count, so hiding them ends no hold.
func (s Size) IsDone(c store.Control, inOrg *store.Assessment, limits policy.Limits) bool {
	if s.changing+s.Unread+len(inOrg.Plan.Changes) > 0 {
		return false
	}
	mayBeHidden := limits.MaxChanges
	if len(c.Peak.Losing) > 0 {
		// A single repository can account for any number of people.
		mayBeHidden = 0
	}
	return inOrg.Ahead || s.Ahead > 0 && max(c.Peak.Repos, c.Peak.Added)-s.Ahead <= mayBeHidden
}

// Counted returns the impact that the limits go by: the peak, unless the rollout is done.
func (s Size) Counted(c store.Control, inOrg *store.Assessment, limits policy.Limits) store.Impact {
	if s.IsDone(c, inOrg, limits) {
		c.Peak = store.Impact{}
	}
	return s.Peak(c, inOrg)
}

// Hold says why a candidate must wait for `apply`, or returns "".
func (s Size) Hold(c store.Control, inOrg *store.Assessment, limits policy.Limits) string {
	peak := s.Counted(c, inOrg, limits)
	repos, losing := peak.Repos, len(union(peak.Losing, peak.LostBefore, s.Removals.People))
	always := func(kind policy.Hold) bool { return slices.Contains(limits.AlwaysHold, kind) }
	limitsAdditions := limits.MaxAdditions != nil && c.Latest().OrgWasManaged
	switch {
	case c.Latest().Rollback:
		// No limit holds a rollback.
		return cmp.Or(peak.AlwaysHeld, firstChangeHold(c, inOrg))
	case s.Unread > limits.MaxChanges:
		return fmt.Sprintf("%s could not be read, and `limits.max_changes` is %d. Make them readable, so that a plan shows the rollout",
			prose.Count(s.Unread, "repository"), limits.MaxChanges)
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
	case repos+s.Unread+s.doubtful > limits.MaxChanges:
		return fmt.Sprintf("%s could not be read, so the rollout may pass `limits.max_changes`, which is %d",
			prose.Count(s.Unread+s.doubtful, "repository"), limits.MaxChanges)
	case limitsAdditions && peak.Added > *limits.MaxAdditions:
		return fmt.Sprintf("The rollout would newly bind %s, and `limits.max_additions` is %d",
			prose.Count(peak.Added, "repository"), *limits.MaxAdditions)
	case limitsAdditions && peak.Added+s.Unread > *limits.MaxAdditions:
		return fmt.Sprintf("%s could not be read, so the rollout may pass `limits.max_additions`, which is %d",
			prose.Count(s.Unread, "repository"), *limits.MaxAdditions)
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
	}
	return firstChangeHold(c, inOrg)
}

// firstChangeHold returns the hold that a candidate's first change has of its own. Accepting such a candidate would end
// repairs to the accepted version, with nothing in their place.
func firstChangeHold(c store.Control, inOrg *store.Assessment) string {
	if c.Accepted == nil || inOrg.PerRepo {
		return ""
	}
	return inOrg.Impact.Waits
}

// IsUnreadable reports that the org's part of a candidate could not be planned, so that its size is not known.
func IsUnreadable(inOrg *store.Assessment) bool {
	status := inOrg.Plan.Status()
	isEmpty := !inOrg.PerRepo && !inOrg.Whole && len(inOrg.Plan.Changes) == 0
	return inOrg.Unread || isEmpty && (status == plan.Unknown || status == plan.Unsupported)
}
