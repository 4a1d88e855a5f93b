package e2e

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	tiers = `
version: 1
mode: enforce
orgs: [acme]
properties: [{name: tier, value_type: single_select, allowed_values: [production, sandbox]}]
`
	inProduction = "{properties: {tier: production}}"
	setsTier     = `repositories:
  - {name: tagged, repos: ` + inProduction + `, topics: [live]}
  - {name: services, repos: {include: ["svc-*"]}, properties: {tier: production}}
`
)

// rulesetsOn has a ruleset whose selection GitHub evaluates, and one in each repository.
func rulesetsOn(selector string) string {
	const onMain = ", conditions: {ref_name: {include: [main]}}, rules: [{type: deletion}]}\n"
	return "rulesets:\n  - {name: org, repos: " + selector + onMain + "  - {name: own, level: repo, repos: " + selector + onMain
}

func hasBothRulesets(repo *simulator.Repo) bool { return len(repo.ProtectedBy("main")) == 2 }

// wantValuesFirst wants no ruleset to be written before the last value is.
func wantValuesFirst(w *world) {
	w.t.Helper()
	var order string
	for _, request := range w.Requests() {
		if request.Matches("PATCH */properties/values") {
			order += "v"
		} else if request.IsWrite() && request.Matches("*/rulesets*") {
			order += "r"
		}
	}
	if !strings.Contains(order, "vr") || strings.Contains(order, "rv") {
		w.t.Errorf("values and rulesets were written in the order %s", order)
	}
}

func TestOnePassSetsValuesAndThenWhatSelectsByThem(t *testing.T) {
	t.Parallel()
	for mode, quirks := range map[string]simulator.Quirks{"enforce": {}, "manual": simulator.OtherQuirks()} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			text := strings.Replace(tiers, "enforce", mode, 1) + setsTier + rulesetsOn(inProduction)
			w := newWorld(t, simulator.Options{Quirks: quirks}).Policy(text)
			acme := w.AddOrg("acme", simulator.Enterprise).Install()
			api, web, docs := acme.AddRepo("svc-api"), acme.AddRepo("svc-web"), acme.AddRepo("docs")
			w.Run("plan", "--all").Want(2, "Brings the repository under ruleset/org, ruleset/own", "Gaining it: svc-api, svc-web.")
			w.Converge()
			wantValuesFirst(w)
			if !hasBothRulesets(api) || !hasBothRulesets(web) || len(docs.ProtectedBy("main")) > 0 || len(api.Topics()) != 1 {
				t.Errorf("svc-api has %v and the topics %v", api.ProtectedBy("main"), api.Topics())
			}
		})
	}
}

func TestAnEditedValueIsPutBackAndTakesNothingAwayMeanwhile(t *testing.T) {
	t.Parallel()
	const listed = "{properties: {tier: production}, visibility: [public, private]}"
	w := newWorld(t).Policy(tiers + setsTier + rulesetsOn(listed) +
		"labels: [{name: play, repos: {properties: {tier: sandbox}}, labels: [{name: toy}]}]")
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	api := acme.AddRepo("svc-api")
	w.Converge()
	w.Serve()
	w.Idle()
	edit := func() {
		w.As("mallory").Patch(api.Path()+"/properties/values", `{"properties": [{"property_name": "tier", "value": "sandbox"}]}`)
	}
	edit()
	w.Await("the value", func() bool { return api.Property("tier") == "production" })
	w.Idle()
	writes, err := w.Store().Writes(t.Context(), store.Filter{Orgs: []int64{acme.ID}, Limit: 1})
	must(t, err)
	if last := writes[0]; last.Reason != store.ForRepair || last.Cause.Actor != "mallory" || last.Control != "repository/services" {
		t.Errorf("the last write is %+v", last.Entry)
	}

	web := acme.AddRepo("svc-web")
	w.Await("the new repository", func() bool { return hasBothRulesets(web) && len(web.Topics()) == 1 })
	w.Idle()

	stop := w.Fail("PATCH /orgs/acme/properties/values", simulator.Always, simulator.Failure{Status: 422})
	edit()
	w.AwaitFinding(acme, "acme/svc-api repository/services", plan.Drifted, "GitHub refused")
	w.Poll(acme)
	w.Idle()
	isHeld := func(finding plan.Finding) bool { return finding.Status == plan.Held }
	if !hasBothRulesets(api) || len(api.Labels()) > 0 || slices.ContainsFunc(w.CurrentStatus(acme).Findings, isHeld) {
		t.Errorf("svc-api has %v and the labels %v: %+v", api.ProtectedBy("main"), api.Labels(), w.CurrentStatus(acme).Findings)
	}
	stop()

	w.Run("undo", writes[0].ID).Want(0)
	w.Await("the undone value to count", func() bool { return len(api.Labels()) == 1 })
}

func TestAValueCountsTowardTheLimitsAsWhatItCauses(t *testing.T) {
	t.Parallel()
	for limits, reason := range map[string]string{
		"max_additions: 1": "newly bind 2 repositories", "always_hold: [create]": "creates something", "max_changes: 1": "max_changes",
	} {
		t.Run(limits, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t).Policy(tiers + rulesetsOn(inProduction))
			acme := w.AddOrg("acme", simulator.Enterprise).Install()
			acme.AddRepo("svc-api")
			acme.AddRepo("svc-web")
			w.Apply()
			w.Policy(tiers + rulesetsOn(inProduction) + setsTier + "limits: {" + limits + "}")
			w.Plan().WantFinding("acme repository/services", plan.Held, reason)
		})
	}
}

