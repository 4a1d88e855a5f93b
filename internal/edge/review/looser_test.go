package review

import (
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/policy"
)

func TestLooserLimitsOnAccessAreFlagged(t *testing.T) {
	t.Parallel()
	both := []policy.Hold{policy.HoldGrant, policy.HoldRevoke}
	strict := &policy.Org{Limits: policy.Limits{MaxRemovals: 25, AlwaysHold: both}}
	for key, limits := range map[string]policy.Limits{
		"limits.max_removals": {MaxRemovals: 26, AlwaysHold: both},
		"limits.always_hold":  {MaxRemovals: 25, AlwaysHold: both[:1]},
	} {
		loose := &policy.Org{Limits: limits}
		if got := loosenings(strict, loose); len(got) != 1 || got[0].key != key || len(loosenings(loose, strict)) > 0 {
			t.Errorf("%s: got %+v", key, got)
		}
	}
}

func TestWiderRightsToWaiveAreFlagged(t *testing.T) {
	t.Parallel()
	for key, waivers := range map[string]policy.Waivers{
		"waivers.ask":             {Ask: policy.AskWriters},
		"waivers.emergency.repos": {Emergency: policy.Emergency{Repos: policy.AllRepos}},
	} {
		strict, loose := &policy.Org{}, &policy.Org{Waivers: waivers}
		got := loosenings(strict, loose)
		if len(got) != 1 || got[0].key != key || len(loosenings(loose, strict))+len(loosenings(loose, loose)) > 0 {
			t.Errorf("%s: got %+v", key, got)
		}
	}
}

func TestALooserRolloutIsFlagged(t *testing.T) {
	t.Parallel()
	load := func(stages string) *policy.Org {
		text := "version: 1\norgs: [acme, beta]\n"
		if stages != "" {
			text += "rollout: {stages: [" + stages + "]}"
		}
		p, problems := policy.LoadFiles(map[string][]byte{"plumbline.yml": []byte(text)}, "")
		if p == nil {
			t.Fatal(problems)
		}
		return p.For("acme")
	}
	const a, b = "{name: a, orgs: acme}", "{name: b, orgs: beta}"
	for _, c := range []struct{ before, after, want string }{
		{a, a, ""},
		{"", a, ""},
		{a, a + "," + b, ""},
		{a, "{name: t, evaluate: true}," + a, ""},
		{"{name: a, percent: 5}", "{name: a, percent: 4, orgs: acme, wait: 1h, approve: true, halt_if_blocked: 1}", ""},
		{a, "", "without stages"},
		{a + "," + b, b, "`a` is removed"},
		{a + "," + b, b + "," + a, "`b` comes sooner"},
		{a, b + "," + a, "the new stage `b`"},
		{a, "{name: a, orgs: [acme, beta]}", "more places"},
		{"{name: a, percent: 5}", "{name: a, percent: 6}", "more places"},
		{"{name: a, percent: 5}", "{name: a}", "more places"},
		{"{name: a, repos: {include: [x]}}", "{name: a, repos: {include: [x, z]}}", "more places"},
		{"{name: a, evaluate: true}", "{name: a, percent: 5}", "enforces"},
		{"{name: a, approve: true}", "{name: a}", "without approval"},
		{"{name: a, percent: 5, wait: 1d}", "{name: a, percent: 5, wait: 1h}", "waits less"},
		{"{name: a, percent: 5, halt_if_blocked: 0}", "{name: a, percent: 5}", "more pushes"},
	} {
		got := loosenings(load(c.before), load(c.after))
		if c.want == "" && len(got) > 0 || c.want != "" && (len(got) != 1 || !strings.Contains(got[0].how, c.want)) {
			t.Errorf("from %s to %s: got %+v, want %q", c.before, c.after, got, c.want)
		}
	}
}
