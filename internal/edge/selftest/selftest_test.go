package selftest

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/scratch"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestEveryKindHasASelftest(t *testing.T) {
	lists, fields := map[string]string{}, map[string]string{}
	for _, kind := range kinds.All(kinds.Options{}) {
		name := kind.Describe().Name
		tried, is := control.As[scratch.Kind](kind)
		if !is || !slices.ContainsFunc(tried.Selftest(), func(c scratch.Check) bool { return c.Policy != "" }) {
			t.Errorf("the kind %s needs a Selftest method with a sample: see docs/adding-a-control.md", name)
			continue
		}
		for _, c := range tried.Selftest() {
			for _, thing := range c.Makes {
				if other, isTaken := lists[thing.Noun]; isTaken && other != thing.List {
					t.Errorf("%s: two things are called %q, so one would never be cleaned up", name, thing.Noun)
				}
				lists[thing.Noun] = thing.List
			}
			if s := c.Changes; s != nil {
				if other, isTaken := fields[s.Field]; isTaken && other != s.Path || len(noteName(*s)) > 50 {
					t.Errorf("%s: the field %s is another setting's too, or too long for a label's name", name, s.Field)
				}
				fields[s.Field] = s.Path
			}
		}
	}
}

func TestAWholeRunAgreesWithTheSimulator(t *testing.T) {
	t.Parallel()
	granted := permissionsIn(section(t, "Permissions for a full run") + "`metadata: read`")
	b := newBench(t, simulator.Enterprise, simulator.Options{Permissions: granted})
	b.AddOrg("globex", simulator.Enterprise).Install().AddRepo("sandbox")
	test := b.newTest()
	if writes := b.Writes(); len(writes) > 0 {
		t.Errorf("before anyone is asked, it sends %v", writes)
	}
	all := b.runTest(test)
	for _, c := range test.checks {
		if c.Policy != "" {
			all.want(t, c.Name, Agrees, "")
		}
	}
	for _, name := range []string{
		"ruleset/graphql", "repository/graphql", "labels/graphql", "classic_protection/graphql", "file/present-graphql",
	} {
		all.want(t, name, Agrees, "")
	}
	all.wantNoDifference(t)
	for _, result := range all {
		if strings.Contains(result.Detail, "permissions rule this out") {
			t.Errorf("with the permissions that docs/selftest.md lists: %+v", result)
		}
	}
	for _, request := range b.Requests() {
		if request.Org == "globex" || strings.Contains(request.Path, "globex") {
			t.Errorf("%s is about another org", request)
		}
	}
	counts := b.Counts()
	if counts.Tokens != 1 {
		t.Errorf("it got %d tokens, want only the scratch org's", counts.Tokens)
	}
	// Requests are sent one by one, and the second between two writes passes while it reads.
	const latency = 250 * time.Millisecond
	if takes := time.Duration(counts.Requests)*latency + time.Duration(counts.Writes)*time.Second/2; takes > 10*time.Minute {
		t.Errorf("%d requests with %d writes would take about %s", counts.Requests, counts.Writes, takes)
	}

	recording := record(t, test, all)
	if differences := replay(t, recording, unchecked(simulator.Options{})); len(differences) > 0 {
		t.Errorf("the simulator differs from itself:\n%s", strings.Join(differences, "\n"))
	}
}

func (r results) wantNoDifference(t *testing.T) {
	t.Helper()
	for _, result := range r {
		if result.Outcome == Differs || result.Outcome == Skipped && result.Detail == "" {
			t.Errorf("%+v", result)
		}
	}
}

