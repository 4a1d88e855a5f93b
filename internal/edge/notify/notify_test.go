package notify

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/edge/events"
	"github.com/plumbline-app/plumbline/internal/reconcile/notices"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const org = 1

var web = plan.Place{Org: "acme", Repo: "web", Control: "ruleset/main"}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// journal returns a notifier whose journal has these entries, numbered from 1.
func journal(t *testing.T, entries ...store.Entry) *Notifier {
	db, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "plumbline.db"))
	must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	must(t, db.Update(t.Context(), func(tx *store.Tx) error {
		for _, entry := range entries {
			entry.Place = web
			if _, err := tx.Append(t.Context(), org, entry); err != nil {
				return err
			}
		}
		return nil
	}))
	revisions, err := revision.NewManager(t.Context(), db, zerolog.Nop(), time.Minute, nil)
	must(t, err)
	reader := &events.Reader{Store: db.Queries, Kinds: control.NewIndex(nil), Revisions: revisions, GitHub: "https://github.com"}
	return &Notifier{Store: db, Events: reader, Revisions: revisions}
}

func gather(ctx context.Context, reader *events.Reader, cursor *events.Cursor, takes func(events.Event) bool) (digest, error) {
	var d digest
	err := d.gather(ctx, reader, cursor, takes)
	return d, err
}

func everything(events.Event) bool { return true }

// write returns the two entries of a write whose intent has the number seq.
func write(seq int64, reason store.Reason, result store.Result) []store.Entry {
	return []store.Entry{
		{Type: store.Intent, Reason: reason, Change: &plan.Change{Action: plan.Create}},
		{Type: store.Outcome, Ref: seq, Result: result},
	}
}

func TestWhatIsNotified(t *testing.T) {
	t.Parallel()
	mallory := store.Cause{Actor: "mallory", Event: "team.create", At: time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)}
	const byMallory = "by `mallory` at 2026-01-02 03:04:05 UTC"
	waiver := func(emergency bool, closed time.Time) []store.Entry {
		return []store.Entry{{Type: store.Excepted, Exception: &store.Exception{
			ID: 2, Control: "ruleset/main", Asker: "oncall", Reason: "<!channel> `outage`", Lasts: policy.Duration(time.Hour),
			Emergency: emergency, ClosedAt: closed,
		}}}
	}
	repair := write(1, store.ForRepair, store.Applied)
	recently := time.Now().UTC().Add(-time.Hour)
	bypass := func(at time.Time) []store.Entry {
		push := &store.Bypass{Ref: "refs/heads/v1", Rules: store.BypassedRules{{Ruleset: "main", Rule: "deletion"}}}
		return []store.Entry{{Type: store.Bypassed, Cause: store.Cause{Actor: "dana", At: at}, Bypass: push}}
	}
	attributed := slices.Concat(repair, []store.Entry{{Type: store.Attribution, Ref: 1, Cause: mallory}})
	for name, c := range map[string]struct {
		entries []store.Entry
		// sent is how many of the entries an earlier message covered.
		sent int64
		want string
	}{
		"a repair":         {repair, 0, "Repaired `ruleset/main` in `acme/web` (C1), changed by someone not known: create"},
		"a refused repair": {write(1, store.ForRepair, store.Refused), 0, ""},
		"a rollout":        {write(1, store.ForRollout, store.Applied), 0, ""},
		"a cause found before the message": {attributed, 0,
			"Repaired `ruleset/main` in `acme/web` (C1), changed " + byMallory + ": create"},
		"a cause found after the message": {attributed, 2, "Update: `ruleset/main` in `acme/web` (C1) was changed " + byMallory},
		"a held rollout":                  {[]store.Entry{{Type: store.Held, Message: "Large"}}, 0, "Held `ruleset/main`: `Large`"},
		"a held change": {[]store.Entry{{Type: store.StatusChanged, Status: plan.Held, Message: "Risky"}}, 0,
			"Held `ruleset/main` in `acme/web`: `Risky`"},
		"drift": {[]store.Entry{{Type: store.StatusChanged, Status: plan.Drifted}}, 0, ""},
		"an alert": {[]store.Entry{{Type: store.Alerted, Message: "teams", Cause: mallory}}, 0,
			"Alert `teams`: `team.create` in `acme/web` " + byMallory},
		"a bypass": {bypass(recently), 0,
			"Bypassed `main: deletion` on `refs/heads/v1` in `acme/web`, by `dana` at " + recently.Format(time.DateTime) + " UTC"},
		"an old bypass": {bypass(recently.Add(-oldestBypass)), 0, ""},
		"an emergency waiver": {waiver(true, time.Time{}), 0, "Emergency waiver W2 of `ruleset/main` in `acme/web` for 1h, " +
			"started by `oncall` without approval: `&lt;!channel&gt; 'outage'`"},
		"the end of an emergency waiver": {waiver(true, mallory.At), 0, ""},
		"a request": {waiver(false, time.Time{}), 0, "Waiver W2 of `ruleset/main` in `acme/web` for 1h, " +
			"asked by `oncall`, waits for `/plumbline approve W2`: `&lt;!channel&gt; 'outage'`"},
		"the end of a request": {waiver(false, mallory.At), 0, ""},
		"one of two approvals": {[]store.Entry{{Type: store.Excepted, Exception: &store.Exception{Approvers: []string{"a"}}}}, 0, ""},
		"a pause":              {[]store.Entry{{Type: store.Excepted, Exception: &store.Exception{Pause: true}}}, 0, ""},
	} {
		cursor, text := events.Cursor{Number: c.sent}, ""
		got, err := gather(t.Context(), journal(t, c.entries...).Events, &cursor, settingTakes)
		for _, e := range got.lines {
			text += slackText(e.Data.Summary)
		}
		if text != c.want || cursor.Number != int64(len(c.entries)) || err != nil {
			t.Errorf("%s: got %q through entry %d, want %q; %v", name, text, cursor.Number, c.want, err)
		}
	}
}

