package codesecurity

import (
	"errors"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const base = "/orgs/acme/code-security/configurations"

func bench(t *testing.T, entries string) *controltest.Bench {
	t.Parallel()
	return controltest.New(t, Driver(), controltest.Policy(t, "code_security: ["+entries+"]"))
}

func TestChangesAndTheirUndo(t *testing.T) {
	const existing = `{"name":"base","secret_scanning":"enabled","advanced_security":"secret_protection"}`
	for name, c := range map[string]struct{ settings, want string }{
		"in line":           {"secret_scanning: enabled, default_for_new_repos: none", ""},
		"write-only fields": {"secret_protection: enabled, code_security: not_set", ""},
		"another product":   {"code_security: enabled", `{"code_security":"enabled"}`},
		"weaker": {"secret_scanning: disabled, enforcement: unenforced",
			`{"enforcement":"unenforced","secret_scanning":"disabled"}!!`},
	} {
		t.Run(name, func(t *testing.T) {
			b := bench(t, "{name: base, "+c.settings+"}")
			b.Sim.As("mallory").Post(base, existing)
			b.ExpectChanges(b.RoundTrip(), c.want)
		})
	}
}

func TestANewConfigurationLeavesUnstatedFeaturesAlone(t *testing.T) {
	b := bench(t, "{name: base, secret_scanning: enabled, default_for_new_repos: all}")
	web := b.Org.AddRepo("web")
	b.Sim.As("alice").Put(web.Path()+"/vulnerability-alerts", nil)
	if changes := b.RoundTrip().Changes; len(changes) != 2 || len(changes[0].Warnings) != 1 {
		t.Errorf("want a creation with a warning, and a default: %s", controltest.Describe(changes))
	}
	b.Converge()
	b.EnterRepo(web)
	b.ExpectChanges(b.Converge(), `{"name":"base"}`)
	if web.Setting("vulnerability_alerts") != true {
		t.Error("attaching turned the repository's alerts off")
	}
}

func TestARenameIsDriftAndA404IsNoOldServer(t *testing.T) {
	b := bench(t, "{name: base}")
	b.Converge()
	b.Sim.As("mallory").Patch(base+"/"+b.Input.Resource, `{"name":"other"}`)
	b.ExpectChanges(b.Converge(), `{"name":"base"}`)

	b.Sim.Fail("GET "+base, simulator.Always, simulator.Failure{Status: http.StatusNotFound})
	if result, err := b.Try(); err == nil {
		t.Errorf("a failed read gave the result %+v", result)
	}
}

func TestGitHubsOwnConfigurationIsUsedButNeverChanged(t *testing.T) {
	b := bench(t, "{name: GitHub recommended, secret_scanning: disabled, default_for_new_repos: public}")
	b.ExpectChanges(b.Expect("drifted: differs in secret_scanning"), `{"default_for_new_repos":"public"}`)
}

func TestEntriesThatWantTheSameRepositories(t *testing.T) {
	b := bench(t, "{name: base, default_for_new_repos: all}, {name: open, default_for_new_repos: public, repos: {include: [web]}}")
	b.Converge()
	b.ExpectChanges(b.Expect("drifted: code_security/open wants to be the default"), "")
	b.EnterRepo(b.Org.AddRepo("web"))
	b.ExpectChanges(b.Expect("drifted: code_security/open also selects"), "")
}

func TestUndoOfAnAttachmentRestoresTheOneBefore(t *testing.T) {
	b := bench(t, "{name: base}")
	b.Converge()
	web := b.Org.AddRepo("web")
	b.EnterRepo(web)
	b.Sim.Configure(func(o *simulator.Options) { o.Quirks.AttachDelay = time.Nanosecond })
	for _, before := range []string{"", "GitHub recommended"} {
		b.Make(b.Converge().Changes[0].Inverse())
		if got, _ := web.Configuration(); got != before {
			t.Errorf("undo left %q, want %q", got, before)
		}
		b.Sim.As("mallory").Post(base+"/17/attach", fmt.Sprintf(`{"scope":"selected","selected_repository_ids":[%d]}`, web.ID))
	}
}

func TestAttachmentTakesTime(t *testing.T) {
	const ours, theirs, never = 1, 2, -1
	now := time.Now()
	for name, c := range map[string]struct {
		id       int64
		status   string
		asked    time.Duration
		begun    bool
		attaches bool
		finding  plan.Status
	}{
		"none":                    {asked: never, attaches: true},
		"another":                 {id: theirs, status: "enforced", asked: never, attaches: true},
		"done":                    {id: ours, status: "enforced", asked: time.Second},
		"not begun yet":           {asked: time.Second, finding: plan.OK},
		"never begun":             {asked: 2 * time.Minute, attaches: true},
		"under way":               {id: ours, status: "attaching", asked: time.Minute, begun: true, finding: plan.OK},
		"begun by GitHub":         {id: ours, status: "updating", asked: never, finding: plan.OK},
		"stuck":                   {id: ours, status: "attaching", asked: 2 * time.Hour, begun: true, finding: plan.Drifted},
		"failed just now":         {id: ours, status: "failed", asked: time.Second, finding: plan.Drifted},
		"failed long ago":         {id: ours, status: "failed", asked: 2 * time.Hour, attaches: true},
		"removed while under way": {id: ours, status: "removed", asked: time.Second, begun: true, attaches: true},
		"the enterprise's":        {id: theirs, status: "enterprise_enforced", asked: never, finding: plan.Drifted},
	} {
		s := input{Target: control.Target{Now: now}, OrgMemory: memory{ID: ours}}
		if c.asked != never {
			s.Memory = memory{Asked: now.Add(-c.asked), Begun: c.begun}
		}
		v := diffAttachment(s, attachment{c.status, reference{ID: c.id}})
		var finding plan.Status
		if len(v.Findings) > 0 {
			finding = v.Findings[0].Status
		}
		rechecks := finding != "" && c.status != "enterprise_enforced"
		if len(v.Changes) > 0 != c.attaches || finding != c.finding || v.Recheck > 0 != rechecks {
			t.Errorf("%s: got %+v", name, v)
		}
	}
}

func TestAnAttachmentThatIsRemovedUnseenIsAskedForAgain(t *testing.T) {
	b := bench(t, "{name: base}")
	b.Sim.Configure(func(o *simulator.Options) { o.Quirks.AttachDelay = time.Nanosecond })
	b.Converge()
	web := b.Org.AddRepo("web")
	b.EnterRepo(web)
	finding := "ok: is attaching"
	for _, wait := range []time.Duration{15 * time.Second, time.Minute, 4 * time.Minute, 16 * time.Minute, time.Hour, time.Hour} {
		b.Make(b.Compare().Changes[0])
		b.Sim.As("mallory").Try("DELETE", base+"/detach", fmt.Sprintf(`{"selected_repository_ids":[%d]}`, web.ID))
		b.Input.Now = b.Input.Now.Add(wait - time.Second)
		b.ExpectChanges(b.Expect(finding), "")
		b.Input.Now, finding = b.Input.Now.Add(time.Second), "drifted: does not stay attached"
		b.ExpectChanges(b.Expect(), `{"name":"base"}`)
	}
	b.Converge()
	b.ExpectChanges(b.Expect(), "")
}

func TestAServerWithoutConfigurations(t *testing.T) {
	b := bench(t, "{name: base, secret_scanning: enabled, advanced_security: enabled, dependabot_alerts: disabled, "+
		"private_vulnerability_reporting: enabled, default_for_new_repos: all}")
	b.Sim.Configure(func(o *simulator.Options) { o.Lacks = []string{"/code-security"} })
	web := b.Org.AddRepo("web")
	result := b.Converge()
	b.ExpectChanges(result, `{"dependabot_alerts":"disabled"}! {"advanced_security":"enabled"} {"secret_scanning":"enabled"} `+
		`{"advanced_security_enabled_for_new_repositories":true,"secret_scanning_enabled_for_new_repositories":true}`)
	b.Expect("unsupported: private_vulnerability_reporting", "ok: does not show dependabot_alerts")
	if b.Apply(result.Changes[1].Inverse()) == nil {
		t.Error("undo turned a feature off everywhere, also where it was on before")
	}

	b.EnterRepo(web)
	b.Sim.As("mallory").Patch(web.Path(), `{"security_and_analysis":{"secret_scanning":{"status":"disabled"}}}`)
	b.ExpectChanges(b.Compare(), "")
	b.Input.Now = b.Input.Now.Add(settleWithin)
	b.ExpectChanges(b.Compare(), `{"security_and_analysis":{"secret_scanning":{"status":"enabled"}}}`)
}

func TestASelectionNeverThrowsASwitchForAll(t *testing.T) {
	b := bench(t, "{name: base, secret_scanning: enabled, dependabot_alerts: enabled, repos: {include: [web]}}")
	b.Sim.Configure(func(o *simulator.Options) { o.Lacks = []string{"/code-security"} })
	b.ExpectChanges(b.Expect("unsupported: dependabot_alerts"), "")
	b.EnterRepo(b.Org.AddRepo("web"))
	b.ExpectChanges(b.Converge(), `{"security_and_analysis":{"secret_scanning":{"status":"enabled"}}}`)
}

func TestA404FromGitHubComThrowsNoSwitch(t *testing.T) {
	b := bench(t, "{name: base, secret_scanning: disabled}")
	b.OnCloud()
	b.Sim.Fail("GET "+base, simulator.Always, simulator.Failure{Status: http.StatusNotFound})
	if result, err := b.Try(); err == nil {
		t.Errorf("a failed read gave the changes %s", controltest.Describe(result.Changes))
	}
}

func TestAnOldServersDefaultsYieldToTheOrganizationControl(t *testing.T) {
	b := bench(t, "{name: base, secret_scanning: enabled, default_for_new_repos: all, repos: {include: []}}]\n"+
		"organization: {secret_scanning_enabled_for_new_repositories: false}\nchecks: [")
	b.Sim.Configure(func(o *simulator.Options) { o.Lacks = []string{"/code-security"} })
	b.ExpectChanges(b.Expect("drifted: disagrees on secret_scanning_enabled_for_new_repositories"), "")
}

func TestAttachedIsNotYetProtected(t *testing.T) {
	b := bench(t, "{name: base, secret_scanning: enabled}")
	b.Sim.Configure(func(o *simulator.Options) { o.Quirks.AttachDelay = time.Nanosecond })
	b.Converge()
	licensed, unlicensed := b.Org.AddRepo("licensed"), b.Org.AddRepo("unlicensed")
	unlicensed.WithholdLicence()
	for repo, findings := range map[*simulator.Repo][]string{licensed: nil, unlicensed: {"drifted: secret_scanning is off"}} {
		b.EnterRepo(repo)
		b.Input.Repo.Fields = b.Sim.Get(repo.Path()).Body // from before the attachment
		b.Converge()
		b.ExpectChanges(b.Expect(findings...), "")
	}
}

func TestADefaultWithoutItsConfigurationIsRefused(t *testing.T) {
	_, err := applyDefault(t.Context(), nil, input{}, plan.Change{})
	if _, isRefusal := errors.AsType[*control.Problem](err); !isRefusal {
		t.Errorf("got %v", err)
	}
}

func TestUndoOfADefaultRestoresTheOneThatItDisplaced(t *testing.T) {
	for _, c := range [][2]string{{"all", "all"}, {"all", "public"}, {"public", "all"}, {"public", "private_and_internal"}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			b := bench(t, "{name: base, default_for_new_repos: "+c[1]+"}")
			b.Sim.As("alice").Put(base+"/17/defaults", fmt.Sprintf(`{"default_for_new_repos":%q}`, c[0]))
			b.RoundTrip()
		})
	}
}
