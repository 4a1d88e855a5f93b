package reconcile

import (
	"context"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

// effectOf returns what one change of a verdict bears on. Where the kind does not say, what is created in a
// repository is that repository's gain, and a change to the org reaches what the whole verdict does.
func (q *inquiry) effectOf(verdict control.RawResult, change plan.Change) control.Effect {
	switch {
	case verdict.Effect != nil:
		return verdict.Effect(change)
	case q.repo != nil && change.Action == plan.Create:
		return control.Effect{Gains: control.EveryRepo}
	}
	return control.Effect{Reaches: verdict.Reach}
}

// describeReach has each of the org's changes in a preview say which repositories it bears on.
func (q *inquiry) describeReach(ctx context.Context, verdict control.RawResult) error {
	if q.draft == nil || q.draft.Repo != 0 || q.repo != nil {
		return nil
	}
	for i, change := range verdict.Changes {
		effect := q.effectOf(verdict, change)
		if effect.Reaches == nil {
			continue
		}
		verdict.Changes[i].Reach = &plan.Reach{Uncounted: true}
		if q.org.Selected {
			continue
		}
		repos, err := q.repos(ctx)
		if mustWait(err) {
			return err
		}
		// The change is known, so a listing that fails only leaves it uncounted.
		if err == nil {
			verdict.Changes[i].Reach = &plan.Reach{
				Repos: countPicked(repos, effect.Reaches),
				Gain:  namesPicked(repos, effect.Gains), Lose: namesPicked(repos, effect.Loses),
			}
		}
	}
	return nil
}

// reachBySubjects gives a change to the org's OIDC template its reach, which shows only once the repositories are planned.
func (p *preview) reachBySubjects(c store.Control) {
	planned := p.plans[c.ID]
	for i, change := range planned.Changes {
		if p.Repo == 0 && change.RepoID == 0 && change.Reach == nil && len(planned.Subjects) > 0 {
			planned.Changes[i].Reach = &plan.Reach{Repos: len(planned.Subjects), Uncounted: p.scene.org.Selected}
		}
	}
}

// countPicked counts the repositories that any of the functions picks. A nil one picks none.
func countPicked(repos []control.Repo, picks ...func(control.Repo) bool) (count int) {
	for _, repo := range repos {
		if slices.ContainsFunc(picks, func(pick func(control.Repo) bool) bool { return pick != nil && pick(repo) }) {
			count++
		}
	}
	return count
}

func namesPicked(repos []control.Repo, pick func(control.Repo) bool) (names []string) {
	for _, repo := range repos {
		if pick != nil && pick(repo) {
			names = append(names, repo.Name)
		}
	}
	slices.Sort(names)
	return names
}

// additions are what a verdict would newly bind, and newly block. They count only in an org that was already managed.
type additions struct{ gains, blocks []func(control.Repo) bool }

func (q *inquiry) additions(verdict control.RawResult) (a additions) {
	if !q.version.OrgWasManaged {
		return a
	}
	for _, change := range verdict.Changes {
		if change.Hold != "" || change.Lifts {
			continue
		}
		effect := q.effectOf(verdict, change)
		// Counting an org's gains needs the list of its repositories, which is not worth reading without a limit.
		if effect.Gains != nil && (q.repo != nil || q.policy.Limits.MaxAdditions != nil) {
			a.gains = append(a.gains, effect.Gains)
		}
		if effect.Blocks != nil {
			a.blocks = append(a.blocks, effect.Blocks)
		}
	}
	return a
}