// fill gives the org one of everything, each with "zq" in its name.
func (b *bench) fill() {
	owner, repo := b.As(simulator.Owner), b.repo.Path()
	b.org.AddMember("zq-dana").AddTeam("zq team", "zq-dana")
	b.org.InviteMember("zq-nina").InviteByEmail("zq@mail.example", "direct_member")
	b.org.AuthorizeCredential(simulator.Credential{Login: "zq-dana", Label: "zq-laptop", Scopes: []string{"admin:org"}})
	b.org.GrantToken(simulator.FineGrainedToken{Login: "zq-dana"})
	b.org.InstallApp("zq-bot", map[string]string{"contents": "write"})
	b.org.InheritProperty("zq_owner", "zq-payments")
	b.repo.SetProperty("zq_owner", "zq-payments")
	b.repo.SetTopics("zq-topic")
	b.repo.AddTeam("zq-team", "write").AddCollaborator("zq-contractor", "read").AddDeployKey(simulator.DeployKey{Title: "zq-ci"})
	b.repo.ProtectBranch("zq/*")
	b.repo.Push(map[string]string{"zq.txt": "zq"})
	other := b.org.AddRepo("zq-other", simulator.RepoSpec{Description: "zq plans", DefaultBranch: "zq-trunk"})
	owner.Put("/orgs/acme/actions/oidc/customization/sub", `{"include_claim_keys": ["repo", "repo_property_zq_owner"]}`)
	owner.Put(other.Path()+"/environments/zq%20live", "{}")
	owner.PutSecret("/orgs/acme/actions/secrets", "ZQ_KEY", "zq-secret")
	owner.Post(repo+"/labels", `{"name": "zq-bug", "description": "zq"}`)
	owner.Post(repo+"/actions/variables", `{"name": "ZQ_REGION", "value": "zq-west"}`)
	owner.Post(repo+"/hooks", `{"config": {"url": "https://zq.example/?token=zq-secret"}}`)
	owner.Post("/orgs/acme/private-registries", `{"registry_type": "docker_registry", "url": "https://zq.example",
		"visibility": "all", "auth_type": "oidc_azure", "tenant_id": "zq-tenant", "client_id": "zq-client"}`)
	// This one has the selftest's name in it, and is not the selftest's.
	owner.Post(repo+"/rulesets", `{"name": "zq `+scratch.Name+`", "enforcement": "active",
		"conditions": {"ref_name": {"include": ["refs/heads/`+scratch.Name+`"], "exclude": []}}}`)
}

func TestAnOrgThatHasThingsKeepsThemOutOfHarmAndOutOfTheRecording(t *testing.T) {
	t.Parallel()
	b := newBench(t, simulator.Team, unchecked(simulator.Options{Quirks: simulator.OtherQuirks()}))
	b.fill()
	var tokens sync.Map
	b.Configure(func(o *simulator.Options) {
		o.Observe = func(e simulator.Exchange) {
			if strings.HasSuffix(e.Route, "/access_tokens") {
				tokens.Store(simulator.Response{Body: e.Answer}.Object()["token"], true)
			}
		}
	})
	b.Fail("GET */team-sync/*", 1, simulator.Failure{
		Status: http.StatusForbidden, Message: "Ask ZQ-Dana (zq2@mail.example) about zq live in acme/zq-other, from 10.1.2.3.",
	})
	test := b.newTest()
	all := b.runTest(test)
	all.wantNoDifference(t)
	for _, c := range test.checks {
		switch {
		case strings.HasPrefix(c.Name, "unmanaged/") || c.Name == "deploy_keys/round-trip":
			all.want(t, c.Name, Skipped, "that the selftest has not made")
		case c.Name == "classic_protection/round-trip" || c.Name == "credentials/read":
			all.want(t, c.Name, Skipped, "")
		case c.Policy != "":
			all.want(t, c.Name, Agrees, "")
		}
	}

	recording := strings.ToLower(record(t, test, all))
	hidden := []string{"zq", "acme", "sandbox", simulator.Owner, "127.0.0.1", "10.1.2.3", "eyj", "ssh-ed25519"}
	for token := range tokens.Range {
		hidden = append(hidden, token.(string))
	}
	for _, write := range b.Writes() {
		body := simulator.Response{Body: write.Body}.Object()
		config, _ := body["config"].(map[string]any)
		for _, secret := range []any{body["encrypted_value"], config["secret"]} {
			if secret != nil && secret != scratch.Name {
				hidden = append(hidden, secret.(string))
			}
		}
	}
	for _, id := range []int64{b.org.ID, b.repo.ID, b.AppID} {
		hidden = append(hidden, ":"+scratch.Text(float64(id))+",")
	}
	for _, text := range hidden {
		if at := strings.Index(recording, strings.ToLower(text)); at >= 0 {
			t.Errorf("the recording has %q: %.200s", text, recording[max(0, at-100):])
		}
	}
	if !strings.Contains(recording, "about text-") || !strings.Contains(recording, `"enforcement":"active"`) {
		t.Error("the recording has lost GitHub's own words")
	}
}

