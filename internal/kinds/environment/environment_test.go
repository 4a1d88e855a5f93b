package environment

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const (
	address = "/repos/acme/web/environments/production"
	custom  = `"deployment_branch_policy": {"protected_branches": false, "custom_branch_policies": true}`
	// guarded is what guard makes.
	guarded = "[user:olive] self-review:false timer:5 bypass:false custom [branch:old tag:r*]"
)

// bench is one control in the private repository web. olive and the team release have access to it, and the team idle
// has none.
type bench struct {
	*controltest.Bench
	t   *testing.T
	web *simulator.Repo
}

func entryWith(keys string) string { return "environments: [{name: production, " + keys + "}]" }

func start(t *testing.T, keys string) bench { return startKind(t, Driver(), entryWith(keys)) }

func startKind(t *testing.T, driver control.Driver, policy string) bench {
	b := bench{Bench: controltest.New(t, driver, controltest.Policy(t, policy)), t: t}
	b.web = b.Org.AddRepo("web", simulator.RepoSpec{Visibility: simulator.Private})
	b.web.AddTeam("release", "write").AddCollaborator("olive", "write")
	b.Org.AddTeam("idle")
	b.EnterRepo(b.web)
	return b
}

// guard makes the environment by hand, with every field away from its default.
func (b bench) guard() bench {
	ann := b.Sim.As("ann")
	ann.Put(address, fmt.Sprintf(`{"reviewers": [{"type": "User", "id": %d}], "prevent_self_review": true, "wait_timer": 5,
		"can_admins_bypass": false, %s}`, b.Sim.AddUser("olive"), custom))
	ann.Post(address+patternsPath, `{"name": "old"}`)
	ann.Post(address+patternsPath, `{"name": "r*", "type": "tag"}`)
	return b
}

func (b bench) with(quirks simulator.Quirks) bench {
	b.Sim.Configure(func(o *simulator.Options) { o.Quirks = quirks })
	return b
}

func (b bench) want(state string) {
	b.t.Helper()
	e := b.web.Environment("production")
	got := fmt.Sprintf("%v self-review:%v timer:%d bypass:%v %s %v",
		e.Reviewers, !e.PreventSelfReview, e.WaitTimer, e.CanAdminsBypass, e.BranchPolicy, e.Patterns)
	if got != state {
		b.t.Errorf("the environment\n  is %s\nwant %s", got, state)
	}
}

// wantRefusal tries the one change that is due, which must be refused with a finding and change nothing.
func (b bench) wantRefusal(status plan.Status, says string) {
	b.t.Helper()
	before := b.Sim.Snapshot()
	err := b.Apply(b.Compare().Changes[0])
	problem, is := errors.AsType[*control.Problem](err)
	if !is || problem.Status != status || !strings.Contains(problem.Message, says) {
		b.t.Errorf("got %v, want %s: %s", err, status, says)
	}
	if changed := before.Diff(b.Sim.Snapshot()); len(changed) > 0 {
		b.t.Errorf("a refusal changed %v", changed)
	}
}

func TestARepairKeepsWhatThePolicyDoesNotState(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		keys, was, is string
		weakens       bool
	}{
		{"reviewers: ['team:release']", "user:olive", "team:release", true},
		{"reviewers: []", "[user:olive] self-review:false", "[] self-review:true", true},
		{"prevent_self_review: false", "self-review:false", "self-review:true", true},
		{"wait_timer: 30", "timer:5", "timer:30", false},
		{"wait_timer: 0", "timer:5", "timer:0", true},
		{"can_admins_bypass: true", "bypass:false", "bypass:true", true},
		{"branches: [main, 'release/*']", "branch:old", "branch:main branch:release/*", true},
		{"tags: ['v*']", "tag:r*", "tag:v*", true},
		{"branches: [old], tags: []", " tag:r*", "", false},
		{"branches: protected", "custom [branch:old tag:r*]", "protected []", true},
		{"branches: all", "custom [branch:old tag:r*]", " []", true},
	} {
		for _, keeps := range []bool{false, true} {
			t.Run(fmt.Sprint(c.keys, ", ", keeps), func(t *testing.T) {
				b := start(t, c.keys).with(simulator.Quirks{EnvironmentPutKeeps: keeps}).guard()
				change := b.Converge().Changes[0]
				b.want(strings.Replace(guarded, c.was, c.is, 1))
				if (change.Risk == plan.Weakens) != c.weakens || (len(change.Warnings) > 0) != c.weakens {
					t.Errorf("the risk is %q, with the warnings %q", change.Risk, change.Warnings)
				}
				b.Make(change.Inverse())
				b.want(guarded)
			})
		}
	}
}

