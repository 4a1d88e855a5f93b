package simulator_test

import (
	"fmt"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
)

func TestListsArePaged(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team)
	c.get("/orgs/acme/repos").want(200, "[]")
	org.AddRepos("svc", 105)
	for start, want := range map[string][]int{"/orgs/acme/repos": {30, 30, 30, 15}, "/orgs/acme/repos?per_page=500": {100, 5}} {
		var sizes []int
		for path := start; path != ""; {
			var repos []struct{}
			page := c.get(path).want(200)
			equal(t, "decoding", page.Decode(&repos), nil)
			sizes, path = append(sizes, len(repos)), page.next()
		}
		equal(t, start, sizes, want)
	}
	c.get("/orgs/acme/repos?page=99").want(200, "[]")

	second := c.get("/orgs/acme/repos").next()
	equal(t, "an org's link", second, fmt.Sprintf("/organizations/%d/repos?page=2", org.ID))
	c.sim.ResetRequests()
	c.get(second)
	equal(t, "later pages under the org's name", len(c.sim.Requests("GET /orgs/acme/repos")), 1)
	repo := org.Repo("svc-1")
	for range 2 {
		c.do("POST "+repo.Path()+"/issues", `{"title":"t"}`).want(201)
	}
	equal(t, "a repository's link", c.get(repo.Path()+"/issues?per_page=1").next(),
		fmt.Sprintf("/repositories/%d/issues?page=2&per_page=1", repo.ID))
}

func TestAMovedRepositoryRedirects(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team)
	repo := org.AddRepo("old")
	repo.Rename("new")
	byID := fmt.Sprintf("/repositories/%d", repo.ID)

	equal(t, "location", c.get("/repos/acme/old/topics?page=1").want(301).header.Get("Location"), c.sim.APIURL+byID+"/topics?page=1")
	c.do("PUT /repos/acme/old/topics", `{"names":["go"]}`).want(307)
	c.do("PUT "+byID+"/topics", `{"names":["go"]}`).want(200)
	c.get("/repos/ACME/New").want(200, `"topics":["go"]`)
	org.AddRepo("old")
	c.get("/repos/acme/old").want(200, `"topics":[]`)

	org.Rename("apex")
	c.get("/orgs/acme").want(404)
	c.get("/repos/acme/new").want(301)
	c.get(byID).want(200, `"full_name":"apex/new"`, `"login":"apex"`)
	repo.SetArchived(true)
	c.do("PUT "+byID+"/topics", `{"names":[]}`).want(403, "archived")
	repo.Transfer(c.sim.AddOrg("other", simulator.Team))
	c.get(byID).want(404)
	c.get("/repos/apex/new").want(404)
	repo.Delete()
	equal(t, "status", c.sim.As("mona").Try("GET", byID, nil).Status, 404)
}

func TestListsLeaveOutMergeOptions(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team)
	org.AddRepo("web", simulator.RepoSpec{
		Description: `a "quoted" <b>`, Properties: map[string]any{"tier": "gold"},
		Settings: map[string]any{"has_wiki": false, "allow_auto_merge": true},
	})
	c.get("/orgs/acme/repos").want(200, `"has_wiki":false`, `"tier":"gold"`, "!allow_auto_merge", `a \"quoted\" <b>`)
	c.get("/repos/acme/web").want(200, `"has_wiki":false`, `"allow_auto_merge":true`)
	c.get("/orgs/acme/properties/values").want(200, `"value":"gold"`)
	c.get("/repos/acme/web/properties/values").want(200, `"value":"gold"`)
}

func TestAnOlderServerLacksRoutes(t *testing.T) {
	t.Parallel()
	c, _ := installed(t, simulator.Enterprise, simulator.Options{Version: "3.12.0", Lacks: []string{"/private-registries"}})
	equal(t, "version", c.get("/orgs/acme/private-registries").want(404).header.Get("X-GitHub-Enterprise-Version"), "3.12.0")
	c.get("/orgs/acme/rulesets").want(200)
	c.get("/meta").want(200, "3.12.0")
	c.get("/organizations").want(200, "acme")
}

func TestASnapshotShowsWhatChanged(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team)
	repo := org.AddRepo("web")
	const body = `{"name":"main","enforcement":"active","rules":[{"type":"deletion"},{"type":"creation"},{"type":"update"}]}`
	c.do("POST /repos/acme/web/rulesets", body).want(201)
	before := c.sim.Snapshot()
	for range 5 {
		c.do("PUT "+repo.Ruleset("main").Path, body).want(200)
		equal(t, "after a write that changes nothing", before.Diff(c.sim.Snapshot()), []string{})
	}
	c.do("DELETE "+repo.Ruleset("main").Path, "").want(204)
	repo.SetProperty("tier", "gold")
	c.do("PUT /orgs/acme/actions/oidc/customization/sub", `{"include_claim_keys":["repo"]}`).want(201)
	equal(t, "diff", before.Diff(c.sim.Snapshot()), []string{"acme/web:properties/tier", "acme/web:rulesets/main", "acme:oidc"})
}

// A request must cost the same in a large org as in a small one.
func BenchmarkRequest(b *testing.B) {
	for _, size := range []int{100, 50_000} {
		c, org := installed(b, simulator.Team)
		org.AddRepos("svc", size)
		for name, path := range map[string]string{"page": "/orgs/acme/repos?per_page=100", "read": "/repos/acme/svc-99/topics"} {
			b.Run(fmt.Sprintf("%s/%d", name, size), func(b *testing.B) {
				c.t = b
				for b.Loop() {
					c.get(path).want(200)
				}
			})
		}
	}
}

func BenchmarkAThousandOrgs(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		sim := simtest.Start(b)
		for i := range 1000 {
			sim.AddOrg(fmt.Sprint("org-", i), simulator.Team).Install().AddRepos("svc", 100)
		}
		sim.Close()
	}
}
