package e2e

import (
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/reconcile/staging"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

const rollbackNotice = "is in force until the policy is edited again"

func rollbackPolicy(more ...string) string {
	return "version: 1\nmode: enforce\norgs: [acme, beta]\n" + strings.Join(more, "\n") + "\n"
}

func rulesetsOf(rule string, names ...string) string {
	var items []string
	for _, name := range names {
		items = append(items, "{name: "+name+`, conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}, rules: [{type: `+rule+"}]}")
	}
	return "rulesets: [" + strings.Join(items, ", ") + "]"
}

func twoOrgs(w *world) (acme, beta *simulator.Org) {
	acme, beta = w.AddOrg("acme", simulator.Enterprise).Install(), w.AddOrg("beta", simulator.Enterprise).Install()
	acme.AddRepo("web")
	beta.AddRepo("web")
	return acme, beta
}

func wantRulesets(t *testing.T, org *simulator.Org, want ...string) {
	t.Helper()
	var got []string
	for _, ruleset := range org.Rulesets() {
		got = append(got, ruleset.Name+" "+ruleset.Rules[0].Type)
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		t.Errorf("the rulesets are %q, want %q", got, want)
	}
}

func wantSettings(t *testing.T, repo *simulator.Repo, want map[string]any) {
	t.Helper()
	for name, value := range want {
		if got := repo.Setting(name); got != value {
			t.Errorf("%s is %v, want %v", name, got, value)
		}
	}
}

// wantRollbackLabels checks that the writes since the newest revision, and no others, are labelled as a rollback's. Those in the
// repositories that came later are not.
func wantRollbackLabels(w *world, laterRepos ...string) {
	w.t.Helper()
	head, err := w.Store().Head(w.t.Context())
	must(w.t, err)
	var writes []store.Write
	w.Run("history", "--format=json", "--limit=0").Want(0).Decode(&writes)
	for _, write := range writes {
		want := !write.At.Before(head.At.Truncate(time.Millisecond)) && !slices.Contains(laterRepos, write.Repo)
		if (write.Reason == store.ForRollback) != want {
			w.t.Errorf("%s of %s in %s is labelled %s", write.ID, write.Control, write.Target(), write.Reason)
		}
	}
}

func TestRollbackTakesBackAnEditInEveryOrg(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, rollBackAnEditInEveryOrg)
}

func rollBackAnEditInEveryOrg(t *testing.T, w *world) {
	acme, beta := twoOrgs(w)
	w.As("ann").Post("/orgs/acme/rulesets", `{"name": "hand-made", "enforcement": "active", "rules": [{"type": "update"}],
		"conditions": {"ref_name": {"include": ["~ALL"], "exclude": []}, "repository_name": {"include": ["~ALL"], "exclude": []}}}`)
	const limits = "limits: {max_changes: 0, always_hold: [delete]}"
	w.Policy(rollbackPolicy(limits, rulesetsOf("deletion", "main"),
		"repositories: [{name: all, settings: {has_wiki: true}}]")).Converge()
	w.Run("rollback", "--yes").Want(1, "nothing to roll back")
	w.Policy(rollbackPolicy(limits, rulesetsOf("creation", "main", "new", "hand-made"),
		"repositories: [{name: all, settings: {has_wiki: false, allow_auto_merge: true}},",
		"  {name: more, settings: {delete_branch_on_merge: true}}]")).Converge()

	w.Run("rollback").Want(1, "pass --yes")
	w.Run("rollback", "--yes").Want(0, "Rolling back revision 2", "to the text of revision 1", "Applied:")
	wantEarlier := func() {
		t.Helper()
		wantRulesets(t, acme, "hand-made update", "main deletion")
		wantRulesets(t, beta, "main deletion")
		for _, org := range []*simulator.Org{acme, beta} {
			wantSettings(t, org.Repos()[0], map[string]any{"has_wiki": true, "allow_auto_merge": false, "delete_branch_on_merge": false})
		}
	}
	wantEarlier()

	w.Run("rollback", "--yes").Want(0, "rolled back already")
	w.Run("plan").Want(0, rollbackNotice)
	w.Run("apply", "--yes").Want(0, rollbackNotice)
	w.Serve()
	w.Idle()
	wantEarlier()

	// A repository that comes while the rollback is in force gets an ordinary rollout.
	late := acme.AddRepo("late", simulator.RepoSpec{Settings: map[string]any{"has_wiki": false}})
	w.Await("the new repository", func() bool { return late.Setting("has_wiki") == true })
	w.Idle()
	wantRollbackLabels(w, "late")
	w.Run("history", "--reason=rollback").Want(0, "rollback by ", "ruleset/main", "ruleset/new", "repository/more")
}

