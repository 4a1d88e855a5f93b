package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

func attributionAwait(w *world, place, actor string) store.Write {
	w.t.Helper()
	w.Await(place+" to be repaired after "+actor, func() bool {
		repair, repaired := auditRepairs(w)[place]
		return repaired && repair.Cause.Actor == actor
	})
	return auditRepairs(w)[place]
}

func TestAWebhooksSenderCostsNoRequest(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _, _ := auditOrg(w, simulator.Enterprise)
	w.Policy(auditPolicy + `audit:`).Serve()
	w.Await("the baseline", func() bool { return acme.Ruleset("main").ID != 0 })
	auditPoll(w)
	w.ResetRequests()
	auditPoll(w)
	const rulesets = "* /orgs/acme/rulesets*"
	perPoll := len(w.Requests(rulesets))

	w.ResetRequests()
	w.As("mallory").Put(acme.Ruleset("main").Path, `{"enforcement":"disabled"}`)
	attributionAwait(w, "ruleset/main", "mallory")
	auditPoll(w)
	auditAwaitCopy(w, acme)
	if requests := w.Requests(rulesets); len(requests) != perPoll+2 {
		t.Errorf("want a poll's %d requests and the repair's two, got %v", perPoll, requests)
	}
}

func TestHistoryNamesWhoEditedARulesetUnannounced(t *testing.T) {
	t.Parallel()
	w := newWorld(t, simulator.Options{Quirks: simulator.Quirks{SilentRulesetEdits: true}})
	acme, reports, _ := auditOrg(w, simulator.Team)
	w.Policy(auditPolicy).Serve()
	w.Await("the baseline", func() bool { return acme.Ruleset("main").ID != 0 })
	w.Idle()
	for _, actor := range []string{"mallory", "eve"} {
		w.As(actor).Put(acme.Ruleset("main").Path, `{"enforcement":"disabled"}`)
		auditPoll(w)
		repair := attributionAwait(w, "ruleset/main", actor)
		w.Run("history", repair.ID).Want(0, "The drift was made by "+actor+" at 20", "ruleset history")
	}
	w.Await("the report to say who and when", func() bool { return strings.Contains(reports.Issues()[0].Body, "`eve`, 20") })

	w.As("mallory").Put(acme.Ruleset("main").Path, `{"enforcement":"disabled"}`)
	w.As("eve").Put(acme.Ruleset("main").Path, `{"rules":[]}`)
	auditPoll(w)
	attributionAwait(w, "ruleset/main", "")
}

func TestLateEntriesNameTheCauseOrLeaveItUnknown(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		acme, _, web := auditOrg(w, simulator.Enterprise)
		w.Set("SECRET_NPM", "hunter2").Policy(auditPolicy + `audit:
			organization: {default_repository_permission: read}
			actions: {default_workflow_permissions: read, can_approve_pull_request_reviews: false}
			oidc: {include_claim_keys: [repo, context, job_workflow_ref]}
			properties: [{name: tier, value_type: string}]
			registries: [{name: npm, registry_type: npm_registry, url: "https://npm.acme.example", secret: NPM}]`).Serve()
		w.Await("the baseline", func() bool { return len(web.SubjectKeys()) == 3 && len(acme.Registries()) == 1 })
		auditPoll(w)
		delay := func(by time.Duration) { w.Configure(func(o *simulator.Options) { o.Quirks.AuditDelay = by }) }

		delay(time.Hour)
		w.Silently(func() {
			w.As("olga").Patch("/orgs/acme", `{"default_repository_permission":"admin"}`)
			w.As("ruth").Delete(acme.Ruleset("main").Path)
			w.As("pat").Delete("/orgs/acme/properties/schema/tier")
			w.As("reg").Delete("/orgs/acme/private-registries/" + acme.Registries()[0].Name)
			w.As("ann").Put("/orgs/acme/actions/permissions/workflow", `{"default_workflow_permissions":"write"}`)
			w.As("bob").Put("/orgs/acme/actions/permissions/workflow", `{"can_approve_pull_request_reviews":true}`)
			w.As("rita").Put(web.Path()+"/actions/oidc/customization/sub", `{"use_default":true}`)
		})
		between := time.Now()
		auditPoll(w)
		want := map[string]string{"organization": "olga", "ruleset/main": "ruth", "property/tier": "pat", "registry/npm": "reg",
			"actions": ""}
		for place := range want {
			attributionAwait(w, place, "")
		}

		// No poll or webhook finds the repository's drift: only its entry does.
		delay(0)
		auditPoll(w)
		want["web oidc"] = "rita"
		for place, actor := range want {
			attributionAwait(w, place, actor)
		}

		acme.AddAuditEntry(between, "oscar", "org.update_default_repository_permission", nil)
		auditPoll(w)
		attributionAwait(w, "organization", "")
	}, simulator.Options{Quirks: simulator.Quirks{AuditsOIDCAndRegistries: true}})
}

// olgaLoosensTheOrg serves an org with an archive, and has a poll find a change that no webhook tells of.
func olgaLoosensTheOrg(w *world) *simulator.Org {
	w.t.Helper()
	acme, _, _ := auditOrg(w, simulator.Enterprise)
	w.Policy(auditPolicy + "audit:\norganization: {default_repository_permission: read}").Serve()
	w.Await("the baseline", func() bool { return acme.Ruleset("main").ID != 0 })
	auditPoll(w)
	w.As("olga").Patch("/orgs/acme", `{"default_repository_permission":"admin"}`)
	auditPoll(w)
	return acme
}

