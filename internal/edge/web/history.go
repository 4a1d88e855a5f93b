package web

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
)

// driftsCharted bounds the work for one chart.
const driftsCharted = 50_000

// history is the journal's writes in a period, and a chart of its drift.
type history struct {
	Period  string   `json:"period"`
	Chart   chart    `json:"chart"`
	Changes []change `json:"changes"`
	paging

	Org     string   `json:"-"`
	Control string   `json:"-"`
	Reason  string   `json:"-"`
	Periods []period `json:"-"`
}

func (history) title() string { return "History" }

// Reasons lists what the writes can be filtered by.
func (history) Reasons() (names []string) {
	for _, reason := range store.Reasons() {
		names = append(names, string(reason))
	}
	return names
}

// change is one write, without the bodies of its requests.
type change struct {
	ID string    `json:"id"`
	At time.Time `json:"at"`
	plan.Place
	Action plan.Action       `json:"action"`
	Diff   []plan.Difference `json:"diff"`
	Reason store.Reason      `json:"reason"`
	// By asked for the write, and Actor made the drift that it repaired.
	By       string       `json:"by,omitempty"`
	Actor    string       `json:"actor,omitempty"`
	Result   store.Result `json:"result"`
	Message  string       `json:"message,omitempty"`
	Revision int64        `json:"revision"`
	RepairMS int64        `json:"repair_ms,omitempty"`

	Why   string      `json:"-"`
	Lines []plan.Line `json:"-"`
}

func (d *dashboard) history(r *http.Request, v *viewer) (h history, err error) {
	h = history{
		Period: r.FormValue("period"), Periods: periods(), Reason: r.FormValue("reason"),
		Org: strings.TrimSpace(r.FormValue("org")), Control: strings.TrimSpace(r.FormValue("control")),
	}
	if h.Reason != "" && !slices.Contains(h.Reasons(), h.Reason) {
		return h, badRequest("`reason` must be one of " + strings.Join(h.Reasons(), ", ") + ".")
	}
	if h.paging, err = pageOf(r); err != nil {
		return h, err
	}
	filter := store.Filter{Control: strings.ToValidUTF8(strings.ReplaceAll(h.Control, "\x00", "?"), "?"), Limit: driftsCharted}
	if filter.Orgs, err = v.searchableOrgs(h.Org); err != nil {
		return h, err
	}
	p, err := d.periodOf(r.Context(), h.Period, filter)
	if err != nil {
		return h, err
	}
	now := time.Now()
	h.Period, filter.Since = p.Name, p.start(now)
	drifts, err := d.Store.Drifts(r.Context(), filter)
	if err != nil {
		return h, err
	}
	h.Chart = newChart(p, now, drifts)
	h.Chart.Partial = len(drifts) == driftsCharted

	filter.Reason, filter.Skip, filter.Limit = store.Reason(h.Reason), h.skip(), pageSize+1
	changes, err := d.changes(r.Context(), v, filter)
	h.Changes = cutPage(&h.paging, r, changes)
	return h, err
}

// periodOf returns the period with a name. Without a name it is a week, or less while the journal is younger.
func (d *dashboard) periodOf(ctx context.Context, name string, filter store.Filter) (period, error) {
	for _, p := range periods() {
		if p.Name == name || name == "" && p.Name == defaultPeriod {
			return p, nil
		}
		if name == "" {
			older, err := d.Store.Entries(ctx, store.Filter{Orgs: filter.Orgs, Until: p.start(time.Now()), Limit: 1})
			if len(older) == 0 {
				return p, err
			}
		}
	}
	return period{}, badRequest("`period` must be 5m, 1h, 24h, 7d, 30d or 90d.")
}

func (d *dashboard) changes(ctx context.Context, v *viewer, filter store.Filter) ([]change, error) {
	logins := map[int64]string{}
	for _, org := range v.orgs {
		logins[org.ID] = org.Login
	}
	writes, err := d.Store.Writes(ctx, filter)
	changes := make([]change, len(writes))
	for i, w := range writes {
		c := change{
			ID: w.ID, At: w.At, Place: w.Place, Action: w.Change.Action, Diff: w.Change.Diff,
			Reason: w.Reason, By: w.By, Actor: w.Cause.Actor,
			Result: w.Result, Message: w.Message, Revision: w.Revision, Why: w.Why(), Lines: w.Change.Lines(),
		}
		c.Org = cmp.Or(logins[w.OrgID], c.Org) // It may have been renamed since.
		if w.Reason == store.ForRepair && w.Result == store.Applied && !w.Since.IsZero() {
			c.RepairMS = max(0, w.DoneAt.Sub(w.Since).Milliseconds())
		}
		changes[i] = c
	}
	return changes, err
}
