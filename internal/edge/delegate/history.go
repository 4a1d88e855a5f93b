package delegate

import (
	"cmp"
	"context"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/edge/source"
	"github.com/plumbline-app/plumbline/internal/github/gitfs"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// lastModes returns the mode that each of an org's own rulesets last had, if it is still managed and is not among
// those that are kept. incomplete says that not all commits between base and tip could be read.
func lastModes(ctx context.Context, env reconcile.Env, repo gitfs.Repo, base, tip string, kept []policy.Ruleset) (
	modes map[string]policy.Mode, incomplete bool, err error,
) {
	before, err := planner.OwnRulesets.Get(ctx, env.Store.Queries, env.Org().ID)
	if err != nil {
		return nil, false, err
	}
	earlier, err := planner.OwnLastModes.Get(ctx, env.Store.Queries, env.Org().ID)
	if err != nil {
		return nil, false, err
	}
	removed := slices.DeleteFunc(slices.Clone(env.Controls()), func(c store.Control) bool {
		return !c.Latest().Delegated || modeIn(env.Kinds.All, kept, c.ID) != ""
	})
	var history gitfs.History
	if len(removed) > 0 && base != "" {
		history, err = repo.Since(ctx, base, tip)
	}
	if err != nil {
		return nil, false, err
	}
	modes = map[string]policy.Mode{}
	rulesetsAt := map[string][]policy.Ruleset{tip: kept}
	for _, c := range removed {
		last, complete, err := source.LastMode(history, func(commit string) (policy.Mode, error) {
			files := repo.At(ctx, commit, ".")
			if _, known := rulesetsAt[commit]; !known {
				rulesetsAt[commit], _ = policy.LoadDelegated(files)
			}
			return modeIn(env.Kinds.All, rulesetsAt[commit], c.ID), files.Err()
		})
		if err != nil {
			return nil, false, err
		}
		incomplete = incomplete || !complete && last.Writes()
		// The org may not have been polled since the push before this one.
		modes[c.ID] = last.AtMost(cmp.Or(modeIn(env.Kinds.All, before, c.ID), earlier[c.ID], policy.Enforce))
	}
	return modes, incomplete, nil
}

// modeIn returns the mode of a control among some rulesets, or "".
func modeIn(kinds []control.Driver, rulesets []policy.Ruleset, id string) policy.Mode {
	kind, known := control.KindOf(kinds, id)
	if !known {
		return ""
	}
	for _, declared := range kind.Declared(&policy.Org{Rulesets: rulesets}) {
		if declared.ID == id {
			return declared.Mode
		}
	}
	return ""
}
