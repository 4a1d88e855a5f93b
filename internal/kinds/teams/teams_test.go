package teams

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/policy"
)

func ops(keys string) string { return "teams: [{name: ops, " + keys + "}]" }

// newBench has an org that octocat owns, with the members dana and max. nina is a user outside it.
func newBench(t *testing.T, kind control.Driver, keys string) *controltest.Bench {
	b := controltest.New(t, kind, controltest.Policy(t, keys))
	b.Org.AddMember("dana", "max")
	b.Sim.AddUser("nina")
	return b
}

// eitherWay runs a test under both settings of the quirks.
func eitherWay(t *testing.T, keys string, test func(*testing.T, *controltest.Bench)) {
	t.Parallel()
	for _, quirks := range []simulator.Quirks{{}, simulator.OtherQuirks()} {
		b := newBench(t, Driver(), keys)
		b.Sim.Configure(func(o *simulator.Options) { o.Quirks = quirks })
		test(t, b)
	}
}

func wantMembers(t *testing.T, b *controltest.Bench, slug string, logins ...string) {
	t.Helper()
	if got := slices.Sorted(maps.Keys(b.Org.Team(slug).Members)); !slices.Equal(got, logins) {
		t.Errorf("%s has %v, want %v", slug, got, logins)
	}
}

func wantWarning(t *testing.T, change plan.Change, text string) {
	t.Helper()
	if !strings.Contains(strings.Join(change.Warnings, " "), text) {
		t.Errorf("%s %s warns of %q, want %q", change.Action, change.Part, change.Warnings, text)
	}
}

func TestANewTeamGetsItsParentAndItsPeople(t *testing.T) {
	eitherWay(t, ops("parent: eng, maintainers: [dana], members: [octocat]"), func(t *testing.T, b *controltest.Bench) {
		b.Org.AddRepo("web").AddTeam("eng", "admin")
		result := b.RoundTrip()
		b.ExpectDiffs(result, "name: (none) → ops", "privacy: (none) → closed", "parent: (none) → eng",
			"members.dana: (none) → maintainer", "members.octocat: (none) → member")
		wantWarning(t, result.Changes[1], "gives admin on web")
	})
}

func TestJoiningATeamThatAdministersEverythingIsWarnedOf(t *testing.T) {
	t.Parallel()
	b := newBench(t, Driver(), ops("members: [dana], roles: [all_repo_admin]"))
	b.Org.GiveTeamOrgRole("ops", "all_repo_admin")
	wantWarning(t, b.Compare().Changes[0], "admin on every repository")

	b = newBench(t, Driver(), ops("members: [dana]"))
	b.Grant("organization_custom_org_roles", "read")
	b.Org.AddChildTeam("eng", "ops")
	b.Org.GiveTeamOrgRole("eng", "all_repo_admin")
	wantWarning(t, b.Compare().Changes[0], "admin on every repository")
}

func TestParentsComeFirst(t *testing.T) {
	t.Parallel()
	b := newBench(t, Driver(), "teams: [{name: ops, parent: eng}, {name: eng, parent: all}, {name: all}]")
	declared := Driver().Declared(b.Input.Policy)
	b.Input.Spec = declared[2].Spec
	b.ExpectRefusal(b.Expect().Changes[0], "waits until the team eng exists")
	for _, d := range declared {
		b.Input.Spec, b.Input.Resource = d.Spec, ""
		b.Converge()
	}
	if parent := b.Org.Team("ops").Parent; parent != "eng" {
		t.Errorf("the parent is %q", parent)
	}
}

func TestOnlyThoseWhoWereListedLeaveByDefault(t *testing.T) {
	eitherWay(t, ops("members: [dana]"), func(t *testing.T, b *controltest.Bench) {
		b.Org.AddTeam("ops", "dana", "max")
		b.Org.AddTeam("other", "dana")
		b.ExpectDiffs(b.Converge())
		b.Amend(ops("members: [], others: report"))
		result := b.Expect("drifted: not in the policy: max.")
		b.ExpectDiffs(b.RoundTrip(), "members.dana: member → (none)")
		wantWarning(t, result.Changes[0], "loses their fork")
		wantMembers(t, b, "other", "dana")

		b.Amend(ops("members: [dana]"))
		b.Converge()
		b.Amend(ops("others: delete"))
		b.ExpectDiffs(b.Expect())
	})
}

