package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestNotificationsOutlastAnOutageAndAKill(t *testing.T) {
	t.Parallel()
	var received syncBuffer
	var up atomic.Bool
	var refusals, messages atomic.Int32
	receiver := httptest.NewServer(http.HandlerFunc(func(answer http.ResponseWriter, r *http.Request) {
		var body struct{ Text string }
		switch {
		case up.Load() && json.NewDecoder(r.Body).Decode(&body) == nil:
			messages.Add(1)
			fmt.Fprintln(&received, body.Text)
		case refusals.Add(1) == 1:
			panic(http.ErrAbortHandler)
		default:
			http.Redirect(answer, r, r.URL.Path, http.StatusFound)
		}
	}))
	defer receiver.Close()

	w := newWorld(t).Set("NOTIFY_URL", receiver.URL+"/services/T0PSECRET").Set("POLL", "200ms")
	acme, _, _ := auditOrg(w, simulator.Enterprise)
	policy := auditPolicy + "limits: {max_changes: 1}\n" + `audit: {alerts: [{name: "<!channel>", query: "action:team"}]}`
	s := w.Policy(policy).Serve()
	w.Await("the baseline", func() bool { return acme.Ruleset("main").ID != 0 })
	auditAwaitCopy(w, acme)
	w.As("mallory").Put(acme.Ruleset("main").Path, `{"enforcement":"disabled"}`)
	attributionAwait(w, "ruleset/main", "mallory")
	for range 25 {
		acme.AddAuditEntry(time.Now(), "eve", "team.create", nil)
	}
	w.Policy(strings.Replace(policy, "deletion", "non_fast_forward", 1))
	s.AwaitLog("a rollout is held")
	auditAwaitCopy(w, acme)
	s.AwaitLog("status 302")
	s.Kill()
	wantNoText(t, s.Log(), "T0PSECRET", receiver.URL)

	up.Store(true)
	w.Serve()
	w.Await("the messages", func() bool {
		return strings.Count(received.String(), "`eve`") >= 25 && strings.Contains(received.String(), "Held `ruleset/main`")
	})
	text := received.String()
	wantText(t, text, "Repaired `ruleset/main` in `acme`", "changed by `mallory`", "Alert `&lt;!channel&gt;`")
	if strings.Count(text, "\n• ") != 27 || messages.Load() != 2 {
		t.Errorf("want 27 lines in two messages, got %d messages:\n%s", messages.Load(), text)
	}
}

// receiveNotifications collects the texts that the world's servers post.
func receiveNotifications(w *world) *syncBuffer {
	var received syncBuffer
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var body struct{ Text string }
		if json.NewDecoder(r.Body).Decode(&body) == nil {
			fmt.Fprintln(&received, body.Text)
		}
	}))
	w.t.Cleanup(receiver.Close)
	w.Set("NOTIFY_URL", receiver.URL)
	return &received
}

func TestACauseThatIsFoundLaterIsNotified(t *testing.T) {
	t.Parallel()
	w := newWorld(t, simulator.Options{Quirks: simulator.Quirks{AuditDelay: time.Hour}})
	received := receiveNotifications(w)
	olgaLoosensTheOrg(w)
	w.Await("the repair's message", func() bool { return strings.Contains(received.String(), "changed by someone not known") })

	w.Configure(func(o *simulator.Options) { o.Quirks.AuditDelay = 0 })
	auditPoll(w)
	repair := attributionAwait(w, "organization", "olga")
	w.Await("the name", func() bool { return strings.Contains(received.String(), "("+repair.ID+") was changed by `olga`") })
}
