package e2e

import (
	"flag"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/edge/doctor"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

// releasedRecording is what the release b7b9f10 left behind. It is never changed. For a later release, name a new file and run:
//
//	go test ./internal/e2e -run TestAnUpgrade -args -upgrade.record=/path/to/the/released/plumbline
const releasedRecording = "testdata/release-b7b9f10.json"

var releasedBinary = flag.String("upgrade.record", "", "a released `binary`, from which to make the upgrade test's recording")

// upgradePolicy has every kind of control that the release had.
const upgradePolicy = `
	version: 1
	mode: enforce
	orgs: [acme, beta]
	admins: ["team:acme/security"]
	unmanaged: {rulesets: report, registries: report}
	rulesets:
	  - {name: main, level: org, conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}, rules: [{type: deletion}]}
	  - {name: own, level: repo, repos: {include: ["svc-*"]}, conditions: {ref_name: {include: ["~ALL"]}}, rules: [{type: creation}]}
	oidc: {include_claim_keys: [repo, context], repos: {include: ["svc-*"]}}
	registries: [{name: npm, registry_type: npm_registry, url: "https://npm.acme.example", secret: NPM}]
	organization: {default_repository_permission: none}
	actions: {default_workflow_permissions: read}
	properties: [{name: tier, value_type: string}]
	repositories:
	  - {name: tidy, repos: {include: ["svc-*"]}, settings: {delete_branch_on_merge: true}}
	  - {name: wiki, mode: manual, repos: {include: [docs]}, settings: {has_wiki: false}}
	code_security: [{name: baseline, dependabot_alerts: enabled, dependency_graph: enabled, repos: {include: [svc-api]}}]
	apps: {allow: ["*"]}
	credentials: {mode: enforce, deny_scopes: ["admin:org"]}
	attestations: {repos: {include: ["svc-*"]}}
	checks: [{name: named, each: repository, expr: 'repo.name != ""', message: Name it.}]`

// releasedApp has no more than the release's setup page asked for, with upgradePolicy.
func releasedApp() simulator.Options {
	return simulator.Options{
		Permissions: map[string]string{
			"actions": "write", "administration": "write", "attestations": "read", "contents": "write", "issues": "write",
			"members": "read", "metadata": "read", "organization_administration": "write", "organization_custom_properties": "admin",
			"organization_private_registries": "write", "pull_requests": "write",
		},
		Events: strings.Fields(`custom_property custom_property_values issue_comment issues organization release repository
			repository_ruleset team`),
	}
}

// upgradeHeldPolicy changes the ruleset "main", which is held in acme for its four repositories.
var upgradeHeldPolicy = strings.Replace(upgradePolicy, "{type: deletion}", "{type: non_fast_forward}", 1) +
	"\nlimits: {max_changes: 3}"

// upgradeOrgs is GitHub before the release first ran, with the same ids every time.
type upgradeOrgs struct {
	*world
	acme, beta *simulator.Org
	// api, web and docs are issues in which people give commands.
	api, web, docs thread
}

func newUpgradeOrgs(w *world) upgradeOrgs {
	// Each step starts at a fixed id, so the ids stay the same when the simulator comes to need more of them for a step.
	id := int64(2000)
	step := func() {
		id += 100
		w.SetNextID(id)
	}
	for _, login := range []string{simulator.Owner, "admin", "keeper"} {
		step()
		w.AddUser(login)
	}
	addOrg := func(login string, repos ...string) *simulator.Org {
		step()
		org := w.AddOrg(login, simulator.Enterprise)
		step()
		org.Install()
		step()
		org.AddTeam("security", "admin")
		for _, name := range repos {
			step()
			org.AddRepo(name).AddCollaborator("keeper", "admin").OpenIssue("keeper", "A question", "")
		}
		return org.AddMember("keeper")
	}
	acme, beta := addOrg("acme", ".plumbline", "svc-api", "svc-web", "site"), addOrg("beta", "docs")
	w.SetNextID(10_000)
	issueIn := func(repo *simulator.Repo) thread { return thread{&desk{world: w}, repo, 1} }
	w.Set("SECRET_NPM", "hunter2")
	return upgradeOrgs{w, acme, beta, issueIn(acme.Repo("svc-api")), issueIn(acme.Repo("svc-web")), issueIn(beta.Repo("docs"))}
}

// recordRelease has a released binary bring the orgs in line, and leave all that an upgrade could lose.
func recordRelease(t *testing.T, binary string) {
	var writes writeRecorder
	u := newUpgradeOrgs(newWorld(t, simulator.Options{Observe: writes.observe}))
	u.binary = binary
	s := u.Policy(upgradePolicy).Serve()
	home := u.acme.Repo(".plumbline")
	u.Await("the rollout", func() bool { return govAttached(u.api.repo) })
	u.AwaitStatus(u.acme, plan.OK)
	u.Idle()

	u.api.say("keeper", "/plumbline waive ruleset/own for 2d because of the migration", "W1")
	u.api.say("admin", "/plumbline approve W1", "W1 is in force")
	u.web.say("keeper", "/plumbline waive ruleset/own for 1d because of the hotfix", "W2")
	u.Policy(upgradeHeldPolicy)
	s.Reload()
	reportAwait(u.world, home, "open", "1 waiver to approve, 1 held", "Before applying")
	u.Idle()

	// GitHub fails a change that a person has approved. The pause then keeps it waiting, so the upgrade has nothing to write.
	u.Fail("PATCH /repos/beta/docs", simulator.Always, simulator.Failure{Status: http.StatusBadGateway})
	u.docs.repo.Comment(u.docs.number, "keeper", "/plumbline apply")
	u.Await("the attempt", func() bool { return len(u.Requests("PATCH /repos/beta/docs")) > 0 })
	u.Run("pause", "--org", "beta", "--for", "2d").Want(0)
	u.Await("a retry to meet the pause", func() bool {
		return slices.ContainsFunc(u.CurrentStatus(u.beta).Findings, func(f plan.Finding) bool {
			return strings.Contains(f.Message, "paused")
		})
	})
	u.Idle()
	s.Stop()
	saveRecording(u.world, releasedRecording, writes.all())
}

func TestAnUpgradeWritesNothingAndLosesNothing(t *testing.T) {
	t.Parallel()
	if *releasedBinary != "" {
		recordRelease(t, *releasedBinary)
	}
	onBothDatabases(t, func(t *testing.T, w *world) {
		u := newUpgradeOrgs(w)
		restoreRecording(w, releasedRecording)
		restoreRegistryTimes(w, u.acme)
		restoreRegistryTimes(w, u.beta)
		w.Await("GitHub to finish attaching", func() bool { return govAttached(u.api.repo) })
		before := w.Snapshot()
		w.Policy(upgradeHeldPolicy).Serve()
		w.Idle()
		for _, org := range []*simulator.Org{u.acme, u.beta} {
			// What a batch has found in line must be in line by REST too.
			w.readsGrowOlder(org, 7*24*time.Hour)
			w.Sweep(org)
			for _, repo := range org.Repos() {
				if len(w.Requests("GET "+repo.Path()+"/*")) == 0 {
					t.Errorf("the server has not read %s, so it had no occasion to write there", repo.Path())
				}
			}
		}
		w.Run("doctor").Want(0)
		w.NoWrites()
		if changed := before.Diff(w.Snapshot()); len(changed) > 0 {
			t.Errorf("the upgrade changed %v", changed)
		}
		w.CurrentStatus(u.acme).WantFinding("acme ruleset/main", plan.Held, "4 repositories").
			WantFinding("acme/svc-api ruleset/own", plan.Waived)
		w.CurrentStatus(u.beta).WantFinding("beta/docs repository/wiki", plan.Drifted, "paused")
		w.Run("history", "--verify").Want(0, "acme", "beta")

		// The approved change is made once the pause ends, although its control is in manual mode.
		w.Run("resume", "--org", "beta").Want(0)
		w.Await("the approved change", func() bool { return u.docs.repo.Setting("has_wiki") == false })
		w.Idle()
		w.Run("history", "--org", "beta", "--control", "repository/wiki").Want(0, "apply by keeper")
		if writes := w.Writes(); len(writes) != 1 {
			t.Errorf("want only the approved change, got %v", writes)
		}

		// Repairs restore the version from before the hold, in the ruleset that the release made.
		w.Disable("mallory", u.acme.Ruleset)
		if rules := u.acme.Ruleset("main").Rules; len(rules) != 1 || rules[0].Type != "deletion" {
			t.Errorf("during the hold, a repair left the rules %v", rules)
		}
		u.web.say("admin", "/plumbline approve W2", "W2 is in force")
		u.api.say("admin", "/plumbline unwaive W1", "W1")
		w.Await("both waivers to take effect", func() bool {
			return slices.Contains(u.api.repo.ProtectedBy("main"), "own") && !slices.Contains(u.web.repo.ProtectedBy("main"), "own")
		})
		home := u.acme.Repo(".plumbline")
		// The report has had something new to say, and so has got its severities.
		home.Comment(reportAwait(w, home, "open", "1 held", "By severity: 1 high.").Number, "admin", "/plumbline apply org")
		sourceAwaitRules(w, u.acme, "main", "non_fast_forward")
	}, releasedApp())
}

func TestDoctorNamesWhatANewKindNeedsOfAReleasedApp(t *testing.T) {
	t.Parallel()
	w := newWorld(t, releasedApp()).Set("SECRET_NPM", "hunter2")
	w.AddOrg("acme", simulator.Enterprise).Install()
	w.File("policy/scan.yml", "on: push\n")
	for control, needs := range map[string][]string{
		"members: {mode: enforce, members: [dana]}":      {"`members: write`"},
		"teams: [{name: ops, roles: [auditor]}]":         {"`members: write`", "`organization_custom_org_roles: read`", "membership"},
		"access: [{name: a, users: {dana: read}}]":       {"`organization_custom_org_roles: read`", "member"},
		"deploy_keys: [{name: a, allow: read}]":          {"`deployments: read`", "deploy_key"},
		"tokens: {max_unused: 9d}":                       {"`organization_personal_access_tokens: read`"},
		"labels: [{name: a, labels: [{name: bug}]}]":     {"label"},
		"classic_protection: {}":                         {"branch_protection_rule"},
		"variables: [{name: A, value: a}]":               {"`organization_actions_variables: write`"},
		"secrets: [{name: A, secret: NPM}]":              {"`organization_secrets: write`"},
		"secrets: [{name: A, secret: NPM, level: repo}]": {"`secrets: write`"},

		`webhooks: [{name: a, url: "https://a.example", events: [push]}]`:     {"`organization_hooks: write`"},
		"files: [{name: a, path: .github/workflows/a.yml, source: scan.yml}]": {"`workflows: write`", "push"},
	} {
		w.Policy("version: 1\nmode: enforce\norgs: [acme]\n" + control)
		var report doctor.Report
		w.Run("doctor", "--format=json").Decode(&report)
		var lacks string
		for _, check := range report.Checks {
			if check.Result != "ok" && (check.Subject == "permissions" || check.Subject == "events") {
				lacks += check.Message + "\n"
			}
		}
		wantText(t, lacks, needs...)
	}
}
