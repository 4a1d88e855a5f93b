package repository

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func bench(t *testing.T, keys, name string, spec simulator.RepoSpec) *controltest.Bench {
	t.Parallel()
	b := controltest.New(t, Driver(), controltest.Policy(t, keys))
	b.Org.SetSetting("members_can_fork_private_repositories", true)
	b.EnterRepo(b.Org.AddRepo(name, spec))
	return b
}

func only(settings string) string { return "repositories: [{name: a, settings: {" + settings + "}}]" }

func TestChangesAndTheirUndo(t *testing.T) {
	for name, c := range map[string]struct{ settings, visibility, want string }{
		"only what differs": {settings: "has_wiki: true, homepage: '', delete_branch_on_merge: true",
			want: `{"delete_branch_on_merge":true}`},
		"a message takes its title": {settings: "squash_merge_commit_title: PR_TITLE",
			want: `{"squash_merge_commit_message":"COMMIT_MESSAGES","squash_merge_commit_title":"PR_TITLE"}`},
		"no title without squashing": {settings: "allow_squash_merge: false, squash_merge_commit_title: PR_TITLE",
			want: `{"allow_squash_merge":false}`},
		"forks of a private one": {settings: "allow_forking: true", want: `{"allow_forking":true}!`},
		"forks of a public one":  {settings: "allow_forking: true", visibility: public},
		"security": {
			settings: "vulnerability_alerts: true, security_and_analysis: {secret_scanning: {status: enabled}}",
			want:     `{"vulnerability_alerts":true} {"security_and_analysis":{"secret_scanning":{"status":"enabled"}}}`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := bench(t, only(c.settings), "web", simulator.RepoSpec{Visibility: c.visibility})
			b.ExpectChanges(b.RoundTrip(), c.want)
		})
	}
}

func TestVisibilityOnlyEverFalls(t *testing.T) {
	for name, c := range map[string]struct{ from, allowed, to string }{
		"allowed":       {internal, "private, internal", ""},
		"to private":    {public, "internal, private", private},
		"to internal":   {public, "internal", internal},
		"never up":      {private, "internal, public", "finding"},
		"down, not up":  {internal, "public, private", private},
		"not to public": {internal, "public", "finding"},
	} {
		t.Run(name, func(t *testing.T) {
			b := bench(t, only("visibility: ["+c.allowed+"]"), "web", simulator.RepoSpec{Visibility: c.from})
			switch c.to {
			case "":
				b.ExpectChanges(b.Expect(), "")
			case "finding":
				b.ExpectChanges(b.Expect("drifted: never makes a repository more visible"), "")
			default:
				result := b.Converge()
				b.ExpectChanges(result, `{"visibility":"`+c.to+`"}!`)
				if b.Apply(result.Changes[0].Inverse()) == nil {
					t.Error("undo made the repository more visible")
				}
			}
		})
	}
}

func TestWhatIsNeverSent(t *testing.T) {
	b := bench(t, only("has_issues: false, has_wiki: false"), ".Plumbline", simulator.RepoSpec{})
	b.ExpectChanges(b.Expect("ok: Issues stay on"), `{"has_wiki":false}`)
	for _, body := range []string{`{"has_issues":false}`, `{"name":"x"}`, `{"archived":true}`, `{"private":false}`} {
		if err := b.Apply(plan.Change{After: json.RawMessage(body)}); err == nil || len(b.Sim.Writes()) > 0 {
			t.Errorf("%s: error %v, writes %v", body, err, b.Sim.Writes())
		}
	}
}

func TestEntriesThatDisagree(t *testing.T) {
	const first = "repositories:\n" +
		"- {name: a, settings: {has_wiki: false, vulnerability_alerts: true, visibility: [private, internal]}}\n"
	const hide, alert, wiki = `{"visibility":"private"}! `, `{"vulnerability_alerts":true}`, ` {"has_wiki":false}`
	for name, c := range map[string]struct {
		other, want string
		findings    []string
	}{
		"on one field": {"- {name: b, settings: {has_wiki: true}}", hide + alert,
			[]string{"drifted: repository/b also selects this repository, and disagrees on has_wiki"}},
		"elsewhere":      {"- {name: b, repos: {include: [api]}, settings: {has_wiki: true}}", hide + alert + wiki, nil},
		"only reporting": {"- {name: b, mode: report, settings: {has_wiki: true}}", hide + alert + wiki, nil},
		"lists that meet": {"- {name: b, settings: {visibility: [internal, public]}}",
			`{"visibility":"internal"}! ` + alert + wiki, nil},
		"lists apart": {"- {name: b, settings: {visibility: [public]}}", alert + wiki,
			[]string{"drifted: disagrees on visibility"}},
		"a configuration": {"code_security: [{name: c, dependabot_alerts: disabled}]", hide + wiki[1:],
			[]string{"drifted: code_security/c also selects"}},
	} {
		t.Run(name, func(t *testing.T) {
			b := bench(t, first+c.other, "web", simulator.RepoSpec{Visibility: public})
			b.ExpectChanges(b.Expect(c.findings...), c.want)
		})
	}
}

