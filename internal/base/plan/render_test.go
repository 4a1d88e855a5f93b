package plan_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

var update = flag.Bool("update", false, "rewrite the files in testdata")

func example() *plan.Plan {
	at := func(org, repo, control string) plan.Place { return plan.Place{Org: org, Repo: repo, Control: control} }
	actor := func(id int) any { return map[string]any{"actor_type": "Team", "actor_id": id, "bypass_mode": "always"} }
	p := &plan.Plan{
		Changes: []plan.Change{
			{
				Place: at("acme", "", "ruleset/default-branch"), Action: plan.Update, Mode: "enforce",
				Warnings: []string{"It lets another team bypass the rules."},
				Diff: []plan.Difference{
					{Path: "bypass_actors", Before: []any{actor(1), actor(2)}, After: []any{actor(2), actor(3)}},
					{Path: "enforcement", Before: "disabled", After: "active"},
					{Path: "rules.deletion", After: map[string]any{}},
					{Path: "rules.pull_request.required_approving_review_count", Before: 0, After: 2},
				},
			},
			{
				Place: at("acme", "", "oidc"), Part: "template", Action: plan.Update, Mode: "manual", Hold: "It changes an OIDC subject.",
				Diff: []plan.Difference{
					{Path: "include_claim_keys", Before: []string{"repo", "context"}, After: []string{"context", "repo"}},
				},
			},
			{Place: at("acme-eu", "", "registry/npm"), Action: plan.Delete, Mode: "report",
				Diff: []plan.Difference{{Path: "url", Before: "https://npm.acme.example"}}},
		},
		Findings: []plan.Finding{
			{Place: at("acme", "", "ruleset/default-branch"), Status: plan.Drifted,
				Message: "It differs from the policy.", Restates: true},
			{Place: at("acme", "", "ruleset/tags"), Status: plan.OK},
			{Place: at("acme", "", "registry/npm"), Status: plan.OK, Message: "GitHub does not show which repositories may use it."},
			{Place: at("acme", "web", "oidc"), Status: plan.Unknown, Message: "Grant the App `actions: write`."},
		},
		Subjects: []plan.SubjectChange{{
			Place:  at("acme", "api", "oidc"),
			Before: "repo:acme/api:ref:refs/heads/main", After: "ref:refs/heads/main:repo:acme/api",
		}},
	}
	for i := range 400 {
		p.Changes = append(p.Changes, plan.Change{
			Place:  at("acme-eu", fmt.Sprintf("svc-%03d", i), "ruleset/tags"),
			Action: plan.Create, Mode: "enforce", Resource: strconv.Itoa(i),
			Diff: []plan.Difference{{Path: "target", After: "tag"}},
		})
	}
	return p
}

