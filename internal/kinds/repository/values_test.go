package repository

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

// withProperties returns a bench in an org that defines three properties.
func withProperties(t *testing.T, keys string) *controltest.Bench {
	t.Parallel()
	b := controltest.New(t, Driver(), controltest.Policy(t, keys))
	for name, body := range map[string]string{
		"Tier":  `{"value_type": "single_select", "allowed_values": ["gold", "tin"]}`,
		"zones": `{"value_type": "multi_select", "allowed_values": ["eu", "us"]}`,
		"owner": `{"value_type": "string", "required": true, "default_value": "nobody"}`,
	} {
		if answer := b.Sim.As(simulator.Owner).Put("/orgs/acme/properties/schema/"+name, body); answer.Status/100 != 2 {
			t.Fatalf("%s: %+v", name, answer)
		}
	}
	return b
}

func sets(values string) string { return "repositories: [{name: a, properties: {" + values + "}}]" }

func TestPropertyValuesAndTheirUndo(t *testing.T) {
	for name, c := range map[string]struct {
		values string
		want   []string
	}{
		"replaced, in any letter case": {"tier: gold", []string{"properties.tier: tin → gold"}},
		"taken away":                   {"tier: []", []string{"properties.tier: tin → (none)"}},
		"one value of several":         {"zones: eu", []string{"properties.zones: [us, eu] → [eu]"}},
		"in another order":             {"zones: [eu, us]", nil},
		"the default":                  {"owner: nobody", nil},
	} {
		t.Run(name, func(t *testing.T) {
			b := withProperties(t, sets(c.values))
			has := map[string]any{"Tier": "tin", "zones": []any{"us", "eu"}}
			b.EnterRepo(b.Org.AddRepo("web", simulator.RepoSpec{Properties: has}))
			b.ExpectDiffs(b.RoundTrip(), c.want...)
		})
	}
}

func TestAValueThatGitHubWouldRefuseIsReportedOnceAndStopsNoOther(t *testing.T) {
	for values, finding := range map[string]string{
		"team: pay": "is not defined", "tier: Gold": `does not allow the value "Gold"`,
		"tier: [gold, tin]": "takes only one value", "owner: []": "is required",
	} {
		t.Run(values, func(t *testing.T) {
			b := withProperties(t, sets(values+", zones: eu"))
			b.Expect("drifted: " + finding)
			b.EnterRepo(b.Org.AddRepo("web"))
			b.ExpectChanges(b.Converge(), `{"properties":[{"property_name":"zones","value":["eu"]}]}`)
		})
	}
}

func TestOnlyAPlanGoesByADefinitionThatIsYetToBeMade(t *testing.T) {
	b := withProperties(t, "properties: [{name: team, value_type: string}]\n"+sets("team: pay"))
	b.Expect()
	b.Input.InForce = true
	b.Expect("drifted: is not defined")
}

func TestSelectorsAreGivenOnlyWhatWillBeWritten(t *testing.T) {
	b := withProperties(t, `repositories:
  - {name: a, topics: [new], properties: {tier: gold, zones: eu, team: pay}}
  - {name: b, properties: {zones: us}}`)
	repo := control.Repo{Name: "web", Topics: []string{"old"}, Properties: map[string][]string{"Tier": {"tin"}}}
	got := kind{}.Assignment(b.Input.Spec, b.Compare().Memory).Apply(repo)
	if text := fmt.Sprint(got.Topics, got.Properties, repo.Properties); text != "[old new] map[tier:[gold]] map[Tier:[tin]]" {
		t.Error(text)
	}
	b.EnterRepo(b.Org.AddRepo("web"))
	b.Expect("drifted: repository/b also selects this repository, and disagrees on properties.zones")
}

func TestTopicsThatSomeoneAddsMeanwhileOutlastAChangeAndItsUndo(t *testing.T) {
	t.Parallel()
	b := controltest.New(t, Driver(), controltest.Policy(t, "repositories: [{name: a, topics: [Service, old]}]"))
	web := b.Org.AddRepo("web", simulator.RepoSpec{Topics: []string{"old"}})
	b.EnterRepo(web)
	change := b.Compare().Changes[0]
	web.SetTopics("old", "late")
	b.Make(change)
	if got := web.Topics(); !slices.Equal(got, []string{"old", "late", "service"}) {
		t.Errorf("after the change: %v", got)
	}
	b.Make(change.Inverse())
	if got := web.Topics(); !slices.Equal(got, []string{"old", "late"}) {
		t.Errorf("after its undo: %v", got)
	}
	web.SetTopics(strings.Split("abcdefghijklmnopqrs", "")...)
	b.ExpectChanges(b.Expect("drifted: no room for old"), "")
}

func TestStoredTopicsAndValuesCostNoRequest(t *testing.T) {
	b := withProperties(t, `repositories:
  - {name: a, topics: [x], properties: {tier: gold}, settings: {automated_security_fixes: true}}`)
	b.Enter(control.Repo{ID: 1, Name: "web", Properties: map[string][]string{"Tier": {"gold"}},
		Fields: []byte(`{"topics": ["x"], "security_and_analysis": {"dependabot_security_updates": {"status": "enabled"}}}`)})
	b.ExpectChanges(b.Expect(), "")
	b.ExpectRequests(0)
}

func TestTogglesGoOnAndOffInTheOrderThatGitHubTakes(t *testing.T) {
	all := func(on bool) string {
		return only(fmt.Sprintf("immutable_releases: %t, private_vulnerability_reporting: %[1]t, "+
			"automated_security_fixes: %[1]t, vulnerability_alerts: %[1]t, has_discussions: %[1]t", on))
	}
	for visibility, count := range map[string]int{public: 5, private: 4} {
		for _, offIs404 := range []bool{false, true} {
			t.Run(fmt.Sprint(visibility, offIs404), func(t *testing.T) {
				b := bench(t, all(true), "web", simulator.RepoSpec{Visibility: visibility})
				b.Sim.Configure(func(o *simulator.Options) { o.Quirks.DisabledTogglesAre404 = offIs404 })
				b.Expect()
				if changes := b.RoundTrip().Changes; len(changes) != count {
					t.Errorf("turning on: %s", controltest.Describe(changes))
				}
				b.Converge()
				b.Amend(all(false))
				// All but discussions protect something.
				if got := controltest.Describe(b.RoundTrip().Changes); strings.Count(got, "!") != count-1 {
					t.Errorf("turning off: %s", got)
				}
			})
		}
	}
}

func TestAnOlderServerHasNoImmutableReleases(t *testing.T) {
	b := bench(t, only("immutable_releases: true"), "web", simulator.RepoSpec{})
	b.Sim.Configure(func(o *simulator.Options) { o.Lacks = []string{"/immutable-releases"} })
	b.ExpectRefusal(b.Compare().Changes[0], "This server has no immutable releases")
}
