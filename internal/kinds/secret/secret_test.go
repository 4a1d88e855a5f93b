package secret

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/kinds/environment"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const (
	orgList = "/orgs/acme/actions/secrets"
	stored  = "actions/secrets/TOKEN"
	entered = "its own admins can edit"
)

func keys(more string) string { return "secrets: [{name: TOKEN, secret: SONAR, " + more + "}]\n" }

// setUp gives an org whose repository web has the topic prod, and whose repository api has not.
func setUp(t *testing.T, policy string) (b *controltest.Bench, web, api *control.Repo) {
	t.Parallel()
	b = controltest.New(t, Driver(environment.Driver()), controltest.Policy(t, policy))
	b.Secrets.Values["SONAR"] = "first value"
	repos := b.AddRepos("web", "api")
	repos[0].Topics = []string{"prod"}
	return b, &repos[0], &repos[1]
}

func wantInOrg(t *testing.T, b *controltest.Bench, text string, repos ...*control.Repo) {
	t.Helper()
	isIt := func(id int64, repo *control.Repo) bool { return id == repo.ID }
	if got := b.Org.Values()[stored]; got.Text != text || !slices.EqualFunc(got.RepoIDs, repos, isIt) {
		t.Fatalf("got %+v, want %q in %d repositories", got, text, len(repos))
	}
}

func TestASecretIsWrittenOnCreationRotationAndSomeonesEdit(t *testing.T) {
	b, web, api := setUp(t, keys("repos: {topics: [prod]}"))
	created := b.Converge()
	wantInOrg(t, b, "first value", web)
	b.ExpectRequests(2)
	if !created.Reach(*web) || created.Reach(*api) {
		t.Error("the delivery must count as a change to web alone")
	}

	inLine := b.Compare().Observed
	b.Secrets.Values["SONAR"] = "second value"
	rotated := b.Converge()
	b.ExpectDiffs(rotated, "secret: (an older value) → (the value of SONAR)")
	wantInOrg(t, b, "second value", web)
	if rotated.Reach != nil || rotated.Observed != inLine {
		t.Error("a rotation is upkeep, and counts for no repository")
	}

	b.Sim.As("mallory").PutSecret(orgList, "TOKEN", "hers")
	repaired := b.Converge()
	wantInOrg(t, b, "second value", web)
	shown := string(control.JSON([]any{created.Changes, rotated.Changes, repaired.Changes, b.Input.Memory}))
	if strings.Contains(shown, "first value") || strings.Contains(shown, "second value") {
		t.Errorf("the value shows in %s", shown)
	}
}

func TestAChangeOfSelectionKeepsTheValueAndTheRest(t *testing.T) {
	b, web, api := setUp(t, keys("repos: {include: [web]}"))
	b.Converge()
	b.Amend(keys("repos: {include: [web, api]}"))
	b.Make(b.Compare().Changes...)
	if writes := b.Sim.Writes(); len(writes) != 1 || !writes[0].Matches("*/repositories") {
		t.Errorf("want only the list written, got %v", writes)
	}
	wantInOrg(t, b, "first value", web, api)
	b.Amend(keys("visibility: all"))
	b.Converge()
	wantInOrg(t, b, "first value")
	b.Amend(keys("repos: {include: [api]}"))
	if change := b.Converge().Changes[0]; !change.NeedsList || change.Risk != plan.Removes {
		t.Errorf("narrowing needs a fresh list of repositories: %+v", change)
	}
	wantInOrg(t, b, "first value", api)
}

func TestASelectionThatCannotBeWorkedOutIsNotWritten(t *testing.T) {
	b, web, _ := setUp(t, keys("repos: {properties: {tier: production}}"))
	web.Properties["tier"] = []string{"production"}
	b.Converge()
	stop := b.Sim.Fail("GET */repositories", simulator.Always, simulator.Failure{Status: http.StatusForbidden})
	if _, err := b.Try(); err == nil {
		t.Error("a selection that GitHub does not show passed for an empty one")
	}
	stop()
	web.Properties = nil
	if _, err := b.Try(); err == nil {
		t.Error("a repository whose properties are unknown was left out")
	}
}

