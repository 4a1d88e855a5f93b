package access

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/roles"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/github/facts"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

// bench runs the first of some entries in the private repository web. olive owns the org, and dana and max are members.
// dana is in the team infra, whose parent is platform. carl is an outsider.
type bench struct {
	*controltest.Bench
	t   *testing.T
	web *simulator.Repo
}

func newBench(t *testing.T, entries string) *bench {
	b := &bench{Bench: controltest.New(t, Driver(), controltest.Policy(t, "access: ["+entries+"]")), t: t}
	b.Org.AddOwner("olive").AddMember("dana", "max")
	b.Org.AddTeam("platform")
	b.Org.AddChildTeam("platform", "infra", "dana")
	b.Org.AddRoleBasedOn("deployer", "write")
	b.Org.SetSetting("default_repository_permission", "read")
	b.Sim.AddUser("carl")
	b.web = b.Org.AddRepo("web", simulator.RepoSpec{Visibility: simulator.Private, Topics: []string{"prod"}})
	return b
}

// grant gives roles that are written "dana=admin team:infra=read", and then enters the repository.
func (b *bench) grant(roles string) *bench {
	for _, grant := range strings.Fields(roles) {
		who, role, _ := strings.Cut(grant, "=")
		if slug, isTeam := strings.CutPrefix(who, teamPrefix); isTeam {
			b.web.AddTeam(slug, role)
		} else {
			b.web.AddCollaborator(who, role)
		}
	}
	b.EnterRepo(b.web)
	return b
}

// edit puts other entries in force, and has the org read again.
func (b *bench) edit(entries string) {
	b.Input.Policy = controltest.Policy(b.t, "access: ["+entries+"]")
	b.Input.Spec = Driver().Declared(b.Input.Policy)[0].Spec
	inRepo := b.Input
	b.Input.Repo, b.Input.Memory = nil, b.Input.OrgMemory
	inRepo.OrgMemory = b.Compare().Memory
	b.Input = inRepo
}

func spell(roles map[string]string) string {
	var all []string
	for _, who := range slices.Sorted(maps.Keys(roles)) {
		all = append(all, who+"="+roles[who])
	}
	return strings.Join(all, " ")
}

func (b *bench) want(grants, invitations string) {
	b.t.Helper()
	if got, invited := spell(b.web.Grants()), spell(b.web.Invitations()); got != grants || invited != invitations {
		b.t.Errorf("the grants are %q and the invitations %q, want %q and %q", got, invited, grants, invitations)
	}
}

func summary(changes []plan.Change) string {
	var all []string
	for _, change := range changes {
		access := change.Access[0]
		all = append(all, fmt.Sprintf("%s:%s>%s", access.Who.Name, access.From, access.To))
	}
	return strings.Join(all, " ")
}

func (b *bench) wantPlan(want string, findings ...string) control.RawResult {
	b.t.Helper()
	result := b.Expect(findings...)
	if got := summary(result.Changes); got != want {
		b.t.Fatalf("the plan is %q, want %q", got, want)
	}
	return result
}

func TestDeclaredRolesAndCeilings(t *testing.T) {
	t.Parallel()
	const messy = "carl=admin max=admin team:infra=admin"
	for _, c := range []struct{ keys, before, after string }{
		{"teams: {platform: push}", messy, messy + " team:platform=write"},
		{"teams: {Infra: Deployer}, users: {max: triage}", messy, "carl=admin max=triage team:infra=deployer"},
		{"teams: {infra: none}, users: {carl: none, dana: none}", messy, "max=admin"},
		{"others: {teams: read}", messy, "carl=admin max=admin team:infra=read"},
		{"others: {members: write}", messy, "carl=admin max=write team:infra=admin"},
		{"others: {outside: none}", messy, "max=admin team:infra=admin"},
		{"users: {carl: admin}, others: {outside: none}", messy, messy},
		{"others: {outside: write, members: maintain}", "carl=deployer max=deployer", "carl=write max=deployer"},
		{"others: {outside: maintain}", "carl=read", "carl=read"},
	} {
		b := newBench(t, "{name: a, "+c.keys+"}").grant(c.before)
		b.Converge()
		b.want(c.after, "")
	}
}

