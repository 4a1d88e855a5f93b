package planner

import (
	"context"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

// effectOf returns which repositories one change of a result affects. If the kind does not say, what is created in a
// repository is an addition to that repository, and any other change affects what the whole result does.
func (ev *Evaluation) effectOf(result control.RawResult, change plan.Change) control.Effect {
	switch {
	case result.Effect != nil:
		return result.Effect(change)
	case ev.Repo != nil && change.Action == plan.Create:
		return control.Effect{Gains: control.EveryRepo}
	}
	return control.Effect{Reaches: result.Reach}
}

// describeReach adds to each change to the org which repositories it affects. It does so only in a preview of the whole
// org.
func (ev *Evaluation) describeReach(ctx context.Context, result control.RawResult) error {
	if ev.draft == nil || ev.draft.Repo != 0 || ev.Repo != nil {
		return nil
	}
	for i, change := range result.Changes {
		effect := ev.effectOf(result, change)
		if effect.Reaches == nil {
			continue
		}
		result.Changes[i].Reach = &plan.Reach{Uncounted: true}
		if ev.Org.Selected {
			continue
		}
		repos, err := ev.repos(ctx)
		if MustWait(err) {
			return err
		}
		// The change is known, so a listing that fails only leaves it uncounted.
		if err == nil {
			repos = ev.forSelectors(repos...)
			result.Changes[i].Reach = &plan.Reach{
				Repos: countPicked(repos, effect.Reaches),
				Gain:  namesPicked(repos, effect.Gains), Lose: namesPicked(repos, effect.Loses),
			}
		}
	}
	return nil
}

// reachBySubjects gives a change to the org's OIDC template its reach, which shows only once the repositories are planned.
func (p *preview) reachBySubjects(c store.Control) {
	rows := p.rows[c.ID]
	for i, change := range rows.inOrg.Changes {
		if p.Repo == 0 && change.Reach == nil && rows.subjects > 0 {
			rows.inOrg.Changes[i].Reach = &plan.Reach{Repos: rows.subjects, Uncounted: p.org.Org.Selected}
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

// additions pick the repositories that a result would newly put under a rule, and those whose default branch it would
// newly block. They count only in an org that was already managed.
type additions struct{ gains, blocks []func(control.Repo) bool }

func (ev *Evaluation) additions(result control.RawResult) (a additions) {
	if !ev.Version.OrgWasManaged {
		return a
	}
	for _, change := range result.Changes {
		if change.Hold != "" || change.Lifts {
			continue
		}
		effect := ev.effectOf(result, change)
		// Counting an org's gains needs the list of its repositories, which is not worth reading without a limit.
		if effect.Gains != nil && (ev.Repo != nil || ev.Policy.Limits.MaxAdditions != nil) {
			a.gains = append(a.gains, effect.Gains)
		}
		if effect.Blocks != nil {
			a.blocks = append(a.blocks, effect.Blocks)
		}
	}
	return a
}
