package web

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
)

// overview is the matrix of orgs by controls.
type overview struct {
	// Total, Counts and Controls cover all that the viewer may see. Matched and Orgs are after the filters.
	Total    int           `json:"total"`
	Counts   []statusCount `json:"counts"`
	Controls []string      `json:"controls"`
	Matched  int           `json:"matched"`
	Orgs     []orgRow      `json:"orgs"`
	paging
	// Gaps are orgs that the policy names, but that Plumbline cannot fully govern.
	Gaps       []plan.Finding `json:"gaps"`
	InstallURL string         `json:"install_url"`

	Filter  matrixFilter `json:"-"`
	Columns []string     `json:"-"`
}

func (overview) title() string { return "Organizations" }

// statusCount counts the orgs that have a control with a status, or for ok, that have no other.
type statusCount struct {
	Status plan.Status `json:"status"`
	Orgs   int         `json:"orgs"`
}

type orgRow struct {
	Login string `json:"login"`
	// Status is the worst of the controls', and empty before the first check.
	Status   plan.Status      `json:"status"`
	Controls map[string]*cell `json:"controls"`
}

// cell is how one control stands in one org. Places counts the org and its repositories by status.
type cell struct {
	Status plan.Status         `json:"status"`
	Places map[plan.Status]int `json:"places"`
}

// Worst counts the places that have the cell's status.
func (c cell) Worst() int { return c.Places[c.Status] }

// Held counts the places that wait for an admin.
func (c cell) Held() int { return c.Places[plan.Held] }

// has reports whether one control, or with none named the org, has a status.
func (row orgRow) has(status plan.Status, control string) bool {
	if control != "" {
		c := row.Controls[control]
		return c != nil && (status == "" || c.Status == status || status != plan.OK && c.Places[status] > 0)
	}
	if status == "" || status == row.Status {
		return true
	}
	for _, c := range row.Controls {
		if status != plan.OK && c.Places[status] > 0 {
			return true
		}
	}
	return false
}

type matrixFilter struct {
	Name, Control string
	Status        plan.Status
}

func (d *dashboard) overview(r *http.Request, v *viewer) (o overview, err error) {
	o.Filter = matrixFilter{
		Name: strings.TrimSpace(r.FormValue("q")), Control: r.FormValue("control"), Status: plan.Status(r.FormValue("status")),
	}
	if o.Filter.Status != "" && !slices.Contains(plan.Statuses(), o.Filter.Status) {
		return o, badRequest("`status` must be ok, drifted, held, waived, unsupported, unknown or pending.")
	}
	if o.paging, err = pageOf(r); err != nil {
		return o, err
	}
	if v.unconfirmed && len(v.orgs) == 0 {
		return o, accessUnconfirmed()
	}
	rows, err := d.rows(r.Context(), v.orgs)
	if err != nil {
		return o, err
	}
	for _, login := range v.unreachable() {
		rows = append(rows, orgRow{Login: login, Status: plan.Unknown, Controls: map[string]*cell{}})
	}
	o.Total, o.Controls, o.InstallURL = len(rows), controlsIn(rows), d.installURL(r.Context())
	shown := []plan.Status{plan.OK, plan.Drifted, plan.Held, plan.Waived, plan.Unsupported, plan.Unknown, plan.Pending}
	for _, status := range shown {
		count := statusCount{Status: status}
		for _, row := range rows {
			if row.has(status, "") {
				count.Orgs++
			}
		}
		o.Counts = append(o.Counts, count)
	}

	rows = slices.DeleteFunc(rows, func(row orgRow) bool {
		named := strings.Contains(strings.ToLower(row.Login), strings.ToLower(o.Filter.Name))
		return !named || !row.has(o.Filter.Status, o.Filter.Control)
	})
	slices.SortStableFunc(rows, func(a, b orgRow) int { return worstFirst(a.Status, b.Status) })
	o.Matched, o.Orgs = len(rows), cutPage(&o.paging, r, rows[min(len(rows), o.skip()):])
	o.Columns = controlsIn(o.Orgs)
	if o.Filter.Control != "" {
		o.Columns = []string{o.Filter.Control}
	}
	o.Gaps = append([]plan.Finding{}, v.gaps...)
	return o, nil
}

func worstFirst(a, b plan.Status) int {
	return cmp.Compare(slices.Index(plan.Statuses(), b), slices.Index(plan.Statuses(), a))
}

func (d *dashboard) rows(ctx context.Context, orgs []store.Org) ([]orgRow, error) {
	rows, byID := make([]orgRow, len(orgs)), map[int64]*orgRow{}
	for i, org := range orgs {
		rows[i] = orgRow{Login: org.Login, Controls: map[string]*cell{}}
		byID[org.ID] = &rows[i]
	}
	queries := []int64{store.App}
	if len(orgs) <= fewOrgs {
		queries = slices.Collect(maps.Keys(byID))
	}
	for _, id := range queries {
		tallies, err := d.Store.Tallies(ctx, id)
		if err != nil {
			return nil, err
		}
		for _, tally := range tallies {
			if row := byID[tally.Org]; row != nil {
				row.add(tally)
			}
		}
	}
	for _, org := range orgs {
		// What was last read of a suspended org may no longer be true.
		if org.Suspended {
			byID[org.ID].Status = plan.Unknown
		}
	}
	return rows, nil
}

func (row *orgRow) add(tally store.Tally) {
	c := row.Controls[tally.Control]
	if c == nil {
		c = &cell{Places: map[plan.Status]int{}}
		row.Controls[tally.Control] = c
	}
	c.Places[tally.Status] += tally.Places
	c.Status, row.Status = c.Status.Worst(tally.Status), row.Status.Worst(tally.Status)
}

func controlsIn(rows []orgRow) []string {
	controls := []string{}
	for _, row := range rows {
		controls = slices.AppendSeq(controls, maps.Keys(row.Controls))
	}
	slices.Sort(controls)
	return slices.Compact(controls)
}