func TestAnEditSinceThePlanIsKept(t *testing.T) {
	t.Parallel()
	b := start(t, "wait_timer: 30")
	creation := b.Compare().Changes[0]
	b.Sim.As("ann").Put(address, "{}")
	update := b.Compare().Changes[0]
	b.guard()
	if err := b.Apply(creation); err == nil {
		t.Error("an environment that was made since the plan was overwritten")
	}
	b.Make(update)
	b.want(strings.Replace(guarded, "timer:5", "timer:30", 1))
}

func TestANameIsEscapedAndKeepsItsLetterCase(t *testing.T) {
	t.Parallel()
	b := start(t, "as: 'EU/west #1', tags: ['v*']")
	b.Sim.As("ann").Put("/repos/acme/web/environments/eu%2Fwest%20%231", "{}")
	b.ExpectChanges(b.RoundTrip(), fmt.Sprintf(`{"id":"%d","name":"eu/west #1","fields":{"branches":[],"tags":["v*"]}}`,
		b.web.Environment("eu/west #1").ID))
}

func TestPatternsAreAddedBeforeAnyIsDeleted(t *testing.T) {
	t.Parallel()
	b := start(t, "branches: [main], tags: []").guard()
	change := b.Compare().Changes[0]
	stop := b.Sim.Fail("POST *", simulator.Always, simulator.Failure{Status: http.StatusUnprocessableEntity})
	if err := b.Apply(change); err == nil {
		t.Error("a refused pattern is no error")
	}
	b.want(guarded)
	stop()

	b.Sim.Fail("POST *", 1, simulator.Failure{Status: http.StatusSeeOther})
	if err := b.Apply(change); err != nil {
		t.Errorf("GitHub's answer to a duplicate gave %v", err)
	}
}

func TestADroppedReviewerIsAFinding(t *testing.T) {
	t.Parallel()
	const dropped = "did not keep team:idle"
	t.Run("the others are kept", func(t *testing.T) {
		b := start(t, "reviewers: ['team:idle', 'team:release']")
		b.Make(b.Compare().Changes...)
		b.want("[team:release] self-review:true timer:0 bypass:true  []")
		b.wantRefusal(plan.Drifted, dropped)
		b.web.AddTeam("idle", "read")
		b.Converge()
	})
	t.Run("the rest is set although GitHub then refuses prevent_self_review", func(t *testing.T) {
		b := start(t, "reviewers: ['team:idle'], prevent_self_review: true, wait_timer: 3")
		b.with(simulator.Quirks{ReviewersNeedWrite: true})
		b.web.AddTeam("idle", "read")
		b.Make(b.Compare().Changes...)
		b.want("[] self-review:true timer:3 bypass:true  []")
		b.wantRefusal(plan.Drifted, dropped)
	})
	t.Run("the environment is at no moment without reviewers", func(t *testing.T) {
		b := start(t, "reviewers: ['team:idle']").guard()
		b.wantRefusal(plan.Drifted, dropped)
		olive := fmt.Sprintf(`{"type":"User","id":%d}`, b.Sim.AddUser("olive"))
		if puts := b.Sim.Requests("PUT *"); len(puts) != 1 || !strings.Contains(string(puts[0].Body), olive) {
			t.Errorf("want one PUT, which keeps olive, got %v", puts)
		}
	})
}

