package e2e

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestMembersAndTeamsAreRolledOutRepairedAndHeld(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Enterprise).Install().AddMember("dana", "max", "eve")
	w.AddUser("nina")
	d := &desk{world: w, acme: acme}
	acme.AddTeam("security", "dana")
	people := func(members string) string {
		return "mode: enforce\naudit: {}\nmembers: {mode: enforce, " + members + "}\n" +
			"teams: [{name: ops, parent: eng, members: [dana, nina], others: delete}, {name: eng}]"
	}
	d.start(people("owners: [octocat], members: [dana, max, nina]"))
	d.AwaitFinding(acme, "acme team/ops", plan.Pending, "nina")
	acme.AcceptInvitation("nina")
	d.Await("nina to join the team", func() bool { return acme.Team("ops").Members["nina"] != "" })
	d.Idle()

	// A webhook names who added eve. The changes of role have none, so the audit log does.
	d.As("mallory").Put("/orgs/acme/teams/ops/memberships/eve", `{}`)
	attributionAwait(w, "team/ops", "mallory")
	d.Idle()
	d.As("trudy").Put("/orgs/acme/teams/ops/memberships/dana", `{"role": "maintainer"}`)
	d.As("oscar").Put("/orgs/acme/memberships/eve", `{"role": "admin"}`)
	auditPoll(w)
	attributionAwait(w, "team/ops", "trudy")
	attributionAwait(w, "members", "oscar")
	if roles := acme.Team("ops").Members; len(roles) != 2 || roles["dana"] != "member" || acme.Membership("eve") != "member" {
		t.Errorf("after the repairs ops has %v, and eve is %q", roles, acme.Membership("eve"))
	}

	d.amend(people("owners: [octocat, dana], members: [nina]"))
	d.CurrentStatus(acme).WantFinding("acme members", plan.Held, "adds an owner")
	if acme.Membership("dana") != "member" || acme.Membership("max") != "member" {
		t.Errorf("during the hold dana is %q, and max %q", acme.Membership("dana"), acme.Membership("max"))
	}
	d.Converge()
	d.Idle()
	d.Run("history").Want(0, `members.max: "member" → (none)`)
	d.Run("undo", d.lastChange()).Want(0, "max gets a new invitation")
}

func TestSomeoneWhoIsRemovedFromTheOrgIsNotInvitedBackByAGrant(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(`
		version: 1
		mode: enforce
		orgs: [acme]
		members: {mode: enforce, others: delete}
		access: [{name: web, users: {max: admin}}]`)
	acme := w.AddOrg("acme", simulator.Enterprise).Install().AddMember("max")
	web := acme.AddRepo("web").AddCollaborator("max", "admin")
	w.Apply().WantChanges("delete acme members").WantFinding("acme/web access/web", plan.Held, "max has left the org").Want(2)
	if acme.Membership("max") != "" || len(web.Invitations()) > 0 {
		t.Errorf("max is %q, and the invitations are %v", acme.Membership("max"), web.Invitations())
	}
}

func TestMembersAndTeamsAreImported(t *testing.T) {
	t.Parallel()
	w := newWorld(t, simulator.Options{Quirks: simulator.OtherQuirks()})
	acme := w.AddOrg("acme", simulator.Enterprise).Install().InviteOwner("ivy")
	acme.AddTeam("Site Reliability", "octocat", "007")
	acme.AddChildTeam("site-reliability", "night", "dana")
	acme.AddMaintainer("night", "true")
	acme.GiveTeamOrgRole("night", "security_manager")
	acme.AddEnterpriseTeam("staff", "erin")
	acme.AddLDAPTeam("sales", "dana")
	w.As("octocat").Post("/orgs/acme/teams", `{"name": "hidden", "description": " yes: no "}`)
	w.Run("import", "org", "acme", "--out", "policy").Want(0, "team ent:staff: it belongs to the enterprise",
		"the members of team sales: they come from an identity provider")
	written, err := os.ReadFile(filepath.Join(w.Dir, "policy", "plumbline.yml"))
	must(t, err)
	wantText(t, string(written), "owners: [ivy, octocat]", "parent: site-reliability", "members: [dana]", `maintainers: ["true"]`,
		"roles: [security_manager]", "privacy: secret")
	w.InLine().WantFinding("acme members", plan.Pending, "ivy")

	acme.SetPermission("members", "")
	w.Run("import", "org", "acme", "--out", "limited").Want(0, "Not carried over", "teams: these credentials lack")
}
