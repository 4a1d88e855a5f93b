package actions

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const base = "/orgs/acme/actions/permissions"

func bench(t *testing.T, settings string) *controltest.Bench {
	t.Parallel()
	b := controltest.New(t, Driver(), controltest.Policy(t, "actions: {"+settings+"}"))
	b.Sim.Configure(func(o *simulator.Options) { o.Quirks.ActionsPutResets = true })
	return b
}

func TestChangesAndTheirUndo(t *testing.T) {
	type start map[string]string
	someActions := start{"": `{"enabled_repositories":"all","allowed_actions":"selected"}`,
		"/selected-actions": `{"verified_allowed":true,"patterns_allowed":["a/*","b/*"]}`}
	for name, c := range map[string]struct {
		start          start
		settings, want string
	}{
		"in another order":         {someActions, "patterns_allowed: [a/*, b/*]", ""},
		"the last pattern":         {someActions, "patterns_allowed: []", `{"patterns_allowed":[]}`},
		"a new pattern":            {someActions, "patterns_allowed: [a/*, c/*]", `{"patterns_allowed":["a/*","c/*"]}!`},
		"the others are not reset": {someActions, "sha_pinning_required: true", `{"sha_pinning_required":true}`},
		"weaker":                   {someActions, "allowed_actions: all", `{"allowed_actions":"all"}!`},
		"off stays off":            {start{"": `{"enabled_repositories":"none"}`}, "patterns_allowed: [a/*]", ""},
		"renamed fields": {nil, "artifact_and_log_retention_days: 7, self_hosted_runners: none",
			`{"artifact_and_log_retention_days":7} {"self_hosted_runners":"none"}`},
		"tokens and forks": {
			nil, "default_workflow_permissions: read, approval_policy: all_external_contributors, send_secrets_and_variables: true",
			`{"default_workflow_permissions":"read"} {"approval_policy":"all_external_contributors"} {"send_secrets_and_variables":true}!`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := bench(t, c.settings)
			for _, path := range []string{"", "/selected-actions"} {
				if c.start[path] != "" {
					b.Sim.As("mallory").Put(base+path, c.start[path])
				}
			}
			b.ExpectChanges(b.RoundTrip(), c.want)
		})
	}
}

func TestPatternsFollowTheSwitchToSelected(t *testing.T) {
	b := bench(t, "enabled_repositories: all, patterns_allowed: [acme/*]")
	b.Sim.As("mallory").Put(base, `{"enabled_repositories":"none"}`)
	b.ExpectChanges(b.Converge(), `{"allowed_actions":"selected","enabled_repositories":"all"}! {"patterns_allowed":["acme/*"]}`)
}

func TestOneEndpointsTroubleLeavesTheOthers(t *testing.T) {
	b := bench(t, "default_workflow_permissions: read, self_hosted_runners: none")
	b.Sim.Configure(func(o *simulator.Options) { o.Lacks = []string{"/self-hosted-runners"} })
	b.ExpectChanges(b.Expect("unsupported: self_hosted_runners"), `{"default_workflow_permissions":"read"}`)

	b.Sim.Fail("GET "+base+"/workflow", simulator.Always, simulator.Failure{Status: http.StatusInternalServerError})
	if result, err := b.Try(); err == nil {
		t.Errorf("a failed read gave the result %+v", result)
	}
}

func TestTheListOfRepositories(t *testing.T) {
	b := bench(t, "repos: {include: [svc-*]}")
	repo := func(name string, archived bool) control.Repo {
		return control.Repo{ID: b.Org.AddRepo(name).ID, Name: name, Archived: archived}
	}
	service, web, old, unseen := repo("svc-1", false), repo("web", false), repo("old", true), repo("unseen", false)
	b.Clients.Repos = func(context.Context) ([]control.Repo, error) { return []control.Repo{service, web, old}, nil }
	list := func(repos ...control.Repo) string {
		ids := map[int64]string{}
		for _, r := range repos {
			ids[r.ID] = r.Name
		}
		return string(idsOf(ids))
	}

	result := b.Converge()
	b.ExpectChanges(result, `{"enabled_repositories":"selected"} `+list(service))
	if got := []bool{result.Reach(service), result.Reach(web)}; !slices.Equal(got, []bool{false, true}) {
		t.Errorf("reaches the selected and the other: %v", got)
	}

	b.Sim.As("mallory").Put(base+"/repositories", list(web, old, unseen))
	result = b.RoundTrip()
	b.ExpectChanges(result, list(service, old, unseen))
	if got := result.Changes[0].Diff[1].Path; got != "repositories.web" {
		t.Errorf("the plan names %s", got)
	}
}

func TestOnlyWhatLetsMoreActionsRunIsWarnedOf(t *testing.T) {
	const action = "vendor/leaky@v1"
	for name, c := range map[string]struct{ before, after, warning string }{
		"a pattern is added":   {`[]`, `["vendor/*"]`, "Lets workflows use vendor/*."},
		"a pattern is removed": {`["vendor/*"]`, `[]`, ""},
		"a block is added":     {`["vendor/*"]`, `["vendor/*", "!vendor/leaky@*"]`, ""},
		"a block is removed":   {`["vendor/*", "!vendor/leaky@*"]`, `["vendor/*"]`, "No longer blocks vendor/leaky@*."},
		"a block stays":        {`["vendor/*", "a/*", "!vendor/leaky@*"]`, `["vendor/*", "!vendor/leaky@*"]`, ""},
	} {
		t.Run(name, func(t *testing.T) {
			b := bench(t, "patterns_allowed: "+c.after)
			b.Sim.As("mallory").Put(base, `{"enabled_repositories":"all","allowed_actions":"selected"}`)
			b.Sim.As("mallory").Put(base+"/selected-actions", `{"patterns_allowed":`+c.before+`}`)
			wasAllowed := b.Org.PatternsAllow(action)
			warning := strings.Join(b.Converge().Changes[0].Warnings, " ")
			if letIn := !wasAllowed && b.Org.PatternsAllow(action); warning != c.warning || letIn != (warning != "") {
				t.Errorf("the warning is %q, want %q; the change lets the action run: %t", warning, c.warning, letIn)
			}
		})
	}
}
