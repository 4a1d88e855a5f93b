package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

// rulesetPolicy enforces the ruleset "main" in acme, with more keys in flow style, and more top-level lines.
func rulesetPolicy(keys string, more ...string) string {
	if !strings.Contains(keys, "rules:") {
		keys = "rules: [{type: deletion}], " + keys
	}
	return "version: 1\nmode: enforce\norgs: [acme]\n" +
		`rulesets: [{name: main, conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}, ` + keys + "}]\n" + strings.Join(more, "\n")
}

const noRulesetsPolicy = "version: 1\nmode: enforce\norgs: [acme]\n"

// rulesetWorld has the org acme, with the private repositories api and web.
func rulesetWorld(t *testing.T, orgPlan simulator.Plan, options ...simulator.Options) (
	w *world, acme *simulator.Org, api, web *simulator.Repo,
) {
	t.Helper()
	w = newWorld(t, options...)
	acme = w.AddOrg("acme", orgPlan).Install()
	prod := simulator.RepoSpec{Topics: []string{"prod"}}
	return w, acme, acme.AddRepo("api", prod), acme.AddRepo("web", prod)
}

// addRulesetByHand gives "/orgs/acme" or a repository's path an active ruleset against force pushes.
func addRulesetByHand(w *world, owner, name string) int64 {
	repos := ""
	if strings.HasPrefix(owner, "/orgs/") {
		repos = `, "repository_name": {"include": ["~ALL"], "exclude": []}`
	}
	return w.As("alice").Post(owner+"/rulesets",
		fmt.Sprintf(`{"name": %q, "enforcement": "active", "rules": [{"type": "non_fast_forward"}],
		"conditions": {"ref_name": {"include": ["~DEFAULT_BRANCH"], "exclude": []}%s}}`, name, repos)).ID()
}

func wantProtectedBy(t *testing.T, repo *simulator.Repo, names ...string) {
	t.Helper()
	if got := slices.Sorted(slices.Values(repo.ProtectedBy("main"))); !slices.Equal(got, names) {
		t.Errorf("%s is protected by %q, want %q", repo.Name(), got, names)
	}
}

// rulesetLevel is a test's way to the ruleset "main" that protects web, at either level.
type rulesetLevel struct {
	name, owner, target string
	ruleset             func(name string) simulator.Ruleset
}

func atBothRulesetLevels(t *testing.T, test func(*testing.T, *world, rulesetLevel), options ...simulator.Options) {
	t.Helper()
	for _, name := range []string{"org", "repo"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, options...)
			acme := w.AddOrg("acme", simulator.Enterprise).Install()
			web := acme.AddRepo("web")
			level := rulesetLevel{name, "/orgs/acme", "acme", acme.Ruleset}
			if name == "repo" {
				level = rulesetLevel{name, web.Path(), "acme/web", web.Ruleset}
			}
			test(t, w, level)
		})
	}
}

