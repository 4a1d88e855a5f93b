package simulator_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
)

func TestAnETagIsFreeAndBelongsToOneToken(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team, simulator.Options{Limits: simulator.GitHubLimits()})
	const list = "GET /orgs/acme/repos"
	tag := c.do(list, "").want(200).header.Get("ETag")
	equal(t, "remaining", c.do(list, "", "If-None-Match", tag).want(304).header.Get("X-RateLimit-Remaining"), "4999")
	c.with(org.InstallationToken()).do(list, "", "If-None-Match", tag).want(200)
	org.AddRepo("web")
	c.do(list, "", "If-None-Match", tag).want(200)
	c.get("/rate_limit").want(200, `"remaining":4997`)
	equal(t, "counts", c.sim.Counts(), simulator.Counts{Requests: 5, Billed: 3, NotModified: 1, MaxInFlight: 1})
}

func TestTheHourlyLimitIsPerInstallation(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team, simulator.Options{Limits: simulator.GitHubLimits()})
	org.SetRemaining(1)
	c.get("/orgs/acme").want(200)
	refused := c.get("/orgs/acme").want(403, "API rate limit exceeded")
	equal(t, "headers", refused.header.Get("X-RateLimit-Remaining")+"/"+refused.header.Get("Retry-After"), "0/")
	c.with(c.sim.AddOrg("other", simulator.Team).Install().InstallationToken()).get("/orgs/other").want(200)
	simtest.Wait(t, c.sim, "a request to count as early", func() bool {
		c.get("/orgs/acme").want(403)
		return c.sim.Counts().Early > 0
	})
}

func TestSecondaryLimits(t *testing.T) {
	t.Parallel()
	limits := simulator.Limits{PointsPerMinute: 11, ContentPerMinute: 1, Concurrent: 1, Status: 429}
	c, org := installed(t, simulator.Team, simulator.Options{Limits: limits})
	org.AddRepo("web")
	topics := func() answer { return c.do("PUT /repos/acme/web/topics", `{"names":[]}`) }
	topics().want(200)
	topics().want(200)
	if topics().want(429, "secondary-rate-limits").header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	c.do("POST /repos/acme/web/issues", `{"title":"a"}`).want(201)
	c.do("POST /repos/acme/web/issues", `{"title":"b"}`).want(429)

	c.sim.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("GET /orgs/acme") {
			equal(t, "a second request at once", c.get("/repos/acme/web").Status, 429)
		}
		return nil
	})
	c.get("/orgs/acme").want(200)
	c.get("/repos/acme/web").want(200)
}

func TestChosenRequestsFail(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team)
	repo := org.AddRepo("web")
	create := func() answer { return c.do("POST /repos/acme/web/rulesets", `{"name":"main","enforcement":"active"}`) }

	c.sim.Fail("POST */rulesets", 1, simulator.Failure{Status: 503})
	create().want(503)
	equal(t, "rulesets after a failure", len(repo.Rulesets()), 0)
	c.sim.Fail("POST /repos/{owner}/{repo}/rulesets", 1, simulator.Failure{Drop: true, AfterWrite: true})
	create().want(0)
	create().want(422, "Name must be unique")
	writes := c.sim.Writes()
	equal(t, "applied", []bool{writes[0].Applied, writes[1].Applied, writes[2].Applied}, []bool{false, true, false})

	stop := c.sim.Fail("/orgs/*", simulator.Always, simulator.Failure{SecondaryLimit: true, RetryAfter: 2 * time.Second})
	equal(t, "retry-after", c.get("/orgs/acme").want(403).header.Get("Retry-After"), "2")
	stop()
	c.get("/orgs/acme").want(200)
	equal(t, "matching requests", len(c.sim.Requests("GET /orgs/*")), 2)
}

func TestFaultsFollowTheSeed(t *testing.T) {
	t.Parallel()
	run := func(seed uint64) (statuses []int) {
		faults := simulator.MixedFaults(0.6)
		faults.Hang = time.Millisecond
		c, org := installed(t, simulator.Team, simulator.Options{Seed: seed, Faults: faults})
		org.AddRepo("web")
		for range 150 {
			statuses = append(statuses, c.with(org.InstallationToken()).do("PUT /repos/acme/web/topics", `{"names":[]}`).Status)
		}
		return statuses
	}
	first, seen := run(1), map[int]bool{}
	equal(t, "a second run", run(1), first)
	equal(t, "another seed gives the same run", fmt.Sprint(run(2)) == fmt.Sprint(first), false)
	for _, status := range first {
		seen[status] = true
	}
	equal(t, "statuses", seen, map[int]bool{0: true, 200: true, 401: true, 403: true, 429: true, 500: true, 502: true, 503: true})
}

func TestTheSimulatorListensOnlyOnLoopback(t *testing.T) {
	t.Parallel()
	if sim, err := simulator.Start(simulator.Options{Listen: "no port"}); err == nil {
		sim.Close()
		t.Error("an address that is not on loopback was accepted")
	}
}
