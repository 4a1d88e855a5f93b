package e2e

import (
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
	"github.com/plumbline-app/plumbline/internal/store"
)

// opsPolicy makes a ruleset in each repository, which no poll looks at: only a webhook or a sweep finds its drift.
const opsPolicy = `
	version: 1
	mode: enforce
	orgs: [acme]
	rulesets: [{name: main, level: repo, conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}, rules: [{type: deletion}]}]`

const payloadRoute = "GET /app/hook/deliveries/{delivery_id}"

// opsServe starts a server, and waits until acme/web has its ruleset.
func opsServe(w *world) (*server, *simulator.Repo) {
	w.t.Helper()
	var web *simulator.Repo
	w.Silently(func() { web = w.AddOrg("acme", simulator.Team).Install().AddRepo("web") })
	s := w.Policy(opsPolicy).Serve()
	w.Await("the baseline", func() bool { return web.Ruleset("main").ID != 0 })
	w.Idle()
	w.ResetRequests()
	return s, web
}

// failDeliveries makes the webhooks of a change fail, and returns them.
func failDeliveries(w *world, change func()) []simulator.Delivery {
	before := len(w.Deliveries())
	w.Configure(func(o *simulator.Options) { o.Faults.DropWebhook = 1 })
	change()
	w.Configure(func(o *simulator.Options) { o.Faults.DropWebhook = 0 })
	return w.Deliveries()[before:]
}

// pollNow brings the App's poll forward, and waits for all that follows from it.
func pollNow(w *world) {
	w.t.Helper()
	must(w.t, w.Store().Enqueue(w.t.Context(), store.WorkItem{WorkKey: store.WorkKey{Org: store.App, Task: "installations"}}))
	w.Idle()
}

func wantPayloadReads(w *world, want int) {
	w.t.Helper()
	if got := len(w.Requests(payloadRoute)); got != want {
		w.t.Errorf("%d payloads were read, want %d", got, want)
	}
}

func TestAFailedDeliveryIsActedOnOnceAndBlamesNobody(t *testing.T) {
	t.Parallel()
	onBothDatabases(t, func(t *testing.T, w *world) {
		s, web := opsServe(w)
		path := web.Ruleset("main").Path
		failed := failDeliveries(w, func() { w.As("alice").Put(path, `{"name":"other"}`); w.As("alice").Put(path, `{"name":"main"}`) })
		w.Silently(func() { w.As("mallory").Put(path, `{"enforcement":"disabled"}`) })
		tampered := time.Now()
		pollNow(w)

		writes, err := w.Store().Writes(t.Context(), store.Filter{Limit: 1})
		must(t, err)
		if repair := writes[0]; web.Ruleset("main").Enforcement != "active" || repair.Why() != "repair, cause unknown" || repair.Since.Before(tampered) {
			t.Errorf("want a repair that owes neither culprit nor time to alice's events, got %+v", repair)
		}
		wantText(t, s.Log(), "caught up on a failed delivery", failed[0].GUID, failed[1].GUID)
		wantPayloadReads(w, 2)

		s.Stop()
		w.Redeliver(failed[0])
		w.Await("the redelivery to fail", func() bool { all := w.Deliveries(); return all[len(all)-1].Redelivery })
		w.Serve()
		pollNow(w)
		wantPayloadReads(w, 2)
	})
}

func TestADeliveryThatLaterSucceededIsLeftAlone(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	_, web := opsServe(w)
	failed := failDeliveries(w, func() { w.As("mallory").Put(web.Ruleset("main").Path, `{"enforcement":"disabled"}`) })
	// These put the two attempts on different pages of the list.
	for range 120 {
		w.Ping()
	}
	w.Idle()
	w.Redeliver(failed[0])
	w.Await("the repair", func() bool { return web.Ruleset("main").Enforcement == "active" })
	w.Idle()
	pollNow(w)
	if pages := len(w.Requests("GET /app/hook/deliveries")); pages != 2 {
		t.Errorf("%d pages were read, want 2", pages)
	}
	wantPayloadReads(w, 0)
}