func TestWhatThePlanLacksIsAFinding(t *testing.T) {
	t.Parallel()
	for _, isSilent := range []bool{false, true} {
		b := start(t, "reviewers: ['team:release'], wait_timer: 3, branches: [main]")
		b.with(simulator.Quirks{IgnoresGatedFields: isSilent})
		b.Org.SetPlan(simulator.Team)
		b.Make(b.Compare().Changes...)
		b.want("[] self-review:true timer:0 bypass:true custom [branch:main]")
		b.wantRefusal(plan.Unsupported, "does not offer reviewers, wait_timer here")
	}

	b := start(t, "branches: protected, wait_timer: 0, reviewers: []")
	b.Org.SetPlan(simulator.Team)
	b.RoundTrip()

	b = start(t, "branches: protected").guard()
	b.Org.SetPlan(simulator.Team)
	b.wantRefusal(plan.Unsupported, "could erase them")
	b.Org.SetPlan(simulator.Free)
	if _, err := b.Try(); err == nil || !strings.Contains(err.Error(), "no environments in private repositories") {
		t.Errorf("on the Free plan, got %v", err)
	}

	b = start(t, "can_admins_bypass: false").with(simulator.Quirks{EnvironmentsLackBypass: true})
	b.Converge()
	b.Expect("unsupported: can_admins_bypass")
}

func TestAReviewerIsFollowedByID(t *testing.T) {
	t.Parallel()
	b := start(t, "reviewers: ['user:Olive', 'team:release']")
	b.Converge()
	b.ExpectRequests(1)
	if b.BatchTrust() == 0 {
		t.Error("a batch is not believed")
	}

	b.Sim.RenameUser("olive", "olivia")
	b.Org.RenameTeam("release", "shipping")
	b.web.AddCollaborator("olive", "write").AddTeam("release", "write")
	b.ExpectChanges(b.Expect("ok: renamed to olivia", "ok: renamed to shipping"), "")

	b.Sim.As("ann").Put(address, fmt.Sprintf(`{"reviewers": [{"type": "User", "id": %d}, {"type": "Team", "id": %d}]}`,
		b.Sim.AddUser("olive"), b.Org.AddTeam("release")))
	if b.BatchTrust() != 0 {
		t.Error("a batch takes those who have the freed names for the reviewers")
	}
	b.Converge()
	b.want("[team:shipping user:olivia] self-review:true timer:0 bypass:true  []")
}

func TestWhatCannotBeHadIsReportedAndNotSent(t *testing.T) {
	t.Parallel()
	b := start(t, "reviewers: ['user:nobody']").guard()
	b.ExpectChanges(b.Expect("drifted: The user nobody does not exist"), "")

	b = start(t, "prevent_self_review: true")
	b.Converge()
	b.Expect("drifted: needs a reviewer")

	b = start(t, "wait_timer: 1}, {name: other, as: Production, wait_timer: 2")
	b.ExpectChanges(b.Expect("drifted: environment/other also selects"), "")
}

func TestABatchIsNotAskedAboutWhatItCannotShow(t *testing.T) {
	t.Parallel()
	for _, keys := range []string{"branches: protected", "tags: [v]", "can_admins_bypass: false"} {
		b := start(t, keys)
		if selections := Driver().Selections(b.Input.Spec, b.Granted); selections != nil {
			t.Errorf("%s asks for %v", keys, selections)
		}
	}
}

func TestAnEnvironmentThatLeavesThePolicyIsLetGo(t *testing.T) {
	t.Parallel()
	b := start(t, "wait_timer: 1")
	b.Converge()
	b.Input.Policy, b.Input.Removed = controltest.Policy(t, ""), true
	b.ExpectChanges(b.Expect(), "")
}