func TestRulesetWithEveryKindOfRuleAndActor(t *testing.T) {
	t.Parallel()
	for name, quirks := range map[string]simulator.Quirks{"usual": {}, "other": simulator.OtherQuirks()} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, acme, _, web := rulesetWorld(t, simulator.Enterprise, simulator.Options{Quirks: quirks})
			want := []simulator.BypassActor{
				{Type: "Team", ID: acme.AddTeam("release"), Mode: "pull_request"},
				{Type: "Integration", ID: acme.AddApp("ci"), Mode: "exempt"},
				{Type: "User", ID: w.AddUser("alice"), Mode: "always"}, {Type: "RepositoryRole", ID: acme.AddRole("Shipper"), Mode: "always"},
				{Type: "RepositoryRole", ID: 5, Mode: "always"}, {Type: "DeployKey", Mode: "always"},
			}
			w.Policy(`
				version: 1
				mode: enforce
				orgs: [acme]
				rulesets:
				  - name: branches
				    conditions: {ref_name: {include: ["~DEFAULT_BRANCH", "release/*"], exclude: [release/old]}}
				    bypass_actors:
				      - {team: release, bypass_mode: pull_request}
				      - {app: ci, bypass_mode: exempt}
				      - {user: alice}
				      - {role: shipper}
				      - {role: admin}
				      - {actor_type: DeployKey}
				      - {actor_type: OrganizationAdmin}
				      - {actor_type: EnterpriseOwner}
				      - {actor_type: EnterpriseRole, actor_id: 7}
				    rules:
				      - {type: creation}
				      - {type: update}
				      - {type: deletion}
				      - {type: non_fast_forward}
				      - {type: required_linear_history}
				      - {type: required_signatures}
				      - {type: copilot_code_review}
				      - {type: required_deployments, parameters: {required_deployment_environments: [staging, qa]}}
				      - {type: pull_request, parameters: {required_reviewers: [{team: release, minimum_approvals: 1,
				          file_patterns: ["*.tf", "*.go"]}]}}
				      - {type: required_status_checks, parameters: {required_status_checks: [{context: test, app: ci}, {context: build}]}}
				      - {type: workflows, parameters: {workflows: [{path: .github/workflows/ci.yml, repository: api}]}}
				      - {type: code_scanning, parameters: {code_scanning_tools: [{tool: CodeQL,
				          alerts_threshold: errors, security_alerts_threshold: all}]}}
				      - {type: commit_message_pattern, parameters: {operator: contains, pattern: ":"}}
				      - {type: commit_author_email_pattern, parameters: {operator: ends_with, pattern: "@acme.example"}}
				      - {type: committer_email_pattern, parameters: {operator: contains, pattern: noreply, negate: true}}
				      - {type: branch_name_pattern, parameters: {operator: regex, pattern: "^[a-z/]+$", name: lower case}}
				  - name: only-for-repositories
				    conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}
				    rules:
				      - {type: merge_queue}
				      - {type: code_quality, parameters: {severity: errors}}
				      - {type: code_coverage, parameters: {minimum_coverage: 80.5}}
				      - {type: license_compliance_scanning}
				  - name: tags
				    target: tag
				    enforcement: evaluate
				    conditions: {ref_name: {include: ["~ALL"]}}
				    rules: [{type: tag_name_pattern, parameters: {operator: starts_with, pattern: v}}]
				  - name: pushes
				    target: push
				    rules:
				      - {type: file_path_restriction, parameters: {restricted_file_paths: [secrets/*]}}
				      - {type: file_extension_restriction, parameters: {restricted_file_extensions: ["*.pem"]}}
				      - {type: max_file_path_length, parameters: {max_file_path_length: 200}}
				      - {type: max_file_size, parameters: {max_file_size: 10}}
				  - {name: lifecycle, target: repository, rules: []}`)
			w.Converge().WantChanges("create acme ruleset/branches", "create acme ruleset/tags", "create acme ruleset/pushes",
				"create acme ruleset/lifecycle", "create acme/api ruleset/only-for-repositories",
				"create acme/web ruleset/only-for-repositories")
			wantProtectedBy(t, web, "branches", "only-for-repositories")
			for _, actor := range want {
				if got := acme.Ruleset("branches").BypassActors; !slices.Contains(got, actor) {
					t.Errorf("%+v is not among %+v", actor, got)
				}
			}
		})
	}
}

