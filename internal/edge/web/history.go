package web

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	// driftsCharted bounds the work for one chart.
	driftsCharted   = 50_000
	maxFilterLength = 300
)

// history is the journal's writes in a period, and a chart of its drift.
type history struct {
	Period  string    `json:"period"`
	Since   time.Time `json:"since"`
	Until   time.Time `json:"until,omitzero"`
	Chart   chart     `json:"chart"`
	Changes []change  `json:"changes"`
	// Caveat says what a search for one repository leaves out.
	Caveat string `json:"caveat,omitempty"`
	paging

	// Form has the filters as they were typed.
	Form  url.Values `json:"-"`
	Fault string     `json:"-"`
	// Meant is an org or a control whose name is close to a mistyped one.
	Meant string `json:"-"`
}

func (history) title() string { return "History" }

// refused keeps the form on the page, so that a filter can be corrected.
func (h history) refused(n *notice) view {
	h.Fault = n.Text
	return h
}

// Reasons lists what the writes can be filtered by.
func (history) Reasons() []store.Reason { return store.Reasons() }

// Periods lists those that have a link.
func (history) Periods() []period { return append(periods(), period{Name: wholeJournal, Label: "All"}) }

// InPeriod returns the address of the same search in another period.
func (h history) InPeriod(name string) string {
	query := url.Values{"period": {name}}
	for _, filter := range []string{"org", "repo", "control", "actor", "reason"} {
		if value := h.Form.Get(filter); value != "" {
			query.Set(filter, value)
		}
	}
	return "?" + query.Encode()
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
	ctx, now := r.Context(), time.Now()
	h.Form = r.URL.Query()
	if h.paging, err = pageOf(r); err != nil {
		return h, err
	}
	filter, err := d.historyFilter(ctx, v, &h)
	if err != nil {
		return h, err
	}
	p, err := d.periodOf(ctx, h.Form, filter.Orgs, now)
	if err != nil {
		return h, err
	}
	h.Period, h.Since, h.Until = p.Name, p.start(now), p.until
	filter.Since, filter.Until = h.Since, h.Until

	// The chart is of all drift, whichever writes are listed.
	charted := filter
	charted.Reason, charted.Limit = "", driftsCharted
	drifts, err := d.Store.Drifts(ctx, charted)
	if err != nil {
		return h, err
	}
	h.Chart = newChart(p, now, drifts)
	h.Chart.Partial = len(drifts) == driftsCharted

	filter.Skip, filter.Limit = h.skip(), pageSize+1
	changes, err := d.changes(ctx, v, filter)
	h.Changes = cutPage(&h.paging, r, changes)
	return h, err
}

// historyFilter reads all filters but the period. For a mistyped name it suggests another, of those that the viewer may see.
func (d *dashboard) historyFilter(ctx context.Context, v *viewer, h *history) (f store.Filter, err error) {
	typed := func(name string) string {
		text := strings.TrimSpace(h.Form.Get(name))
		if len(text) > maxFilterLength {
			err = badRequest(fmt.Sprintf("`%s` must be at most %d bytes long.", name, maxFilterLength))
		}
		return strings.ToValidUTF8(strings.ReplaceAll(text, "\x00", "?"), "?")
	}
	org, repo, control := typed("org"), typed("repo"), typed("control")
	if f.Actor = typed("actor"); err != nil {
		return f, err
	}
	if f.Reason, err = store.ParseReason(h.Form.Get("reason")); err != nil {
		return f, badRequest("`reason` " + err.Error() + ".")
	}
	if f.Orgs, err = v.searchableOrgs(org); err != nil {
		h.Meant = policy.Suggest(org, v.Logins())
		return f, err
	}
	if h.Caveat, err = d.Store.NarrowToRepo(ctx, &f, repo); err != nil || control == "" {
		return f, err
	}
	known, err := d.Store.JournaledControls(ctx, v.ids()...)
	if f.Controls = store.MatchControls(control, known); len(f.Controls) == 0 {
		f.Controls, h.Meant = []string{control}, policy.Suggest(control, known)
	}
	return f, err
}

// periodOf returns the period between a form's dates, or else the one that it names. Without either it is a week, or less while
// the orgs' journals are younger. A search for a repository or a person is meant to find all, as on the command line.
func (d *dashboard) periodOf(ctx context.Context, form url.Values, orgs []int64, now time.Time) (period, error) {
	since, sinceErr := dateOf(form, "since")
	lastDay, untilErr := dateOf(form, "until")
	firstEntries, err := d.Store.Entries(ctx, store.Filter{Orgs: orgs, Seq: 1})
	if err = cmp.Or(sinceErr, untilErr, err); err != nil {
		return period{}, err
	}
	began := now
	if len(firstEntries) > 0 {
		began = firstEntries[len(firstEntries)-1].At
	}
	firstDay, name := began.UTC().Truncate(day), form.Get("period")
	switch {
	case !lastDay.IsZero() && since.After(lastDay):
		return period{}, badRequest("`since` must not be after `until`.")
	case !lastDay.IsZero():
		if lastDay.Before(firstDay) {
			firstDay = lastDay
		}
		return periodFrom(betweenDates, cmp.Or(since, firstDay), lastDay.Add(day), now), nil
	case !since.IsZero():
		return periodFrom(betweenDates, since, time.Time{}, now), nil
	case name == wholeJournal || name == "" && form.Get("repo")+form.Get("actor") != "":
		return periodFrom(wholeJournal, firstDay, time.Time{}, now), nil
	}
	for _, p := range periods() {
		if p.Name == name || name == "" && (p.Name == defaultPeriod || !began.Before(p.start(now))) {
			return p, nil
		}
	}
	return period{}, badRequest("`period` must be 5m, 1h, 24h, 7d, 30d, 90d, 365d or all.")
}

// dateOf returns the start of a day in UTC, or the zero time for an empty field.
func dateOf(form url.Values, name string) (time.Time, error) {
	text := form.Get(name)
	date, err := time.Parse(time.DateOnly, text)
	if text != "" && (err != nil || date.Year() < 2000 || date.Year() > 2199) {
		return date, badRequest("`" + name + "` must be a date such as 2026-03-31, in the years 2000 to 2199.")
	}
	return date, nil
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