func TestInheritedAccessIsNoDrift(t *testing.T) {
	t.Parallel()
	for name, quirks := range map[string]simulator.Quirks{"plain": {}, "other": simulator.OtherQuirks()} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, `{name: a, teams: {platform: admin}, users: {dana: triage, olive: write},
				others: {teams: none, members: write}}`)
			b.Sim.Configure(func(o *simulator.Options) { o.Quirks = quirks })
			b.Org.GiveUserOrgRole("max", "all_repo_admin")
			b.Org.GiveTeamOrgRole("security", "security_manager")
			b.grant("team:platform=admin dana=admin max=write")
			b.Make(b.wantPlan("dana:admin>triage olive:>write").Changes...)
			b.wantPlan("")
		})
	}
}

func TestWithoutGraphQLOnlyWhatIsCertainIsLowered(t *testing.T) {
	t.Parallel()
	for _, limit := range []func(*simulator.Options){
		func(o *simulator.Options) { o.GraphQL.Off = true },
		func(o *simulator.Options) { o.Quirks.HidesPermissionSources = true },
	} {
		b := newBench(t, "{name: a, teams: {platform: admin}, others: {members: write, teams: none}}")
		b.Sim.Configure(limit)
		b.Sim.Configure(func(o *simulator.Options) { o.Quirks.TeamsLackAccessSource = true })
		b.Org.GiveTeamOrgRole("security", "security_manager")
		b.grant("team:platform=admin dana=triage max=admin olive=read")
		b.wantPlan("max:admin>write",
			"ok: team security may have read through an org role", "unknown: user dana may have admin", "unknown: user olive")
	}
}

func TestAnOrgWithoutOrgRolesHasNoHolders(t *testing.T) {
	t.Parallel()
	for _, disable := range []func(*bench){
		func(b *bench) { b.Org.DisableOrgRoles() },
		func(b *bench) { b.Sim.Fail("GET */organization-roles", 100, simulator.Failure{Status: 422}) },
	} {
		b := newBench(t, "{name: a, others: {teams: read}}")
		b.Sim.Configure(func(o *simulator.Options) { o.Quirks.TeamsLackAccessSource = true })
		b.grant("team:platform=admin")
		disable(b)
		b.wantPlan("platform:admin>read")
	}
}

func TestARoleBelowTheBasePermissionIsNotSent(t *testing.T) {
	t.Parallel()
	b := newBench(t, "{name: a, users: {dana: read}, others: {members: read}}")
	b.Org.SetSetting("default_repository_permission", "write")
	b.grant("max=admin olive=write").Converge()
	b.want("olive=write", "")
}

func TestEntriesAddUp(t *testing.T) {
	t.Parallel()
	// Each case has the first entry's keys, the second's, and the changes that the first plans.
	for _, c := range [][3]string{
		{"teams: {infra: write}", "teams: {infra: maintain}", ""},
		{"teams: {infra: maintain}", "teams: {infra: write}", "infra:admin>maintain"},
		{"teams: {infra: deployer}", "teams: {infra: write}", "infra:admin>deployer"},
		{"teams: {infra: write}", "teams: {infra: deployer}", ""},
		{"teams: {infra: write}", "teams: {infra: write}", "infra:admin>write"},
		{"mode: manual, teams: {infra: write}", "teams: {infra: write}", ""},
		{"teams: {platform: admin}", "teams: {platform: none}", ""},
		{"teams: {infra: none}", "teams: {infra: admin}", "infra:admin>"},
		{"teams: {infra: write}", "mode: report, teams: {infra: none}", "infra:admin>write"},
		{"teams: {infra: write}", "repos: {topics: [other]}, teams: {infra: admin}", "infra:admin>write"},
		{"teams: {infra: write}", "teams: {infra: typo}", "infra:admin>write"},
		{"teams: {infra: maintain}", "others: {teams: none}", "infra:admin>maintain"},
		{"others: {teams: none}", "teams: {infra: read}", ""},
		{"others: {teams: write}", "others: {teams: read}", ""},
		{"others: {teams: read}", "others: {teams: write}", "infra:admin>read"},
		{"others: {teams: write}", "mode: report, others: {teams: none}", "infra:admin>write"},
		{"others: {teams: none}", "mode: report, teams: {infra: write}", "infra:admin>write"},
	} {
		b := newBench(t, fmt.Sprintf("{name: a, %s}, {name: b, %s}", c[0], c[1])).grant("team:infra=admin")
		if got := summary(b.Compare().Changes); got != c[2] {
			t.Errorf("{%s} beside {%s} plans %q, want %q", c[0], c[1], got, c[2])
		}
	}
}