func TestAFullMessageCountsRepairsAndLeavesAnAlertForTheNext(t *testing.T) {
	t.Parallel()
	var entries []store.Entry
	for range linesPerMessage + 3 {
		entries = append(entries, write(int64(len(entries)+1), store.ForRepair, store.Applied)...)
	}
	entries = append(entries, store.Entry{Type: store.StatusChanged, Status: plan.Held}, store.Entry{Type: store.Alerted})
	reader, cursor := journal(t, entries...).Events, &events.Cursor{}
	first, err := gather(t.Context(), reader, cursor, settingTakes)
	must(t, err)
	text := first.message().Text
	if strings.Count(text, "• Repaired") != linesPerMessage || !strings.Contains(text, "1 other hold, 3 other repairs") {
		t.Errorf("got:\n%s", text)
	}
	second, err := gather(t.Context(), reader, cursor, settingTakes)
	if len(second.lines) != 1 || second.lines[0].Type != policy.EventAlert || err != nil {
		t.Errorf("want the alert alone, got %+v; %v", second, err)
	}
}

func TestASevereEventTakesTheLineOfAMildOne(t *testing.T) {
	t.Parallel()
	entries := slices.Repeat([]store.Entry{{Type: store.Adopted}}, 500)
	entries = append(entries, store.Entry{Type: store.Bypassed, Bypass: &store.Bypass{}, Cause: store.Cause{At: time.Now()}})
	got, err := gather(t.Context(), journal(t, entries...).Events, &events.Cursor{}, everything)
	must(t, err)
	const end = "Review the push. <https://github.com/acme/web|Open>\n…and 481 other rollout events. `plumbline events` lists them."
	if text := got.message().Text; !strings.HasSuffix(text, end) || strings.Count(text, "•") != linesPerMessage {
		t.Errorf("got:\n%s", text)
	}
}

func TestALongBurstSlowsARouteAndAQuietSpellRestoresIt(t *testing.T) {
	t.Parallel()
	start := time.Now()
	route, messages := store.Route{Name: "slack", NotBefore: start}, 0
	for ; route.NotBefore.Before(start.Add(time.Hour)); messages++ {
		route = paced(route, route.NotBefore)
	}
	if messages != 129 || !isSlowed(route, route.NotBefore) || isSlowed(store.Route{Name: "slack"}, start) {
		t.Errorf("got %d messages in an hour, and then %+v", messages, route)
	}
	d, cursor := digest{countsAll: true}, events.Cursor{}
	alerts := journal(t, slices.Repeat([]store.Entry{{Type: store.Alerted}}, 100)...)
	if err := d.gather(t.Context(), alerts.Events, &cursor, everything); err != nil || d.others[policy.EventAlert] != 80 {
		t.Errorf("a slowed route has left a backlog after event %d; %v", cursor.Number, err)
	}
	if now := route.NotBefore.Add(time.Minute); paced(route, now).NotBefore != now.Add(minInterval) {
		t.Errorf("the route is still slow after a quiet minute: %+v", paced(route, now))
	}
}