func TestUnmanagedEnvironments(t *testing.T) {
	t.Parallel()
	begin := func(treatment, entries string) bench {
		b := startKind(t, Unmanaged(), "unmanaged: {environments: "+treatment+"}\nenvironments: ["+entries+"]").guard()
		b.Sim.As("ann").Put("/repos/acme/web/environments/github-pages", "{}")
		return b
	}
	b := begin("report", "")
	b.ExpectChanges(b.Expect(`drifted: "production" is not in the policy`), "")
	b.ExpectRequests(1)
	b.Org.SetPlan(simulator.Free)
	b.Expect()

	changes := begin("delete", "").RoundTrip().Changes
	if len(changes) != 1 || changes[0].Hold != "" || !strings.Contains(changes[0].Warnings[0], "its secrets") {
		t.Errorf("got %+v", changes)
	}
	if changes := begin("delete", "{name: a, as: PRODUCTION, mode: 'off'}").Compare().Changes; len(changes) > 0 {
		t.Errorf("a declared environment is deleted: %+v", changes)
	}
	changes = begin("delete", "{name: production, repos: {topics: [prod]}}").Compare().Changes
	if len(changes) != 1 || !strings.Contains(changes[0].Hold, "does not select") {
		t.Errorf("leaving a selection gives %+v", changes)
	}
	b = begin("delete", "")
	for id, entry := range map[string]string{
		"secret/KEY":     "secrets: [{name: KEY, secret: KEY, environment: Production}]",
		"variable/STAGE": "variables: [{name: STAGE, value: live, environment: production}]",
	} {
		b.Amend("unmanaged: {environments: delete}\n" + entry)
		b.ExpectHolds(b.Compare(), id+" needs this environment")
	}
}

func TestAnEditThatAsksForLessIsNamed(t *testing.T) {
	t.Parallel()
	specOf := func(keys string) []byte { return Driver().Declared(controltest.Policy(t, entryWith(keys)))[0].Spec }
	for _, c := range []struct{ strict, loose, key string }{
		{"reviewers: ['user:a']", "reviewers: ['user:a', 'user:b']", "reviewers"},
		{"reviewers: ['user:a']", "", "reviewers"},
		{"wait_timer: 10", "wait_timer: 9", "wait_timer"},
		{"prevent_self_review: true", "prevent_self_review: false", "prevent_self_review"},
		{"can_admins_bypass: false", "", "can_admins_bypass"},
		{"branches: protected", "branches: all", "branches"},
		{"branches: [main]", "branches: [main, next]", "branches"},
		{"branches: [main], tags: []", "branches: [main], tags: [v]", "tags"},
		{"", "repos: {exclude: [web]}", "repos.exclude"},
	} {
		loosened := strings.Join(Driver().Weakens(specOf(c.strict), specOf(c.loose)), " ")
		tightened := Driver().Weakens(specOf(c.loose), specOf(c.strict))
		if !strings.Contains(loosened, "`"+c.key+"`") || tightened != nil {
			t.Errorf("%+v: loosening says %q, and tightening %q", c, loosened, tightened)
		}
	}
}

func TestUnprotectedEnvironments(t *testing.T) {
	t.Parallel()
	b := start(t, "").guard()
	for name, body := range map[string]string{
		"bare": "", "timed": `"wait_timer": 5`, "no-pattern": custom, "any-tag": custom, "main-only": custom,
		"protected": `"deployment_branch_policy": {"protected_branches": true, "custom_branch_policies": false}`,
	} {
		b.Sim.As("ann").Put("/repos/acme/web/environments/"+name, "{"+body+"}")
	}
	b.Sim.As("ann").Post("/repos/acme/web/environments/main-only"+patternsPath, `{"name": "main"}`)
	b.Sim.As("ann").Post("/repos/acme/web/environments/any-tag"+patternsPath, `{"name": "*", "type": "tag"}`)
	names, err := Unprotected(t.Context(), b.Clients.GitHub, b.Input.Target)
	if err != nil || !slices.Equal(names, []string{"any-tag", "bare", "no-pattern", "timed"}) {
		t.Errorf("got %v (%v)", names, err)
	}
}

func TestATeamThatSomeoneElseCreatesReviewsOnlyAfterApproval(t *testing.T) {
	t.Parallel()
	b := start(t, "reviewers: ['team:release', 'team:later']")
	wantHeld := func() {
		t.Helper()
		if hold := b.Compare().Changes[0].Hold; !strings.Contains(hold, "The team later was created") {
			t.Errorf("the hold is %q", hold)
		}
	}
	b.Compare()
	b.web.AddTeam("later", "read")
	wantHeld()
	b.guard()
	wantHeld()
	b.Converge()
	b.Sim.As("ann").Put(address, `{"reviewers": [], "prevent_self_review": false}`)
	if hold := b.Compare().Changes[0].Hold; hold != "" {
		t.Errorf("after one approval, a repair is held: %s", hold)
	}
}