func TestAHeldEntryNeitherActsThroughAnotherNorStopsItsRepairs(t *testing.T) {
	t.Parallel()
	const ceiling = "{name: a, others: {outside: write}}"
	b := newBench(t, ceiling+", {name: b, others: {outside: none}}").grant("carl=admin")
	b.Input.Held = []string{"access/b"}
	b.wantPlan("carl:admin>write")

	// The newest policy has dropped carl. The version in force still spares him.
	b = newBench(t, ceiling+", {name: b, users: {carl: admin}}").grant("carl=admin")
	b.Input.Policy, b.Input.Superseded = controltest.Policy(t, "access: ["+ceiling+"]"), true
	b.wantPlan("")
	b.edit(ceiling)
	b.wantPlan("carl:admin>write")
}

func TestOnlyOwnGrantsGoWhenTheyLeaveThePolicy(t *testing.T) {
	t.Parallel()
	const selecting = "{name: a, repos: {topics: [prod]}, "
	b := newBench(t, selecting+"teams: {platform: write, infra: read}, users: {max: write}}").grant("max=write carl=read")
	b.Converge()
	b.edit(selecting + "teams: {infra: read}}, {name: b, users: {max: write}}")
	removal := b.wantPlan("platform:write>").Changes[0]
	if people := removal.Access[0].People; len(people) != 1 || people[0].Name != "dana" || removal.Hold != "" ||
		!strings.Contains(removal.Warnings[0], "private forks") {
		t.Errorf("the removal is %+v", removal)
	}
	b.Make(removal)

	b.Input.Repo.Topics = nil
	if hold := b.wantPlan("infra:read>").Changes[0].Hold; hold == "" {
		t.Error("a repository that leaves the selection by itself loses a grant unasked")
	}
	b.Input.Repo.Topics, b.Input.Removed = []string{"prod"}, true
	b.Converge()
	b.want("carl=read max=write", "")
}

func TestAnInvitationIsSentOnceAWeekAtMost(t *testing.T) {
	t.Parallel()
	const week = 7*24*time.Hour + time.Minute
	b := newBench(t, "{name: a, users: {carl: deployer}}").grant("")
	b.Converge()
	b.wantPlan("", "pending: carl is invited")

	b.web.DeclineInvitation("carl")
	b.wantPlan("", "pending: It is sent again after")
	b.Input.Now = b.Input.Now.Add(week)
	b.Converge()
	b.want("", "carl=deployer")

	b.web.AgeInvitations(week)
	b.Make(b.wantPlan("carl:>deployer").Changes...)
	b.want("", "carl=deployer")
	b.web.AcceptInvitation("carl")
	b.wantPlan("")
}

func TestAnInvitationAboveACeilingIsLoweredOrCancelled(t *testing.T) {
	t.Parallel()
	for ceiling, left := range map[string]string{"triage": "carl=triage", "none": "", "admin": "carl=admin"} {
		b := newBench(t, "{name: a, others: {outside: "+ceiling+"}}").grant("")
		b.Sim.As("olive").Put("/repos/acme/web/collaborators/carl", `{"permission": "admin"}`)
		b.RoundTrip()
		b.Converge()
		b.want("", left)
	}
}

