package plan_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/policy"
)

// mixedPlan has many distinct small changes in the orgs that sort first, and one grave finding in the last.
func mixedPlan(orgs int) *plan.Plan {
	var p plan.Plan
	for i := range orgs {
		p.Changes = append(p.Changes, plan.Change{
			Place: plan.Place{Org: fmt.Sprint("a", i), Repo: "web", Control: "cosmetic"}, Action: plan.Update,
			Severity: policy.SeverityLow, Diff: []plan.Difference{{Path: "description", Before: fmt.Sprint(i), After: ""}},
		})
	}
	at := func(control string) plan.Place { return plan.Place{Org: "zeta", Control: control} }
	p.Changes = append(p.Changes, plan.Change{Place: at("serious"), Action: plan.Create, Severity: policy.SeverityHigh})
	p.Findings = []plan.Finding{
		{Place: at("excused"), Status: plan.Waived, Severity: policy.SeverityCritical, Message: "For a day."},
		{Place: at("blurred"), Status: plan.Unknown, Severity: policy.SeverityLow, Message: "Not read."},
		{Place: at("grave"), Status: plan.Drifted, Severity: policy.SeverityCritical, Message: "It is off."},
	}
	return &p
}

func wantInOrder(t *testing.T, text string, parts ...string) {
	t.Helper()
	last := -1
	for _, part := range parts {
		at := strings.Index(text, part)
		if at <= last {
			t.Fatalf("want %q first named in this order, in:\n%s", parts, text)
		}
		last = at
	}
}

func TestEveryRenderingPutsTheWorstFirst(t *testing.T) {
	t.Parallel()
	p := mixedPlan(2)
	wantInOrder(t, p.Text(plan.TextOptions{}),
		"zeta", "a0", "grave · critical severity", "serious", "blurred", "excused\n", "cosmetic")
	wantInOrder(t, p.Markdown(0), "By severity: 1 critical, 1 high, 3 low.", "grave", "blurred", "excused", "serious", "cosmetic")
	wantInOrder(t, fmt.Sprint(p.Fold().Outline()), "grave", "serious", "cosmetic", "blurred", "excused")

	var streamed, whole bytes.Buffer
	if err := p.Stream().WriteJSON(&streamed, "", p.Fold().Outcome()); err != nil {
		t.Fatal(err)
	}
	wantInOrder(t, streamed.String(), "serious", "cosmetic", "grave", "blurred", "excused",
		`"severities":{"critical":1,"high":1,"low":3}`)
	if err := json.NewEncoder(&whole).Encode(p.Document()); err != nil || whole.String() != streamed.String() {
		t.Errorf("the document (%v) is\n%s\nand the stream\n%s", err, &whole, &streamed)
	}

	// A change that is just as grave does not put the finding below the small ones.
	p.Changes[2].Severity = policy.SeverityCritical
	wantInOrder(t, p.Markdown(0), "grave", "serious", "cosmetic")
}

func TestAShortenedPlanKeepsWhatIsCriticalAndWhatIsDeleted(t *testing.T) {
	t.Parallel()
	p := mixedPlan(353)
	p.Changes = append(p.Changes, plan.Change{
		Place: plan.Place{Org: "omega", Control: "doomed"}, Action: plan.Delete, Severity: policy.SeverityLow,
	})
	wantInOrder(t, p.Text(plan.TextOptions{}), "zeta", "omega", "grave", "serious", "doomed", "Not shown")

	// Not even graver changes take the room of a deletion.
	for i := range 353 {
		p.Changes[i].Severity = policy.SeverityHigh
	}
	wantInOrder(t, p.Markdown(3000), "grave", "cosmetic", "doomed", "Left out")
}