func TestARulesetMovesToAPropertyOnlyOnceItsValuesAreSet(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(noRulesetsPolicy + rulesetsOn(`{include: ["svc-*"]}`))
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	api, web := acme.AddRepo("svc-api"), acme.AddRepo("svc-web")
	w.Converge()
	w.ResetRequests()
	w.Policy(tiers + setsTier + rulesetsOn(inProduction) + "limits: {max_changes: 1}")
	w.Plan().WantFinding("acme ruleset/own", plan.Held, "repository/services has yet to set")
	server := w.Serve()
	w.AwaitFinding(acme, "acme repository/services", plan.Held, "max_changes")
	w.AwaitFinding(acme, "acme ruleset/own", plan.Held, "repository/services has yet to set")
	w.Idle()
	if !hasBothRulesets(api) || api.Property("tier") != nil {
		t.Fatalf("svc-api has %v and the tier %v", api.ProtectedBy("main"), api.Property("tier"))
	}

	w.Policy(tiers + setsTier + rulesetsOn(inProduction))
	server.Reload()
	w.AwaitStatus(acme, plan.OK)
	w.Idle()
	wantValuesFirst(w)
	isDeletion := func(request simulator.Request) bool { return request.Matches("DELETE *") }
	if !hasBothRulesets(api) || !hasBothRulesets(web) || slices.ContainsFunc(w.Requests(), isDeletion) {
		t.Errorf("svc-api has %v after %v", api.ProtectedBy("main"), w.Requests())
	}
}

func TestAValueThatWouldTakeAccessAwayIsHeld(t *testing.T) {
	t.Parallel()
	const capped = tiers + "limits: {max_removals: 1}\n" +
		"access: [{name: capped, repos: " + inProduction + ", others: {outside: none}}]\n"
	w := newWorld(t).Policy(capped)
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	acme.AddRepo("svc-api").AddCollaborator("carl", "write")
	acme.AddRepo("svc-web").AddCollaborator("cora", "write")
	w.Apply()
	w.Policy(capped+setsTier).Plan().WantFinding("acme repository/services", plan.Held, "take access from 2 people")
}

func TestImportedTopicsAndValuesAreInLineAndRestoreWhatIsLost(t *testing.T) {
	t.Parallel()
	w := newWorld(t, simulator.Options{Quirks: simulator.Quirks{ReposOmitProperties: true}})
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	acme.InheritProperty("tier", "production")
	api := acme.AddRepo("api", simulator.RepoSpec{Topics: []string{"go", "live"}, Properties: map[string]any{"tier": "production"}})
	acme.AddRepo("docs")
	w.As(simulator.Owner).Put(api.Path()+"/immutable-releases", "")
	w.Run("import", "org", "acme", "--out", "imported").Want(0)
	w.Set("POLICY", filepath.Join(w.Dir, "imported")).InLine()
	api.SetTopics("go")
	api.SetProperty("tier", nil)
	w.As(simulator.Owner).Delete(api.Path() + "/immutable-releases")
	w.Run("plan").Want(2, `topics: ["live"]`, `properties.tier: "production"`, "immutable_releases: false")
}

func TestAPlanShowsWhatANewValueTakesAwayAndAWaiverKeepsTheOldOne(t *testing.T) {
	t.Parallel()
	text := tiers + setsTier + rulesetsOn(inProduction)
	w := newWorld(t).Policy(text)
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	api, web := acme.AddRepo("svc-api"), acme.AddRepo("svc-web")
	w.Converge()
	w.Run("waive", "repository/services", "--org", "acme", "--repo", "svc-web", "--for", "1h", "--because", "migration").Want(0)
	w.Policy(strings.Replace(text, `"svc-*"]}, properties: {tier: production}`, `"svc-*"]}, properties: {tier: sandbox}`, 1))
	w.Run("plan").Want(2, "Takes the repository out of ruleset/org, ruleset/own", "delete ruleset/own")
	w.Apply()
	if api.Property("tier") != "sandbox" || len(api.ProtectedBy("main")) > 0 || !hasBothRulesets(web) {
		t.Errorf("svc-api has %v, and svc-web %v", api.ProtectedBy("main"), web.ProtectedBy("main"))
	}
}

func TestARenameGetsAValueButNotTheSecretThatSelectsByIt(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Set("SECRET_DEPLOY", "hunter2").Policy(tiers + setsTier +
		"secrets: [{name: DEPLOY, secret: DEPLOY, level: repo, repos: " + inProduction + "}]")
	acme := w.AddOrg("acme", simulator.Enterprise).Install()
	api, docs := acme.AddRepo("svc-api"), acme.AddRepo("docs")
	hasSecret := func(repo *simulator.Repo) bool { return len(w.Requests("PUT "+repo.Path()+"/actions/secrets/*")) > 0 }
	w.Apply()
	if !hasSecret(api) {
		t.Fatal("one apply did not deliver the secret")
	}
	w.Serve()
	w.Idle()
	docs.Rename("svc-docs")
	w.AwaitFinding(acme, "acme/svc-docs secret/DEPLOY", plan.Held, "its own admins can edit")
	w.Idle()
	if docs.Property("tier") != "production" || hasSecret(docs) {
		t.Errorf("svc-docs has the tier %v, after %v", docs.Property("tier"), w.Requests("PUT *"))
	}
}
