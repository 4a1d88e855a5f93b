package review

import (
	"fmt"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/policy"
)

func TestAThousandOrgsThatAllDifferFit(t *testing.T) {
	t.Parallel()
	var e effect
	var p proposedPolicy
	for i := range 1000 {
		place := plan.Place{Org: fmt.Sprintf("org-%d", i), Control: "ruleset/main"}
		long := fmt.Sprint(i, strings.Repeat("界*", 400))
		e.Changes = append(e.Changes, plan.Change{Place: place, Action: plan.Update, Mode: "enforce", Hold: long,
			Warnings: []string{long},
			Diff:     []plan.Difference{{Path: "name", Before: long, After: i}}})
		e.Findings = append(e.Findings, plan.Finding{Place: place, Status: plan.Unknown, Message: long})
		e.Subjects = append(e.Subjects, plan.SubjectChange{Place: place, Before: "a", After: long})
		e.cautions = append(e.cautions, caution{org: place.Org, subject: "admins", message: "Changes who may release holds."})
		p.Problems = append(p.Problems, policy.Problem{File: "plumbline.yml", Line: i + 1, Column: 1, Message: long, Warning: true})
	}
	out := e.result(p).Output
	if len(out.Summary) > 65_535 || len(out.Annotations) > 50 {
		t.Errorf("the summary has %d bytes, with %d annotations", len(out.Summary), len(out.Annotations))
	}
	for _, want := range []string{
		"1,000 changes in 1,000 orgs", "1,000 held", "`admins` in 1,000 organizations", "Left out for lack of room", "more did not fit",
	} {
		if !strings.Contains(out.Title+out.Summary, want) {
			t.Errorf("want %q in the check", want)
		}
	}
}