func TestWhatThePlanOrThePermissionsRuleOutIsSkipped(t *testing.T) {
	t.Parallel()
	free := newEmptyBench(t, simulator.Free, unchecked(simulator.Options{})).run("ruleset", "environment", "file",
		"classic_protection", "secret/org-round-trip", "variable/org-round-trip", "credentials")
	free.wantNoDifference(t)
	free.want(t, "ruleset/round-trip", Skipped, "Upgrade to GitHub")
	free.want(t, "file/round-trip", Skipped, "The repository is empty")

	b := newBench(t, simulator.Enterprise, unchecked(simulator.Options{Permissions: map[string]string{
		"metadata": "read", "administration": "read", "members": "read", "organization_administration": "write",
	}}))
	few := b.run()
	few.wantNoDifference(t)
	few.want(t, "autolink/round-trip", Skipped, "lacks `administration: write`")
	few.want(t, "organization/round-trip", Skipped, "lacks `issues: write`")
	few.want(t, "ruleset/org-round-trip", Agrees, "")

	old := newBench(t, simulator.Enterprise, unchecked(simulator.Options{
		Lacks: []string{"/code-security", "/oidc/", "retention"}, GraphQL: simulator.GraphQL{Off: true},
	})).run("code_security", "oidc", "actions", "classic_protection", "labels", "access/permission-sources")
	old.wantNoDifference(t)
	old.want(t, "code_security/round-trip", Skipped, "404")
	old.want(t, "labels/round-trip", Agrees, "")
	old.want(t, "labels/graphql", Skipped, "GraphQL shows nothing")
}

func TestThePreviewAndThePageNameThePermissionsForAWholeRun(t *testing.T) {
	t.Parallel()
	b := newBench(t, simulator.Team, unchecked(simulator.Options{Permissions: map[string]string{"metadata": "read"}}))
	previewed, documented := permissionsIn(b.newTest().Preview()), permissionsIn(section(t, "Permissions for a full run"))
	// TestAWholeRunAgreesWithTheSimulator shows that these are enough.
	if !maps.Equal(previewed, documented) {
		t.Errorf("the preview asks for %v, and docs/selftest.md for %v", previewed, documented)
	}
	if preview := b.newTest("autolink", "actions").Preview(); strings.Contains(preview, "It changes") {
		t.Errorf("the preview has a change that the App cannot make:\n%s", preview)
	}
}

func TestNoBranchIsMadeThatARuleMightKeep(t *testing.T) {
	t.Parallel()
	for pattern, want := range map[string]Outcome{
		"~ALL": Skipped, "**/*": Skipped, "plumbline/*": Skipped, "~DEFAULT_BRANCH": Agrees, "*": Agrees, "release/*": Agrees,
	} {
		b := newBench(t, simulator.Team, unchecked(simulator.Options{}))
		if strings.HasPrefix(pattern, "~") {
			b.As("alice").Post("/orgs/acme/rulesets", `{"name": "keep", "enforcement": "active", "rules": [{"type": "deletion"}],
				"conditions": {"ref_name": {"include": ["`+pattern+`"], "exclude": []},
				"repository_name": {"include": ["~ALL"], "exclude": []}}}`)
		} else {
			b.repo.ProtectBranch(pattern)
		}
		if got := b.run("file/round-trip")["file/round-trip"]; got.Outcome != want || want == Skipped && len(b.Writes()) > 0 {
			t.Errorf("under a rule for %s: %+v after %d writes, want %s", pattern, got, len(b.Writes()), want)
		}
	}
}

