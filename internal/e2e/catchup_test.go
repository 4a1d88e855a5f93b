package e2e

import (
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
	"github.com/plumbline-app/plumbline/internal/store"
)

// opsPolicy makes a ruleset in each repository, which no poll reads: only a webhook or a sweep finds its drift.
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
		if repair := writes[0]; web.Ruleset("main").Enforcement != "active" || repair.Why() != "repair, cause unknown" ||
			repair.Since.Before(tampered) {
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