func TestAnEarlierOrUnrelatedEntryBlamesNobody(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := olgaLoosensTheOrg(w)
	first := attributionAwait(w, "organization", "olga")

	acme.AddAuditEntry(time.Now(), "bystander", "org.update_member_repository_creation_permission", nil)
	acme.SetSetting("default_repository_permission", "write")
	auditPoll(w)
	if second := attributionAwait(w, "organization", ""); second.ID == first.ID {
		t.Errorf("%s lost its cause", first.ID)
	}
}

func TestWhatCannotBeFixedHidesNoRepair(t *testing.T) {
	t.Parallel()
	for name, stuck := range map[string]string{
		"read-only": "two_factor_requirement_enabled: true", "locked": "members_can_fork_private_repositories: true",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t)
			acme, _, _ := auditOrg(w, simulator.Enterprise)
			acme.Lock("members_can_fork_private_repositories")
			w.Policy(auditPolicy + "audit:\norganization: {default_repository_permission: none, " + stuck + "}").Serve()
			w.Await("the baseline", func() bool { return acme.Ruleset("main").ID != 0 })
			auditPoll(w)
			if repair, found := auditRepairs(w)["organization"]; found {
				t.Errorf("the rollout counts as the repair %s", repair.ID)
			}
			for _, actor := range []string{"olga", "mallory"} {
				w.As(actor).Patch("/orgs/acme", `{"default_repository_permission":"admin"}`)
				auditPoll(w)
				attributionAwait(w, "organization", actor)
			}
			var drifts []string
			for _, d := range evidenceOf(w).Drifts {
				drifts = append(drifts, d.Actor+" "+string(d.Ending))
			}
			if want := []string{" open", "olga repaired", "mallory repaired"}; !slices.Equal(drifts, want) {
				t.Errorf("the evidence has the drifts %q, want %q", drifts, want)
			}
		})
	}
}

func TestEntriesNameWhoChangedForkingAndSecuritySettings(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, _, web := auditOrg(w, simulator.Enterprise)
	api := acme.AddRepo("api")
	w.Policy(auditPolicy + `audit:
		organization: {members_can_fork_private_repositories: true}
		actions: {approval_policy: all_external_contributors}
		repositories:
		- {name: forks, repos: {include: [web]}, settings: {allow_forking: false}}
		- {name: leaks, repos: {include: [web]}, settings: {security_and_analysis: {secret_scanning: {status: enabled}}}}
		code_security: [{name: base, repos: {include: [api]}, dependabot_alerts: enabled}]`).Serve()
	w.Await("the attachment", func() bool { _, status := api.Configuration(); return status == "enforced" })
	// Until Plumbline has seen the attachment, it takes a detached repository for one that is still waiting, for a while.
	must(t, w.Store().Enqueue(t.Context(), work.Repo(auditOrgID(w), api.ID)))
	w.Idle()
	auditPoll(w)
	enter := func(actor, action string, fields map[string]any) {
		acme.AddAuditEntry(time.Now(), actor, action, fields)
	}

	// No sweep is due, so only their entries have the repositories checked.
	w.As("fay").Patch(web.Path(), `{"allow_forking":true}`)
	enter("fay", "private_repository_forking.enable", map[string]any{"repo": "acme/web"})
	auditPoll(w)
	attributionAwait(w, "web repository/forks", "fay")

	w.As("sid").Patch(web.Path(), `{"security_and_analysis":{"secret_scanning":{"status":"disabled"}}}`)
	enter("sid", "repository_secret_scanning.disable", map[string]any{"repo": "acme/web"})
	w.As("dee").Try(http.MethodDelete, "/orgs/acme/code-security/configurations/detach",
		map[string]any{"selected_repository_ids": []int64{api.ID}})
	enter("dee", "repository_security_configuration.removed", map[string]any{"repo": "acme/api"})
	w.As("ann").Put("/orgs/acme/actions/permissions/fork-pr-contributor-approval", `{"approval_policy":"first_time_contributors"}`)
	auditPoll(w)
	for place, actor := range map[string]string{"web repository/leaks": "sid", "api code_security/base": "dee", "actions": "ann"} {
		attributionAwait(w, place, actor)
	}

	id := w.As("cy").Get(api.Path() + "/code-security-configuration").Object()["configuration"].(map[string]any)["id"]
	w.As("cy").Patch(fmt.Sprintf("/orgs/acme/code-security/configurations/%.0f", id), `{"dependabot_alerts":"disabled"}`)
	enter("cy", "security_configuration.update", map[string]any{"security_configuration_name": "base"})
	enter("bystander", "security_configuration.update", map[string]any{"security_configuration_name": "other"})
	w.As("olga").Patch("/orgs/acme", `{"members_can_fork_private_repositories":false}`)
	enter("olga", "private_repository_forking.disable", nil)
	auditPoll(w)
	attributionAwait(w, "code_security/base", "cy")
	attributionAwait(w, "organization", "olga")
}

func TestAWebhooksSenderIsBlamedOnlyForItsFields(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	_, _, web := auditOrg(w, simulator.Team)
	w.Policy(auditPolicy + `repositories: [{name: a, settings: {has_wiki: false, visibility: [private]}}]`).Serve()
	w.Await("the baseline", func() bool { return web.Setting("has_wiki") == false })
	w.Idle()
	w.As("mallory").Patch(web.Path(), `{"has_wiki":true}`)
	w.As("alice").Patch(web.Path(), `{"visibility":"public"}`)
	w.Await("the repairs", func() bool { return web.Setting("has_wiki") == false })
	w.Idle()
	var drifts []string
	for _, d := range evidenceOf(w).Drifts {
		drifts = append(drifts, fmt.Sprint(d.Actor, d.Fields))
	}
	if want := []string{"alice[visibility]", "[has_wiki]"}; !slices.Equal(drifts, want) {
		t.Errorf("the evidence has the drifts %q, want %q", drifts, want)
	}
}
