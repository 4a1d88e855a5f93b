package explain

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/edge/standing"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// findings is how an org's controls stand to the repository.
type findings struct {
	controls []store.Control
	statuses map[string]plan.Status
	coverage []store.Coverage
	// isRecorded is set if coverage is from the record.
	isRecorded bool
}

// readStored returns what a server, or `apply`, last found.
func (x *explaining) readStored(ctx context.Context) (findings, error) {
	reader := standing.Reader{Store: x.Store, Kinds: x.Kinds}
	org, err := reader.Org(ctx, x.org)
	if err != nil {
		return findings{}, err
	}
	statuses, statusErr := reader.InRepo(ctx, org, x.repo.ID)
	controls, controlsErr := x.Store.Controls(ctx, x.org.ID)
	recorded, coverageErr := x.Store.CoverageOf(ctx, x.org.ID, x.repo.ID)
	inOrg, orgErr := x.Store.StatesAt(ctx, x.org.ID, 0)
	inRepo, repoErr := x.Store.StatesAt(ctx, x.org.ID, x.repo.ID)
	if err := errors.Join(statusErr, controlsErr, coverageErr, orgErr, repoErr); err != nil {
		return findings{}, err
	}
	controls = slices.DeleteFunc(controls, func(c store.Control) bool { return x.Kinds.Kind(c.Kind) == nil })
	x.states, x.abouts = append(inOrg, inRepo...), store.AboutsOf(x.Kinds, controls)
	if x.org.PolledAt.IsZero() && len(controls) == 0 {
		x.answer.Status = plan.Checking
		x.unknown("Plumbline has not read this org yet, so its controls are not known")
	} else if lapse := x.org.Watch.Lapse(time.Now()); lapse != "" {
		x.unknown("The controls are as they were last found, which may no longer be true. " + lapse)
	}
	if len(recorded) > 0 && !x.hasChanged {
		return findings{controls, statuses, recorded, true}, nil
	}
	for _, state := range inOrg {
		// Where GitHub evaluates a control's condition, the repository needs no pass.
		_, hasState := x.state(state.Control, x.repo.ID)
		if (state.AsksForRepos() || state.UsesRepos) && (x.hasChanged || !hasState) {
			statuses[state.Control] = statuses[state.Control].Worst(plan.Checking)
		}
	}
	return findings{controls, statuses, x.workOutCoverage(controls), false}, nil
}

// compareNow compares the repository with [Explainer.Policy], as `plan` does. open has the waivers and pauses here.
func (x *explaining) compareNow(ctx context.Context, open []store.Exception) (findings, error) {
	draft := planner.Draft{Policy: x.Policy, Repo: x.repo.ID, RepoName: x.repo.Name, Patient: true, Spool: &planner.Spool{}}
	defer draft.Spool.Close()
	result, err := x.Planner.PreviewForApproval(ctx, x.org, draft)
	if result.OneRepo == nil {
		return findings{}, err
	}
	one, statuses := result.OneRepo, map[string]plan.Status{}
	x.states, x.abouts, x.repo = one.States, result.Abouts, one.ForSelectors(x.repo)
	for _, c := range one.Controls {
		inOrg, _ := x.state(c.ID, 0)
		inRepo, _ := x.state(c.ID, x.repo.ID)
		status := plan.OK.Worst(statusIn(c, inRepo))
		// The org's ruleset counts as waived when any repository has a waiver.
		if ofOrg := statusIn(c, inOrg); ofOrg != plan.Waived {
			status = status.Worst(ofOrg)
		}
		for _, e := range open {
			if concerns(e, c) && !e.Start.IsZero() {
				status = status.Worst(standing.StatusUnder(e))
			}
		}
		statuses[c.ID] = status
	}
	return findings{controls: one.Controls, statuses: statuses, coverage: x.workOutCoverage(one.Controls)}, nil
}

func statusIn(c store.Control, state store.State) plan.Status {
	found := c.Present(state.Shown())
	return found.Status()
}

// workOutCoverage stands in for the record where that lacks the repository, or is behind it.
func (x *explaining) workOutCoverage(controls []store.Control) (all []store.Coverage) {
	for _, c := range controls {
		if c.Accepted == nil || c.Accepted.Removed || c.Latest().Mode == policy.Off || c.TrialOf != "" || x.repo.Archived {
			continue
		}
		inOrg, _ := x.state(c.ID, 0)
		explain := x.Kinds.Kind(c.Kind).Explain(c.Accepted.Spec, inOrg.Memory)
		if explain == nil {
			continue
		}
		covered, why, err := explain(x.repo)
		coverage := store.Coverage{Control: c.ID, State: store.Unselected, Why: why}
		// Only a repository that was never read has no visibility.
		if err != nil || x.repo.Visibility == "" {
			coverage.State, coverage.Why = store.CoverageUnknown, "Plumbline cannot tell whether the control selects it"
		} else if covered {
			coverage.State = store.Covered
		}
		all = append(all, coverage)
	}
	return all
}
