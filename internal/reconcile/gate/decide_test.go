package gate

import (
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

func TestTheFirstReasonToWaitDecides(t *testing.T) {
	now := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	later := now.Add(time.Minute)

	// Each of these adds one circumstance to an update in `enforce` mode.
	type given = []func(*Gate, *plan.Change)
	mode := func(m policy.Mode) func(*Gate, *plan.Change) { return func(g *Gate, _ *plan.Change) { g.Mode = m } }
	retry := func(r store.Retry) func(*Gate, *plan.Change) {
		return func(g *Gate, c *plan.Change) { g.State.Retries = map[string]store.Retry{c.Digest(): r} }
	}
	var (
		report, manual = mode(policy.Report), mode(policy.Manual)
		refused        = retry(store.Retry{Until: later, Status: plan.Unsupported, Message: "GitHub refused"})
		failing        = retry(store.Retry{Failures: 3})

		waiver   = func(g *Gate, _ *plan.Change) { g.Waiver = &store.Exception{ID: 7} }
		newer    = func(g *Gate, c *plan.Change) { g.Newer.Match, c.Risk = store.Equal, plan.Weakens }
		unread   = func(g *Gate, c *plan.Change) { g.Newer.Match, c.Risk = store.MatchUnknown, plan.Weakens }
		pause    = func(g *Gate, _ *plan.Change) { g.Pause = &store.Exception{Asker: "ada"} }
		hold     = func(_ *Gate, c *plan.Change) { c.Hold = "Too large" }
		lifts    = func(_ *Gate, c *plan.Change) { c.Lifts = true }
		ordered  = func(_ *Gate, c *plan.Change) { c.Order = plan.AfterOrg }
		waiting  = func(g *Gate, _ *plan.Change) { g.Waiting = plan.AfterOrg }
		flapping = func(g *Gate, _ *plan.Change) { g.State.WasOK, g.State.SlowDown.Until = true, later }
		approved = func(g *Gate, c *plan.Change) { g.State.Approvals = map[string]string{c.Digest(): "ada"} }
		another  = func(g *Gate, _ *plan.Change) { g.State.Approvals = map[string]string{"another change": "ada"} }
		follows  = func(g *Gate, _ *plan.Change) { g.FollowsApproval = func(plan.Change) bool { return true } }
		separate = func(g *Gate, _ *plan.Change) { g.FollowsApproval = func(plan.Change) bool { return false } }
		granted  = func(g *Gate, _ *plan.Change) { g.PermissionsHash = "more" }
		weakens  = func(_ *Gate, c *plan.Change) { c.Risk = plan.Weakens }
		restores = func(g *Gate, _ *plan.Change) { g.AwaitsRestoring = "classic_protection" }
		elapsed  = func(g *Gate, _ *plan.Change) { g.Now = later }
	)
	// A wanted Message is a part of the real one.
	var (
		allowed   = Decision{Allowed: true, Status: plan.Drifted, Message: "by itself", Restates: true}
		keepsOn   = Decision{Allowed: true, Status: plan.Drifted, Message: "keeps failing"}
		waived    = Decision{Status: plan.Waived, Message: "W7"}
		reported  = Decision{Status: plan.Drifted, Message: "only reports", Restates: true}
		kept      = Decision{Status: plan.OK, Message: "newer version"}
		deferred  = Decision{Status: plan.Drifted, Message: "newest policy", AgainAt: later}
		paused    = Decision{Status: plan.Drifted, Message: "ada paused"}
		held      = Decision{Status: plan.Held, Message: "Too large", Restates: true}
		backedOff = Decision{Status: plan.Unsupported, Message: "GitHub refused", AgainAt: later}
		byHand    = Decision{Status: plan.Drifted, Message: "`manual` mode", Restates: true}
		inTurn    = Decision{Status: plan.Drifted, Message: "rest of its control", Restates: true}
		restoring = Decision{Status: plan.Drifted, Message: "has restored", Restates: true}
		slowed    = Decision{Status: plan.Drifted, Message: "keeps changing", AgainAt: later}
	)
	for name, c := range map[string]struct {
		given given
		want  Decision
	}{
		"nothing in the way": {nil, allowed},

		"a weakening waits for a restoration": {given{restores, weakens, approved}, restoring},
		"no other change does":                {given{restores}, allowed},
		"nor does a waiver":                   {given{restores, weakens, lifts}, allowed},

		"a waiver, even if approved":        {given{waiver, approved}, waived},
		"a waiver before the mode":          {given{waiver, report}, waived},
		"report mode, even if approved":     {given{report, approved}, reported},
		"the mode before a newer version":   {given{report, newer}, reported},
		"a newer version before a pause":    {given{newer, pause}, kept},
		"a policy that is not read yet":     {given{unread}, deferred},
		"approved despite a newer version":  {given{newer, approved}, allowed},
		"a pause, even if approved":         {given{pause, approved}, paused},
		"a pause before a hold":             {given{pause, hold}, paused},
		"a hold before back-off":            {given{hold, refused}, held},
		"an approved hold":                  {given{hold, approved}, allowed},
		"a hold, with another approved":     {given{hold, another}, held},
		"back-off, even if approved":        {given{refused, approved}, backedOff},
		"back-off before manual mode":       {given{refused, manual}, backedOff},
		"back-off that has run out":         {given{refused, elapsed}, allowed},
		"back-off and new permissions":      {given{refused, granted}, allowed},
		"manual mode before order":          {given{manual, ordered, waiting}, byHand},
		"manual and approved":               {given{manual, approved}, allowed},
		"manual, following an approval":     {given{manual, follows}, allowed},
		"manual, not following an approval": {given{manual, separate}, byHand},
		"order, even if approved":           {given{ordered, waiting, approved}, inTurn},
		"order before flapping":             {given{ordered, waiting, flapping}, inTurn},
		"an order whose turn has come":      {given{ordered}, allowed},
		"another order waits":               {given{waiting}, allowed},
		"flapping before failures":          {given{flapping, failing}, slowed},
		"two failures":                      {given{retry(store.Retry{Failures: 2})}, allowed},
		"three failures":                    {given{failing}, keepsOn},

		"a lift under its waiver": {given{lifts, waiver}, allowed},
		"a lift in report mode":   {given{lifts, waiver, report}, waived},
		"a lift during a pause":   {given{lifts, pause}, allowed},
		"a lift in manual mode":   {given{lifts, manual}, allowed},
		"a lift while flapping":   {given{lifts, flapping}, allowed},
		"a lift that was refused": {given{lifts, refused}, backedOff},
	} {
		g, change := Gate{Mode: policy.Enforce, Now: now}, plan.Change{Action: plan.Update}
		for _, add := range c.given {
			add(&g, &change)
		}
		got := g.Decide(change)
		if strings.Contains(got.Message, c.want.Message) {
			got.Message = c.want.Message
		}
		if got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}