func TestAPullRequestThatSomeoneHasClosedDoesNotFailLaterRuns(t *testing.T) {
	t.Parallel()
	b := newBench(t, simulator.Team, unchecked(simulator.Options{}))
	if err := b.interrupt("file/round-trip", 4, true); err == nil {
		t.Fatal("the run was not killed")
	}
	b.As("alice").Patch(b.repo.Path()+"/pulls/1", `{"state": "closed"}`)
	all := results{}
	must(t, b.newTest("file/round-trip").Run(t.Context(), func(result Result) { all[result.Name] = result }))
	all.want(t, "file/round-trip", Agrees, "")
}

func TestWhatAppearsAfterThePlanIsNotDeleted(t *testing.T) {
	t.Parallel()
	b := newBench(t, simulator.Team, unchecked(simulator.Options{}))
	var reads atomic.Int64
	b.Intercept(func(r simulator.Request) *simulator.Failure {
		// The first listing of the repositories is the plan's, and the second that of apply.
		if r.String() == "GET /orgs/acme/repos" && reads.Add(1) == 2 {
			b.repo.AddDeployKey(simulator.DeployKey{Title: "ci"})
		}
		return nil
	})
	must(t, b.newTest("deploy_keys/round-trip").Run(t.Context(), func(Result) {}))
	if keys := b.repo.DeployKeys(); len(keys) != 1 || keys[0].Title != "ci" {
		t.Errorf("the keys are %+v, want only ci", keys)
	}
}

func TestAGitHubThatMisbehavesIsNoticed(t *testing.T) {
	t.Parallel()
	// pretend answers a write with success, and does not make it.
	pretend := func(pattern string, times int) func(*bench) {
		return func(b *bench) { b.Fail(pattern, times, simulator.Failure{Status: http.StatusNoContent}) }
	}
	fail := func(pattern string, status int, message string) func(*bench) {
		return func(b *bench) { b.Fail(pattern, simulator.Always, simulator.Failure{Status: status, Message: message}) }
	}
	misread := func(sent, understood string) func(*bench) {
		return func(b *bench) { b.rewrite = strings.NewReplacer(sent, understood) }
	}
	for _, c := range []struct {
		name, detail string
		misbehave    func(*bench)
	}{
		{"actions/round-trip", "apply: the next plan is not empty", pretend("PUT */artifact-and-log-retention", simulator.Always)},
		{"labels/round-trip", "repair: the plan is empty", pretend("PATCH */labels/*", 1)},
		{"autolink/round-trip", "422 No autolinks today", fail("POST */autolinks", 422, "No autolinks today")},
		{"property/round-trip", "undo: GitHub has 1", pretend("DELETE */properties/schema/*", 1)},
		{"apps/read", "apps is unknown", fail("GET /orgs/acme/installations", 500, "")},
		{"repository/alerts-off", "a bare 404", fail("GET */vulnerability-alerts", 404, "Not Found")},
		{"ruleset/push", "422 No", fail("POST */rulesets", 422, "No")},
		{"environment/plan", "422 No", fail("PUT */environments/*", 422, "No")},
		{"code_security/secret-scanning-alone", "422 No", fail("POST */configurations", 422, "No")},
		{"ruleset/no-checks", "Plumbline assumes", misread(`_checks":[]`, `_checks":[{"context":"ci"}]`)},
		{"ruleset/evaluate", "does not show `enforcement", misread(`"evaluate"`, `"disabled"`)},
		{"ruleset/push", "does not show `target", misread(`"push"`, `"branch"`)},
		{"ruleset/update-rule", "does not show the ruleset's rule", misread(`"rules"`, `"ignored"`)},
		{"ruleset/added-parameters", "does not show the ruleset's rule", misread(`"rules"`, `"ignored"`)},
		{"ruleset/check-without-app", "does not show the required check", misread(`"required_status_checks","p`, `"deletion","p`)},
		{"ruleset/check-with-app", "does not show the check's App", misread(`"integration_id"`, `"ignored"`)},
		{"ruleset/admin-id", "does not show the bypass actor", misread(`"bypass_actors"`, `"ignored"`)},
		{"ruleset/bypass-edit", "does not show the bypass actor", misread(`"bypass_actors"`, `"ignored"`)},
		{"ruleset/bypass-in-graphql", "does not show the bypass actor", misread(`"bypass_actors"`, `"ignored"`)},
		{"code_security/secret-scanning-alone", "does not show secret", misread(`"enabled"`, `"disabled"`)},
		{"access/child-teams", "does not show the new team's parent", misread(`"parent_team_id"`, `"ignored"`)},
		{"access/source", "does not show the team", pretend("PUT */teams/*", 1)},
		{"webhook/edit", "does not show the webhook's secret", misread(`"secret"`, `"ignored"`)},
		{"labels/graphql", "GraphQL shows the repository in line, and REST does not", func(b *bench) {
			// The label is in line whenever GraphQL reads it, and has another color whenever REST does.
			b.Intercept(func(r simulator.Request) *simulator.Failure {
				color, isRead := map[string]string{"POST /graphql": "ededed", "GET /repos/acme/sandbox/labels": "ffffff"}[r.String()]
				if isRead && len(b.Requests("PATCH */labels/*")) == 1 {
					b.As("alice").Try("PATCH", b.repo.Path()+"/labels/"+scratch.Name, `{"color": "`+color+`"}`)
				}
				return nil
			})
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			b := newBench(t, simulator.Enterprise, unchecked(simulator.Options{}))
			c.misbehave(b)
			b.run(c.name).want(t, c.name, Differs, c.detail)
		})
	}
}

