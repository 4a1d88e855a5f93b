package gate

import (
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

func TestOnlyTheActorsOwnDriftWaits(t *testing.T) {
	change := plan.Change{Action: plan.Update}
	for name, c := range map[string]struct {
		edit    func(*Gate)
		allowed bool
	}{
		"the same actor": {func(*Gate) {}, false},
		"another actor":  {func(g *Gate) { g.State.Cause.Actor = "mallory" }, true},
		"nobody known":   {func(g *Gate) { g.State.Cause.Actor = "" }, true},
		"a new version":  {func(g *Gate) { g.State.WasOK = false }, true},
		"approved":       {func(g *Gate) { g.State.Approvals = map[string]string{change.Digest(): "admin"} }, true},
		"after the wait": {func(g *Gate) { g.Now = g.State.SlowDown.Until }, true},
	} {
		g := Gate{Mode: policy.Enforce, Now: time.Now()}
		g.State = store.State{WasOK: true, Cause: store.Cause{Actor: "bot"}}
		g.State.SlowDown = store.SlowDown{Actor: "bot", From: g.Now, Until: g.Now.Add(time.Minute)}
		c.edit(&g)
		r := g.Decide(change)
		if r.Allowed != c.allowed || !r.Allowed && !r.AgainAt.Equal(g.State.SlowDown.Until) {
			t.Errorf("%s: got %+v", name, r)
		}
	}
}