func TestRulesetIsAdoptedThenFollowedByIDThenDeleted(t *testing.T) {
	t.Parallel()
	atBothRulesetLevels(t, func(t *testing.T, w *world, at rulesetLevel) {
		id := addRulesetByHand(w, at.owner, "Main")
		addRulesetByHand(w, at.owner, "theirs")
		w.Policy(rulesetPolicy("level: " + at.name))
		applied := w.Converge().WantChanges("update " + at.target + " ruleset/main")
		if change := applied.Changes[0]; !change.Adopts ||
			!slices.Contains(change.Warnings, "Weakens protection: the rule non_fast_forward is removed.") {
			t.Errorf("the adoption is %+v", change)
		}

		// The name is given away, so that a repair which insisted on it would be refused whole.
		w.As("alice").Put(at.ruleset("main").Path, `{"name": "renamed", "enforcement": "disabled"}`)
		addRulesetByHand(w, at.owner, "main")
		w.Apply().WantFinding(at.target+" ruleset/main", plan.Drifted, "has taken its name")
		if got := at.ruleset("renamed").Enforcement; got != "active" {
			t.Errorf("the renamed ruleset is %q", got)
		}
		w.As("alice").Delete(at.ruleset("main").Path)
		w.Converge()
		if got := at.ruleset("main").ID; got != id {
			t.Errorf("main has the id %d, want %d", got, id)
		}

		w.Policy(noRulesetsPolicy).Converge().WantChanges("delete " + at.target + " ruleset/main")
		wantProtectedBy(t, w.Org("acme").Repo("web"), "theirs")
	})
}

func TestRulesetIsLetGoOutsideTheModesThatWrite(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"report", `"off"`} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			w, _, _, web := rulesetWorld(t, simulator.Team)
			w.Policy(rulesetPolicy("")).Converge()
			w.ResetRequests()
			w.Policy(rulesetPolicy("mode: " + mode)).Converge()
			w.Policy(noRulesetsPolicy).Converge()
			w.NoWrites()
			wantProtectedBy(t, web, "main")
		})
	}
}

func TestRulesetRepairsEditsAtEveryDepth(t *testing.T) {
	t.Parallel()
	atBothRulesetLevels(t, func(t *testing.T, w *world, at rulesetLevel) {
		w.Policy(rulesetPolicy(`level: ` + at.name + `, rules: [{type: pull_request, parameters: {required_approving_review_count: 2}},
			{type: required_status_checks, parameters: {required_status_checks: [{context: build}]}}]`))
		w.Serve()
		w.Await("the ruleset", func() bool { return at.ruleset("main").ID != 0 })
		w.Idle()
		baseline := w.Snapshot()
		for _, edit := range []string{
			`{"enforcement": "evaluate"}`,
			`{"name": "other"}`,
			`{"bypass_actors": [{"actor_type": "RepositoryRole", "actor_id": 4}]}`,
			`{"rules": [{"type": "novel"}]}`,
			`{"rules": [{"type": "required_status_checks", "parameters": {"strict_required_status_checks_policy": false,
				"required_status_checks": [{"context": "build", "integration_id": 15368}]}}]}`,
		} {
			w.ResetRequests()
			w.As("importer[bot]").Put(at.ruleset("main").Path, edit)
			w.Idle()
			w.Await("the repair of "+edit, func() bool { return len(w.Writes()) > 0 })
			if writes := w.Writes(); len(writes) != 1 {
				t.Errorf("%s took the writes %v", edit, writes)
			}
			w.InLine()
		}
		w.As("alice").Delete(at.ruleset("main").Path)
		w.Await("a new ruleset", func() bool { return at.ruleset("main").ID != 0 })
		restored := at.ruleset("main")
		if len(baseline) != len(w.Snapshot()) || len(restored.BypassActors) > 0 ||
			restored.Rule("pull_request").Parameters["required_approving_review_count"] != 2.0 {
			t.Errorf("restored %+v", restored)
		}
	}, simulator.Options{Quirks: simulator.Quirks{NewRuleTypes: []string{"novel"}}})
}

