package main

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const senders = 32

// flood sends the webhook of one tampered ruleset again and again: to a bare handler, and then to the server.
func flood(b *bench) {
	w, count := b.newWorld(), b.size(10000)
	org := w.addOrg("acme", b.size(100))
	w.serveAndRollOut(rulesets(3), 3)
	tamper := func() { w.sim.As("mallory").Put(org.Ruleset(orgRuleset(0)).Path, disabled) }
	w.answerTo("repository_ruleset", 1, tamper)
	delivery := w.lastDelivery("repository_ruleset")
	w.awaitIdle()

	bare := b.start(b.dir, []string{}, "bare")
	w.send(bare, delivery, count/10) // warms up the senders too
	floor := w.send(bare, delivery, count)
	require(floor.acknowledged == count, "the bare handler lost webhooks")

	w.sim.Silently(tamper)
	w.sim.ResetRequests()
	got := w.send(w.server, delivery, count)
	w.awaitIdle()
	require(org.Ruleset(orgRuleset(0)).Enforcement == "active", "the ruleset was not restored")
	title := fmt.Sprintf("%s of %s bytes for one ruleset, from %d senders",
		prose.Count(count, "webhook"), prose.Number(len(delivery.Payload)), senders)
	b.report(title,
		figure{name: "acknowledged", value: float64(got.acknowledged), goal: atLeast(float64(count))},
		figure{name: "rate", unit: "/s", value: got.rate, floor: floor.rate, goal: atLeast(floor.rate / 4)},
		figure{name: "p99", unit: "ms", value: percentile(got.times, 99), floor: percentile(floor.times, 99), goal: under(50)},
		figure{name: "requests to GitHub", value: float64(w.sim.Counts().Requests), floor: 2, goal: atMost(100)},
		w.server.processorTime())
}

type intake struct {
	acknowledged int
	rate         float64
	times        []time.Duration
}

// send posts a delivery count times, each with an id of its own.
func (w *world) send(to *process, d simulator.Delivery, count int) intake {
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: senders}, Timeout: 10 * time.Second}
	defer client.CloseIdleConnections()
	signature := simulator.Signature(w.sim.Options().WebhookSecret, d.Payload)
	post := func(id int) bool {
		request, err := http.NewRequestWithContext(w.ctx, http.MethodPost, to.url+hookPath, bytes.NewReader(d.Payload))
		if err != nil {
			return false
		}
		request.Header = http.Header{
			"Content-Type": {"application/json"}, "X-Github-Event": {d.Event},
			"X-Github-Delivery": {fmt.Sprint(d.GUID, "-", id)}, "X-Hub-Signature-256": {signature},
		}
		answer, err := client.Do(request)
		if err != nil {
			return false
		}
		defer answer.Body.Close()
		_, _ = io.Copy(io.Discard, answer.Body)
		return answer.StatusCode/100 == 2
	}

	var sending sync.WaitGroup
	var acknowledged atomic.Int64
	times, began := make([]time.Duration, count), time.Now()
	for sender := range senders {
		sending.Go(func() {
			for i := sender; i < count; i += senders {
				sent := time.Now()
				if post(i) {
					acknowledged.Add(1)
				}
				times[i] = time.Since(sent)
			}
		})
	}
	sending.Wait()
	return intake{int(acknowledged.Load()), float64(count) / time.Since(began).Seconds(), times}
}