// interrupt runs one check, and ends its context just as a number of writes have reached GitHub. If the run is killed,
// GitHub gets no request after those.
func (b *bench) interrupt(name string, writes int64, isKilled bool) error {
	test := b.newTest(name)
	ctx, cancel := context.WithCancel(b.t.Context())
	defer cancel()
	var seen atomic.Int64
	defer b.Intercept(func(r simulator.Request) *simulator.Failure {
		if isKilled && ctx.Err() != nil {
			return &simulator.Failure{Status: http.StatusBadRequest}
		}
		if r.IsWrite() && seen.Add(1) == writes {
			cancel()
		}
		return nil
	})()
	return test.Run(ctx, func(result Result) { b.t.Errorf("a check that was interrupted has the result %+v", result) })
}

func TestAnInterruptedRunPutsEverythingBack(t *testing.T) {
	t.Parallel()
	b := newBench(t, simulator.Enterprise, unchecked(simulator.Options{}))
	before := b.Snapshot()
	for name, most := range map[string]int64{"organization/round-trip": 4, "access/round-trip": 3, "file/round-trip": 6} {
		for writes := range most {
			if err := b.interrupt(name, writes+1, false); !errors.Is(err, context.Canceled) {
				t.Errorf("%s, after %d writes: %v", name, writes+1, err)
			}
			b.wantState(before)
		}
	}
}

func TestASecondRunCleansUpAfterAKilledOne(t *testing.T) {
	t.Parallel()
	b := newBench(t, simulator.Enterprise, unchecked(simulator.Options{}))
	before := b.Snapshot()
	for _, c := range b.newTest().checks {
		if c.Policy == "" || c.Tamper == nil && c.Changes == nil {
			continue
		}
		writes := max(1, map[string]int64{"access/round-trip": 2, "file/round-trip": 4}[c.Name])
		if c.Changes != nil {
			writes = 2
		}
		err := b.interrupt(c.Name, writes, true)
		if err == nil || !strings.Contains(err.Error(), "may not have been put back") || len(before.Diff(b.Snapshot())) == 0 {
			t.Fatalf("%s has left nothing, or does not say so: %v", c.Name, err)
		}
		second := b.newTest("oidc/immutable")
		if preview := second.Preview(); !strings.Contains(preview, "an earlier run has left") {
			t.Errorf("after %s, the preview is:\n%s", c.Name, preview)
		}
		must(t, second.Run(t.Context(), func(Result) {}))
		b.wantState(before)
	}
}