func TestRulesetKeepsAParameterThatGitHubAdds(t *testing.T) {
	t.Parallel()
	w, acme, _, _ := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy("rules: [{type: pull_request}]")).Converge()
	w.Configure(func(o *simulator.Options) {
		o.Quirks.NewRuleDefaults = map[string]map[string]any{"pull_request": {"novel": false}}
	})
	w.InLine().WantFinding("acme ruleset/main", plan.OK, "rules.pull_request.novel")

	edited := acme.Ruleset("main")
	edited.Rules[0].Parameters["novel"] = true
	w.As("alice").Put(edited.Path, map[string]any{"enforcement": "disabled", "rules": edited.Rules})
	w.Converge()
	if got := acme.Ruleset("main"); got.Enforcement != "active" || got.Rule("pull_request").Parameters["novel"] != true {
		t.Errorf("after the repair: %+v", got)
	}
}

func TestRulesetThatGitHubRewritesIsReportedWithoutLooping(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		quirks simulator.Quirks
		rule   string
	}{
		"id put back": {simulator.Quirks{FillsIntegrationID: 15368},
			"{type: required_status_checks, parameters: {required_status_checks: [{context: build}]}}"},
		"rule ignored": {simulator.Quirks{IgnoresGatedFields: true},
			"{type: commit_message_pattern, parameters: {operator: contains, pattern: x}}"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, acme, _, _ := rulesetWorld(t, simulator.Team, simulator.Options{Quirks: c.quirks})
			w.Policy(rulesetPolicy("rules: [" + c.rule + "]")).Apply().Want(2)
			if writes := w.Writes(); len(writes) == 0 || len(writes) > 3 {
				t.Errorf("want the creation and at most two updates, got %v", writes)
			}
			w.ResetRequests()
			w.Serve()
			w.Poll(acme)
			w.Poll(acme)
			w.NoWrites()
			w.Plan().Want(2)
		})
	}
}

func TestRulesetWithAnUnresolvedNameIsNotWritten(t *testing.T) {
	t.Parallel()
	atBothRulesetLevels(t, func(t *testing.T, w *world, at rulesetLevel) {
		w.Policy(rulesetPolicy("level: " + at.name + ", bypass_actors: [{team: release}, {app: gone}]"))
		w.Apply().WantChanges().WantFinding("acme ruleset/main", plan.Drifted, `the team "release"`, `the app "gone"`).Want(2)
		w.NoWrites()

		w.Policy(rulesetPolicy("level: " + at.name + ", bypass_actors: [{team: release}]")).Serve()
		w.Idle()
		team := w.Org("acme").AddTeam("release")
		w.Await("the ruleset", func() bool { return at.ruleset("main").ID != 0 })
		if got := at.ruleset("main").BypassActors; len(got) != 1 || got[0].ID != team {
			t.Errorf("the bypass actors are %+v", got)
		}
	})
}

func TestRulesetStopsInRepositoriesOnceItsTeamIsGone(t *testing.T) {
	t.Parallel()
	w, acme, _, _ := rulesetWorld(t, simulator.Team)
	acme.AddTeam("release")
	w.Policy(rulesetPolicy("level: repo, bypass_actors: [{team: release}]")).Serve()
	w.Await("the rollout", func() bool { return len(w.Writes()) == 2 })
	w.Idle()

	acme.DeleteTeam("release")
	w.Idle()
	w.ResetRequests()
	newcomer := acme.AddRepo("new")
	w.Idle()
	w.NoWrites()
	w.Plan().WantChanges().WantFinding("acme ruleset/main", plan.Drifted, `the team "release"`)

	team := acme.AddTeam("release")
	w.Idle()
	if got := newcomer.Ruleset("main").BypassActors; len(got) != 1 || got[0].ID != team {
		t.Fatalf("the bypass actors are %+v", got)
	}

	acme.RenameTeam("release", "shipping")
	w.Idle()
	w.As("mallory").Put(newcomer.Ruleset("main").Path, `{"enforcement": "disabled"}`)
	awaitRepoMain(w, newcomer)
}