func TestTheDailyLimitIsAFinding(t *testing.T) {
	t.Parallel()
	b := newBench(t, "{name: a, users: {carl: read}}").grant("")
	for range 50 {
		b.Sim.As("olive").Put("/repos/acme/web/collaborators/carl", `{}`)
		b.web.DeclineInvitation("carl")
	}
	if err := b.Apply(b.Compare().Changes[0]); !control.IsLasting(err) || !strings.Contains(err.Error(), "daily limit") {
		t.Errorf("the refusal is %v", err)
	}
}

func TestRenamesAreFollowedByID(t *testing.T) {
	t.Parallel()
	const entry = "{name: a, teams: {infra: write}, users: {carl: write, max: write}, others: {teams: none, outside: none}}"
	b := newBench(t, entry).grant("carl=write")
	planned := b.wantPlan("infra:>write max:>write").Changes
	for _, login := range []string{"carl", "max"} {
		b.Sim.RenameUser(login, login+"2")
		b.Sim.AddUser(login)
	}
	b.Org.RenameTeam("infra", "sre")
	b.Org.AddTeam("infra")
	b.Make(planned...)
	b.want("carl2=write max2=write team:sre=write", "")

	b.web.AddCollaborator("carl", "write")
	b.edit(entry)
	b.wantPlan("carl:write>", "ok: carl2 has been renamed", "ok: max2 has been renamed")
}

func TestAChangeOfRoleInvitesNobody(t *testing.T) {
	t.Parallel()
	b := newBench(t, "{name: a, others: {outside: read}}").grant("carl=admin")
	lowering := b.wantPlan("carl:admin>read").Changes[0]
	b.web.AddCollaborator("carl", "")
	if err := b.Apply(lowering); !control.IsLasting(err) {
		t.Errorf("the write gave %v", err)
	}
	b.want("", "")
}

func TestWhatDoesNotExistIsNamedAndStopsNothingElse(t *testing.T) {
	t.Parallel()
	b := newBench(t, "{name: a, teams: {ghosts: read, infra: wizard, platform: read}, users: {casper: read}, others: {teams: none}}")
	b.Expect(`drifted: The role "wizard" does not exist`, "drifted: team ghosts does not exist", "drifted: user casper does not")
	b.grant("team:infra=admin").Converge()
	b.want("team:infra=admin team:platform=read", "")
}

func TestAGrantToATeamThatThePolicyMakesIsPlannedAhead(t *testing.T) {
	t.Parallel()
	const entries = "{name: a, teams: {build: admin}}]\nteams: [{name: build, members: [max]}, " +
		"{name: night, parent: build, maintainers: [dana, max]}"
	b := newBench(t, entries)
	b.Expect()
	ahead := b.grant("").wantPlan("build:>admin").Changes[0]
	if want := "Makes everyone in the team build (max, dana) an admin."; !slices.Contains(ahead.Warnings, want) {
		t.Errorf("the warnings are %q, want %q", ahead.Warnings, want)
	}
	if err := b.Apply(ahead); !control.IsLasting(err) {
		t.Errorf("before the team is made, the write gives %v", err)
	}
	b.Org.AddTeam("build")
	b.edit(entries)
	if made := b.Converge().Changes[0]; made.Digest() != ahead.Digest() {
		t.Error("an approval of the plan would not cover the grant")
	}
}

func TestAFailedPageRemovesNobody(t *testing.T) {
	t.Parallel()
	for _, list := range []string{"collaborators", "teams", "invitations"} {
		b := newBench(t, "{name: a, others: {outside: none, members: admin}}").grant("max=write")
		b.Sim.Fail("GET /repos/acme/web/"+list, simulator.Always, simulator.Failure{Status: http.StatusBadGateway})
		if result, err := b.Try(); err == nil {
			t.Errorf("without the %s, the plan is %q", list, summary(result.Changes))
		}
	}
}