func TestOwnersAndTheMembersOfChildTeamsAreNotDrift(t *testing.T) {
	eitherWay(t, ops("members: [octocat, dana], others: delete"), func(t *testing.T, b *controltest.Bench) {
		b.Org.AddTeam("ops", "octocat", "max")
		b.Org.AddChildTeam("ops", "night", "dana", "max", "erin")
		b.ExpectDiffs(b.Converge(), "members.max: member → (none)", "members.dana: (none) → member")
		b.Expect()
		wantMembers(t, b, "ops", "dana", "octocat")
	})
}

func TestAnOldServerWithoutGraphQLRemovesNobodyWhoMayBeInherited(t *testing.T) {
	t.Parallel()
	b := newBench(t, Driver(), ops("members: [], others: delete"))
	b.Sim.Configure(func(o *simulator.Options) { o.Quirks.TeamMembersOmitRole, o.GraphQL.Off = true, true })
	b.Org.AddTeam("ops", "max")
	b.Org.AddChildTeam("ops", "night", "dana")
	b.ExpectDiffs(b.Expect("unknown: left alone: dana."), "members.max: member → (none)")
}

func TestATeamInvitesNobody(t *testing.T) {
	t.Parallel()
	b := newBench(t, Driver(), ops("parent: gone, members: [nobody, nina, ivy, dana], roles: [missing]"))
	b.Org.InviteMember("ivy").AddTeam("ops")
	result := b.Expect("drifted: user nobody does not exist", "drifted: role missing does not exist",
		"drifted: team gone does not exist", "drifted: nina is not a member of the org", "pending: ivy")
	b.ExpectDiffs(result, "members.dana: (none) → member")
	b.Org.RemoveMember("dana")
	b.ExpectRefusal(result.Changes[0], "needs a new invitation")
	if got := b.Org.Membership("dana"); got != "" {
		t.Errorf("dana is %q", got)
	}
}

func TestASynchronizedTeamIsNotWrittenTo(t *testing.T) {
	t.Parallel()
	b := newBench(t, Driver(), ops("description: New., members: [dana], others: delete"))
	b.Org.AddSyncedTeam("ops", "max")
	const finding = "drifted: identity provider, so Plumbline does not write to this team. It differs in members.max, desc"
	b.ExpectDiffs(b.Expect(finding))
	b.Sim.Configure(func(o *simulator.Options) { o.Quirks.HidesGroupMappings = true })
	b.ExpectRefusal(b.Compare().Changes[0], "identity provider")
	b.Sim.ManageUsers()
	b.ExpectDiffs(b.Expect(finding))
	b.Amend(ops("members: [], others: report"))
	b.Expect("drifted: not in the policy: max", "ok: come from an identity provider")
}

func TestATeamThatFollowsLDAPIsNotWrittenTo(t *testing.T) {
	t.Parallel()
	b := newBench(t, Driver(), ops("members: [dana], others: delete"))
	b.Org.AddLDAPTeam("ops", "max")
	b.ExpectDiffs(b.Expect("drifted: identity provider, so Plumbline does not write to this team"))

	b = newBench(t, Unmanaged(), "unmanaged: {teams: delete}")
	b.Org.AddLDAPTeam("ops", "max")
	b.ExpectDiffs(b.Expect("drifted: ops is not in the policy, and is kept because its members come"))
}

func TestRolesAreUnsupportedWhereTheyAreNotEnabled(t *testing.T) {
	t.Parallel()
	b := newBench(t, Driver(), ops("members: [dana], roles: [security_manager]"))
	b.Org.AddTeam("ops")
	b.Org.DisableOrgRoles()
	b.Make(b.Expect("unsupported: no organization roles here").Changes...)
	wantMembers(t, b, "ops", "dana")
}

