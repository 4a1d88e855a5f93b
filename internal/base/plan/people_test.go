package plan

import (
	"fmt"
	"strings"
	"testing"
)

func TestAPlanSaysWhoGainsAndLosesWhat(t *testing.T) {
	ada, bo, cy := Account{1, "ada"}, Account{2, "bo"}, Account{3, "cy"}
	var p Plan
	add := func(org, repo, mode string, a Access) {
		place := Place{Org: org, Repo: repo, Control: "c"}
		p.Changes = append(p.Changes, Change{Place: place, Action: Update, Mode: mode, Part: a.Who.Name}.WithAccess(a))
	}
	web := Access{Who: Account{9, "web"}, IsTeam: true, People: []Account{ada, bo, cy}, To: "write", Risk: Grants}
	for i := range 10 {
		add("acme", fmt.Sprint("r", i), "enforce", web)
	}
	add("acme", "r0", "enforce", Access{Who: cy, From: "admin", To: "read", Risk: Removes})
	add("acme", "", "enforce", Access{Who: cy, InTeam: "ops", From: "maintainer", Risk: Removes})
	add("acme", "r1", "enforce", Access{Who: Account{Name: "new"}, IsTeam: true, To: "@all|`x`", Risk: Grants})
	web.People = []Account{ada}
	add("beta", "r0", "report", web)
	add("beta", "", "enforce", Access{Who: bo, From: "member", To: "owner", Risk: Grants})

	const throughWeb = "gains write on r0, r1, r2, r3, r4, r5, r6, r7 and 2 more through web"
	text := p.Text(TextOptions{})
	for _, want := range []string{
		"  By person\n      cy: loses maintainer in the team ops; goes from admin to read on r0; " + throughWeb + "\n" +
			"      ada, bo: each " + throughWeb + "\n      whoever is in new: gains",
		"  By person\n      ada: gains write on r0 through web (only reported)\n      bo: goes from member to owner in the org\n",
	} {
		if !strings.Contains(text, want) {
			t.Errorf("want %q in:\n%s", want, text)
		}
	}
	markdown := p.Markdown(0)
	for _, want := range []string{"### People", "- `ada`, `bo` in `acme`: each gains `write` on `r0`", "gains `` @all|`x` `` on"} {
		if !strings.Contains(markdown, want) {
			t.Errorf("want %q in:\n%s", want, markdown)
		}
	}
}

func TestThePeopleOfALargePlanFitItsLimit(t *testing.T) {
	var p Plan
	for i := range 300 {
		access := Access{Who: Account{int64(i), fmt.Sprint("user", i)}, InTeam: fmt.Sprint("team", i), To: "member", Risk: Grants}
		p.Changes = append(p.Changes, Change{Place: Place{Org: "acme", Control: "c"}, Action: Create}.WithAccess(access))
	}
	if got := p.Markdown(2000); len(got) > 2000 || !strings.Contains(got, "`user0`") || !strings.Contains(got, " people") {
		t.Errorf("got %d bytes:\n%s", len(got), got)
	}
}
