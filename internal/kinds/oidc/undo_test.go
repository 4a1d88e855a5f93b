package oidc

import (
	"fmt"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/policy"
)

func TestUndoRestoresWhatWasThere(t *testing.T) {
	t.Parallel()
	const sub = "/actions/oidc/customization/sub"
	for _, found := range []object{{usual}, {usual, on}, {custom}, {custom, ownKeys}, {custom, oldKeys, on}} {
		for name, quirks := range map[string]simulator.Quirks{"usual": {}, "other": simulator.OtherQuirks()} {
			t.Run(name+text(found), func(t *testing.T) {
				t.Parallel()
				spec := decode[policy.OIDC](t, object{wantKeys, on, `"mode":"enforce"`})
				b := controltest.New(t, Driver(), &policy.Org{Name: "acme", OIDC: &spec})
				b.Sim.Configure(func(o *simulator.Options) { o.Quirks = quirks })
				repo := b.Org.AddRepo("web")
				b.Sim.As("ann").Put("/orgs/acme"+sub, text(object{oldKeys}))
				b.Sim.As("ann").Put(repo.Path()+sub, text(found))
				before := b.Sim.Snapshot()
				apply := func(changes []plan.Change, how func(plan.Change) plan.Change) {
					for _, change := range changes {
						if err := b.Apply(how(change)); err != nil {
							t.Fatal(err)
						}
					}
				}
				asPlanned := func(c plan.Change) plan.Change { return c }

				inOrg := b.Compare().Changes
				apply(inOrg, asPlanned)
				b.Enter(control.Repo{ID: repo.ID, Name: "web"})
				inRepo := b.Compare().Changes
				apply(inRepo, asPlanned)
				if got := fmt.Sprint(repo.SubjectKeys()); got != "[repo actor]" {
					t.Fatalf("the keys are %s", got)
				}

				apply(inRepo, plan.Change.Inverse)
				b.Input.Repo = nil
				apply(inOrg, plan.Change.Inverse)
				if after := b.Sim.Snapshot(); len(before.Diff(after)) > 0 {
					t.Errorf("after undo %v, want %v", after, before)
				}
			})
		}
	}
}
