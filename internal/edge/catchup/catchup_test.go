package catchup

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/reconcile/enginetest"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
	"github.com/plumbline-app/plumbline/internal/store"
)

const listRoute = "GET /app/hook/deliveries"

// rig is an App that handles pings, and notes the ids of those that it catches up on.
type rig struct {
	*simulator.Sim
	t       *testing.T
	step    step
	handled []string
}

func (*rig) Handles() []string { return []string{"ping"} }

func (r *rig) Handle(_ context.Context, _, delivery string, _ []byte) error {
	r.handled = append(r.handled, delivery)
	return nil
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	receiver := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	t.Cleanup(receiver.Close)
	// Checking hundreds of like answers against GitHub's description would be most of these tests' work.
	sim := simtest.Start(t, simulator.Options{WebhookURL: receiver.URL, Observe: func(simulator.Exchange) {}})
	engine := enginetest.New(t, sim, "{version: 1, orgs: [acme]}")
	r := &rig{Sim: sim, t: t}
	r.step = step{db: engine.Store, client: engine.App.Client(), events: r}
	return r
}

// fail makes some deliveries that never arrive, and returns them.
func (r *rig) fail(count int) []simulator.Delivery {
	before := len(r.Deliveries())
	r.Configure(func(o *simulator.Options) { o.Faults.DropWebhook = 1 })
	for range count {
		r.Ping()
	}
	r.Configure(func(o *simulator.Options) { o.Faults.DropWebhook = 0 })
	return r.Deliveries()[before:]
}

// poll runs the task as the queue does after a poll, until it ends or fails.
func (r *rig) poll() error {
	var item store.WorkItem
	for {
		next, err := r.step.run(r.t.Context(), item)
		if err != nil || next.Cursor == "" {
			return err
		}
		item.Cursor = next.Cursor
	}
}

// wantHandled polls, and checks all that has been handled so far.
func (r *rig) wantHandled(deliveries ...simulator.Delivery) {
	r.t.Helper()
	var want []string
	for _, d := range deliveries {
		want = append(want, d.GUID)
	}
	err := r.poll()
	if err != nil || !slices.Equal(r.handled, want) {
		r.t.Fatalf("handled %d deliveries, want %d; %v\n%q\n%q", len(r.handled), len(want), err, r.handled, want)
	}
}

func payloadRoute(d simulator.Delivery) string { return fmt.Sprintf("%s/%d", listRoute, d.ID) }

func TestFailedDeliveriesAreHandledOnceAndOldestFirst(t *testing.T) {
	r := newRig(t)
	failed := r.fail(3)
	r.wantHandled(failed...)
	r.wantHandled(append(failed, r.fail(1)...)...)
}

func TestADeliveryThatLaterSucceededIsLeftAlone(t *testing.T) {
	r := newRig(t)
	failed := r.fail(1)
	// These put the two attempts on different pages of the list.
	for range 120 {
		r.Ping()
	}
	simtest.Settle(t, r.Sim)
	r.Redeliver(failed[0])
	simtest.Settle(t, r.Sim)
	r.wantHandled()
	if requests := r.Requests(listRoute + "*"); len(requests) != 2 {
		t.Errorf("want two pages and no payload, got %v", requests)
	}
}

func TestCatchingUpIsBoundedAndResumes(t *testing.T) {
	r := newRig(t)
	failed := r.fail(230)
	// The process dies after the first page, so only the store knows where the reading stopped.
	if _, err := r.step.run(t.Context(), store.WorkItem{}); err != nil {
		t.Fatal(err)
	}
	r.ResetRequests()
	r.wantHandled(failed[:200]...)
	if pages := r.Requests(listRoute); len(pages) != 2 || !strings.Contains(pages[0].Query, "cursor=") {
		t.Errorf("want the two pages that were left, got %+v", pages)
	}
	r.wantHandled(failed...)
	if reads := len(r.Requests(listRoute + "/*")); reads != len(failed) {
		t.Errorf("%d payloads were read, want %d", reads, len(failed))
	}
}

func TestAnUnreadableDeliveryHoldsUpNoOther(t *testing.T) {
	r := newRig(t)
	failed := r.fail(3)
	expired, forbidden, readable := failed[0], failed[1], failed[2]
	r.Fail(payloadRoute(expired), simulator.Always, simulator.Failure{Status: http.StatusNotFound})
	stop := r.Fail(payloadRoute(forbidden), simulator.Always, simulator.Failure{Status: http.StatusForbidden})
	// The queue retries a task that fails. After three failures, a delivery goes behind the others.
	for range 4 {
		if r.poll() == nil {
			t.Fatal("a payload was forbidden, and the task did not fail")
		}
	}
	if !slices.Equal(r.handled, []string{readable.GUID}) {
		t.Errorf("handled %q, want only %s", r.handled, readable.GUID)
	}
	stop()
	r.wantHandled(readable, forbidden)
	if reads := r.Requests(payloadRoute(expired)); len(reads) != 1 {
		t.Errorf("the delivery that GitHub no longer has was asked for %d times", len(reads))
	}
}

func TestAnAppWithoutAWebhookHasNothingToCatchUpOn(t *testing.T) {
	r := newRig(t)
	r.Fail(listRoute+"*", simulator.Always, simulator.Failure{Status: http.StatusNotFound})
	r.wantHandled()
	if requests := r.Requests(listRoute); len(requests) != 1 {
		t.Errorf("want one request for the list, got %v", requests)
	}
}