func TestRollbackLetsGoOrWaitsWhereItCouldDoHarm(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("SECRET_NPM", registrySecret)
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	acme.AddMember("dana", "eve").AddTeam("ops", "bo", "dana")
	web := acme.AddRepo("web", simulator.RepoSpec{Visibility: simulator.Public}).AddCollaborator("eve", "write")
	registryPolicy(w, []string{registryNPM + ", visibility: all"})
	w.Converge()
	registryPolicy(w, []string{strings.Replace(registryNPM, "npm.acme", "other", 1) + ", visibility: all"},
		"teams: [{name: new, members: [dana]}, {name: ops, members: [dana, eve], others: delete}]",
		"access: [{name: web, users: {eve: none}}]",
		"labels: [{name: standard, labels: [{name: idea}]}]",
		"environments: [{name: production}]",
		"properties: [{name: tier, value_type: string}]",
		"repositories: [{name: hidden, settings: {visibility: [private]}}]")
	w.Converge()
	people := func() []bool {
		_, hasBo := acme.Team("ops").Members["bo"]
		_, hasEve := acme.Team("ops").Members["eve"]
		return []bool{hasBo, hasEve, len(web.Grants()) > 0, strings.Contains(registryState(acme), registryURL)}
	}

	w.Run("rollback", "--yes").Want(2, "Not taken back:", "acme team/new (C", "acme labels/standard (C",
		"acme environment/production (C", "acme property/tier (C", "is let go", "cannot be reversed",
		"The rollback gives access, takes it away, or sends a secret elsewhere")
	if got := people(); !slices.Equal(got, []bool{false, true, false, false}) {
		t.Errorf("before apply: %v", got)
	}
	w.Converge()
	if got := people(); !slices.Equal(got, []bool{true, false, true, true}) {
		t.Errorf("after apply: %v", got)
	}
	if len(acme.Team("new").Members) != 1 || !slices.Contains(labelNames(web), "idea") {
		t.Errorf("the new team has %v, and the labels are %v", acme.Team("new").Members, labelNames(web))
	}
	w.As("ann").Get("/repos/acme/web/environments/production")
	w.As("ann").Get("/orgs/acme/properties/schema/tier")
}

func TestRollbackInTheMiddleOfTheStages(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, beta := twoOrgs(w)
	canary := acme.AddMember("dana").AddRepo("canary")
	const rollout = `rollout: {stages: [{name: labs, orgs: [beta]}, {name: canary, repos: {include: [canary]}, wait: 1h}]}`
	w.Policy(rollbackPolicy(rollout, rulesetsOf("deletion", "main"))).Converge()
	w.Policy(rollbackPolicy(rollout, rulesetsOf("creation", "main", "new"),
		"repositories: [{name: all, settings: {has_wiki: false}}]", "access: [{name: canary, repos: {include: [canary]},",
		"  users: {dana: write}}]")).Serve()
	w.AwaitStage(2, "canary", stages.Waiting)
	wantRulesets(t, acme, "main (next) creation", "main deletion", "new (next) creation")
	wantRulesets(t, beta, "main creation", "new creation")
	wantSettings(t, canary, map[string]any{"has_wiki": false})

	w.Run("rollback", "--yes").Want(2, "The rollback gives access, takes it away")
	w.Idle()
	for _, org := range []*simulator.Org{acme, beta} {
		wantRulesets(t, org, "main deletion")
		for _, repo := range org.Repos() {
			wantSettings(t, repo, map[string]any{"has_wiki": true})
		}
	}
	if len(canary.Grants()) != 1 {
		t.Errorf("before apply, the canary has the grants %v", canary.Grants())
	}
	w.Converge()
	if len(canary.Grants()) != 0 {
		t.Errorf("after apply, the canary has the grants %v", canary.Grants())
	}
	w.Await("the rollout to be dropped", func() bool {
		rollouts, err := staging.Rollouts(t.Context(), w.Store().Queries)
		return err == nil && len(rollouts) == 0
	})
	wantRollbackLabels(w)
}