func TestATeamAndItsPeopleAreFollowedByID(t *testing.T) {
	t.Parallel()
	b := newBench(t, Driver(), ops("members: [dana]"))
	b.Org.AddTeam("ops")
	planned := b.Compare()
	b.Org.RenameTeam("ops", "sre")
	b.Org.AddTeam("ops")
	b.Sim.RenameUser("dana", "dana-b")
	b.Org.AddMember("dana")
	b.Make(planned.Changes...)
	b.ExpectDiffs(b.Expect("ok: ops was renamed to sre", "ok: dana was renamed to dana-b"))
	wantMembers(t, b, "sre", "dana-b")
	wantMembers(t, b, "ops")

	b.Amend("teams: [{name: ops, members: [], others: delete}, {name: sre, members: [dana-b]}]")
	b.ExpectDiffs(b.Expect("drifted: has an entry of its own"))
	b.Org.DeleteTeam("sre")
	b.ExpectDiffs(b.Expect("drifted: plumbline unpin team:acme/ops"))
}

func TestAMoveAndARoleSayWhomTheyConcern(t *testing.T) {
	eitherWay(t, ops(`parent: "", roles: [security_manager]`), func(t *testing.T, b *controltest.Bench) {
		b.Org.AddChildTeam("eng", "ops", "dana")
		b.Org.AddChildTeam("ops", "night", "max")
		b.Org.GiveTeamOrgRole("ops", "ci_cd_admin")
		result := b.RoundTrip()
		b.ExpectDiffs(result, "parent: eng → (none)", "roles.security_manager: (none) → true")
		for i, risk := range []plan.Risk{plan.Removes, plan.Grants} {
			if access := result.Changes[i].Access; len(access) != 1 || len(access[0].People) != 2 || access[0].Risk != risk {
				t.Errorf("the access is %+v", access)
			}
		}
		b.Converge()
		b.Amend(ops("roles: []"))
		b.ExpectDiffs(b.Converge(), "roles.security_manager: true → (none)")
	})
}

func TestARoleFromAParentIsNotTakenForTheTeamsOwn(t *testing.T) {
	t.Parallel()
	b := newBench(t, Driver(), ops("roles: [security_manager]"))
	b.Org.AddChildTeam("eng", "ops")
	b.Org.GiveTeamOrgRole("eng", "security_manager")
	b.Converge()
	b.Amend(ops("roles: []"))
	b.ExpectDiffs(b.Converge(), "roles.security_manager: true → (none)")
}

func TestTheControlsOfAPassShareOneQuery(t *testing.T) {
	t.Parallel()
	var entries []string
	for i := range 4 {
		entries = append(entries, fmt.Sprintf("{name: t%d, members: [dana]}", i))
	}
	kind := Driver()
	b := newBench(t, kind, "teams: ["+strings.Join(entries, ", ")+"]")
	b.Org.AddTeam("t0")
	for i := range 3 {
		b.Org.AddTeam(fmt.Sprint("t", i+1), "dana")
	}
	ctx := github.WithFreshSince(t.Context(), time.Now())
	b.Sim.ResetRequests()
	for i, declared := range kind.Declared(b.Input.Policy) {
		b.Input.Spec, b.Input.Memory = declared.Spec, nil
		result, err := kind.Evaluate(ctx, b.Clients, b.Input)
		if err != nil || (len(result.Changes) > 0) != (i == 0) {
			t.Fatalf("%s: %+v (%v)", declared.ID, result.Changes, err)
		}
		b.Make(result.Changes...)
	}
	if queries, others := b.Sim.Counts().Queries, b.Sim.Requests("* /orgs/acme/teams/t1*"); queries != 1 || len(others) > 0 {
		t.Errorf("%d queries, and for a team that is in line %v", queries, others)
	}
}

func TestUndeclaredTeamsAreDeletedWithTheirChildren(t *testing.T) {
	t.Parallel()
	const declared = "admins: ['team:acme/security']\nteams: [{name: ops}]\n"
	b := newBench(t, Unmanaged(), declared+"unmanaged: {teams: delete}")
	b.Org.AddChildTeam("eng", "ops")
	b.Org.AddChildTeam("eng", "old", "dana")
	b.Org.AddChildTeam("old", "older", "max")
	b.Org.AddSyncedTeam("okta")
	b.Org.AddTeam("security")
	b.Org.AddEnterpriseTeam("staff")
	b.Compare()
	b.Org.RenameTeam("ops", "sre")
	result := b.Expect("drifted: eng is not in the policy, and is kept because deleting it would delete a team below",
		"drifted: okta is not in the policy, and is kept because its members come", "drifted: because the policy refers to it")
	b.ExpectDiffs(result, "name: old → (none)", "child_teams: [older] → (none)")
	deletion := result.Changes[0]
	wantWarning(t, deletion, "child teams are deleted with it: older")
	if access := deletion.Access[0]; !access.DeletesTeam() || len(access.People) != 2 {
		t.Errorf("the access is %+v", access)
	}

	b.Org.AddChildTeam("older", "new")
	b.ExpectRefusal(deletion, "would also delete new")
	b.Converge()
	b.Amend(declared + "unmanaged: {teams: report}")
	b.ExpectDiffs(b.Expect("drifted: The team eng is not", "drifted: The team okta is not", "drifted: The team security is not"))
}

