package access_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/edge/access"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
	"github.com/plumbline-app/plumbline/internal/store"
)

// company has web, where people have access in every way, and enough other repositories for the teams to be asked.
func company(t *testing.T, options simulator.Options) (*simulator.Sim, *simulator.Org) {
	sim := simtest.Start(t, options)
	org := sim.AddOrg("acme", simulator.Enterprise).Install()
	org.AddMember("dana", "max", "sam", "eve", "pat")
	org.SetSetting("default_repository_permission", "read")
	org.AddRoleBasedOn("deployer", "write")
	org.AddTeam("platform")
	org.AddChildTeam("platform", "infra", "dana")
	org.AddTeam("release", "max")
	org.AddTeam("security", "sam")
	org.GiveTeamOrgRole("security", "all_repo_maintain")
	org.AddEnterpriseTeam("audit", "eve")
	production := simulator.RepoSpec{Visibility: simulator.Private, Properties: map[string]any{"tier": "production"}}
	org.AddRepo("web", production).AddTeam("platform", "admin").AddTeam("release", "deployer").AddTeam("ent:audit", "triage").
		AddCollaborator("carl", "deployer").AddCollaborator("dana", "write").AddCollaborator("pat", "admin")
	org.AddRepos("svc", 11, production)
	org.AddRepo("docs").AddCollaborator("carl", "admin")
	return sim, org
}

func ask(t *testing.T, sim *simulator.Sim, org *simulator.Org, q access.Query) (rows string, unknown []string) {
	t.Helper()
	options := github.Options{Host: github.Host{Web: sim.URL, API: sim.APIURL, Server: true}, RetryDelay: time.Millisecond}
	in := &inventory.Installations{Token: github.NewTokenClient(org.InstallationToken(), options)}
	answer, err := q.Now(t.Context(), in, store.Org{ID: org.ID, Account: store.Account{Login: "acme"}}, 4, time.Now())
	if err != nil {
		t.Fatal(err)
	}
	for _, row := range answer.Rows {
		if !strings.HasPrefix(row.Repo, "svc") {
			rows += fmt.Sprintf("%s %s %s %s; ", row.Repo, row.Login, row.Role, strings.Join(row.Via, ","))
		}
	}
	return rows, answer.Unknown
}

var production = map[string][]string{"tier": {"production"}}

func TestEverySourceIsFoundWithAndWithoutGraphQL(t *testing.T) {
	t.Parallel()
	for name, options := range map[string]simulator.Options{
		"plain": {}, "other": {Quirks: simulator.OtherQuirks()}, "no GraphQL": {GraphQL: simulator.GraphQL{Off: true}},
		"no sources": {Quirks: simulator.Quirks{HidesPermissionSources: true}},
	} {
		sim, org := company(t, options)
		const everyone = "web carl deployer direct; web dana admin team:platform,%s; web eve triage team:ent:audit,base; " +
			"web max deployer team:release,base; web octocat admin owner,base; web pat admin direct,base; " +
			"web sam maintain role:all_repo_maintain,base; "
		beneath := "direct,base"
		if strings.HasPrefix(name, "no ") {
			beneath = "base,direct"
		}
		for _, c := range []struct {
			query access.Query
			want  string
		}{
			{access.Query{Properties: production}, fmt.Sprintf(everyone, beneath)},
			{access.Query{Repos: []string{"ACME/web", "other/docs", "gone"}}, fmt.Sprintf(everyone, beneath)},
			{access.Query{Properties: production, Role: "admin"},
				"web dana admin team:platform; web octocat admin owner; web pat admin direct; "},
			{access.Query{Role: "deployer", Users: []string{"MAX", "eve"}}, "web max deployer team:release; "},
			{access.Query{Outside: true}, "docs carl admin direct; web carl deployer direct; "},
		} {
			if got, unknown := ask(t, sim, org, c.query); got != c.want || unknown != nil {
				t.Errorf("%s, %+v:\n got %s%q\nwant %s", name, c.query, got, unknown, c.want)
			}
		}
	}
}

func TestWhatCannotBeReadIsSaidToBeUnknown(t *testing.T) {
	t.Parallel()
	sim, org := company(t, simulator.Options{GraphQL: simulator.GraphQL{Off: true}})
	org.SetPermission("organization_custom_org_roles", "")
	sim.Fail("GET /repos/acme/web/teams", simulator.Always, simulator.Failure{Status: http.StatusForbidden})
	rows, unknown := ask(t, sim, org, access.Query{Role: "admin"})
	if len(unknown) != 2 || !strings.Contains(unknown[0], "org roles") || !strings.Contains(unknown[1], "web could not be read") ||
		rows != "docs carl admin direct; docs octocat admin owner; " {
		t.Errorf("the rows are %s, and unknown is %q", rows, unknown)
	}
}

func TestNoRequestIsMadeForOneRepository(t *testing.T) {
	t.Parallel()
	sim, org := company(t, simulator.Options{})
	sim.ResetRequests()
	ask(t, sim, org, access.Query{Properties: production, Role: "admin"})
	// These are the repositories, members, owners, teams, the org, its custom and org roles, the holders of 6 org roles, the
	// enterprise team's members and repositories, and 3 queries.
	requests := sim.Requests()
	isForOne := func(r simulator.Request) bool { return strings.HasPrefix(r.Path, "/repos/") }
	if len(requests) != 18 || slices.ContainsFunc(requests, isForOne) {
		t.Errorf("%d requests: %v", len(requests), requests)
	}
}