func TestCatchingUpIsBoundedAndResumes(t *testing.T) {
	t.Parallel()
	w := newWorld(t, simulator.Options{Observe: func(simulator.Exchange) {}})
	s, _ := opsServe(w)
	failed := failDeliveries(w, func() {
		for range 230 {
			w.Ping()
		}
	})

	// The server dies at the third page of the list.
	var pages atomic.Int64
	stop := w.Intercept(func(r simulator.Request) *simulator.Failure {
		if r.Matches("GET /app/hook/deliveries") && pages.Add(1) == 3 {
			s.Kill()
		}
		return nil
	})
	must(t, w.Store().Enqueue(t.Context(), store.WorkItem{WorkKey: store.WorkKey{Org: store.App, Task: "installations"}}))
	<-s.exited
	stop()

	s = w.Serve()
	const bounded = "catching up goes on at the next poll"
	s.AwaitLog(bounded)
	inOnePoll, _, _ := strings.Cut(s.Log(), bounded)
	if replayed := strings.Count(inOnePoll, "caught up on"); replayed != 200 {
		t.Errorf("one poll replayed %d deliveries, want 200", replayed)
	}
	if pages := w.Requests("GET /app/hook/deliveries"); !strings.Contains(pages[2].Query, "cursor=") {
		t.Errorf("after the restart the list was read from its start: %s", pages[2].Query)
	}

	pollNow(w)
	s.AwaitLog(failed[len(failed)-1].GUID)
	wantPayloadReads(w, len(failed))
	log := s.Log()
	for _, d := range failed {
		var found bool
		_, log, found = strings.Cut(log, d.GUID)
		if !found {
			t.Fatalf("delivery %d was missed, or out of order", d.ID)
		}
	}
}

func TestAnUnreadableDeliveryHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	s, web := opsServe(w)
	failed := failDeliveries(w, func() {
		w.Ping()
		w.Ping()
		w.As("mallory").Put(web.Ruleset("main").Path, `{"enforcement":"disabled"}`)
	})
	w.Fail(deliveryPath(failed[0]), simulator.Always, simulator.Failure{Status: http.StatusNotFound})
	stop := w.Fail(deliveryPath(failed[1]), simulator.Always, simulator.Failure{Status: http.StatusForbidden})
	pollNow(w)
	w.Await("the repair", func() bool { return web.Ruleset("main").Enforcement == "active" })
	wantText(t, s.Log(), "cannot catch up on a failed delivery")

	stop()
	pollNow(w)
	s.AwaitLog(failed[1].GUID)
	if expired := w.Requests(deliveryPath(failed[0])); len(expired) != 1 {
		t.Errorf("the delivery that GitHub no longer has was asked for %d times", len(expired))
	}
}

func deliveryPath(d simulator.Delivery) string {
	return "GET /app/hook/deliveries/" + strconv.FormatInt(d.ID, 10)
}

func TestCommandsWrittenInAnOutageRunOnceAndInOrder(t *testing.T) {
	t.Parallel()
	d := enforcingDesk(t)
	th := d.thread(d.web)
	d.Idle()
	d.server.Stop()
	before := len(d.Deliveries())
	for _, line := range []string{"/plumbline pause", "/plumbline resume"} {
		d.web.Comment(th.number, "admin", line)
		simtest.Settle(t, d.Sim)
	}
	failed := d.Deliveries()[before:]
	d.Serve()
	th.awaitAnswer(2)
	for _, delivery := range failed {
		d.Redeliver(delivery)
	}
	d.done()
	pollNow(d.world)
	d.tamper()
	if !d.isActive() || len(th.answers()) != 2 {
		t.Errorf("want two answers and no pause, got %q", th.answers())
	}
}

func TestAnAppWithoutAWebhookHasNothingToCatchUpOn(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	w.Fail("GET /app/hook/deliveries*", simulator.Always, simulator.Failure{Status: http.StatusNotFound})
	s := w.Policy(reportPolicy("enforce", "deletion")).Serve()
	w.Await("the baseline", func() bool { return acme.Ruleset("main").ID != 0 && len(w.Requests("GET /app/hook/deliveries*")) > 0 })
	w.Idle()
	wantNoText(t, s.Log(), "/app/hook/deliveries")
}