func TestATeamThatReviewsDeploymentsIsNotDeleted(t *testing.T) {
	t.Parallel()
	const reviewed = "environments: [{name: prod, reviewers: ['team:Release', 'user:old']}]\n"
	b := newBench(t, Unmanaged(), reviewed+"unmanaged: {teams: delete}")
	b.Org.AddTeam("release")
	b.Org.AddTeam("old")
	b.ExpectDiffs(b.Expect("drifted: release is not in the policy, and is kept because the policy refers"), "name: old → (none)")
}

func TestATeamThatARulesetNamesByIDIsNotDeleted(t *testing.T) {
	t.Parallel()
	const deletes = "unmanaged: {teams: delete}\n"
	b := newBench(t, Unmanaged(), deletes)
	b.Amend(deletes + fmt.Sprintf(`rulesets:
  - name: main
    conditions: {ref_name: {include: ["~ALL"]}}
    bypass_actors: [{actor_type: Team, actor_id: %d}, {actor_type: Integration, actor_id: %d}]
    rules:
      - type: pull_request
        parameters:
          required_reviewers: [{reviewer: {type: Team, id: "%d"}, minimum_approvals: 1, file_patterns: ["*"]}]
          dismissal_restriction: {enabled: true, allowed_actors: [{type: Team, id: %d}]}`,
		b.Org.AddTeam("a"), b.Org.AddTeam("old"), b.Org.AddTeam("b"), b.Org.AddTeam("c")))
	// The second policy is a newer one that is held.
	for _, newest := range []*policy.Org{b.Input.Policy, controltest.Policy(t, deletes)} {
		b.Input.Policy = newest
		const kept = "drifted: kept because the policy refers"
		b.ExpectDiffs(b.Expect(kept, kept, kept), "name: old → (none)")
	}
}

func TestOnlyATeamThatPlumblineCreatesGetsItsRoleUnasked(t *testing.T) {
	t.Parallel()
	for _, creator := range []string{"Plumbline", "Plumbline, whose answer is lost", "max"} {
		b := newBench(t, Driver(), ops("roles: [security_manager]"))
		creation := b.Compare().Changes[0]
		switch creator {
		case "Plumbline":
			b.Make(creation)
		case "max":
			b.Org.AddTeam("ops", "max")
		default:
			b.Org.AddTeam("ops")
			b.Input.Unconfirmed = creation.After
		}
		changes := b.Compare().Changes
		if hold := changes[len(changes)-1].Hold; (hold != "") != (creator == "max") {
			t.Errorf("for a team by %s, the hold is %q", creator, hold)
		}
	}
}

func TestAFailedListRemovesNobody(t *testing.T) {
	t.Parallel()
	for _, kind := range []control.Driver{Driver(), Unmanaged()} {
		b := newBench(t, kind, ops("members: [dana], others: delete")+"\nunmanaged: {teams: delete}")
		b.Org.AddTeam("ops", "dana", "max")
		b.Org.AddTeam("old", "max")
		b.Sim.Fail("GET /orgs/acme/teams/*/members", simulator.Always, simulator.Failure{Status: 404})
		if result, err := b.Try(); err == nil {
			t.Errorf("%s plans %+v", b.Input.ID, result.Changes)
		}
	}
}

func TestWithoutABatchATeamIsReadByItself(t *testing.T) {
	t.Parallel()
	for _, graph := range []simulator.GraphQL{{Off: true}, {Refuses: []string{"Team.members"}}} {
		b := newBench(t, Driver(), ops("members: [], others: delete"))
		b.Sim.Configure(func(o *simulator.Options) { o.GraphQL = graph })
		b.Org.AddTeam("ops", "max")
		b.ExpectDiffs(b.Converge(), "members.max: member → (none)")
	}
}
