package labels

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

// bench is the entry labels/a in the repository web.
type bench struct {
	*controltest.Bench
	t      *testing.T
	driver control.Driver
}

func start(t *testing.T, driver control.Driver, entries string, present ...string) bench {
	b := bench{controltest.New(t, driver, controltest.Policy(t, "labels: [{name: a, labels: []}]")), t, driver}
	web := b.Org.AddRepo("web")
	for _, name := range present {
		b.add(name)
	}
	b.EnterRepo(web)
	b.accept(entries)
	return b
}

func (b bench) add(name string) {
	b.Sim.As("ann").Post("/repos/acme/web/labels", map[string]string{"name": name, "color": "aaaaaa"})
}

func (b bench) rename(from, to string) {
	b.Sim.As("ann").Patch("/repos/acme/web/labels/"+from, map[string]string{"new_name": to})
}

// propose changes the policy, as a rollout that is held does.
func (b bench) propose(entries string) {
	b.Input.Policy, b.Input.Superseded = controltest.Policy(b.t, "labels: ["+entries+"]"), true
}

func (b bench) accept(entries string) {
	b.propose(entries)
	for _, declared := range b.driver.Declared(b.Input.Policy) {
		if declared.ID == "labels/a" {
			b.Input.Spec, b.Input.Mode, b.Input.Superseded = declared.Spec, declared.Mode, false
		}
	}
}

func (b bench) want(result control.RawResult, changes string) {
	b.t.Helper()
	var got []string
	for _, change := range result.Changes {
		got = append(got, fmt.Sprint(change.Action, " ", change.Part))
		if (change.Risk == plan.Removes) != (change.Action == plan.Delete) {
			b.t.Errorf("%s has the risk %q", got[len(got)-1], change.Risk)
		}
	}
	if strings.Join(got, ", ") != changes {
		b.t.Errorf("changes %q, want %s", got, changes)
	}
}

func TestChangesConvergeAndCanBeUndone(t *testing.T) {
	t.Parallel()
	const bug, strict = "{name: a, labels: [{name: bug, color: d73a4a, was: [defect]}]", ", others: delete}"
	for name, c := range map[string]struct{ entries, present, changes, finding string }{
		"create":      {bug + "}", "other", "create bug", ""},
		"adopt":       {bug + "}", "bug", "update bug", ""},
		"in line":     {"{name: a, labels: [{name: bug, color: aaaaaa, description: ''}]}", "bug", "", ""},
		"letter case": {"{name: a, labels: [{name: bug}]" + strict, "BUG", "update bug", ""},
		"rename":      {bug + strict, "Defect", "update bug", ""},
		"odd names": {"{name: a, labels: [{name: 'a/b #?%', was: ['é/f']}]" + strict, "é/f x/y?",
			"update a/b #?%, delete x/y?", ""},
		"both names":    {bug + strict, "bug defect", "update bug", "drifted: Merge the two"},
		"report others": {bug + ", others: report}", "other", "create bug", `drifted: "other" is not in the policy`},
		"another's": {bug + strict + ", {name: b, mode: off, labels: [{name: x, was: [y]}]}," +
			"{name: c, repos: {include: [api]}, labels: [{name: z}]}", "y z", "create bug, delete z", ""},
		"old name in use":  {bug + "}, {name: b, labels: [{name: defect}]}", "defect", "create bug", ""},
		"agreement":        {bug + "}, {name: b, labels: [{name: bug, description: x}]}", "", "create bug", ""},
		"conflict":         {bug + strict + ", {name: b, labels: [{name: bug, color: ffffff}]}", "bug", "", "drifted: labels/b also"},
		"conflict on case": {bug + "}, {name: b, labels: [{name: Bug}]}", "", "", "drifted: labels/b also"},
		"only reported":    {bug + "}, {name: b, mode: report, labels: [{name: bug, color: ffffff}]}", "bug", "update bug", ""},
		"not selected":     {bug + ", repos: {include: [api]}" + strict, "other", "", ""},
	} {
		for _, mindsCase := range []bool{false, true} {
			t.Run(fmt.Sprint(name, mindsCase), func(t *testing.T) {
				t.Parallel()
				b := start(t, Driver(), c.entries, strings.Fields(c.present)...)
				b.Sim.Configure(func(o *simulator.Options) { o.Quirks.LabelNamesMindCase = mindsCase })
				if c.finding == "" {
					b.Expect()
				} else {
					b.Expect(c.finding)
				}
				b.want(b.RoundTrip(), c.changes)
			})
		}
	}
}

func TestALabelIsFollowedByItsID(t *testing.T) {
	t.Parallel()
	b := start(t, Driver(), "{name: a, labels: [{name: bug}], others: delete}, {name: b, labels: [{name: idea}]}", "bug", "idea")
	if b.Compare().Resource == "" {
		t.Error("a label that is in line was not adopted")
	}
	b.rename("bug", "insect")
	b.rename("idea", "notion")
	result := b.Converge()
	b.want(result, "update bug")
	if result.Changes[0].Adopts {
		t.Error("the control's own label was adopted again")
	}
}

func TestReportModeAdoptsNothing(t *testing.T) {
	t.Parallel()
	if result := start(t, Driver(), "{name: a, mode: report, labels: [{name: bug}]}", "bug").Compare(); result.Resource != "" {
		t.Errorf("it owns %s", result.Resource)
	}
}

