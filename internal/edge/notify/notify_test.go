package notify

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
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

// journal returns a store whose journal has these entries, numbered from 1.
func journal(t *testing.T, entries ...store.Entry) store.Queries {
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
	return db.Queries
}

// write returns the two entries of a write whose intent has the number seq.
func write(seq int64, reason store.Reason, result store.Result) []store.Entry {
	return []store.Entry{
		{Type: store.Intent, Reason: reason, Change: &plan.Change{Action: plan.Update}},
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
		"a repair":                         {repair, 0, "Repaired `ruleset/main` in `acme/web` (C1), changed by someone not known"},
		"a refused repair":                 {write(1, store.ForRepair, store.Refused), 0, ""},
		"a rollout":                        {write(1, store.ForRollout, store.Applied), 0, ""},
		"a cause found before the message": {attributed, 0, "Repaired `ruleset/main` in `acme/web` (C1), changed " + byMallory},
		"a cause found after the message":  {attributed, 2, "Update: `ruleset/main` in `acme/web` (C1) was changed " + byMallory},
		"a held rollout":                   {[]store.Entry{{Type: store.Held, Message: "Large"}}, 0, "Held `ruleset/main`: `Large`"},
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
		"a pause":              {[]store.Entry{{Type: store.Excepted, Exception: &store.Exception{Start: mallory.At}}}, 0, ""},
	} {
		got, err := gather(t.Context(), journal(t, c.entries...), org, c.sent)
		if text := strings.Join(got.lines, "\n"); text != c.want || got.through != int64(len(c.entries)) || err != nil {
			t.Errorf("%s: got %q through entry %d, want %q; %v", name, text, got.through, c.want, err)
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
	q := journal(t, entries...)
	first, err := gather(t.Context(), q, org, 0)
	must(t, err)
	text := first.message("acme").Text
	if strings.Count(text, "• Repaired") != linesPerMessage || !strings.Contains(text, "3 other repairs") ||
		!strings.Contains(text, "1 other hold") || !first.more {
		t.Errorf("more is %t after:\n%s", first.more, text)
	}
	second, err := gather(t.Context(), q, org, first.through)
	if len(second.lines) != 1 || !strings.HasPrefix(second.lines[0], "Alert") || second.more || err != nil {
		t.Errorf("want the alert alone, got %+v; %v", second, err)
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
		receiver := httptest.NewServer(answer)
		n := &notifier{address: receiver.URL + "/T0PSECRET", client: receiver.Client()}
		if got := fmt.Sprint(n.post(t.Context(), message{})); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
		receiver.Close()
	}
}

func TestRetryAfterIsHeededUpToALimit(t *testing.T) {
	t.Parallel()
	for header, want := range map[string]time.Duration{"30": 30 * time.Second, "86400": 10 * time.Minute} {
		receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Retry-After", header)
			w.WriteHeader(http.StatusTooManyRequests)
		}))
		n := &notifier{address: receiver.URL, client: receiver.Client()}
		earliest := time.Now().Add(want).UnixMilli()
		err := n.post(t.Context(), message{})
		if until := n.retryAfter.Load(); err == nil || until < earliest || until > time.Now().Add(want).UnixMilli() {
			t.Errorf("Retry-After %s: quiet until %v, want %v from now; %v", header, time.UnixMilli(until), want, err)
		}
		receiver.Close()
	}
}
