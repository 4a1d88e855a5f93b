package reconcile

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// impact measures a verdict for holds. What is only added is counted apart, and what waits anyway not at all.
func (q *inquiry) impact(ctx context.Context, verdict control.RawResult) (store.Impact, error) {
	var impact store.Impact
	var alters, remakes, replaces bool
	var deletes, waiting int
	if len(verdict.Changes) > 0 {
		impact.Waits = verdict.Changes[0].Hold
	}
	for _, change := range verdict.Changes {
		if change.Hold != "" || change.Lifts {
			waiting++
			continue
		}
		// What replaces something that was deleted behind Plumbline's back is no addition.
		remakes = remakes || change.Action == plan.Create && q.subject.Resource != "" && verdict.Resource == ""
		alters = alters || remakes || change.Action != plan.Create
		replaces = replaces || slices.ContainsFunc(change.Diff, func(d plan.Difference) bool { return d.Before != nil })
		impact.Adopts = impact.Adopts || change.Adopts
		impact.Creates = impact.Creates || change.Action == plan.Create
		if change.Action == plan.Delete {
			deletes++
		}
	}
	allWait := waiting > 0 && waiting == len(verdict.Changes)
	impact.Deletes, impact.Subjects = deletes > 0 || verdict.Displaces, verdict.OIDCSubject != nil && !allWait
	impact.Adopts = impact.Adopts || len(verdict.Changes) == 0 && verdict.Resource != "" && q.subject.Resource == ""
	added := q.additions(verdict)
	if q.repo != nil {
		here := []control.Repo{*q.repo}
		impact.Added, impact.Blocked = countPicked(here, added.gains...), countPicked(here, added.blocks...)
		if alters || impact.Subjects || impact.Blocked > 0 {
			impact.Repos = 1
		}
		return impact, nil
	}
	impact.Repos = deletes
	if remakes {
		verdict.Reach = control.EveryRepo
	}
	reaches := verdict.Reach != nil && len(verdict.Changes) > waiting || len(added.gains)+len(added.blocks) > 0
	// What the org's change does is counted here or in each repository. Either way the App has to see them all.
	impact.Uncounted = q.org.Selected && (reaches || replaces && verdict.PerRepo)
	if impact.Uncounted || !reaches {
		return impact, nil
	}
	repos, err := q.allRepos(ctx)
	impact.Added, impact.Blocked = countPicked(repos, added.gains...), countPicked(repos, added.blocks...)
	impact.Repos = max(countPicked(repos, append(added.blocks, verdict.Reach)...), deletes)
	return impact, err
}

// rolloutSize adds up a candidate's assessments in the repositories of one org.
type rolloutSize struct {
	store.Impact
	// unread repositories could not be read at all. In doubtful ones some settings could not, and no other differs.
	unread, doubtful int
	// changing repositories have a change. Those that are ahead have come to be as the candidate wants them.
	changing, ahead int
}

func (r *rolloutSize) add(a *store.Assessment, kind control.Driver) {
	if len(a.Plan.Changes) > 0 {
		r.changing++
	} else if a.Ahead {
		r.ahead++
	}
	if !a.Unread && a.Impact.Repos == 0 && kind.Describe().EditsRepo && a.Plan.Status() == plan.Unknown {
		r.doubtful++
	}
	switch {
	case !a.Unread:
		r.Repos += a.Impact.Repos
		r.Added, r.Blocked, r.Creates = r.Added+a.Impact.Added, r.Blocked+a.Impact.Blocked, r.Creates || a.Impact.Creates
		r.Deletes, r.Adopts, r.Subjects = r.Deletes || a.Impact.Deletes, r.Adopts || a.Impact.Adopts, r.Subjects || a.Impact.Subjects
	case a.Plan.Status() == plan.Unknown:
		r.unread++
	}
}

// peak is the most that a candidate has been found to do. A held one never counts as smaller: otherwise whoever
// deleted a ruleset, or archived or hid repositories for a while, would release it.
func (r rolloutSize) peak(c store.Control, inOrg *store.Assessment) store.Impact {
	org, was := inOrg.Impact, c.Peak
	return store.Impact{
		Repos: max(r.Repos, org.Repos, was.Repos), Uncounted: org.Uncounted || was.Uncounted,
		Deletes: r.Deletes || org.Deletes || was.Deletes, Adopts: r.Adopts || org.Adopts || was.Adopts, Subjects: r.Subjects || was.Subjects,
		Added: max(r.Added, org.Added, was.Added), Blocked: max(r.Blocked, org.Blocked, was.Blocked),
		Creates: r.Creates || org.Creates || was.Creates,
	}
}

// isDone reports that a held rollout has happened all the same, as it seems to have after a backup from during the hold
// is restored. Repositories that are only out of sight do not count, so hiding them ends no hold.
func (r rolloutSize) isDone(c store.Control, inOrg *store.Assessment, limits policy.Limits) bool {
	if r.changing+r.unread+len(inOrg.Plan.Changes) > 0 {
		return false
	}
	return inOrg.Ahead || r.ahead > 0 && max(c.Peak.Repos, c.Peak.Added)-r.ahead <= limits.MaxChanges
}