func TestRollbackUndoesASwitchToEnforce(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _ := twoOrgs(w)
	enforced := rollbackPolicy(rulesetsOf("deletion", "main"), "repositories: [{name: all, settings: {has_wiki: false}}]")
	w.Policy(strings.Replace(enforced, "enforce", "report", 1)).Run("apply", "--yes")
	w.Policy(enforced).Converge()
	w.Run("rollback", "--yes")
	wantRollbackLabels(w)
	wantRulesets(t, acme)
	wantSettings(t, acme.Repos()[0], map[string]any{"has_wiki": true})
}

func TestRollbackOfAManualControl(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _ := twoOrgs(w)
	web := acme.Repos()[0]
	manual := func(more ...string) string { return strings.Replace(rollbackPolicy(more...), "enforce", "manual", 1) }
	const settings = "repositories: [{name: all, settings: {has_wiki: false}}]"
	w.Policy(manual(settings, rulesetsOf("deletion", "main"))).Converge()
	w.Policy(manual(settings, rulesetsOf("creation", "main"))).Converge()
	w.As("ann").Patch("/repos/acme/web", `{"has_wiki": true}`)

	// It approves what takes the edit back, and no other change that waits.
	w.Run("rollback", "--yes").Want(2)
	wantRulesets(t, acme, "main deletion")
	wantSettings(t, web, map[string]any{"has_wiki": true})
}

func TestRollbackReleasesNoEarlierHold(t *testing.T) {
	t.Parallel()
	d := newDesk(newWorld(t), simulator.Team)
	const keys = "mode: enforce\nlimits: {max_changes: 1}\n"
	d.start(keys + rulesetsOf("deletion", "main"))
	d.amend(keys + rulesetsOf("creation", "main"))
	d.amend(keys + rulesetsOf("update", "main"))
	d.Run("rollback", "--yes").Want(2, "limits.max_changes")
	d.AwaitFinding(d.acme, "acme ruleset/main", plan.Held, "limits.max_changes")
	wantRulesets(t, d.acme, "main deletion")
}

func TestRollbackFinishesWhenRunAgain(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, beta := twoOrgs(w)
	w.Policy(rollbackPolicy(rulesetsOf("update", "main"))).Converge()
	w.Policy(rollbackPolicy(rulesetsOf("deletion", "main"))).Converge()
	w.Policy(rollbackPolicy(rulesetsOf("creation", "main"), "repositories: [{name: all, settings: {has_wiki: false}}]")).Converge()

	cmd, started := w.command(t.Context(), "rollback", "--yes"), make(chan struct{})
	var once sync.Once
	w.Intercept(func(r simulator.Request) (failure *simulator.Failure) {
		if r.Matches("PATCH /repos/*") {
			once.Do(func() {
				<-started
				_ = cmd.Process.Kill()
				failure = &simulator.Failure{Status: 502}
			})
		}
		return failure
	})
	must(t, cmd.Start())
	close(started)
	if cmd.Wait() == nil {
		t.Fatal("the rollback was not interrupted")
	}
	w.Run("rollback", "--yes").Want(0, "rolled back already")
	for _, org := range []*simulator.Org{acme, beta} {
		wantRulesets(t, org, "main deletion")
		wantSettings(t, org.Repos()[0], map[string]any{"has_wiki": true})
	}
}

func TestRollbackOfAMergeByComment(t *testing.T) {
	t.Parallel()
	w := newWorld(t).WithSignIn()
	d := newDesk(w, simulator.Team)
	repo := d.acme.AddRepo("policy")
	const admins = `admins: ["team:acme/security"]`
	push := func(rule string, more ...string) {
		repo.Push(map[string]string{"plumbline.yml": rollbackPolicy(append(more, rulesetsOf(rule, "main"))...)})
		sourceAwaitRules(w, d.acme, "main", rule)
	}
	repo.Push(map[string]string{"plumbline.yml": rollbackPolicy(rulesetsOf("update", "main"))})
	s := w.Set("POLICY", "github:acme/policy").Serve()
	issue := d.reportIssue()
	issue.say("owner", "/plumbline rollback", "`admins`")

	push("deletion", admins)
	push("creation", admins, "repositories: [{name: all, settings: {has_wiki: false}}]")
	w.Await("the setting", func() bool { return d.web.Setting("has_wiki") == false })
	issue.say("owner", "/plumbline rollback", "Only the policy's admins")
	issue.say("admin", "/plumbline rollback", "Revision 3 is rolled back in every org")
	sourceAwaitRules(w, d.acme, "main", "deletion")
	w.Await("the earlier setting", func() bool { return d.web.Setting("has_wiki") == true })
	w.Await("the report", func() bool { return strings.Contains(d.report.Issue(issue.number).Body, rollbackNotice) })
	w.SignIn("owner").Get("/").Want(200, rollbackNotice)
	issue.say("admin", "/plumbline rollback", "rolled back already")

	s.Restart()
	w.Idle()
	wantRulesets(t, d.acme, "main deletion")
	push("non_fast_forward", admins)
	w.Await("the notice to go", func() bool { return !strings.Contains(d.report.Issue(issue.number).Body, rollbackNotice) })
}