func TestAnUpgradePostsWhatWasWaitingAndNothingTwice(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		released *orgProgress
		want     string
	}{
		"the setting is new": {nil, ""},
		"all was posted":     {&orgProgress{Through: 2}, ""},
		"one was waiting":    {&orgProgress{Through: 1}, "second"},
	} {
		var got []byte
		receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { got, _ = io.ReadAll(r.Body) }))
		n := journal(t, store.Entry{Type: store.Held, Message: "first"}, store.Entry{Type: store.Held, Message: "second"})
		if n.Address = receiver.URL; c.released != nil {
			put := func(tx *store.Tx) error { return releasedProgress.Put(t.Context(), tx, org, *c.released) }
			must(t, n.Store.Update(t.Context(), put))
		}
		must(t, errors.Join(n.Start(t.Context()), n.serve(t.Context(), store.SettingRoute)))
		receiver.Close()
		if text := string(got); strings.Contains(text, "first") || !strings.Contains(text, c.want) || c.want == "" && text != "" {
			t.Errorf("%s: got %s", name, text)
		}
	}
}

func TestReportsTellOfAFailingReceiverUntilItAnswers(t *testing.T) {
	t.Parallel()
	var status atomic.Int32
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(int(status.Load()))
	}))
	defer receiver.Close()
	ctx, n := t.Context(), journal(t, store.Entry{Type: store.Held})
	n.Address = receiver.URL
	must(t, n.Store.Update(ctx, func(tx *store.Tx) error { return releasedProgress.Put(ctx, tx, org, orgProgress{}) }))
	must(t, n.Start(ctx))
	try := func(answer int32) []plan.Finding {
		status.Store(answer)
		route, err := n.Store.Route(ctx, store.SettingRoute)
		must(t, err)
		route.NotBefore = time.Time{}
		must(t, n.Store.Update(ctx, func(tx *store.Tx) error { return tx.MoveRoute(ctx, *route, *route) }))
		must(t, n.serve(ctx, store.SettingRoute))
		found, err := notices.List(ctx, n.Store.Queries, store.Org{ID: org}, time.Now())
		must(t, err)
		return found
	}
	for range 4 {
		if found := try(500); len(found) > 0 {
			t.Fatalf("told too early: %v", found)
		}
	}
	if found := try(500); len(found) != 1 || !strings.Contains(found[0].Message, "because the receiver answered with status 500") {
		t.Errorf("got %v", found)
	}
	if found := try(200); len(found) > 0 {
		t.Errorf("still told: %v", found)
	}
}

func TestAFailedPostIsExplainedWithoutTheAddress(t *testing.T) {
	t.Parallel()
	for want, answer := range map[string]http.HandlerFunc{
		"<nil>": func(http.ResponseWriter, *http.Request) {},
		"the receiver answered with status 500": func(w http.ResponseWriter, r *http.Request) {
			http.Error(w, r.URL.Path, http.StatusInternalServerError)
		},
		"the receiver broke off the connection, or has a certificate that is not trusted": func(http.ResponseWriter, *http.Request) {
			panic(http.ErrAbortHandler)
		},
	} {
		server := httptest.NewServer(answer)
		if got := fmt.Sprint(receiver{address: server.URL + "/T0PSECRET"}.post(t.Context(), "text/plain", nil)); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
		server.Close()
	}
}

func TestRetryAfterIsHeededUpToALimit(t *testing.T) {
	t.Parallel()
	for header, want := range map[string]time.Duration{"30": 30 * time.Second, "86400": 10 * time.Minute} {
		receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Retry-After", header)
			w.WriteHeader(http.StatusTooManyRequests)
		}))
		ctx, n := t.Context(), journal(t, store.Entry{Type: store.Held})
		n.Address = receiver.URL
		must(t, n.Store.Update(ctx, func(tx *store.Tx) error { return releasedProgress.Put(ctx, tx, org, orgProgress{}) }))
		earliest := time.Now().Add(want)
		must(t, errors.Join(n.Start(ctx), n.serve(ctx, store.SettingRoute)))
		route, err := n.Store.Route(ctx, store.SettingRoute)
		must(t, err)
		if route.NotBefore.Before(earliest) || route.NotBefore.After(time.Now().Add(want)) {
			t.Errorf("Retry-After %s: quiet until %v, want %v from now", header, route.NotBefore, want)
		}
		receiver.Close()
	}
}

func TestARepositoryThatGoesPublicWaitsForALine(t *testing.T) {
	t.Parallel()
	entries := slices.Repeat([]store.Entry{{Type: store.Alerted}}, linesPerMessage)
	entries = append(entries, store.Entry{Type: store.RepoChanged, Repos: &store.RepoChange{Action: store.RepoPublicized}})
	reader, cursor := journal(t, entries...).Events, &events.Cursor{}
	_, err := gather(t.Context(), reader, cursor, everything)
	must(t, err)
	second, err := gather(t.Context(), reader, cursor, everything)
	if text := second.message().Text; strings.Count(text, "made public") != 1 || err != nil {
		t.Errorf("got %q; %v", text, err)
	}
}
