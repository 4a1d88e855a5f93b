// Package metrics serves /metrics. Counters are this process's own. Most gauges are read from the store, and so are
// the same on every replica. No series names a repository.
package metrics

import (
	"crypto/subtle"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/plumbline-app/plumbline/internal/store"
)

// Metrics counts what one server does.
type Metrics struct {
	registry                   *prometheus.Registry
	writes, requests, webhooks *prometheus.CounterVec
	timeToRepair, requestTime  prometheus.Histogram
}

// New returns metrics that have counted nothing yet.
func New(version string) *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	add := promauto.With(registry)
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return add.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	histogram := func(name, help string, buckets ...float64) prometheus.Histogram {
		return add.NewHistogram(prometheus.HistogramOpts{Name: name, Help: help, Buckets: buckets})
	}
	build := prometheus.GaugeOpts{
		Name: "plumbline_build_info", Help: "Always 1.", ConstLabels: prometheus.Labels{"version": version},
	}
	add.NewGauge(build).Set(1)
	m := &Metrics{
		registry: registry,
		writes:   counter("plumbline_writes_total", "Changes sent to GitHub.", "reason", "result"),
		requests: counter("plumbline_github_requests_total", "Requests to GitHub. The code is 0 if no answer came.", "method", "code"),
		webhooks: counter("plumbline_webhooks_total", "Webhooks received, by the answer's status.", "code"),
		timeToRepair: histogram("plumbline_time_to_repair_seconds",
			"From the webhook, or else the first sight of drift, to its repair.",
			.1, .25, .5, 1, 2.5, 5, 15, 60, 300, 1800, 7200),
		requestTime: histogram("plumbline_github_request_duration_seconds", "How long GitHub took to answer.",
			.05, .1, .25, .5, 1, 2.5, 5, 15),
	}
	// Prometheus sees no increase in a series that starts at 1.
	for _, reason := range store.Reasons() {
		for _, result := range []store.Result{store.Applied, store.Refused, store.Unconfirmed} {
			m.writes.WithLabelValues(string(reason), string(result))
		}
	}
	return m
}

// ObserveRequest counts a request to GitHub.
func (m *Metrics) ObserveRequest(method string, status int, took time.Duration) {
	m.requests.WithLabelValues(method, strconv.Itoa(status)).Inc()
	m.requestTime.Observe(took.Seconds())
}

// CountWebhooks counts a handler's answers.
func (m *Metrics) CountWebhooks(handler http.Handler) http.Handler {
	return promhttp.InstrumentHandlerCounter(m.webhooks, handler)
}

// ObserveWrite counts a write whose outcome is stored.
func (m *Metrics) ObserveWrite(w store.Write) {
	m.writes.WithLabelValues(string(w.Reason), string(w.Result)).Inc()
	if w.Reason == store.ForRepair && w.Result == store.Applied && !w.Since.IsZero() {
		m.timeToRepair.Observe(max(0, w.DoneAt.Sub(w.Since).Seconds()))
	}
}

// Watch adds the gauges of a server's state.
func (m *Metrics) Watch(server Server) { m.registry.MustRegister(&storeCollector{Server: server}) }

// Handler serves the metrics. They say which org has which control switched off, and share a port with the webhook.
// So they need the token if there is one, and otherwise are kept from whoever comes through a proxy.
func (m *Metrics) Handler(token string) http.Handler {
	metrics := promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		proxied := slices.ContainsFunc([]string{"Forwarded", "X-Forwarded-For", "X-Forwarded-Proto", "X-Real-Ip"},
			func(name string) bool { return r.Header.Get(name) != "" })
		switch {
		case token != "" && subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+token)) != 1:
			w.Header().Set("WWW-Authenticate", "Bearer")
			http.Error(w, "Send PLUMBLINE_METRICS_TOKEN as a bearer token.", http.StatusUnauthorized)
		case token == "" && proxied:
			http.Error(w, "Scrape the server directly, or set PLUMBLINE_METRICS_TOKEN to scrape it through a proxy.", http.StatusForbidden)
		default:
			metrics.ServeHTTP(w, r)
		}
	})
}
