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

// lastModes returns the mode that each of an org's own controls last had, if it is still managed and is not among
// those that are kept. incomplete says that not all commits between base and tip could be read.
func lastModes(ctx context.Context, env reconcile.Env, repo gitfs.Repo, base, tip string, kept control.OwnPolicy) (
	modes map[string]policy.Mode, incomplete bool, err error,
) {
	before, err := planner.ReadOwnPolicy(ctx, env.Store.Queries, env.Kinds, env.Org().ID)
	if err != nil {
		return nil, false, err
	}
	earlier, err := planner.OwnLastModes.Get(ctx, env.Store.Queries, env.Org().ID)
	if err != nil {
		return nil, false, err
	}
	removed := slices.DeleteFunc(slices.Clone(env.Controls()), func(c store.Control) bool {
		return !c.Latest().Delegated || modeIn(kept, c.ID) != ""
	})
	var history gitfs.History
	if len(removed) > 0 && base != "" {
		history, err = repo.Since(ctx, base, tip)
	}
	if err != nil {
		return nil, false, err
	}
	modes = map[string]policy.Mode{}
	policyAt := map[string]control.OwnPolicy{tip: kept}
	for _, c := range removed {
		last, complete, err := source.LastMode(history, func(commit string) (policy.Mode, error) {
			files := repo.At(ctx, commit, ".")
			if _, known := policyAt[commit]; !known {
				policyAt[commit], _ = env.Kinds.Delegable().LoadOwn(files)
			}
			return modeIn(policyAt[commit], c.ID), files.Err()
		})
		if err != nil {
			return nil, false, err
		}
		incomplete = incomplete || !complete && last.Writes()
		// The org may not have been polled since the push before this one.
		modes[c.ID] = last.AtMost(cmp.Or(modeIn(before, c.ID), earlier[c.ID], policy.Enforce))
	}
	return modes, incomplete, nil
}

// modeIn returns the mode of a control in an org's own policy, or "" if that lacks it.
func modeIn(own control.OwnPolicy, id string) policy.Mode {
	for _, c := range own.Controls() {
		if c.ID == id {
			return c.Mode
		}
	}
	return ""
}