func TestUndoSaysWhenItInvites(t *testing.T) {
	t.Parallel()
	b := newBench(t, "{name: a, others: {members: none, outside: none}}").grant("max=maintain carl=write")
	for _, removal := range b.Converge().Changes {
		applied, err := Driver().Apply(t.Context(), b.Clients, b.Input, removal.Inverse())
		if err != nil || strings.Contains(applied.Note, "new invitation") != (removal.Resource == "carl") {
			t.Errorf("undoing %s says %q (%v)", removal.Part, applied.Note, err)
		}
	}
	b.want("max=maintain", "carl=write")
}

func TestALackOfSeatsIsAFinding(t *testing.T) {
	t.Parallel()
	b := newBench(t, "{name: a, users: {carl: read}}").grant("")
	b.Sim.Fail("PUT /repos/acme/web/collaborators/carl", simulator.Always,
		simulator.Failure{Status: 422, Message: "You must purchase at least one more seat to add this user as a collaborator."})
	b.ExpectRefusal(b.Compare().Changes[0], "carl cannot be invited: the org has no free seat")
}

func TestATeamThatSomeoneElseCreatesGetsNothingWithoutApproval(t *testing.T) {
	t.Parallel()
	const entries = "{name: a, teams: {ops: admin}, others: {outside: read}}"
	b := newBench(t, entries).grant("carl=read")
	wantHeld := func(slug string) plan.Change {
		t.Helper()
		b.edit(entries)
		change := b.Compare().Changes[0]
		if !strings.Contains(change.Hold, "The team "+slug+" was created after") {
			t.Fatalf("the hold of %s is %q", change.Part, change.Hold)
		}
		return change
	}
	b.Org.AddTeam("ops", "max")
	b.Make(wantHeld("ops"))
	b.web.AddTeam("ops", "read")
	if repair := b.Compare().Changes[0]; repair.Hold != "" {
		t.Errorf("after one approval, a repair is held: %s", repair.Hold)
	}

	b.Org.DeleteTeam("ops")
	b.Org.AddTeam("ops", "max")
	wantHeld("ops")
	b.Org.RenameTeam("ops", "sre")
	wantHeld("sre")

	// The change that waits does not delay a repair. It adds three reads: the teams, the invitations and the team's people.
	b.web.AddCollaborator("carl", "admin")
	b.Input.Named = "carl"
	changes := b.Compare().Changes
	b.ExpectRequests(5)
	if summary(changes) != "sre:>admin carl:admin>read" || changes[1].Hold != "" {
		t.Errorf("the changes are %+v", changes)
	}
}

func TestAnEventAboutAPersonCostsFewRequests(t *testing.T) {
	t.Parallel()
	b := newBench(t, "{name: a, teams: {infra: write}, users: {eve: read}, others: {outside: read}}")
	b.Sim.AddUser("eve")
	b.grant("carl=read max=write").Converge()
	b.web.AddCollaborator("carl", "admin")
	b.Input.Named = "carl"
	lowering := b.wantPlan("carl:admin>read", "pending: eve").Changes[0]
	b.Make(lowering)
	b.ExpectRequests(3)
	b.wantPlan("", "pending: eve")
	b.ExpectRequests(1)

	// The team's grant and the invitation are still the control's own.
	b.Input.Named = ""
	b.edit("{name: a, others: {outside: read}}")
	b.wantPlan("infra:write> eve:read>")
}