const deleteClassic = "classic_protection: {mode: enforce}\n"

// mainAt is the policy's ruleset at a level, with one rule.
func mainAt(level, rule string) string {
	return strings.Replace(rulesetsOf(rule, "main"), "main,", "main, level: "+level+",", 1)
}

func TestRollbackRestoresWhatARulesetReplacedBeforeItWeakensThat(t *testing.T) {
	t.Parallel()
	const weak = "required_signatures"
	for name, c := range map[string]struct{ before, edit, want string }{
		"created":                 {"", deleteClassic + mainAt("org", "deletion"), "POST DELETE"},
		"created, classic before": {deleteClassic, deleteClassic + mainAt("org", "deletion"), "POST DELETE"},
		"created in a repository": {"", deleteClassic + mainAt("repo", "deletion"), "POST DELETE"},
		"changed": {
			deleteClassic + mainAt("org", weak), deleteClassic + mainAt("org", weak+"}, {type: deletion"), "POST PUT",
		},
		"changed in a repository": {mainAt("repo", weak), deleteClassic + mainAt("repo", weak+"}, {type: deletion"), "POST PUT"},
		"switched to enforce":     {mainAt("org, mode: report", "deletion"), deleteClassic + mainAt("org", "deletion"), "POST DELETE"},
		"unmanaged in the org":    {"", "unmanaged: {rulesets: delete}\n" + mainAt("org", "deletion"), "POST DELETE"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			web := w.AddOrg("acme", simulator.Enterprise).Install().AddRepo("web")
			w.AddOrg("beta", simulator.Enterprise).Install()
			w.As(simulator.Owner).Protect(web, "main", `"allowsForcePushes": true`)
			w.As("ann").Post("/orgs/acme/rulesets", `{"name": "hand-made", "enforcement": "active", "rules": [{"type": "update"}],
				"conditions": {"ref_name": {"include": ["~ALL"], "exclude": []},
				"repository_name": {"include": ["~ALL"], "exclude": []}}}`)
			w.Policy(rollbackPolicy(c.before)).Apply()
			w.Policy(rollbackPolicy(c.edit)).Converge()
			w.ResetRequests()
			w.Run("rollback", "--yes")
			var methods []string
			for _, r := range w.Writes() {
				if !strings.HasPrefix(r.Path, "/orgs/beta/") {
					methods = append(methods, r.Method)
				}
			}
			if strings.Join(methods, " ") != c.want || len(web.ClassicPatterns()) != 1 {
				t.Errorf("the writes were %q, and the classic rules are %q", methods, web.ClassicPatterns())
			}
		})
	}
}

func TestARulesetThatWaitsForARollbackIsStillRepaired(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _ := twoOrgs(w)
	web := acme.Repo("web")
	w.As(simulator.Owner).Protect(web, "main", `"allowsForcePushes": true`)
	w.Policy(rollbackPolicy(mainAt("org", "creation"))).Converge()
	w.Policy(rollbackPolicy(deleteClassic, mainAt("org", "creation}, {type: deletion"))).Converge()
	w.Run("waive", "classic_protection", "--org", "acme", "--repo", "web", "--for", "1h", "--because", "a test").Want(0)
	w.As("mallory").Put(acme.Rulesets()[0].Path, `{"rules": [{"type": "deletion"}]}`)

	w.Run("rollback", "--yes").Want(2, "waits until the rollback has restored")
	if rules := web.RulesOn("main"); len(rules) != 2 {
		t.Errorf("while the classic rule is missing, the rules are %v", rules)
	}
	w.Run("unwaive", "W1", "--org", "acme").Want(0)
	w.Converge()
	if rules := web.RulesOn("main"); len(rules) != 1 || len(web.ClassicPatterns()) != 1 {
		t.Errorf("the rules are %v, and the classic rules %q", rules, web.ClassicPatterns())
	}
}
