package webhook

import (
	"fmt"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const siem = "https://siem.example/github"

func keys(url, more string) string {
	return fmt.Sprintf("webhooks: [{name: siem, level: repo, url: %q, %s}]\n", url, more)
}

func setUp(t *testing.T, driver control.Driver, policy string) (*controltest.Bench, *simulator.Repo) {
	t.Parallel()
	b := controltest.New(t, driver, controltest.Policy(t, policy))
	b.Secrets.Values["HOOK"] = "first value"
	web := b.Org.AddRepo("web")
	b.EnterRepo(web)
	return b, web
}

func wantHook(t *testing.T, repo *simulator.Repo, want string) (path string) {
	t.Helper()
	hooks := repo.Hooks()
	if len(hooks) != 1 || fmt.Sprint(hooks[0].URL, " ", hooks[0].Events, " ", hooks[0].ContentType, " ", hooks[0].Secret) != want {
		t.Fatalf("got %+v, want %s", hooks, want)
	}
	return fmt.Sprintf("%s/hooks/%d", repo.Path(), hooks[0].ID)
}

func TestTheSecretSurvivesAnEditOfEventsAndItsUndo(t *testing.T) {
	b, web := setUp(t, Driver(), keys(siem, "secret: HOOK, events: [push], content_type: json"))
	b.Converge()
	b.ExpectRequests(1)
	b.Amend(keys(siem, "secret: HOOK, events: [push, issues]"))
	b.RoundTrip()
	b.Converge()
	wantHook(t, web, siem+" [issues push] json first value")
	b.Secrets.Values["HOOK"] = "second value"
	rotation := b.Converge()
	b.ExpectDiffs(rotation, "secret: (an older value) → (the value of HOOK)")
	b.ExpectRefusal(rotation.Changes[0].Inverse(), "cannot be read")
	b.Input.Removed = true
	b.RoundTrip()
	wantHook(t, web, siem+" [issues push] json second value")
}

func TestASecretThatThePolicyDoesNotNameIsNeverLost(t *testing.T) {
	b, web := setUp(t, Driver(), keys(siem, "events: [issues], content_type: json"))
	b.Sim.As("ann").Post(web.Path()+"/hooks", `{"config": {"url": "https://SIEM.example:443/github", "secret": "hers"}}`)
	b.Converge()
	b.Expect("drifted: GitHub would remove it")
	wantHook(t, web, siem+" [push] json hers")
}

func TestANewHostWaits(t *testing.T) {
	for _, c := range []struct{ first, next, hold string }{
		{keys(siem, "events: [push]"), keys(siem+"/v2", "events: [push]"), ""},
		{keys(siem, "events: [push]"), keys("https://evil.example", "events: [push]"), "new host"},
		{keys(siem, "events: [push]"), keys("http://siem.example/github", "events: [push]"), "new host"},
		{keys(siem, "events: [push], secret: HOOK"), keys("https://siem.example:8443", "events: [push], secret: HOOK"), "new host"},
		{keys(siem, "events: [push]"), keys(siem, "events: [push], secret: NPM"), "only to https://npm.example"},
	} {
		t.Run(c.next, func(t *testing.T) {
			b, web := setUp(t, Driver(), c.first)
			b.Secrets.Values["NPM"] = "token"
			_ = b.Secrets.SetHosts(t.Context(), "NPM", []string{"https://npm.example"})
			b.ExpectHolds(b.Converge(), "new host")
			id, memory := web.Hooks()[0].ID, b.Input.Memory
			b.Amend(c.next)
			b.Input.Memory = nil
			b.ExpectHolds(b.Compare(), c.hold) // as under another name
			b.Input.Memory = memory
			b.ExpectHolds(b.Converge(), c.hold)
			if hooks := web.Hooks(); len(hooks) != 1 || hooks[0].ID != id {
				t.Errorf("the webhook was not moved in place: %+v", hooks)
			}
		})
	}
}

func TestARedirectedWebhookIsPutBackForGood(t *testing.T) {
	b, web := setUp(t, Driver(), keys(siem, "secret: HOOK, events: [push]"))
	b.Converge()
	path := wantHook(t, web, siem+" [push] form first value")
	b.Sim.As("mallory").Patch(path+"/config", `{"url": "https://evil.example/T0KEN", "secret": "hers"}`)
	repair := b.Converge()
	b.ExpectHolds(repair, "")
	b.ExpectRefusal(repair.Changes[0].Inverse(), "only at the URL that the policy gives")
	wantHook(t, web, siem+" [push] form first value")
	if shown := string(control.JSON(repair.Changes)); strings.Contains(shown, "T0KEN") || !strings.Contains(shown, "evil.example") {
		t.Errorf("want the host and not the path in %s", shown)
	}

	// A new value may be meant for the host of a version that is held.
	b.Input.Superseded, b.Secrets.Values["HOOK"] = true, "second value"
	b.Sim.As("mallory").Patch(path+"/config", `{"url": "https://evil.example"}`)
	b.Converge()
	b.Expect("held: The new value of the secret HOOK")
	wantHook(t, web, siem+" [push] form first value")
}

func TestUnmanagedSparesWhatIsDeclaredAndShowsNoToken(t *testing.T) {
	b, web := setUp(t, Unmanaged(), keys(siem, "events: [push], mode: off")+"unmanaged: {webhooks: delete}")
	for _, url := range []string{siem, "https://bot:T0KEN@chat.example/T0KEN?key=T0KEN"} {
		b.Sim.As("ann").Post(web.Path()+"/hooks", `{"config": {"url": "`+url+`"}}`)
	}
	if shown := string(control.JSON(b.Converge().Changes)); strings.Contains(shown, "T0KEN") {
		t.Errorf("the URL shows in %s", shown)
	}
	wantHook(t, web, siem+" [push] form ")
}

func TestADisputeBetweenEntriesApprovesNoHost(t *testing.T) {
	b, _ := setUp(t, Driver(), keys(siem, "events: [push]"))
	b.Converge()
	b.Amend(`webhooks: [{name: siem, level: repo, url: "https://evil.example", events: [push]},
  {name: twin, level: repo, url: "https://evil.example", events: [issues]}]`)
	b.Input.Memory = b.Expect("drifted: disagrees").Memory
	b.Amend(keys("https://evil.example", "events: [push]"))
	b.ExpectHolds(b.Compare(), "new host")
}

func TestARepairInOneRepositoryApprovesNoHostForTheOthers(t *testing.T) {
	b, web := setUp(t, Driver(), keys(siem, "events: [push]"))
	b.Sim.As("mallory").Post(web.Path()+"/hooks", `{"config": {"url": "`+siem+`"}}`)
	b.Input.Memory = b.Compare().Memory
	b.Sim.As("mallory").Delete(wantHook(t, web, siem+" [push] form "))
	b.ExpectHolds(b.Converge(), "")
	b.EnterRepo(b.Org.AddRepo("api"))
	b.ExpectHolds(b.Compare(), "new host")
}

func TestAWebhookAtTheNewestURLIsNotMovedBack(t *testing.T) {
	const newer = "https://new.example/github"
	b, web := setUp(t, Driver(), keys(siem, "secret: HOOK, events: [push]"))
	b.Converge()
	b.Sim.As("ann").Patch(wantHook(t, web, siem+" [push] form first value")+"/config", `{"url": "`+newer+`"}`)
	b.Input.Superseded, b.Input.Policy = true, controltest.Policy(t, keys(newer, "secret: HOOK, events: [push]"))
	b.ExpectChanges(b.Expect("held: not moved back"), "")
}

func TestUnmanagedSparesAWebhookWhoseMoveIsHeld(t *testing.T) {
	b, web := setUp(t, Unmanaged(), keys("https://new.example", "events: [push]")+"unmanaged: {webhooks: delete}")
	b.Sim.As("ann").Post(web.Path()+"/hooks", `{"config": {"url": "`+siem+`"}}`)
	b.Input.Taken = []string{fmt.Sprint(web.Hooks()[0].ID)}
	b.ExpectChanges(b.Expect(), "")
}

func TestUnmanagedReportsASecondWebhookAtADeclaredURL(t *testing.T) {
	b, web := setUp(t, Unmanaged(), keys(siem, "events: [push]")+"unmanaged: {webhooks: delete}")
	for _, event := range []string{"push", "issues"} {
		b.Sim.As("ann").Post(web.Path()+"/hooks", `{"config": {"url": "`+siem+`"}, "events": ["`+event+`"]}`)
	}
	b.ExpectChanges(b.Expect("drifted: exists twice"), "")
	b.Input.Taken = []string{fmt.Sprint(web.Hooks()[0].ID)}
	b.ExpectChanges(b.Expect("drifted: exists twice"), "")
}
