package autolink

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const path = "/repos/acme/web/autolinks"

// start enters a repository with some autolinks, under an entry for JIRA- with more keys.
func start(t *testing.T, keys string, present ...string) (*controltest.Bench, *simulator.Repo) {
	entry := "autolinks: [{name: jira, key_prefix: JIRA-, url_template: 'https://new/<num>', " + keys + "}]"
	b := controltest.New(t, Driver(), controltest.Policy(t, entry))
	web := b.Org.AddRepo("web")
	for _, prefix := range present {
		b.Sim.As("ann").Post(path, map[string]any{"key_prefix": prefix, "url_template": "https://old/<num>", "is_alphanumeric": false})
	}
	b.EnterRepo(web)
	return b, web
}

func wantLinks(t *testing.T, repo *simulator.Repo, want string) {
	t.Helper()
	var got []string
	for _, link := range repo.Autolinks() {
		got = append(got, fmt.Sprint(link.KeyPrefix, " ", link.URLTemplate, " ", link.IsAlphanumeric))
	}
	if strings.Join(got, ", ") != want {
		t.Errorf("the autolinks are %q, want %s", got, want)
	}
}

func TestChangesConvergeAndCanBeUndone(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ name, keys, present, want string }{
		{"a new one", "", "", "JIRA- https://new/<num> true"},
		{"a replacement keeps what is not stated", "", "JIRA-", "JIRA- https://new/<num> false"},
		{"letter case is kept", "is_alphanumeric: true", "jira-", "jira- https://new/<num> true"},
		{"others are kept", "", "GH-", "GH- https://old/<num> false, JIRA- https://new/<num> true"},
		{"others are deleted", "others: delete", "GH-", "JIRA- https://new/<num> true"},
	} {
		t.Run(c.name, func(t *testing.T) {
			b, _ := start(t, c.keys, strings.Fields(c.present)...)
			b.RoundTrip()
			b, web := start(t, c.keys, strings.Fields(c.present)...)
			b.Converge()
			b.ExpectRequests(1)
			wantLinks(t, web, c.want)
		})
	}
}

func TestARefusedReplacementPutsTheOldOneBack(t *testing.T) {
	t.Parallel()
	b, web := start(t, "", "JIRA-")
	change := b.Compare().Changes[0]
	b.Sim.Fail("POST "+path, 1, simulator.Failure{Status: http.StatusUnprocessableEntity})
	if err := b.Apply(change); !github.IsRefused(err) {
		t.Errorf("got %v, want the refusal", err)
	}
	wantLinks(t, web, "JIRA- https://old/<num> false")
}

func TestOnlyItsOwnIsDeletedWhenTheEntryLeavesThePolicy(t *testing.T) {
	t.Parallel()
	b, web := start(t, "", "GH-", "JIRA-")
	b.Converge()
	b.Input.Policy, b.Input.Removed = controltest.Policy(t, ""), true
	b.Converge()
	wantLinks(t, web, "GH- https://old/<num> false")
}

func TestAFreePlanIsUnsupported(t *testing.T) {
	t.Parallel()
	b, _ := start(t, "")
	b.Org.SetPlan(simulator.Free)
	if _, err := b.Try(); !github.IsUnsupported(err) {
		t.Errorf("got %v", err)
	}
}
