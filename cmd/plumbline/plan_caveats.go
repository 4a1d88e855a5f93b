package main

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// caveats say where a plan without changes does not mean that all is enforced: what is off was not read, and what is
// paused is not repaired.
func caveats(
	ctx context.Context, engine *reconcile.Engine, p *policy.Policy, prepared *reconcile.PreparedPlan,
) ([]string, error) {
	const named = 5
	exceptions, err := engine.Store.OpenExceptionsByOrg(ctx, store.App)
	isPlanned := func(control string) bool {
		return control == "" || prepared.Extent.Control == "" || control == prepared.Extent.Control
	}
	isPause := func(x store.Exception) bool { return x.Pause && x.InForce(time.Now()) && isPlanned(x.Control) }
	off := map[string]bool{}
	var paused, said []string
	for _, org := range prepared.Orgs {
		for _, kind := range engine.Kinds {
			for _, declared := range kind.Declared(p.For(org.Name)) {
				if declared.Mode == policy.Off && isPlanned(declared.ID) {
					off[declared.ID] = true
				}
			}
		}
		if slices.ContainsFunc(exceptions[org.ID], isPause) {
			paused = append(paused, org.Login)
		}
	}
	if len(off) > 0 {
		said = append(said, "Not checked where the mode is `off`: "+prose.List(slices.Sorted(maps.Keys(off)), named)+".")
	}
	if len(paused) > 0 {
		said = append(said, "Repairs are paused, wholly or in part, in "+prose.List(paused, named)+".")
	}
	return said, err
}