func TestARepositoryThatEntersByItsOwnDoingWaits(t *testing.T) {
	for _, c := range []struct{ repos, editors, hold string }{
		{"{topics: [prod]}", "org_actors", entered},
		{"{include: [web, 'svc-*']}", "org_actors", entered},
		{"{teams: [payments]}", "org_actors", entered},
		{"{properties: {tier: production}}", "org_and_repo_actors", entered},
		{"{properties: {tier: production}}", "org_actors", ""},
		{"{properties: {tier: production}, exclude: [sandbox]}", "org_actors", ""},
	} {
		t.Run(c.repos+c.editors, func(t *testing.T) {
			b, web, api := setUp(t, keys("repos: "+c.repos))
			b.Sim.As("ann").Put("/orgs/acme/properties/schema/tier", `{"value_type":"string","values_editable_by":"`+c.editors+`"}`)
			web.Properties["tier"] = []string{"production"}
			teams := control.Teams{"payments": {IDs: []int64{web.ID}}}
			web.Teams, api.Teams = teams, teams
			b.Converge()
			api.Name, api.Topics, api.Properties = "svc-api", web.Topics, web.Properties
			teams["payments"] = control.TeamRepos{IDs: []int64{web.ID, api.ID}}
			b.ExpectHolds(b.Compare(), c.hold)
			b.Converge()
			wantInOrg(t, b, "first value", web, api)
		})
	}
}

func TestAWaitingRepositoryStopsNoRotationAndSlipsInWithNoEdit(t *testing.T) {
	b, web, api := setUp(t, keys("repos: {topics: [prod]}"))
	b.Converge()
	api.Topics, b.Secrets.Values["SONAR"] = web.Topics, "second value"
	result := b.Compare()
	b.ExpectHolds(result, "", entered)
	b.Make(result.Changes[0])
	wantInOrg(t, b, "second value", web)
	b.Amend(keys("repos: {topics: [prod, live]}"))
	b.ExpectHolds(b.Compare(), entered)
}

func TestARepositorysOwnSecretWaitsOnEntryAndGoesOnLeaving(t *testing.T) {
	b, web, api := setUp(t, keys("level: repo, repos: {topics: [prod]}"))
	b.Enter(*web)
	b.ExpectHolds(b.Compare(), "")
	api.Topics = web.Topics
	b.Enter(*api)
	b.ExpectHolds(b.Converge(), entered)
	b.Secrets.Values["SONAR"] = "second value"
	rotation := b.Compare()
	b.ExpectHolds(rotation, "")
	b.Make(rotation.Changes...)
	b.ExpectRequests(6) // the list, then the secret, the repository, the key, the write and the secret again
	if got := b.Org.Repo("api").Values()[stored].Text; got != "second value" {
		t.Errorf("got %q", got)
	}
	b.Input.Repo.Topics = nil
	b.ExpectHolds(b.Converge(), "")
	if got := b.Org.Repo("api").Values(); len(got) > 0 {
		t.Errorf("the repository left the selection, and kept %v", got)
	}
	b.Input.Repo.Topics = web.Topics
	b.ExpectHolds(b.Compare(), entered)
}

func TestAnEnvironmentsSecretWaitsUntilItIsInLine(t *testing.T) {
	b, web, _ := setUp(t, keys("environment: production")+"environments: [{name: p, as: Production, wait_timer: 5}]")
	b.Grant("actions", "read")
	b.Enter(*web)
	for _, timer := range []string{"1", "5"} {
		b.ExpectRefusal(b.Compare().Changes[0], "waits until environment/p is in line")
		b.Sim.As("ann").Put("/repos/acme/web/environments/production", `{"wait_timer": `+timer+`}`)
	}
	b.Converge()
	if got := b.Org.Repo("web").Values()["environments/production/secrets/TOKEN"].Text; got != "first value" {
		t.Errorf("got %q", got)
	}
}