func TestWhatAListLacksIsReadDirectly(t *testing.T) {
	t.Parallel()
	var present []string
	for i := range 100 {
		present = append(present, fmt.Sprint("filler-", i))
	}
	b := start(t, Driver(), "{name: a, labels: [{name: bug, was: [defect]}]}", append(present, "defect")...)
	// A deletion between the two pages moves the last label to the page that has been read.
	b.Sim.Intercept(func(r simulator.Request) *simulator.Failure {
		if strings.Contains("&"+r.Query, "&page=2") {
			b.Sim.As("ann").Try("DELETE", "/repos/acme/web/labels/filler-0", nil)
		}
		return nil
	})
	b.want(b.Converge(), "update bug")

	b.Sim.As("ann").Delete("/repos/acme/web/labels/bug")
	stop := b.Sim.Fail("GET /repos/acme/web/labels/bug", simulator.Always, simulator.Failure{Status: http.StatusForbidden})
	if result, err := b.Try(); err == nil {
		t.Errorf("the label counts as gone although it could not be read: %+v", result.Changes)
	}
	stop()
	b.want(b.Compare(), "create bug")
}

func TestAColorIsComparedInAnyLetterCase(t *testing.T) {
	t.Parallel()
	b := start(t, Driver(), "{name: a, labels: [{name: bug, color: abcdef}]}", "bug")
	b.Sim.As("ann").Patch("/repos/acme/web/labels/bug", `{"color": "ABCDEF"}`)
	b.want(b.Compare(), "")
}

func TestAWriteGoesOnlyToThePlannedLabel(t *testing.T) {
	t.Parallel()
	b := start(t, Driver(), "{name: a, labels: [{name: bug, color: ffffff}], others: delete}", "bug", "old")
	result := b.Compare()
	b.want(result, "update bug, delete old")
	for _, change := range result.Changes {
		b.rename(change.Part, change.Part+"2")
		b.add(change.Part)
		if err := b.Apply(change); err == nil || !strings.Contains(err.Error(), "has been replaced") {
			t.Errorf("%s: %v", change.Action, err)
		}
	}
}

func TestANameThatIsNoAddressIsReported(t *testing.T) {
	t.Parallel()
	b := start(t, Driver(), "{name: a, labels: [], others: delete}", "../keys")
	if err := b.Apply(b.Compare().Changes[0]); err == nil || !strings.Contains(err.Error(), "Change it on GitHub") {
		t.Errorf("got %v", err)
	}
}

func TestAHeldRolloutDeletesOnlyWhatBothVersionsWould(t *testing.T) {
	t.Parallel()
	const a, other = "{name: a, labels: [], others: delete}", ", {name: b, labels: [{name: x}]}"
	b := start(t, Driver(), a+other, "x", "y", "z")
	before := string(b.Input.Spec)
	for entries, changes := range map[string]string{
		a: "delete y, delete z",
		"{name: a, labels: [{name: y}], others: delete}":               "delete z",
		"{name: a, labels: []}":                                        "",
		"{name: a, labels: [], others: delete, repos: {include: [x]}}": "",
	} {
		b.propose(entries)
		b.want(b.Compare(), changes)
	}
	b.accept(a)
	b.want(b.Compare(), "delete x, delete y, delete z")
	if string(b.Input.Spec) == before {
		t.Error("dropping the other entry made no new version, so its deletions would not be held")
	}
}

// A new kind may forget to set Others, and must not delete because of that.
func TestAnEntryWithoutOthersKeepsThem(t *testing.T) {
	t.Parallel()
	b := start(t, Driver(), "{name: a, labels: [], others: delete}", "x")
	b.want(b.Compare(), "delete x")
	b.Input.Spec = []byte(strings.Replace(string(b.Input.Spec), `"others":"delete"`, `"others":""`, 1))
	b.want(b.Compare(), "")
}

func TestALabelThatLeavesThePolicyIsLetGo(t *testing.T) {
	t.Parallel()
	b := start(t, Driver(), "{name: a, labels: [{name: bug}]}")
	b.Converge()
	b.accept("{name: a, labels: []}")
	if result := b.Compare(); len(result.Changes) > 0 || result.Resource != "" {
		t.Errorf("got %+v", result)
	}
}

// Labels are only let go. This is the same kind with the helper's other way.
func TestAKindThatDeletesRemovesOnlyItsOwn(t *testing.T) {
	t.Parallel()
	deleting, _ := control.As[kind](Driver())
	deleting.Descriptor.Deletes = true
	b := start(t, control.Drive(deleting), "{name: a, labels: [{name: w}, {name: x}, {name: y}, {name: z}]}", "x", "foreign")
	b.Converge()
	b.accept("{name: a, labels: [{name: w}]}, {name: b, labels: [{name: z}]}")
	b.want(b.Converge(), "delete x, delete y")

	b.accept("{name: a, labels: [{name: w}], repos: {include: [api]}}")
	if changes := b.Compare().Changes; len(changes) != 1 || changes[0].Hold == "" {
		t.Errorf("outside the selection: %+v", changes)
	}
	b.accept("{name: a, labels: [{name: w}]}")
	b.propose("")
	b.add("lost")
	b.Input.Removed, b.Input.Superseded, b.Input.Unconfirmed = true, false, []byte(`{"name": "lost"}`)
	b.want(b.Converge(), "delete lost, delete w")
	if resource := b.Compare().Resource; resource != "" {
		t.Errorf("it still owns %s", resource)
	}
}
