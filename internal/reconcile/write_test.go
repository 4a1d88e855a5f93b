package reconcile

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/locks"
)

func TestWhatAPassLeavesForTheNext(t *testing.T) {
	next, begun, lift := plan.Change{Part: "next"}, plan.Change{Part: "begun"}, plan.Change{Part: "waiver", Lifts: true}
	for name, c := range map[string]struct {
		change        plan.Change
		isDrift, want bool
	}{
		"another repair":             {next, true, true},
		"a rollout's first change":   {next, false, false},
		"a part that has been begun": {begun, true, false},
		"a follow-up change":         {plan.Change{Part: "new"}, true, false},
		"a waiver":                   {lift, true, false},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := &controlPass{pass: &pass{held: new(locks.Table).Lock(), repairingSince: time.Now()}}
			r.WasOK = c.isDrift
			// The pass has been making repairs for too long.
			time.Sleep(time.Minute)
			w := &writer{control: r, found: []plan.Change{next, begun, lift}, parts: []string{begun.Part}}
			got := w.postpones(t.Context(), c.change)
			if got != c.want || r.pass.againAt.IsZero() == c.want {
				t.Errorf("%s: postponed is %v, with the next pass at %v", name, got, r.pass.againAt)
			}
		})
	}
}