func TestAnOrgThatMayBeInUseIsRefused(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		org, repo, only, want string
		setUp                 func(*bench)
	}{
		{"acme", "sandbox", "apps", "", func(b *bench) { b.org.AddRepos("svc", 4) }},
		{"ACME", "Sandbox", "apps", "", nil},
		{"acme", "sandbox", "apps", "more than 5 repositories", func(b *bench) { b.org.AddRepos("svc", 5) }},
		{"acme", "sandbox", "apps", "sees only some", func(b *bench) { b.org.SelectRepos(b.repo) }},
		{"acme", "sandbox", "apps", "is archived", func(b *bench) { b.repo.SetArchived(true) }},
		{"acme", "sandbox", "apps", "is suspended", func(b *bench) { b.org.Suspend() }},
		{"acme", "sandbox", "apps", `no repository "sandbox"`, func(b *bench) { b.repo.Rename("live") }},
		{"acme", "sandbox", "apps", "has been edited", func(b *bench) {
			b.As("alice").Post(b.repo.Path()+"/labels", `{"name": "`+scratch.Name+`-days", "description": "{}"}`)
		}},
		{"acme", "sandbox", "apps", "run it with --repo first-try", func(b *bench) {
			b.As("alice").Post(b.org.AddRepo("first-try").Path()+"/labels", `{"name": "`+scratch.Name+`-days", "description": "90"}`)
		}},
		{"acme", scratch.Name, "apps", "rename it", func(b *bench) { b.repo.Rename(scratch.Name) }},
		{"globex", "sandbox", "apps", "not installed", func(b *bench) { b.AddOrg("globex", simulator.Team) }},
		{"acme", "*", "apps", "each take one name", nil},
		{"acme", "sandbox", "rulesets", `not "rulesets"`, nil},
	} {
		b := newBench(t, simulator.Team, unchecked(simulator.Options{}))
		if c.setUp != nil {
			c.setUp(b)
		}
		_, err := b.tryNew(c.org, c.repo, c.only)
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) || len(b.Writes()) > 0 {
			t.Errorf("got %v and the writes %v, want %q and none", err, b.Writes(), c.want)
		}
	}
}

func TestTheTransportRefusesOtherWrites(t *testing.T) {
	t.Parallel()
	b := newBench(t, simulator.Team, unchecked(simulator.Options{}))
	b.org.AddMember("dana").AddTeam("platform")
	b.org.AddRepo("sandbox-2")
	other := b.AddOrg("acme-2", simulator.Team).Install()
	test := b.newTest("apps")
	b.ResetRequests()
	for _, request := range []string{
		"PATCH /orgs/acme-2", "PATCH /repos/acme/sandbox-2", "PUT {org}/teams/platform/repos/acme/sandbox-2",
		"DELETE {org}/members/dana", "PUT {org}/memberships/dana", "POST {org}/invitations", "PUT {repo}/collaborators/dana",
		"PUT {org}/teams/platform/memberships/dana", "DELETE {org}/credential-authorizations/1", "POST {org}/personal-access-tokens/1",
	} {
		if err := test.org.Send(t.Context(), request, "{}"); !errors.Is(err, errOutOfBounds) {
			t.Errorf("%s: %v", request, err)
		}
	}
	if err := test.config.App.Installation(other.InstallationID()).Send(t.Context(), "GET", "/orgs/acme-2", nil); err == nil {
		t.Error("it got a token for another org")
	}
	if requests := b.Requests(); len(requests) > 0 {
		t.Errorf("GitHub got %v", requests)
	}
}