func TestANewValueWaitsForAHeldVersionButTheSelectionIsRepaired(t *testing.T) {
	b, web, api := setUp(t, keys("repos: {include: [web]}"))
	b.Converge()
	b.Input.Superseded, b.Secrets.Values["SONAR"] = true, "second value"
	b.Sim.As("mallory").Put(orgList+"/TOKEN/repositories", map[string][]int64{"selected_repository_ids": {web.ID, api.ID}})
	b.Make(b.Expect("held: The new value of the secret SONAR").Changes...)
	wantInOrg(t, b, "first value", web)
	b.Input.Superseded, b.Secrets.Values["SONAR"] = false, "first value"
	b.ExpectDiffs(b.Converge(), "secret: (unreadable) → (the value of SONAR)")
}

func TestASecretGoesOnlyWhereItMay(t *testing.T) {
	b, _, _ := setUp(t, keys("for: dependabot"))
	_ = b.Secrets.SetHosts(t.Context(), "SONAR", []string{"https://sonar.example"})
	creation := b.Compare()
	b.ExpectHolds(creation, "so far it went only to https://sonar.example")
	wildcard := *b.Input.Policy
	wildcard.NamedInFull, b.Input.Policy = false, &wildcard
	b.ExpectRefusal(creation.Changes[0], "names in full")
	if _, err := b.Try(); err == nil || !strings.Contains(err.Error(), "names in full") || len(b.Org.Values()) > 0 {
		t.Errorf("got %v, and the secrets %v", err, b.Org.Values())
	}
}

func TestAReportTakesAnExistingValueOnTrust(t *testing.T) {
	b, _, _ := setUp(t, keys("mode: report, visibility: all"))
	b.Sim.As("ann").PutSecret(orgList, "token", "hers")
	b.ExpectDiffs(b.Expect("ok: cannot be read"))
}

func TestARotationDoesNotFollowANameToAnotherRepository(t *testing.T) {
	b, web, api := setUp(t, keys("level: repo"))
	b.Enter(*web)
	b.Converge()
	b.Secrets.Values["SONAR"], b.Input.Repo.ID = "second value", api.ID
	b.ExpectRefusal(b.Compare().Changes[0], "replaced by another")
}

func TestAnotherSecretUnderTheSameNameIsNoRotation(t *testing.T) {
	b, web, api := setUp(t, keys("repos: {include: [web]}"))
	b.Converge()
	b.Secrets.Values["PRODUCTION"] = "worth more"
	b.Amend("secrets: [{name: TOKEN, secret: PRODUCTION, repos: {include: [web]}}]")
	swap := b.Converge()
	if swap.Reach == nil || !swap.Reach(*web) || swap.Reach(*api) {
		t.Error("the delivery must count as a change to web alone")
	}
	if change := swap.Changes[0]; change.Risk != plan.Grants || !strings.Contains(strings.Join(change.Warnings, ""), "PRODUCTION") {
		t.Errorf("got %+v", change)
	}

	b.Secrets.Values["LIVE"] = "worth more"
	b.Amend("secrets: [{name: TOKEN, secret: LIVE, repos: {include: [web]}}]")
	b.Input.Memory = b.Compare().Memory
	b.Secrets.Values["LIVE"] = "rotated"
	if rotation := b.Converge(); rotation.Reach != nil {
		t.Error("after a value got another name, its rotation counts as a delivery")
	}
}

func TestAMovedSecretStaysUntilItsSuccessorIsWritten(t *testing.T) {
	b, web, _ := setUp(t, keys("level: repo"))
	b.Enter(*web)
	b.Converge()
	b.Amend(keys("environment: production"))
	b.Grant("environments", "write")
	move := b.Compare().Changes
	if move[0].Risk != plan.Grants {
		t.Errorf("a delivery to another place has the risk %q", move[0].Risk)
	}
	b.ExpectRefusal(move[0], "has no environment")
	b.ExpectRefusal(move[1], "TOKEN stays until production/TOKEN")
	b.Sim.As("ann").Put("/repos/acme/web/environments/production", "{}")
	b.Make(move...)
	if got := b.Org.Repo("web").Values(); len(got) != 1 || got["environments/production/secrets/TOKEN"].Text != "first value" {
		t.Errorf("got %v", got)
	}
}
