package oidc

import (
	"net/http"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestAnEnvironmentThatAnyoneCanDeployToIsWarnedOf(t *testing.T) {
	t.Parallel()
	const warning = `anyone who can push can deploy to "production"`
	start := func(claim, more string) *controltest.Bench {
		b := controltest.New(t, Driver(), controltest.Policy(t, "oidc: {level: repo, include_claim_keys: [repo, "+claim+"]}\n"+more))
		repo := b.Org.AddRepo("web")
		b.Sim.As("ann").Put(repo.Path()+"/environments/production", "{}")
		b.EnterRepo(repo)
		return b
	}
	for _, c := range []struct {
		claim, more string
		warns       bool
	}{
		{"environment", "", true},
		{"context", "environments: [{name: staging}]", true},
		{"context", "unmanaged: {environments: report}", true},
		{"context", "", false},
		{"ref", "environments: [{name: staging}]", false},
	} {
		b := start(c.claim, c.more)
		if got := strings.Join(b.Converge().Changes[0].Warnings, " "); strings.Contains(got, warning) != c.warns {
			t.Errorf("%+v: the change warns %q", c, got)
		}
		if c.warns {
			b.Expect("ok: " + warning)
		} else {
			b.Expect()
			b.ExpectRequests(1)
		}
	}

	b := start("environment", "")
	b.Sim.Fail("GET */environments", simulator.Always, simulator.Failure{Status: http.StatusForbidden})
	b.Converge()
	b.Expect("ok: could not be read")
}