// hold says why a candidate must wait for `apply`, or returns "".
func (r rolloutSize) hold(c store.Control, inOrg *store.Assessment, limits policy.Limits) string {
	if r.isDone(c, inOrg, limits) {
		c.Peak = store.Impact{}
	}
	peak := r.peak(c, inOrg)
	repos := peak.Repos
	always := func(kind policy.Hold) bool { return slices.Contains(limits.AlwaysHold, kind) }
	limitsAdditions := limits.MaxAdditions != nil && c.Latest().OrgWasManaged
	switch {
	case r.unread > limits.MaxChanges:
		return fmt.Sprintf("%s could not be read, and `limits.max_changes` is %d. Make them readable, so that a plan shows the rollout",
			prose.Count(r.unread, "repository"), limits.MaxChanges)
	case peak.Blocked > limits.MaxChanges:
		return fmt.Sprintf("The rollout would stop every push and merge to the default branch of %s, "+
			"and `limits.max_changes` is %d",
			prose.Count(peak.Blocked, "repository"), limits.MaxChanges)
	case repos > limits.MaxChanges:
		return fmt.Sprintf("The rollout would change or remove something on %s, and `limits.max_changes` is %d", prose.Count(repos, "repository"), limits.MaxChanges)
	case repos+r.unread+r.doubtful > limits.MaxChanges:
		return fmt.Sprintf("%s could not be read, so the rollout may pass `limits.max_changes`, which is %d",
			prose.Count(r.unread+r.doubtful, "repository"), limits.MaxChanges)
	case limitsAdditions && peak.Added > *limits.MaxAdditions:
		return fmt.Sprintf("The rollout would newly bind %s, and `limits.max_additions` is %d",
			prose.Count(peak.Added, "repository"), *limits.MaxAdditions)
	case limitsAdditions && peak.Added+r.unread > *limits.MaxAdditions:
		return fmt.Sprintf("%s could not be read, so the rollout may pass `limits.max_additions`, which is %d",
			prose.Count(r.unread, "repository"), *limits.MaxAdditions)
	case peak.Uncounted:
		return "The App sees only selected repositories, so it cannot count those that the rollout would change"
	case peak.Deletes && always(policy.HoldDelete):
		return "The rollout deletes something, and `limits.always_hold` has `delete`"
	case peak.Creates && always(policy.HoldCreate):
		return "The rollout creates something, and `limits.always_hold` has `create`"
	case peak.Adopts && always(policy.HoldAdopt):
		return "The rollout takes over something that Plumbline did not make, and `limits.always_hold` has `adopt`"
	case peak.Subjects && always(policy.HoldOIDCSubject):
		return "The rollout changes an OIDC subject, and `limits.always_hold` has `oidc_subject`"
	case c.Accepted != nil && !inOrg.PerRepo:
		// Accepting a version whose first step waits would end the repairs under the one before.
		return inOrg.Impact.Waits
	}
	return ""
}

// isBlind reports that the org's part of a candidate could not be planned, so that its size is not known.
func isBlind(inOrg *store.Assessment) bool {
	status := inOrg.Plan.Status()
	return inOrg.Unread || !inOrg.PerRepo && !inOrg.Whole && len(inOrg.Plan.Changes) == 0 && (status == plan.Unknown || status == plan.Unsupported)
}

// decide accepts or holds a candidate that has been planned whole. Otherwise it asks for the survey.
func (l *look) decide(ctx context.Context, c store.Control, inOrg *store.Assessment) error {
	if isBlind(inOrg) {
		return nil
	}
	inRepos, err := l.visit.Store.InRepos(ctx, l.org.ID, c.ID)
	if err != nil {
		return err
	}
	var size rolloutSize
	if inOrg.PerRepo || inRepos {
		if c.ScannedAt.IsZero() {
			return l.surveyOrAccept(ctx, c, inOrg)
		}
		err := l.visit.Store.EachState(ctx, l.org.ID, c.ID, func(state store.State) error {
			if state.Repo != 0 && state.Candidate != nil {
				size.add(state.Candidate, l.engine.kinds[c.Kind])
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	hold := size.hold(c, inOrg, l.policy.Limits)
	if hold == "" {
		l.surveyedAt = c.ScannedAt
		return l.visit.editCandidate(ctx, c, accept)
	}
	if c.Hold == "" {
		l.log(ctx, c).Warn().Str("reason", hold).Msg("a rollout is held")
		// Repairs that waited for this decision are due now.
		l.needsRollout = l.needsRollout || size.ahead > 0
	}
	return l.visit.editCandidate(ctx, c, func(c *store.Control) { c.Hold, c.Peak = hold, size.peak(*c, inOrg) })
}

// surveyOrAccept asks for a survey, unless that could not end in a hold.
func (l *look) surveyOrAccept(ctx context.Context, c store.Control, inOrg *store.Assessment) error {
	repos, err := l.visit.Store.CountRepos(ctx, l.org.ID)
	if err != nil {
		return err
	}
	if l.passesAtWorst(c, inOrg, repos) {
		l.surveyedAt = time.Now().UTC()
		return l.visit.editCandidate(ctx, c, accept)
	}
	l.needsSurvey = true
	return nil
}

// passesAtWorst reports whether the limits would let a candidate pass whatever it did to each of the org's repositories.
func (w *view) passesAtWorst(c store.Control, inOrg *store.Assessment, repos int) bool {
	worst := rolloutSize{Impact: store.Impact{
		Repos: repos, Added: repos, Creates: true, Deletes: true, Adopts: true, Subjects: true,
	}}
	return w.org.Listed && worst.hold(c, inOrg, w.policy.Limits) == ""
}

func accept(c *store.Control) {
	c.Accepted, c.Candidate, c.ScannedAt, c.Hold, c.Peak = c.Candidate, nil, time.Time{}, "", store.Impact{}
}
