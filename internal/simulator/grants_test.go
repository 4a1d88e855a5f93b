package simulator_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

const byApp = " by acme-plumbline[bot]"

func TestACollaboratorShowsTheHighestRoleFromAnySource(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Enterprise)
	org.AddChildTeam("engineering", "platform", "mia")
	org.AddRole("shipper")
	web := org.AddRepo("web").AddTeam("engineering", "maintain").AddCollaborator("carl", "shipper")
	inbox := listen(t, c.sim)

	c.do("PUT /repos/acme/web/collaborators/mia", `{"permission":"triage"}`).want(204)
	c.get("/repos/acme/web/collaborators?affiliation=direct").want(200, `"role_name":"maintain"`, "shipper", "!octocat")
	c.get("/repos/acme/web/collaborators?affiliation=outside").want(200, "carl", "!mia")
	c.get("/repos/acme/web/collaborators").want(200, "octocat")
	c.do("PUT /repos/acme/web/collaborators/mia", `{"permission":"write"}`).want(422)
	c.sim.As("octocat").Patch("/orgs/acme", `{"default_repository_permission":"write"}`)
	c.do("PUT /repos/acme/web/collaborators/mia", `{"permission":"pull"}`).want(422, "Cannot assign")

	web.Fork(c.sim.AddPersonalAccount("carl"))
	c.do("PUT /repos/acme/web/collaborators/carl", `{"permission":"admin"}`).want(204)
	c.do("DELETE /repos/acme/web/collaborators/carl", "").want(204)
	equal(t, "private forks", len(c.sim.Org("carl").Repos()), 0)
	equal(t, "grants", web.Grants(), map[string]string{"mia": "triage", "team:engineering": "maintain"})
	equal(t, "events", inbox.take(), []string{"member.added" + byApp, "member.edited" + byApp, "member.removed" + byApp})
}

func TestATeamIsGivenRepositories(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Enterprise)
	path := fmt.Sprintf("/organizations/%d/team/%d/repos/acme/web", org.ID, org.AddTeam("engineering"))
	org.AddChildTeam("engineering", "platform")
	org.AddTeam("security")
	org.GiveTeamOrgRole("security", "security_manager")
	org.AddRepo("web")
	inbox := listen(t, c.sim)

	c.do("PUT "+path, `{"permission":"push"}`).want(204)
	c.get("/repos/acme/web/teams").want(200, `"permission":"push"`, `"access_source":"direct"`, `"access_source":"organization"`)
	c.get("/orgs/acme/teams/engineering/repos").want(200, `"role_name":"write"`)
	c.get("/orgs/acme/teams/platform/repos/acme/web").want(204)
	c.do("PUT "+path, `{"permission":"admin"}`).want(204)
	c.do("DELETE "+path, "").want(204)
	c.get(path).want(404)
	equal(t, "events", inbox.take(),
		[]string{"team.added_to_repository" + byApp, "team.edited" + byApp, "team.removed_from_repository" + byApp})
}

func TestAnOutsiderIsInvitedToARepository(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team)
	web := org.AddRepo("web")
	for i := range 51 {
		c.sim.AddUser(fmt.Sprint("user-", i))
	}
	first := c.sim.As("octocat").Put("/repos/acme/web/collaborators/user-0", `{"permission":"admin"}`).ID()
	c.do(fmt.Sprint("PATCH /repos/acme/web/invitations/", first), `{"permissions":"read"}`).want(200, `"permissions":"read"`)
	web.AcceptInvitation("user-0")
	equal(t, "grants", web.Grants(), map[string]string{"user-0": "read"})
	for i := 1; i < 50; i++ {
		c.do(fmt.Sprint("PUT /repos/acme/web/collaborators/user-", i), "").want(201, `"permissions":"write"`)
	}
	c.do("PUT /repos/acme/web/collaborators/user-50", "").want(422, "limit")
	web.AgeInvitations(7 * 24 * time.Hour)
	c.get("/repos/acme/web/invitations").want(200, `"expired":true`)
	c.do("PUT /repos/acme/web/collaborators/user-50", "").want(201)
}