func TestKnownFieldsCostNoRequest(t *testing.T) {
	b := bench(t, only("has_wiki: false"), "web", simulator.RepoSpec{})
	b.Input.Repo.Fields = json.RawMessage(`{"has_wiki":true}`)
	b.ExpectChanges(b.Compare(), `{"has_wiki":false}`)
	b.ExpectRequests(0)
}

func TestMergeSettingsNeedContents(t *testing.T) {
	b := bench(t, "repositories: [{name: a, mode: report, settings: {delete_branch_on_merge: true}}]", "web", simulator.RepoSpec{})
	b.ExpectChanges(b.Expect(), `{"delete_branch_on_merge":true}`)
	b.Org.SetPermission("contents", "read")
	b.OnCloud() // for a new token
	b.ExpectChanges(b.Expect("unknown: `contents: write`"), "")
}

func TestTheReportsRepositoryKeepsItsIssuesUnderANewName(t *testing.T) {
	t.Parallel()
	b := controltest.New(t, Driver(), controltest.Policy(t, only("has_issues: false")))
	repo := b.Org.AddRepo(".plumbline")
	repo.Rename("governance")
	b.EnterRepo(repo)
	b.ExpectChanges(b.Expect("ok: Issues stay on"), "")
	b.EnterRepo(b.Org.AddRepo("web"))
	b.ExpectChanges(b.Expect(), `{"has_issues":false}`)
}

func TestVisibilityGoesByAFreshRead(t *testing.T) {
	for name, c := range map[string]struct {
		allowed   string
		meanwhile func(*simulator.Org)
	}{
		"hidden since":       {"internal", func(org *simulator.Org) { org.Repo("web").SetVisibility(private) }},
		"made allowed since": {"private, internal", func(org *simulator.Org) { org.Repo("web").SetVisibility(internal) }},
		"the name is another's": {"private", func(org *simulator.Org) {
			org.Repo("web").Rename("old")
			org.AddRepo("web", simulator.RepoSpec{Visibility: public})
		}},
	} {
		t.Run(name, func(t *testing.T) {
			b := bench(t, only("visibility: ["+c.allowed+"]"), "web", simulator.RepoSpec{Visibility: public})
			// A rollout reuses the answers that its impact scan got.
			ctx := github.WithFreshSince(t.Context(), time.Now())
			result, err := Driver().Evaluate(ctx, b.Clients, b.Input)
			if err != nil {
				t.Fatal(err)
			}
			c.meanwhile(b.Org)
			if _, err := Driver().Apply(ctx, b.Clients, b.Input, result.Changes[0]); err == nil || len(b.Sim.Writes()) > 0 {
				t.Errorf("error %v, writes %v", err, b.Sim.Writes())
			}
		})
	}
}

func TestAlertsThatAreHiddenAreNotOff(t *testing.T) {
	b := bench(t, only("vulnerability_alerts: false"), "web", simulator.RepoSpec{})
	b.Expect()
	b.Org.Repo("web").Delete()
	if result, err := b.Try(); err == nil {
		t.Errorf("a failed read gave the result %+v", result)
	}
}

func TestAPublicRepositoryNeedsNoLicence(t *testing.T) {
	want := fields.Set{security + "advanced_security.status": "enabled"}
	if left := applicable(want, fields.Set{}, public); len(left) > 0 {
		t.Errorf("still asked for: %v", left)
	}
}

func TestABatchLeavesOutSettingsThatMeanNothingHere(t *testing.T) {
	b := bench(t, only("allow_forking: false, squash_merge_commit_title: PR_TITLE"), "web", simulator.RepoSpec{Visibility: public})
	if b.BatchTrust() != 0 {
		t.Error("the batch is believed where the title differs")
	}
	b.Sim.As("alice").Patch("/repos/acme/web", `{"allow_squash_merge":false}`)
	if b.BatchTrust() == 0 {
		t.Error("the batch is not believed")
	}
}

func TestABatchTakesSecuritySettingsFromTheStoredFields(t *testing.T) {
	b := bench(t, only("allow_auto_merge: false, security_and_analysis: {secret_scanning: {status: enabled}}"), "web",
		simulator.RepoSpec{})
	b.Converge()
	for stored, believed := range map[string]bool{
		`{"security_and_analysis":{"secret_scanning":{"status":"enabled"}}}`:  true,
		`{"security_and_analysis":{"secret_scanning":{"status":"disabled"}}}`: false,
		``: false,
	} {
		b.Input.Repo.Fields = json.RawMessage(stored)
		if trust := b.BatchTrust(); (trust > 0) != believed {
			t.Errorf("with %s stored, the batch is believed for %v", stored, trust)
		}
	}
}
