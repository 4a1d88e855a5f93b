package metrics

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/edge/standing"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
)

// readTimeout is below Prometheus's default of ten seconds, so that a store that hangs is reported as down.
const readTimeout = 8 * time.Second

// Server is what the gauges are read from.
type Server struct {
	Store *store.Store
	Kinds *control.Index
	App   *github.App
	Log   zerolog.Logger
	// Tasks are the names of the queue's tasks.
	Tasks       []string
	Poll, Sweep time.Duration
}

// storeCollector collects the gauges, with the same few queries however many orgs there are.
type storeCollector struct {
	Server

	mu         sync.Mutex
	gauges     []prometheus.Metric
	freshUntil time.Time
	// firstSeen is when this process first saw each org, from which one that has never had a good pass counts its age.
	firstSeen map[int64]time.Time
}

// Describe leaves the collector unchecked, which spares a reading of the store at start-up.
func (*storeCollector) Describe(chan<- *prometheus.Desc) {}

// Collect reuses a reading for ten times as long as it took, so that scrapes cannot keep the store busy.
func (s *storeCollector) Collect(out chan<- prometheus.Metric) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if began := time.Now(); began.After(s.freshUntil) {
		s.refresh()
		s.freshUntil = time.Now().Add(min(10*time.Since(began), 30*time.Second))
	}
	for _, gauge := range s.gauges {
		out <- gauge
	}
}

func (s *storeCollector) refresh() {
	ctx, cancel := context.WithTimeout(context.Background(), readTimeout)
	defer cancel()
	s.gauges = nil
	err := s.read(ctx)
	if err != nil {
		// A part would pass for the whole.
		s.gauges = nil
	} else {
		err = s.Store.Probe(ctx)
	}
	if err != nil {
		s.Log.Warn().Err(err).Msg("cannot use the database for metrics")
	}
	s.gauge("plumbline_store_up", "1 if the database can be read and written.")(oneIf(err == nil))
}

// gauge declares a gauge, and returns what adds a series to it.
func (s *storeCollector) gauge(name, help string, labels ...string) func(value float64, labels ...string) {
	desc := prometheus.NewDesc(name, help, labels, nil)
	return func(value float64, labels ...string) {
		if metric, err := prometheus.NewConstMetric(desc, prometheus.GaugeValue, value, labels...); err == nil {
			s.gauges = append(s.gauges, metric)
		}
	}
}

func (s *storeCollector) read(ctx context.Context) error {
	all, err := s.Store.Orgs(ctx)
	if err != nil {
		return err
	}
	// Orgs go by their names in the policy. Just after an unpin two can have the same, and the newer is meant.
	orgs := map[string]store.Org{}
	for _, org := range all {
		orgs[org.Name] = org
	}
	delete(orgs, "")
	s.readPasses(orgs)
	s.readBudgets(orgs)
	return errors.Join(s.readDrift(ctx, orgs), s.readQueue(ctx), s.readPolicy(ctx))
}

func (s *storeCollector) readPasses(orgs map[string]store.Org) {
	s.gauge("plumbline_orgs", "Managed orgs.")(float64(len(orgs)))
	interval := s.gauge("plumbline_pass_interval_seconds", "The settings POLL and SWEEP.", "pass")
	interval(s.Poll.Seconds(), "poll")
	interval(s.Sweep.Seconds(), "sweep")
	age := s.gauge("plumbline_last_pass_age_seconds", "Time since the org's last good poll or sweep.", "org", "pass")
	firstSeen := map[int64]time.Time{}
	for name, org := range orgs {
		firstSeen[org.ID] = s.firstSeen[org.ID]
		if firstSeen[org.ID].IsZero() {
			firstSeen[org.ID] = time.Now()
		}
		for pass, at := range map[string]time.Time{"poll": org.PolledAt, "sweep": org.SweptAt} {
			if at.IsZero() {
				at = firstSeen[org.ID]
			}
			age(time.Since(at).Seconds(), name, pass)
		}
	}
	s.firstSeen = firstSeen
}

func (s *storeCollector) readBudgets(orgs map[string]store.Org) {
	names := map[int64]string{}
	for name, org := range orgs {
		names[org.Installation] = name
	}
	s.addBudgets("plumbline_rate_limit", "The org's hourly budget of requests.", s.App.Budgets(), names)
	s.addBudgets("plumbline_graphql_rate_limit", "The org's hourly budget of GraphQL points.", s.App.QueryBudgets(), names)
}

