package simulator_test

import (
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

// staffed returns an org in which mia reaches web directly and through a parent team, and carl is an outsider.
func staffed(t *testing.T, quirks simulator.Quirks) (caller, *simulator.Org) {
	t.Helper()
	app, org := installed(t, simulator.Enterprise, simulator.Options{Quirks: quirks})
	org.AddMaintainer("engineering", "eve")
	org.AddChildTeam("engineering", "platform", "mia")
	org.AddEnterpriseTeam("auditors", "ada")
	org.AddRoleBasedOn("shipper", "maintain")
	org.AddRepo("web").AddTeam("engineering", "shipper").AddTeam("ent:auditors", "triage").
		AddCollaborator("mia", "triage").AddCollaborator("carl", "shipper")
	app.sim.AddUser("ivy")
	app.do("PUT /orgs/acme/teams/platform/memberships/ivy", `{}`).want(200, "pending")
	org.InviteByEmail("someone@example.com", "member")
	return app, org
}

func TestGraphQLMembersAndTeams(t *testing.T) {
	t.Parallel()
	app, _ := staffed(t, simulator.Quirks{})
	for name, test := range map[string]struct{ fields, want string }{
		"members": {`membersWithRole(first: 2) { totalCount edges { role node { login } } }`,
			`{"totalCount":4,"edges":[{"role":"ADMIN","node":{"login":"octocat"}},{"role":"MEMBER","node":{"login":"eve"}}]}`},
		"pending members have accounts": {`pendingMembers(first: 9) { nodes { login } }`, `{"nodes":[{"login":"ivy"}]}`},
		"teams, but for the enterprise's": {`teams(first: 9) { nodes { slug parentTeam { slug } } }`,
			`{"nodes":[{"slug":"engineering","parentTeam":null},{"slug":"platform","parentTeam":{"slug":"engineering"}}]}`},
		"top teams":    {`teams(first: 9, rootTeamsOnly: true) { totalCount }`, `{"totalCount":1}`},
		"no such team": {`team(slug: "sales") { name }`, `null`},
		"closed is visible": {`team(slug: "platform") { name description privacy }`,
			`{"name":"platform","description":null,"privacy":"VISIBLE"}`},
		"members include those below": {`team(slug: "engineering") { members(first: 9) { edges { role node { login } } } }`,
			`{"members":{"edges":[{"role":"MAINTAINER","node":{"login":"eve"}},{"role":"MEMBER","node":{"login":"mia"}}]}}`},
		"immediate members": {`team(slug: "engineering") { members(first: 9, membership: IMMEDIATE) { nodes { login } } }`,
			`{"members":{"nodes":[{"login":"eve"}]}}`},
		"members of child teams": {`team(slug: "engineering") { members(first: 9, membership: CHILD_TEAM) { nodes { login } } }`,
			`{"members":{"nodes":[{"login":"mia"}]}}`},
		"members by role": {`team(slug: "engineering") { members(first: 9, role: MEMBER) { nodes { login } } }`,
			`{"members":{"nodes":[{"login":"mia"}]}}`},
		"invitations": {`team(slug: "platform") { invitations(first: 9) { nodes { role email invitee { login } } } }`,
			`{"invitations":{"nodes":[{"role":"DIRECT_MEMBER","email":null,"invitee":{"login":"ivy"}}]}}`},
		"a custom role shows as its base": {
			`team(slug: "engineering") { repositories(first: 9) { edges { permission node { name } } } }`,
			`{"repositories":{"edges":[{"permission":"MAINTAIN","node":{"name":"web"}}]}}`},
	} {
		t.Run(name, func(t *testing.T) {
			app.in(t).query(`{ organization(login: "acme") { it: ` + test.fields + ` } }`).
				data(`{"organization":{"it":` + test.want + `}}`)
		})
	}
}

func TestGraphQLShowsTeamsOnlyWithThePermission(t *testing.T) {
	t.Parallel()
	app, org := staffed(t, simulator.Quirks{})
	byID := `{ node(id: "` + app.get("/orgs/acme/teams/platform").Object()["node_id"].(string) + `") { ... on Team { name } } }`
	app.query(byID).data(`{"node":{"name":"platform"}}`)
	app.with(app.sim.AddOrg("other", simulator.Team).Install().InstallationToken()).query(byID).want(200, "NOT_FOUND", "!platform")
	org.SetPermission("members", "")
	app.query(byID).want(200, "NOT_FOUND", "!platform")
	app.query(`{ organization(login: "acme") { teams(first: 9) { totalCount } } }`).want(200, `{"organization":null}`, "FORBIDDEN")
}

func TestGraphQLCollaborators(t *testing.T) {
	t.Parallel()
	const (
		logins  = `{ nodes { login } }`
		sources = `{ edges { permission permissionSources { permission roleName source { __typename } } } }`
	)
	from := func(permission, role, source string) string {
		return `{"permission":"` + permission + `","roleName":"` + role + `","source":{"__typename":"` + source + `"}}`
	}
	base := from("READ", "read", "Organization")
	for name, test := range map[string]struct {
		quirks                  simulator.Quirks
		arguments, fields, want string
	}{
		"everyone": {fields: `{ totalCount }`, want: `{"totalCount":5}`},
		"direct":   {arguments: `affiliation: DIRECT`, fields: logins, want: `{"nodes":[{"login":"mia"},{"login":"carl"}]}`},
		"outside":  {arguments: `affiliation: OUTSIDE`, fields: logins, want: `{"nodes":[{"login":"carl"}]}`},
		"a direct role beneath a higher one": {arguments: `login: "MIA"`, fields: sources,
			want: `"permission":"MAINTAIN","permissionSources":[` +
				from("READ", "triage", "Repository") + "," + base + "," + from("WRITE", "shipper", "Team") + "]"},
		"an enterprise team": {arguments: `login: "ada"`, fields: sources, want: from("READ", "triage", "EnterpriseTeam")},
		"an owner": {arguments: `login: "octocat"`, fields: sources,
			want: "[" + from("ADMIN", "admin", "Organization") + "," + base + "]"},
		"an owner who seems to have a direct grant": {quirks: simulator.Quirks{OwnersHaveRepoSource: true},
			arguments: `login: "octocat"`, fields: sources, want: from("ADMIN", "admin", "Repository")},
		"hidden sources": {quirks: simulator.Quirks{HidesPermissionSources: true},
			arguments: `login: "mia"`, fields: sources, want: `"permissionSources":null}]}}},"errors":[{"type":"FORBIDDEN"`},
	} {
		t.Run(name, func(t *testing.T) {
			app, _ := staffed(t, test.quirks)
			app.query(`{ repository(owner: "acme", name: "web") { collaborators(first: 9 `+test.arguments+`) `+test.fields+` } }`).
				want(200, test.want)
		})
	}
}