func TestABatchVouchesOnlyForWhatItShows(t *testing.T) {
	t.Parallel()
	for keys, want := range map[string]bool{
		"users: {max: write}, others: {members: read}": true, "others: {outside: read}": false, "teams: {infra: read}": false,
	} {
		b := newBench(t, "{name: a, "+keys+"}").grant("")
		isBelieved := func() bool {
			refs := []facts.Ref{{ID: b.web.ID, Name: "web"}}
			shown := new(facts.Reader).Read(t.Context(), b.Clients.GitHub, "acme", refs, Driver().Selections(b.Input.Spec, nil))
			result, trust := Driver().InLine(b.Input, shown[b.web.ID])
			return trust > 0 && string(result.Memory) == string(b.Input.Memory)
		}
		if b.Converge(); isBelieved() != want {
			t.Errorf("believing a batch for {%s} is %v", keys, !want)
		}
		if b.web.AddCollaborator("dana", "admin"); isBelieved() {
			t.Errorf("a batch hides a new admin from {%s}", keys)
		}
	}
}

func TestAnImportsEntriesAreNotEachOthersPeers(t *testing.T) {
	t.Parallel()
	entries := entriesOf(controltest.Policy(t, `access: [{name: a, repos: {include: [web]}, teams: {infra: read}},
		{name: b, repos: {include: ["api-*"]}, teams: {infra: admin}}, {name: c, repos: {include: ["w*"]}, teams: {infra: admin}},
		{name: d, teams: {other: admin}}]`).Access)
	if peers := peersOf(entries[0], entries); len(peers) != 1 || peers[0].ID != "access/c" {
		t.Errorf("the peers are %+v", peers)
	}
}

func TestWhoeverRegistersAMisspeltLoginGetsNothingWithoutApproval(t *testing.T) {
	t.Parallel()
	const entries = "{name: a, users: {Casper: admin, carl: read}}"
	b := newBench(t, entries).grant("")
	b.Sim.AddUser("casper")
	b.edit(entries)
	b.Sim.RenameUser("casper", "ghost")
	b.Input.OrgMemory = nil
	b.edit(entries)
	if hold := b.Compare().Changes[1].Hold; !strings.Contains(hold, "ghost") {
		t.Errorf("after a rename, the hold is %q", hold)
	}
	b.Sim.RenameUser("ghost", "casper")
	b.Input.OrgMemory = nil
	b.edit(entries)
	changes := b.wantPlan("carl:>read casper:>admin").Changes
	if changes[0].Hold != "" || !strings.Contains(changes[1].Hold, "a stranger may have taken it") {
		t.Fatalf("the holds are %q and %q", changes[0].Hold, changes[1].Hold)
	}
	b.Make(changes...)
	b.web.AcceptInvitation("casper")
	b.web.AddCollaborator("casper", "read")
	if repair := b.Compare().Changes[0]; repair.Hold != "" {
		t.Errorf("after one approval, a repair is held: %s", repair.Hold)
	}
}

func TestSomeoneWhoHasLeftTheOrgIsInvitedBackOnlyWithApproval(t *testing.T) {
	t.Parallel()
	b := newBench(t, "{name: a, users: {carl: write, dana: write, max: admin}}").grant("carl=write dana=write max=admin")
	b.Converge()
	b.Org.RemoveMember("max")
	b.Sim.As("olive").Delete("/repos/acme/web/collaborators/carl")
	b.Sim.As("olive").Delete("/repos/acme/web/collaborators/dana")
	for range 2 {
		changes := b.wantPlan("carl:>write dana:>write max:>admin").Changes
		if changes[0].Hold+changes[1].Hold != "" || !strings.Contains(changes[2].Hold, "max has left the org") {
			t.Errorf("the holds are %q, %q and %q", changes[0].Hold, changes[1].Hold, changes[2].Hold)
		}
	}
}

func TestACeilingGivesNobodyMore(t *testing.T) {
	t.Parallel()
	b := newBench(t, "{name: a, others: {outside: deployer}}")
	b.Org.AddRoleBasedOn("auditor", "write")
	b.grant("carl=auditor").Converge()
	b.want("carl=write", "")
	if write, _ := roles.BuiltIn("write"); isAbove(invitation{Role: "triage_plus"}.role(), write) {
		t.Error("an invitation with triage_plus would be raised to a ceiling of write")
	}
}