func TestRulesetPlanShowsNamesAndNotIDs(t *testing.T) {
	t.Parallel()
	w, acme, api, _ := rulesetWorld(t, simulator.Team)
	acme.AddTeam("release")
	acme.AddApp("ci")
	w.Policy(rulesetPolicy(`repos: {topics: [prod]}, rules: [
		  {type: required_status_checks, parameters: {required_status_checks: [{context: build, app: ci}]}},
		  {type: workflows, parameters: {workflows: [{path: ci.yml, repository: web}]}},
		  {type: pull_request, parameters: {required_reviewers: [{team: release, file_patterns: ["*"], minimum_approvals: 1}]}}]`))
	w.Run("apply", "--yes").Want(0, `conditions.repositories: ["api", "web"]`, `"app": "ci"`, `"repository": "web"`,
		`"team": "release"`)

	api.Delete()
	acme.AddRepo("site", simulator.RepoSpec{Topics: []string{"prod"}})
	w.Run("plan").Want(2, fmt.Sprintf(`conditions.repositories: ["%d", "web"] → ["site", "web"]`, api.ID))
}

func TestRulesetIsNotCreatedTwice(t *testing.T) {
	t.Parallel()
	for name, quirks := range map[string]simulator.Quirks{"lost answer": {},
		"and stale reads": {StaleReads: 300 * time.Millisecond}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, acme, _, _ := rulesetWorld(t, simulator.Team, simulator.Options{Quirks: quirks})
			w.Fail("POST /orgs/acme/rulesets", 1, simulator.Failure{Status: http.StatusBadGateway, AfterWrite: true})
			w.Policy(rulesetPolicy("")).Apply()
			w.Await("an empty plan", func() bool { return len(w.Plan().Changes) == 0 })
			w.Converge()
			if quirks.StaleReads == 0 && len(w.Writes()) != 1 || len(acme.Rulesets()) != 1 {
				t.Errorf("the writes %v left %+v", w.Writes(), acme.Rulesets())
			}
			w.Policy(noRulesetsPolicy).Apply().WantChanges("delete acme ruleset/main")
		})
	}
}

func TestRulesetThatCannotBeReadIsUnknown(t *testing.T) {
	t.Parallel()
	w, acme, _, _ := rulesetWorld(t, simulator.Team)
	acme.SetPermission("organization_administration", "")
	w.Policy(rulesetPolicy("")).Apply().WantChanges().
		WantFinding("acme ruleset/main", plan.Unknown, "organization_administration").Want(1)
	w.NoWrites()

	addRulesetByHand(w, "/repos/acme/web", "main")
	acme.SetPermission("administration", "read")
	w.Policy(rulesetPolicy("level: repo, repos: {include: [web]}")).Apply().WantChanges().
		WantFinding("acme/web ruleset/main", plan.Unknown, "bypass actors")
	w.NoWrites()
}

func TestUnmanagedRulesets(t *testing.T) {
	t.Parallel()
	w, acme, api, web := rulesetWorld(t, simulator.Team)
	addRulesetByHand(w, "/orgs/acme", "stray")
	addRulesetByHand(w, web.Path(), "local")
	addRulesetByHand(w, web.Path(), "spared")
	addRulesetByHand(w, api.Path(), "frozen")
	api.SetArchived(true)
	treating := func(treatment string) string {
		return strings.Replace(rulesetPolicy("", "unmanaged: {rulesets: "+treatment+"}"), "rulesets: [",
			`rulesets: [{name: spared, mode: "off", rules: []}, `, 1)
	}
	w.Policy(treating("ignore")).Converge().WantChanges("create acme ruleset/main")
	w.Policy(treating("report")).Apply().WantChanges().
		WantFinding("acme unmanaged/rulesets", plan.Drifted, `"stray"`).
		WantFinding("acme/web unmanaged/rulesets", plan.Drifted, `"local"`)

	id := acme.Ruleset("main").ID
	w.As("alice").Put(acme.Ruleset("main").Path, `{"name": "renamed"}`)
	w.Policy(treating("delete")).Converge().
		WantChanges("update acme ruleset/main", "delete acme unmanaged/rulesets", "delete acme/web unmanaged/rulesets")
	wantProtectedBy(t, web, "main", "spared")
	if acme.Ruleset("main").ID != id || api.Ruleset("frozen").ID == 0 {
		t.Errorf("left: %+v and %+v", acme.Rulesets(), api.Rulesets())
	}
}

