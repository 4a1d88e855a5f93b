package repository

import (
	"encoding/json"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func bench(t *testing.T, keys, name string, spec simulator.RepoSpec) *controltest.Bench {
	t.Parallel()
	b := controltest.New(t, Driver(), controltest.Policy(t, keys))
	b.Org.SetSetting("members_can_fork_private_repositories", true)
	b.Visit(b.Org.AddRepo(name, spec))
	return b
}

func only(settings string) string { return "repositories: [{name: a, settings: {" + settings + "}}]" }

func TestChangesAndTheirUndo(t *testing.T) {
	for name, c := range map[string]struct{ settings, visibility, want string }{
		"only what differs":          {settings: "has_wiki: true, homepage: '', delete_branch_on_merge: true", want: `{"delete_branch_on_merge":true}`},
		"a message takes its title":  {settings: "squash_merge_commit_title: PR_TITLE", want: `{"squash_merge_commit_message":"COMMIT_MESSAGES","squash_merge_commit_title":"PR_TITLE"}`},
		"no title without squashing": {settings: "allow_squash_merge: false, squash_merge_commit_title: PR_TITLE", want: `{"allow_squash_merge":false}`},
		"forks of a private one":     {settings: "allow_forking: true", want: `{"allow_forking":true}!`},
		"forks of a public one":      {settings: "allow_forking: true", visibility: public},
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
				verdict := b.Converge()
				b.ExpectChanges(verdict, `{"visibility":"`+c.to+`"}!`)
				if b.Apply(verdict.Changes[0].Inverse()) == nil {
					t.Error("undo made the repository more visible")
				}
			}
		})
	}
}

func TestAStalePlanDoesNotRaiseVisibility(t *testing.T) {
	b := bench(t, only("visibility: [internal]"), "web", simulator.RepoSpec{Visibility: public})
	change := b.Look().Changes[0]
	b.Org.Repo("web").SetVisibility(private)
	if err := b.Apply(change); err == nil || len(b.Sim.Writes()) > 0 {
		t.Errorf("error %v, writes %v", err, b.Sim.Writes())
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
	const first = "repositories:\n- {name: a, settings: {has_wiki: false, vulnerability_alerts: true, visibility: [private, internal]}}\n"
	const hide, alert, wiki = `{"visibility":"private"}! `, `{"vulnerability_alerts":true}`, ` {"has_wiki":false}`
	for name, c := range map[string]struct {
		other, want string
		findings    []string
	}{
		"on one field":    {"- {name: b, settings: {has_wiki: true}}", hide + alert, []string{"drifted: repository/b also selects this repository, and disagrees on has_wiki"}},
		"elsewhere":       {"- {name: b, repos: {include: [api]}, settings: {has_wiki: true}}", hide + alert + wiki, nil},
		"only reporting":  {"- {name: b, mode: report, settings: {has_wiki: true}}", hide + alert + wiki, nil},
		"lists that meet": {"- {name: b, settings: {visibility: [internal, public]}}", `{"visibility":"internal"}! ` + alert + wiki, nil},
		"lists apart":     {"- {name: b, settings: {visibility: [public]}}", alert + wiki, []string{"drifted: disagrees on visibility"}},
		"a configuration": {"code_security: [{name: c, dependabot_alerts: disabled}]", hide + wiki[1:], []string{"drifted: code_security/c also selects"}},
	} {
		t.Run(name, func(t *testing.T) {
			b := bench(t, first+c.other, "web", simulator.RepoSpec{Visibility: public})
			b.ExpectChanges(b.Expect(c.findings...), c.want)
		})
	}
}

func TestKnownFieldsCostNoRequest(t *testing.T) {
	b := bench(t, only("has_wiki: false"), "web", simulator.RepoSpec{})
	b.Subject.Repo.Fields = json.RawMessage(`{"has_wiki":true}`)
	b.ExpectChanges(b.Look(), `{"has_wiki":false}`)
	b.ExpectRequests(0)
}

func TestHiddenMergeSettingsAreUnknown(t *testing.T) {
	hidden := []string{"allow_auto_merge"}
	if got := unseen(hidden, fields.Set{}); got[0].Status != plan.Unknown {
		t.Errorf("without any merge setting: %+v", got)
	}
	if got := unseen(hidden, fields.Set{"allow_merge_commit": true}); got[0].Status != plan.Unsupported {
		t.Errorf("with the other merge settings: %+v", got)
	}
}
