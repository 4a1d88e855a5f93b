package audit

import (
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/query"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

func daysAgo(days int) time.Time { return time.Now().UTC().AddDate(0, 0, -days) }

func archiveWith(t *testing.T, state archiveState) *archive {
	t.Helper()
	db, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "db"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return &archive{Env: reconcile.Env{Store: db}, org: 1, spec: &policy.Audit{}, state: state}
}

func isNews(t *testing.T, a *archive, created time.Time) bool {
	t.Helper()
	news, err := a.newsAmong(t.Context(), a.Store.Queries, []store.AuditEntry{{Entry: query.Entry{Created: created}}})
	if err != nil {
		t.Fatal(err)
	}
	return len(news) == 1
}

func TestALongerRetentionFetchesAgainAndAlertsNobodyTwice(t *testing.T) {
	t.Parallel()
	a := archiveWith(t, archiveState{Since: daysAgo(90)})
	a.state.From, a.spec.Retention = a.horizon(), policy.Duration(30*day)
	if _, err := a.dropExpired(t.Context()); err != nil || a.needsBackfill() {
		t.Fatalf("want a whole archive, got %+v, %v", a.state, err)
	}
	a.spec.Retention = 0
	if !a.needsBackfill() {
		t.Error("what was deleted is not fetched again")
	}
	if isNews(t, a, daysAgo(40)) || !isNews(t, a, daysAgo(1)) {
		t.Error("want only what was never deleted to be news")
	}
}

func TestALogThatIsGivenLateStartsWithABackfill(t *testing.T) {
	t.Parallel()
	never := archiveWith(t, archiveState{Since: daysAgo(90)})
	before := archiveWith(t, archiveState{Since: daysAgo(90), FollowedAt: daysAgo(2)})
	never.state.refuse()
	before.state.refuse()
	if isNews(t, never, daysAgo(1)) || !isNews(t, before, daysAgo(1)) {
		t.Error("want news from the time of a refusal only if the log had been read before")
	}
}

func TestOnlySwitchingAlertsExplainsThatTheyAreOff(t *testing.T) {
	t.Parallel()
	for action, want := range map[string]bool{"disable": true, "enable": true, "authorized_users_teams": false} {
		matches := matchesOf(kinds.All(kinds.Options{}), "repository_vulnerability_alerts."+action, []byte("{}"))
		if slices.ContainsFunc(matches, func(m match) bool { return m.explains("vulnerability_alerts") }) != want {
			t.Errorf("%s: want %v", action, want)
		}
	}
}