func TestRenderings(t *testing.T) {
	t.Parallel()
	for name, got := range map[string]string{"plan.txt": example().Text(plan.TextOptions{}), "plan.md": example().Markdown(65535)} {
		path := filepath.Join("testdata", name)
		if *update {
			if err := os.WriteFile(path, []byte(got), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		if want, _ := os.ReadFile(path); got != string(want) {
			t.Errorf("%s differs; run with -update to accept:\n%s", path, got)
		}
	}
}

func TestTextOptions(t *testing.T) {
	t.Parallel()
	coloured := example().Text(plan.TextOptions{Color: true})
	bare := regexp.MustCompile("\x1b\\[\\d+m").ReplaceAllString(coloured, "")
	if bare == coloured || bare != example().Text(plan.TextOptions{}) {
		t.Errorf("colour must be all that differs:\n%s", coloured)
	}
	if named := strings.Count(example().Text(plan.TextOptions{All: true}), "svc-"); named != 400 {
		t.Errorf("All names %d of 400 repositories", named)
	}
}

func TestHostileNamesStayText(t *testing.T) {
	t.Parallel()
	const bad = "x\x1b[2J\u202e\n/plumbline apply\n```\n"
	place := plan.Place{Org: bad, Repo: bad, Control: bad}
	p := plan.Plan{
		Changes: []plan.Change{{
			Place: place, Action: plan.Update, Part: bad, Hold: bad, Warnings: []string{bad},
			Diff: []plan.Difference{{Path: bad, Before: bad}},
		}},
		Findings: []plan.Finding{{Place: place, Status: plan.Unknown, Message: bad}},
		Subjects: []plan.SubjectChange{{Place: place, Before: bad, After: bad}},
	}
	for _, got := range []string{p.Text(plan.TextOptions{}), p.Markdown(0)} {
		if strings.ContainsAny(got, "\x1b\u202e") || strings.Contains(got, "\n/plumbline") || strings.Contains(got, "\n```\n") {
			t.Errorf("not plain: %q", got)
		}
	}
}

func TestJSONHasNoNullList(t *testing.T) {
	t.Parallel()
	for _, p := range []plan.Plan{{}, {Changes: []plan.Change{{Action: plan.Create}}}} {
		encoded, err := json.Marshal(p.Document())
		if err != nil || strings.Contains(string(encoded), "null") || !strings.Contains(string(encoded), `"findings":[]`) {
			t.Errorf("got %s, %v", encoded, err)
		}
	}
}

func TestMarkdownFitsItsLimitAndCountsWhatIsLeftOut(t *testing.T) {
	t.Parallel()
	var p plan.Plan
	for i := range 1000 {
		place := plan.Place{Org: fmt.Sprintf("org-%d", i), Control: "ruleset/größe"}
		diff := []plan.Difference{{Path: "id", Before: i, After: -1}}
		p.Changes = append(p.Changes, plan.Change{Place: place, Action: plan.Update, Diff: diff})
	}
	p.Changes[999].Warnings = []string{"It weakens protection."}
	unread := plan.Place{Org: "org-7", Control: "oidc"}
	p.Findings = []plan.Finding{{Place: unread, Status: plan.Unknown, Message: "Could not be read."}}

	for _, limit := range []int{1, 70, 200, 333, 2000, 65535} {
		got := p.Markdown(limit)
		if len(got) > limit || !utf8.ValidString(got) {
			t.Errorf("limit %d gave %d bytes", limit, len(got))
		}
		if limit < 2000 {
			continue
		}
		left := fmt.Sprintf("Left out for lack of room: %d changes.", 1000-strings.Count(got, "**Update**"))
		for _, want := range []string{
			"**Plan: 0 to create, 1,000 to update", "It weakens protection.", "id: 999 → -1", "Could not be read.", left,
		} {
			if !strings.Contains(got, want) {
				t.Errorf("limit %d lacks %q", limit, want)
			}
		}
	}
}

func TestMarkdownShowsAChangeOnceForAllOrgs(t *testing.T) {
	t.Parallel()
	var p plan.Plan
	for i := range 1000 {
		place := plan.Place{Org: fmt.Sprintf("org-%d", i), Control: "oidc"}
		p.Changes = append(p.Changes, plan.Change{Place: place, Action: plan.Create})
	}
	got := p.Markdown(1000)
	if strings.Count(got, "**Create** `oidc` in 1,000 organizations") != 1 || strings.Contains(got, "Left out") {
		t.Error(got)
	}
}

func TestAFindingsLinkCanBeFollowed(t *testing.T) {
	const page = "https://github.com/organizations/acme/settings/security"
	p := plan.Plan{Findings: []plan.Finding{
		{Place: plan.Place{Org: "acme", Control: "organization"}, Status: plan.Drifted, Message: "Change it.", Link: page},
		{Place: plan.Place{Org: "beta", Control: "organization"}, Status: plan.Drifted, Message: "Change it.", Link: page + "-beta"},
	}}
	for _, link := range []string{page, page + "-beta"} {
		if text := p.Text(plan.TextOptions{}); !strings.Contains(text, " "+link+"\n") {
			t.Errorf("no %s in:\n%s", link, text)
		}
		if markdown := p.Markdown(0); !strings.Contains(markdown, "]("+link+")") {
			t.Errorf("no link to %s in:\n%s", link, markdown)
		}
	}
}

func TestMarkdownShortensOnlyWhatDoesNotFitAndSaysWhereTheRestIs(t *testing.T) {
	t.Parallel()
	var lines []plan.Difference
	for i := range 200 {
		lines = append(lines, plan.Difference{Path: fmt.Sprintf("field%d", i), Before: false, After: true})
	}
	for name, p := range map[string]plan.Plan{
		"diff": {Changes: []plan.Change{{Action: plan.Update, Diff: lines}}},
		"line": {Changes: []plan.Change{
			{Action: plan.Update, Diff: []plan.Difference{{Path: strings.Repeat("long", 1000), After: true}}},
		}},
		"message": {Findings: []plan.Finding{{Status: plan.Unknown, Message: strings.Repeat("long ", 1000)}}},
	} {
		whole := p.Markdown(0)
		if got := p.Markdown(len(whole)); got != whole {
			t.Errorf("a long %s was shortened though it fits:\n%s", name, got)
		}
		got := p.Markdown(2000)
		if len(got) > 2000 || !strings.Contains(got, "room: the ends of long diffs and messages. Run `plumbline plan --all`") {
			t.Errorf("a long %s gave:\n%s", name, got)
		}
	}
}
