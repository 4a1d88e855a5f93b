package simulator_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
)

// playEveryEvent makes each change that has a webhook, and checks which events follow.
func playEveryEvent(t *testing.T) *simulator.Sim {
	t.Helper()
	sim := simtest.Start(t)
	in, org, other := listen(t, sim), sim.AddOrg("acme", simulator.Team), sim.AddOrg("other", simulator.Team)
	web, mallory := org.AddRepo("web"), sim.As("mallory")
	var pull *simulator.Pull
	asApp := func(line, body string) answer {
		return caller{t, sim, "token " + org.InstallationToken()}.do(line, body)
	}
	for _, step := range []struct {
		change func()
		events string
	}{
		{sim.Ping, "ping"},
		{func() { org.Install() }, "installation.created"},
		{func() { sim.As("importer[bot]").Post("/orgs/acme/repos", `{"name":"api"}`) }, "repository.created by importer[bot]"},
		{func() { asApp("POST /orgs/acme/rulesets", active("main", everywhere)) }, "repository_ruleset.created by acme-plumbline[bot]"},
		{func() { mallory.Put(org.Ruleset("main").Path, `{"enforcement":"disabled"}`) }, "repository_ruleset.edited by mallory"},
		{func() { mallory.Delete(org.Ruleset("main").Path) }, "repository_ruleset.deleted by mallory"},
		{func() { mallory.Put(orgSub, `{"include_claim_keys":["repo"]}`) }, ""},
		{func() { sim.Silently(func() { web.SetTopics("quiet") }) }, ""},
		{func() { web.Rename("site"); web.SetTopics("go") }, "repository.edited, repository.renamed"},
		{func() { web.SetArchived(true); web.SetArchived(false) }, "repository.archived, repository.unarchived"},
		{func() { web.SetVisibility("public"); web.SetVisibility("private") }, "repository.privatized, repository.publicized"},
		{func() { web.SetProperty("tier", "gold") }, "custom_property_values.updated"},
		{func() { org.AddTeam("a"); org.RenameTeam("a", "b"); org.DeleteTeam("b") }, "team.created, team.deleted, team.edited"},
		{func() { org.AddMember("mia"); org.RemoveMember("mia") }, "organization.member_added, organization.member_removed"},
		{func() { web.Push(files{"a": "1"}); web.Commit(simulator.Commit{Branch: "idea"}) }, "push, push"},
		{func() { pull = web.OpenPull(simulator.PullSpec{Branch: "idea", By: "mia"}) }, "pull_request.opened by mia"},
		{func() { web.Commit(simulator.Commit{Branch: "idea"}) }, "pull_request.synchronize, push"},
		{func() {
			web.RerunCheck(asApp("POST /repos/acme/site/check-runs", `{"name":"lint","head_sha":"`+pull.Head()+`"}`).ID())
		}, "check_run.created by acme-plumbline[bot], check_run.rerequested"},
		{func() { web.Comment(pull.Number, "mia", "Ready") }, "issue_comment.created by mia"},
		{func() { pull.Merge() }, "pull_request.closed, push"},
		{func() { web.OpenIssue("mia", "Help", "") }, "issues.opened by mia"},
		{func() { mallory.Patch("/repos/acme/site/issues/2", `{"state":"closed"}`) }, "issues.closed by mallory"},
		{func() { org.SelectRepos(web); org.Repo("api").SetTopics("unseen") }, "installation_repositories.removed"},
		{org.SelectAllRepos, "installation_repositories.added"},
		{func() { web.Transfer(other) }, "installation_repositories.removed"},
		{func() { web.Transfer(org) }, "repository.transferred"},
		{web.Delete, "installation_repositories.removed, repository.deleted"},
		{func() { org.Suspend(); org.AddRepo("unseen"); org.Unsuspend() }, "installation.suspend, installation.unsuspend"},
		{func() { org.SetPermission("attestations", "write") }, "installation.new_permissions_accepted"},
		{func() { org.Rename("apex") }, "installation_target.renamed, organization.renamed"},
		{org.Delete, "installation.deleted, organization.deleted"},
	} {
		step.change()
		equal(t, "events", strings.Join(in.take(), ", "), step.events)
	}
	return sim
}

func TestChangesSendSignedEvents(t *testing.T) {
	t.Parallel()
	playEveryEvent(t)
}

func TestEventsFitGitHubsDescription(t *testing.T) {
	t.Parallel()
	file, compiler := testenv.Data(t, "openapi", "webhooks.json"), jsonschema.NewCompiler()
	undescribed := []string{"check_run.created", "pull_request.closed"}
	for _, d := range playEveryEvent(t).Deliveries() {
		if slices.Contains(undescribed, d.Event+"."+d.Action) {
			continue
		}
		name := strings.ReplaceAll(strings.TrimSuffix(d.Event+"-"+d.Action, "-"), "_", "-")
		schema, err := compiler.Compile(file + "#/components/schemas/webhook-" + name)
		if err != nil {
			t.Fatal(err)
		}
		payload, err := jsonschema.UnmarshalJSON(bytes.NewReader(d.Payload))
		if err != nil {
			t.Fatal(err)
		}
		if err := schema.Validate(payload); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestFailedDeliveriesAreListedAndSentAgain(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team)
	in, app := listen(t, c.sim), c.asApp()
	in.answerWith(503)
	org.AddRepo("refused")
	equal(t, "attempts", len(in.take()), 1)
	in.answerWith(200)
	c.sim.Configure(func(o *simulator.Options) { o.Faults = simulator.Faults{DropWebhook: 1} })
	org.AddRepo("dropped")
	c.sim.Configure(func(o *simulator.Options) { o.Faults = simulator.Faults{DoubleWebhook: 1} })
	org.AddRepo("doubled")
	equal(t, "attempts", len(in.take()), 2)

	newest := app.get("/app/hook/deliveries?per_page=2").want(200, `"status":"OK"`, `!"status_code":0`)
	oldest := app.get(newest.next()).want(200, `"status_code":503`, `"status_code":0`)
	equal(t, "a third page", oldest.next(), "")
	dropped := c.sim.Deliveries()[1]
	app.get(fmt.Sprintf("/app/hook/deliveries/%d", dropped.ID)).want(200, "acme/dropped")
	app.do(fmt.Sprintf("POST /app/hook/deliveries/%d/attempts", dropped.ID), "").want(202)
	equal(t, "redelivered", in.take(), []string{"repository.created"})
	app.get("/app/hook/deliveries?per_page=1").want(200, dropped.GUID, `"redelivery":true`)
	app.get("/app/hook/config").want(200, c.sim.Options().WebhookURL, "!"+c.sim.Options().WebhookSecret)
	c.sim.SetWebhookURL("")
	app.get("/app/hook/config").want(404)
}

func TestSignature(t *testing.T) {
	t.Parallel()
	// The example in GitHub's guide to validating deliveries.
	equal(t, "signature", simulator.Signature("It's a Secret to Everybody", []byte("Hello, World!")),
		"sha256=757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17")
}