func (s *storeCollector) addBudgets(metric, help string, budgets []github.Budget, names map[int64]string) {
	limit := s.gauge(metric, help, "org")
	remaining := s.gauge(metric+"_remaining", "What is left of that budget, as this process last heard.", "org")
	for _, budget := range budgets {
		if name := names[budget.Installation]; name != "" && budget.Limit > 0 {
			limit(float64(budget.Limit), name)
			remaining(float64(budget.Remaining), name)
		}
	}
}

// readDrift gives a series only to what is not in line, so a fleet in good order has next to none.
func (s *storeCollector) readDrift(ctx context.Context, orgs map[string]store.Org) error {
	managed := slices.Collect(maps.Values(orgs))
	all, err := standing.Reader{Store: s.Store.Queries, Kinds: s.Kinds}.Orgs(ctx, managed)
	drift := s.gauge("plumbline_drift", "Places (the org, or a repository) where a control is not in line.",
		"org", "control", "status")
	totals, names := map[plan.Status]int{}, map[int64]string{}
	var tallies []store.Tally
	for i, org := range all {
		names[managed[i].ID] = managed[i].Name
		for id, c := range org.Controls {
			for status, places := range c.Places {
				totals[status] += places
				if !status.IsSettled() && status != plan.Off {
					drift(float64(places), managed[i].Name, id, string(status))
					tallies = append(tallies, store.Tally{Org: managed[i].ID, Control: id, Status: status, Places: places})
				}
			}
		}
	}
	places := s.gauge("plumbline_places", "Pairs of a control and a place, in all orgs.", "status")
	for _, status := range plan.Statuses() {
		places(float64(totals[status]), string(status))
	}
	if err == nil {
		s.readSeverities(ctx, names, tallies)
	}
	return err
}

// readSeverities takes longer the more has drifted. If it runs out of time, only its own series are left out.
func (s *storeCollector) readSeverities(ctx context.Context, names map[int64]string, tallies []store.Tally) {
	ctx, cancel := context.WithTimeout(ctx, readTimeout/2)
	defer cancel()
	counts, err := s.Store.CountBySeverity(ctx, s.Kinds, tallies)
	if err != nil {
		s.Log.Warn().Err(err).Msg("cannot count the findings by severity")
	}
	findings := s.gauge("plumbline_findings", "Places where a control is drifted, held or unknown.", "org", "control", "severity")
	for c, bySeverity := range counts {
		for severity, places := range bySeverity {
			findings(float64(places), names[c.Org], c.Control, string(severity))
		}
	}
}

func (s *storeCollector) readQueue(ctx context.Context) error {
	backlogs, err := s.Store.Backlogs(ctx, s.Tasks...)
	items, oldest := map[string]int{"ready": 0, "rate_limited": 0}, map[string]time.Duration{}
	for _, backlog := range backlogs {
		waits := "ready"
		if backlog.ResumeAt.After(time.Now()) {
			waits = "rate_limited"
		}
		items[waits] += backlog.Items
		oldest[waits] = max(oldest[waits], time.Since(backlog.Oldest))
	}
	depth := s.gauge("plumbline_queue_depth", "Pieces of work that are due.", "state")
	age := s.gauge("plumbline_queue_age_seconds", "How long the oldest of them has been due.", "state")
	for waits, count := range items {
		depth(float64(count), waits)
		age(oldest[waits].Seconds(), waits)
	}
	failed, countErr := s.Store.CountFailedDeliveries(ctx)
	s.gauge("plumbline_failed_deliveries", "Failed webhook deliveries that are still to be caught up on.")(float64(failed))
	return errors.Join(err, countErr)
}

func (s *storeCollector) readPolicy(ctx context.Context) error {
	db := s.Store
	head, headErr := db.Head(ctx)
	s.gauge("plumbline_policy_revision", "The revision in force, or 0.")(float64(head.Number))
	rejection, rejectionErr := revision.PolicyRejection.Get(ctx, db.Queries, store.App)
	s.gauge("plumbline_policy_load_error", "1 while the newest policy cannot be loaded.")(oneIf(rejection.Message != ""))
	findings, err := inventory.CoverageGaps.Get(ctx, db.Queries, store.App)
	counts := map[string]int{}
	for _, finding := range findings {
		counts[strings.ToLower(finding.Org)]++
	}
	gaps := s.gauge("plumbline_coverage_gaps",
		"Reasons why an org in the policy cannot be fully governed, such as a missing permission.", "org")
	for org, count := range counts {
		gaps(float64(count), org)
	}
	return errors.Join(headErr, rejectionErr, err)
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
