package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

const owners, teamSize = 3, 6

// addProduction adds an org whose repositories are all in production. Each has a team as admin, another with write, a member
// with a custom role, and an outside collaborator. Every second team is the child of the one before.
func (w *world) addProduction(repos, members, teams int) *simulator.Org {
	org := w.sim.AddOrg("acme", simulator.Enterprise).Install()
	w.logins = append(w.logins, "acme")
	member := func(i int) string { return fmt.Sprint("member-", i%members) }
	team := func(i int) string { return fmt.Sprint("team-", i%teams) }
	org.AddRoleBasedOn("deployer", "write")
	// The simulator gives every org its first owner.
	for i := range owners - 1 {
		org.AddOwner(fmt.Sprint("owner-", i))
	}
	for i := range members {
		org.AddMember(member(i))
	}
	for i := range teams {
		var people []string
		for j := range teamSize {
			people = append(people, member(i*teamSize+j))
		}
		if i%2 == 0 {
			org.AddTeam(team(i), people...)
		} else {
			org.AddChildTeam(team(i-1), team(i), people...)
		}
	}
	spec := simulator.RepoSpec{Visibility: simulator.Private, Properties: map[string]any{"tier": "production"}}
	for i, repo := range org.AddRepos("svc", repos, spec) {
		repo.AddTeam(team(i), "admin").AddTeam(team(i+2), "write").
			AddCollaborator(member(i), "deployer").AddCollaborator("contractor", "read")
	}
	return org
}

// outsideAdmin makes an outside collaborator admin, in one repository after another.
func outsideAdmin(b *bench) {
	const samples = 5
	for _, repos := range []int{samples, b.size(1000)} {
		w := b.newWorld()
		org := w.addProduction(repos, repos*6/5, max(repos*2/5, 4))
		org.AddTeam("security")
		w.serveAndRollOut("limits: {max_changes: 100000}\naccess: [{name: production, repos: {properties: {tier: production}}, "+
			"teams: {security: admin}, others: {outside: read}}]", repos)
		w.awaitIdle()

		w.sim.ResetRequests()
		times := make([]time.Duration, samples)
		for i, repo := range org.Repos()[:samples] {
			actor, path := fmt.Sprint("mallory-", i), repo.Path()+"/collaborators/contractor"
			times[i] = w.answerTo("member", 1, func() { w.sim.As(actor).Put(path, `{"permission":"admin"}`) })
			w.awaitIdle()
			writes, err := w.store.Writes(w.ctx, store.Filter{Orgs: []int64{org.ID}, Limit: 1})
			must(err)
			require(repo.Grants()["contractor"] == "read", "the grant was not lowered")
			require(writes[0].Cause.Actor == actor, "the journal names %q, not %s", writes[0].Cause.Actor, actor)
		}
		// The floor is the grants, the repository by id, and the write.
		b.report("Outside admin undone, in an org of "+prose.Count(repos, "repository"),
			figure{name: "requests an outside admin", value: float64(w.sim.Counts().Requests) / samples, floor: 3, goal: atMost(6)},
			figure{name: "median", unit: "ms", value: percentile(times, 50), floor: 3 * ms(b.latency)})
	}
}

// whoIsAdmin asks who has admin in production, and checks the answer against the simulator.
func whoIsAdmin(b *bench) {
	w, repos, members := b.newWorld(), b.size(1000), b.size(1200)
	org := w.addProduction(repos, members, b.size(400))
	began := time.Now()
	output, requests := w.output(b.dir, "access", "--property", "tier=production", "--role", "admin", "--format", "csv")
	took := time.Since(began)

	rows := strings.Split(strings.TrimSpace(string(output)), "\n")[1:]
	admins := map[string]int{}
	for _, row := range rows {
		cells := strings.Split(row, ",")
		require(org.Repo(cells[1]).RoleOf(cells[2]) == "admin", "%s is no admin of %s", cells[2], cells[1])
		admins[cells[1]]++
	}
	for _, repo := range org.Repos()[:min(repos, 20)] {
		want := owners
		for i := range members {
			if repo.RoleOf(fmt.Sprint("member-", i)) == "admin" {
				want++
			}
		}
		require(admins[repo.Name()] == want, "%s has %d admins, and %d are listed", repo.Name(), want, admins[repo.Name()])
	}
	b.report(fmt.Sprintf("Who has admin on %s, with %s", prose.Count(repos, "repository"), prose.Count(members, "member")),
		figure{name: "requests for the admins", value: requests, goal: under(150)},
		figure{name: "rows", value: float64(len(rows))},
		figure{name: "time", unit: "s", value: took.Seconds()})
}
