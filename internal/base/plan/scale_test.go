package plan_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

func wantParts(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("no %q in:\n%s", part, got)
		}
	}
}

// fleet has the same change and the same change of subject in every repository.
func fleet(orgs, repos int) *plan.Plan {
	p := &plan.Plan{}
	for i := range orgs * repos {
		place := plan.Place{Org: fmt.Sprint("org-", i/repos), Repo: fmt.Sprint("svc-", i), RepoID: int64(i + 1), Control: "oidc"}
		p.Changes = append(p.Changes, plan.Change{
			Place: place, Action: plan.Update, Diff: []plan.Difference{{Path: "use_default", Before: true, After: false}},
		})
		p.Subjects = append(p.Subjects, plan.SubjectChange{
			Place: place, Before: "repo:" + place.Target(), After: fmt.Sprintf("repo:%s/%s@%d", place.Org, place.Repo, place.RepoID),
		})
	}
	return p
}

func TestTextFoldsWhatOrgsShare(t *testing.T) {
	t.Parallel()
	p := fleet(6, 150)
	got := p.Text(plan.TextOptions{Describe: func([]plan.Place) string { return "all but tier=sandbox" }})
	if !strings.HasPrefix(got, "ORGANIZATION ") || strings.Count(got, "use_default") != 1 || strings.Count(got, "\n") > 40 {
		t.Errorf("got:\n%s", got)
	}
	wantParts(t, got, "org-5         drifted  0       150 ", "~ update oidc in 900 repositories of 6 organizations",
		"org-2, 150 repositories: all but tier=sandbox", "+ repo:org-0/svc-0@1\n", "899 similar subjects")
	all := p.Text(plan.TextOptions{All: true})
	for _, s := range p.Subjects {
		if !strings.Contains(all, "- "+s.Before+"\n        + "+s.After+"\n") {
			t.Fatalf("All lacks %+v", s)
		}
	}
	wantParts(t, fleet(30, 2).Text(plan.TextOptions{}), "\n10 more       drifted  0       20 ", "22 more organizations")
}

func TestTextStaysShortAndCountsWhatItHides(t *testing.T) {
	t.Parallel()
	for _, risky := range []int{2, 200} {
		var p plan.Plan
		for i := range 500 {
			change := plan.Change{Place: plan.Place{Org: fmt.Sprint("org-", i%3), Control: fmt.Sprint("c", i)}, Action: plan.Update}
			for field := range 20 {
				change.Diff = append(change.Diff, plan.Difference{Path: fmt.Sprint("field", field), After: i})
			}
			if i >= 500-risky && i%2 == 0 {
				change.Action = plan.Delete
			} else if i >= 500-risky {
				change.Warnings = []string{"Weaker."}
			}
			p.Changes = append(p.Changes, change)
		}
		got := p.Text(plan.TextOptions{})
		if lines := strings.Count(got, "\n"); lines > 150 || lines < 130 {
			t.Errorf("%d lines:\n%s", lines, got)
		}
		deletions, warnings := strings.Count(got, "- delete"), strings.Count(got, "Warning: Weaker.")
		hidden := fmt.Sprintf("Not shown: %d changes", 500-deletions-strings.Count(got, "~ update"))
		if risky > 2 {
			hidden += fmt.Sprintf(" (%d deletions, %d with warnings)", risky/2-deletions, risky/2-warnings)
		} else if deletions+warnings != risky {
			t.Errorf("a deletion or a warning gave way to harmless changes:\n%s", got)
		}
		wantParts(t, got, hidden+".\n", " more lines; `--all`")
		if all := p.Text(plan.TextOptions{All: true}); strings.Count(all, "field19") != 500 || strings.Contains(all, "--all") {
			t.Error("All leaves something out")
		}
		if asked := p.Text(plan.TextOptions{AnyLength: true}); strings.Count(asked, "field19") != 500 {
			t.Error("AnyLength leaves something out")
		}
	}
}

func TestVariantsOfOneChangeDoNotCrowdOutTheRest(t *testing.T) {
	t.Parallel()
	p := fleet(2, 20)
	p.Findings = []plan.Finding{{Place: plan.Place{Org: "ghost", Control: "installation"}, Status: plan.Unknown, Message: "Unread."}}
	for i := range 200 {
		place := plan.Place{Org: fmt.Sprint("org-", i%2), Repo: fmt.Sprint("svc-", i), Control: "ruleset/main"}
		p.Changes = append(p.Changes, plan.Change{Place: place, Action: plan.Update, Warnings: []string{fmt.Sprint("Weaker ", i/2)}})
	}
	wantParts(t, p.Text(plan.TextOptions{}), "~ update oidc in 40 repositories", "Unread.", "org-0/svc-0", "Not shown: ")
}

func TestMarkdownCountsTheSubjectsThatItHasNoRoomFor(t *testing.T) {
	t.Parallel()
	got := fleet(1, 500).Markdown(2000)
	wantParts(t, got, fmt.Sprintf("room: %d OIDC subjects.", 500-strings.Count(got, "| `org-0/")))
}

// wholeCharacters fails a write that ends within a character.
type wholeCharacters struct{ strings.Builder }

func (w *wholeCharacters) Write(p []byte) (int, error) {
	if !utf8.Valid(p) {
		return 0, errors.New("a character was cut in two")
	}
	return w.Builder.Write(p)
}

func TestStreamedJSONIsTheDocument(t *testing.T) {
	t.Parallel()
	long := &plan.Plan{}
	for i := range 50 {
		long.Findings = append(long.Findings, plan.Finding{Message: strings.Repeat("→", 40*i)})
	}
	for _, p := range []*plan.Plan{{}, example(), {Changes: []plan.Change{{Action: plan.Create}}}, long} {
		for _, indent := range []string{"", "  "} {
			var want strings.Builder
			encoder := json.NewEncoder(&want)
			encoder.SetIndent("", indent)
			encoder.SetEscapeHTML(false)
			var got wholeCharacters
			err := errors.Join(encoder.Encode(p.Document()), p.Stream().WriteJSON(&got, indent, p.Fold().Outcome()))
			if err != nil || got.String() != want.String() {
				t.Errorf("%v: got\n%.900s\nwant\n%.900s", err, &got, &want)
			}
		}
	}
}

func TestAFailedStreamLeavesNoValidJSON(t *testing.T) {
	t.Parallel()
	failure := errors.New("unreadable")
	var got strings.Builder
	err := plan.Concat(example().Stream(), func(func(plan.Plan) error) error { return failure }).WriteJSON(&got, "", plan.Totals{})
	if !errors.Is(err, failure) || json.Valid([]byte(got.String())) {
		t.Errorf("got %v", err)
	}
}

func TestMoreFindingsJoinAStreamInOrder(t *testing.T) {
	t.Parallel()
	in := func(org string) plan.Finding { return plan.Finding{Place: plan.Place{Org: org}} }
	var got []string
	p := plan.Plan{Findings: []plan.Finding{in("b"), in("d")}}
	err := p.Stream().With([]plan.Finding{in("e"), in("a"), in("c")})(func(here plan.Plan) error {
		got = append(got, here.FirstPlace().Org)
		return nil
	})
	if err != nil || !reflect.DeepEqual(got, []string{"a", "b", "c", "d", "e"}) {
		t.Errorf("got %v, %v", got, err)
	}
}
