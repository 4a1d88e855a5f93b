package e2e

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

func TestANewOutsideAdminIsUndoneAndStaysOnRecord(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("POLL", "1h").Set("SWEEP", "24h")
	acme := w.AddOrg("acme", simulator.Enterprise).Install().AddMember("dana", "max")
	acme.AddTeam("platform")
	acme.AddChildTeam("platform", "infra", "dana")
	production := simulator.RepoSpec{Visibility: simulator.Private, Properties: map[string]any{"tier": "production"}}
	web, api := acme.AddRepo("web", production).AddCollaborator("carl", "read"), acme.AddRepo("api", production)
	acme.AddRepo("sandbox").AddCollaborator("carl", "admin")
	w.Policy(`
		version: 1
		mode: enforce
		orgs: [acme]
		access:
		  - {name: production, repos: {properties: {tier: production}}, teams: {platform: admin}, others: {outside: read}}
		  - {name: web, repos: {include: [web]}, users: {max: write}}`)
	// entries waits until the journal has so many entries of a type, and returns the time of the last.
	entries := func(count int, of store.EntryType) (last time.Time) {
		w.Await("the journal", func() bool {
			found, err := w.Store().Entries(t.Context(), store.Filter{Orgs: []int64{acme.ID}, Types: []store.EntryType{of}})
			if err == nil && len(found) > 0 {
				last = found[0].At
			}
			return len(found) >= count
		})
		return last
	}
	admins := func(at time.Time, more ...string) result {
		return w.Run(append([]string{"access", "--role", "admin", "--format", "csv", "--at", at.Format(time.RFC3339Nano)}, more...)...)
	}
	before := time.Now()
	w.Serve()
	entries(3, store.Outcome)
	w.Idle()

	w.ResetRequests()
	w.As("mallory").Put("/repos/acme/web/collaborators/carl", `{"permission": "admin"}`)
	entries(4, store.Outcome)
	w.Idle()
	var requests []simulator.Request
	for _, request := range w.Requests() {
		if !request.Matches("*/.plumbline*") {
			requests = append(requests, request)
		}
	}
	// Three requests read the grants, one confirms the repository, one writes, and one checks the result.
	if len(requests) != 6 || web.Grants()["carl"] != "read" {
		t.Errorf("carl has %s after %v", web.Grants()["carl"], requests)
	}
	writes, err := w.Store().Writes(t.Context(), store.Filter{Orgs: []int64{acme.ID}, Limit: 1})
	must(t, err)
	if repair := writes[0]; repair.Cause.Actor != "mallory" || repair.Reason != store.ForRepair {
		t.Errorf("the journal has %+v", repair)
	}

	const inLine = "acme,web,dana,admin,team:platform,false\nacme,web,octocat,admin,owner,false\n"
	w.Run("access", "--property", "tier=production", "--role", "admin", "--format", "csv").Want(0, "false\n"+inLine)
	wantNoText(t, w.Run("access", "--property", "teir=production").Want(0, "No repository matches teir=production").Stdout, "Nobody")
	admins(before).Want(1, "is unknown, because no access entry covered it")
	admins(time.Now(), "--repo", "sandbox").Want(1, "Access to sandbox")
	admins(time.Now(), "--property", "tier=production").Want(0, "false\n"+inLine, "covered 2 repositories")
	// The grant is journaled together with the intent to lower it.
	admins(writes[0].At, "--outside").Want(0, "acme,web,carl,admin,direct,true")

	w.As("octocat").Put("/orgs/acme/teams/infra/memberships/max", `{}`)
	api.Delete()
	// The first entry about repositories lists those with which the record began.
	left := entries(2, store.RepoChanged)
	w.Idle()
	admins(time.Now()).Want(0, "acme,web,max,admin,team:platform", "covered 1 repository")
	admins(left, "--repo", "api").Want(1, "Access to api")
	admins(writes[0].At, "--repo", "api").Want(0, "acme,api,dana,admin,team:platform,false\nacme,api,octocat")

	w.Run("undo", writes[0].ID).Want(0)
	if role := web.Grants()["carl"]; role != "admin" {
		t.Errorf("after undo, carl has %s", role)
	}
}

