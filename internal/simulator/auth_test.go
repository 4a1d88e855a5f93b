package simulator_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestTheAppSignsIn(t *testing.T) {
	t.Parallel()
	c, _ := installed(t, simulator.Team)
	id, now := c.sim.AppID, time.Now().Unix()
	c.asApp().get("/app").want(200, `"slug":"acme-plumbline"`)
	claims := jwt.MapClaims{"iss": fmt.Sprint(id), "iat": now - 60, "exp": now + 60}
	c.signed(claims).get("/app/installations").want(200, `"login":"acme"`)
	for cause, claims := range map[string]jwt.MapClaims{
		"not found":      {"iss": id + 1, "iat": now, "exp": now + 60},
		"too far":        {"iss": id, "iat": now, "exp": now + 3600},
		"future time":    {"iss": id, "iat": now - 120, "exp": now - 60},
		"time in the pa": {"iss": id, "iat": now + 300, "exp": now + 400},
	} {
		c.signed(claims).get("/app").want(401, cause)
	}
	c.get("/app").want(401)
	c.asApp().get("/orgs/acme").want(401)
	c.with("").get("/orgs/acme").want(401)
}

func TestTokensFollowTheirInstallation(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team)
	mint := fmt.Sprintf("POST /app/installations/%d/access_tokens", org.InstallationID())
	newToken := func(body string) caller { return c.with(c.asApp().do(mint, body).want(201).Object()["token"].(string)) }

	newToken(`{"permissions":{"members":"read"}}`).get("/orgs/acme/rulesets").want(403)
	first := newToken("null")
	first.get("/orgs/acme/rulesets").want(200)
	org.SetPermission("organization_administration", "read")
	refused := first.get("/orgs/acme/rulesets").want(403, "not accessible by integration")
	equal(t, "needs", refused.header.Get("X-Accepted-GitHub-Permissions"), "organization_administration=write")
	org.SetPermission("organization_administration", "write")
	first.get("/orgs/acme/rulesets").want(403)
	second := newToken("")
	second.get("/orgs/acme/rulesets").want(200)

	org.Suspend()
	second.get("/orgs/acme").want(403, "suspended")
	c.asApp().do(mint, "").want(403)
	c.asApp().get("/app/installations").want(200, `"suspended_at":"2`)
	org.Unsuspend()
	second.get("/orgs/acme").want(200)

	c.sim.RevokeTokens()
	second.get("/orgs/acme").want(401)
	third := newToken("")
	c.sim.Configure(func(o *simulator.Options) { o.TokenLifetime = -time.Second })
	newToken("").get("/orgs/acme").want(401)
	org.Uninstall()
	third.get("/orgs/acme").want(401)
	c.asApp().do(mint, "").want(404)
}

func TestAnInstallationSeesOnlyWhatItWasGiven(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team)
	chosen := org.AddRepo("chosen")
	org.AddRepo("hidden")
	org.AddRepo("open", simulator.RepoSpec{Visibility: simulator.Public})
	c.sim.AddOrg("other", simulator.Team).AddRepo("theirs")
	c.sim.AddPersonalAccount("mona").Install()
	org.SelectRepos(chosen)

	c.get("/installation/repositories").want(200, `"total_count":1`, `"selected"`, "acme/chosen", "!acme/open")
	c.get("/orgs/acme/repos").want(200, "acme/chosen", "acme/open", "!acme/hidden")
	c.get("/repos/acme/hidden").want(404)
	c.do("PUT /repos/acme/open/topics", `{"names":[]}`).want(403)
	c.get("/repos/other/theirs").want(404)
	c.get("/orgs/other/rulesets").want(403)
	c.get("/orgs/other").want(200, "!plan")
	c.get("/orgs/acme").want(200, `"name":"team"`)
	c.get("/orgs/mona").want(404)
	c.asApp().get("/app/installations").want(200, `"target_type":"User"`)
}

func TestPeopleHaveTheRightsOfTheirRoles(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Enterprise)
	org.AddOwner("olga").InviteOwner("ivan").AddTeam("security", "mia")
	org.AddRepo("web").AddCollaborator("carl", "maintain")
	org.AddRole("auditor")
	c.sim.AddUser("nobody")

	c.get("/orgs/acme/memberships/ivan").want(200, `"role":"admin"`, `"state":"pending"`)
	c.get("/orgs/acme/memberships/carl").want(404)
	c.get("/orgs/acme/members?role=admin").want(200, "olga", "!ivan", "!mia")
	c.get("/orgs/acme/teams").want(200, "security")
	c.get("/orgs/acme/teams/security").want(200, `"members_count":1`)
	c.get("/orgs/acme/teams/security/memberships/MIA").want(200, "active")
	c.get("/orgs/acme/teams/security/memberships/olga").want(404)
	c.get("/orgs/acme/custom-repository-roles").want(200, "auditor")
	c.get("/users/carl").want(200, `"type":"User"`)
	c.get("/apps/acme-plumbline").want(200)
	for login, permission := range map[string]string{
		"olga": "admin", "carl": "write", "mia": "read", "ivan": "none", "nobody": "none",
	} {
		c.get("/repos/acme/web/collaborators/"+login+"/permission").want(200, `"permission":"`+permission+`"`)
	}

	as := func(login string) caller { return c.with(c.sim.PersonalToken(login)) }
	as("olga").get("/user").want(200, "olga")
	as("olga").get("/orgs/acme/rulesets").want(200)
	as("mia").get("/orgs/acme/rulesets").want(403)
	as("mia").get("/repos/acme/web").want(200)
	as("carl").do("POST /repos/acme/web/rulesets", `{"name":"x","enforcement":"active"}`).want(403)
	as("nobody").get("/repos/acme/web").want(404)
}