func TestRulesetIsRepairedThoughReadsTrailTheWebhook(t *testing.T) {
	t.Parallel()
	w, _, _, web := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy("level: repo")).Serve()
	w.Await("the ruleset", func() bool { return web.Ruleset("main").ID != 0 })
	w.Idle()
	const lag = time.Second
	created := time.Now()
	w.Await("the ruleset to be older than the lag", func() bool { return time.Since(created) > lag })
	w.Configure(func(o *simulator.Options) { o.Quirks.StaleReads = lag })
	w.As("alice").Put(web.Ruleset("main").Path, `{"enforcement": "disabled"}`)
	w.Await("the repair", func() bool { return web.Ruleset("main").Enforcement == "active" })
}

func TestRulesetKeepsWhatIsStricter(t *testing.T) {
	t.Parallel()
	w, acme, _, _ := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy("allow_stricter: true, bypass_actors: [{role: admin}], rules: [{type: deletion}, {type: pull_request}]")).
		Converge()
	edited := acme.Ruleset("main").Rule("pull_request")
	edited.Parameters["required_approving_review_count"] = 3
	w.As("alice").Put(acme.Ruleset("main").Path,
		map[string]any{"bypass_actors": []any{}, "rules": []simulator.Rule{edited, {Type: "creation"}}})
	if diff := w.Converge().WantChanges("update acme ruleset/main").Changes[0].Diff; len(diff) != 1 ||
		diff[0].Path != "rules.deletion" {
		t.Errorf("the repair changed %v", diff)
	}
	if got := acme.Ruleset("main"); len(got.Rules) != 3 || len(got.BypassActors) > 0 ||
		got.Rule("pull_request").Parameters["required_approving_review_count"] != 3.0 {
		t.Errorf("after the repair: %+v", got)
	}
}

func TestRulesetRenamedInThePolicyLeavesNoGap(t *testing.T) {
	t.Parallel()
	atBothRulesetLevels(t, func(t *testing.T, w *world, at rulesetLevel) {
		w.Policy(rulesetPolicy("level: " + at.name)).Converge()
		web := w.Org("acme").Repo("web")
		w.Intercept(func(r simulator.Request) *simulator.Failure {
			if len(web.ProtectedBy("main")) == 0 {
				t.Errorf("web is unprotected before %s", r)
			}
			return nil
		})
		w.Policy(strings.Replace(rulesetPolicy("level: "+at.name), "name: main", "name: trunk", 1)).Converge()
		wantProtectedBy(t, web, "trunk")
	})
}

func TestRulesetPastGitHubsLimitIsReported(t *testing.T) {
	t.Parallel()
	for _, forbidden := range []bool{false, true} {
		w, _, api, web := rulesetWorld(t, simulator.Team, simulator.Options{Quirks: simulator.Quirks{RulesetLimitForbidden: forbidden}})
		for i := range 75 {
			addRulesetByHand(w, api.Path(), fmt.Sprint("theirs-", i))
		}
		w.Policy(rulesetPolicy("level: repo")).Apply().WantFinding("acme/api ruleset/main", plan.Drifted, "limit of 75")
		wantProtectedBy(t, web, "main")
	}
}

func TestRulesetNamesAPrivateApp(t *testing.T) {
	t.Parallel()
	w, acme, _, _ := rulesetWorld(t, simulator.Team)
	id := acme.AddPrivateApp("deployer")
	w.Policy(rulesetPolicy("bypass_actors: [{app: deployer}]")).Converge()
	if actors := acme.Ruleset("main").BypassActors; len(actors) != 1 || actors[0].ID != id {
		t.Errorf("bypass actors %+v, want the App %d", actors, id)
	}
}