func TestPastAccessIsUnknownUntilAReturningRepositoryHasBeenRead(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(`{version: 1, mode: report, orgs: [acme],
		access: [{name: production, repos: {properties: {tier: production}}, others: {outside: read}}]}`)
	production := simulator.RepoSpec{Visibility: simulator.Private, Properties: map[string]any{"tier": "production"}}
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	web := acme.AddRepo("web", production).AddCollaborator("carl", "read")
	w.Serve()
	w.Idle()
	at := func(at time.Time) result {
		return w.Run("access", "--repo", "web", "--outside", "--format", "csv", "--at", at.Format(time.RFC3339Nano))
	}
	// leaveAndReturn gives the time at which web came back into the control.
	leaveAndReturn := func(meanwhile func()) time.Time {
		web.SetProperty("tier", "sandbox")
		w.Idle()
		meanwhile()
		w.Idle()
		web.SetProperty("tier", "production")
		w.Idle()
		found, err := w.Store().Entries(t.Context(), store.Filter{
			Orgs: []int64{acme.ID}, Types: []store.EntryType{store.SelectionChanged}, Limit: 1,
		})
		must(t, err)
		return found[0].Cause.At
	}
	unchanged := leaveAndReturn(func() {})
	at(time.Now()).Want(0, "carl,read")
	changed := leaveAndReturn(func() { web.AddCollaborator("carl", "admin") })
	wantNoText(t, at(changed).Want(1, "had not been yet").Stdout, "carl")
	at(time.Now()).Want(0, "carl,admin")
	at(unchanged).Want(0, "carl,read")
}

func TestAccessIsAttributedWaivedAndInTheEvidence(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("POLL", "1h").Set("SWEEP", "24h")
	acme, _, web := auditOrg(w, simulator.Enterprise)
	web.AddCollaborator("carl", "write")
	w.Policy(`
		version: 1
		mode: enforce
		orgs: [acme]
		audit:
		access: [{name: web, repos: {include: [web]}, others: {outside: read}}]`).Serve()
	w.Await("the ceiling", func() bool { return web.Grants()["carl"] == "read" })
	w.Idle()
	auditPoll(w)
	promote := func() { w.As("mallory").Put(web.Path()+"/collaborators/carl", `{"permission": "admin"}`) }
	w.Silently(promote)
	auditPoll(w)
	attributionAwait(w, "web access/web", "mallory")

	w.Run("waive", "access/web", "--repo", "web", "--for", "1h", "--because", "an outage").Want(0, "W1 is in force")
	promote()
	w.Idle()
	if role := web.Grants()["carl"]; role != "admin" {
		t.Errorf("under a waiver, carl has %s", role)
	}
	w.Run("evidence").Want(0, "access/web", "| mallory |", "an outage")

	acme.SetPermission("administration", "read")
	wantText(t, w.Run("doctor").Stdout, "administration: write")
}

func TestATeamThatIsCreatedLaterWaitsForApply(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(`
		version: 1
		mode: enforce
		orgs: [acme]
		access: [{name: web, teams: {ops: admin}}]`)
	acme := w.AddOrg("acme", simulator.Enterprise).Install().AddMember("max")
	web := acme.AddRepo("web")
	w.Apply().WantFinding("acme access/web", plan.Drifted, "ops does not exist")
	acme.AddTeam("ops", "max")
	w.Run("plan").Want(2, "The team ops was created after")
	s := w.Serve()
	w.AwaitStatus(acme, plan.Held)
	w.Idle()
	s.Stop()
	if grants := web.Grants(); len(grants) > 0 {
		t.Errorf("web has the grants %v", grants)
	}
	w.Converge()
	if role := web.RoleOf("max"); role != "admin" {
		t.Errorf("after apply, max has %q", role)
	}
}

func TestGrantsAreImported(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	acme.AddRoleBasedOn("=deployer", "write")
	acme.GiveTeamOrgRole("security", "security_manager")
	acme.AddRepo("web").AddTeam("platform", "write").AddCollaborator("007", "=deployer").AddCollaborator("octocat", "triage")
	acme.AddRepo("api").AddTeam("platform", "write")
	w.Run("import", "org", "acme", "--out", "policy").Want(0)
	written, err := os.ReadFile(filepath.Join(w.Dir, "policy", "plumbline.yml"))
	must(t, err)
	wantText(t, string(written), "platform: write", `"007": `, "octocat: triage")
	wantNoText(t, string(written), "security: read")
	w.InLine()
	w.Run("access", "--outside", "--format", "csv").Want(0, "acme,web,007,'=deployer,direct,true")
}
