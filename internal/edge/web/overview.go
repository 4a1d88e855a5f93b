package web

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/edge/standing"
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

// statusCount counts the orgs that have a status anywhere, or for ok and off, that have no worse one.
type statusCount struct {
	Status plan.Status `json:"status"`
	Orgs   int         `json:"orgs"`
}

type orgRow struct {
	Login string `json:"login"`
	standing.Org
}

// has reports whether one control, or with none named the org, has a status.
func (row orgRow) has(status plan.Status, control string) bool {
	if control != "" {
		c := row.Controls[control]
		return c != nil && (status == "" || c.Has(status))
	}
	return status == "" || row.Has(status)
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
		return o, badRequest("`status` must be ok, drifted, held, waived, unsupported, unknown, pending, paused, checking or off.")
	}
	if o.paging, err = pageOf(r); err != nil {
		return o, err
	}
	if v.unconfirmed && len(v.orgs) == 0 {
		return o, accessUnconfirmed()
	}
	rows, err := d.rows(r.Context(), v)
	if err != nil {
		return o, err
	}
	o.Total, o.Controls, o.InstallURL = len(rows), controlsIn(rows), d.installURL(r.Context())
	// A script may rely on this order, so new statuses go at the end.
	shown := []plan.Status{
		plan.OK, plan.Drifted, plan.Held, plan.Waived, plan.Unsupported, plan.Unknown, plan.Pending,
		plan.Paused, plan.Checking, plan.Off,
	}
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
	slices.SortStableFunc(rows, func(a, b orgRow) int { return worstFirst(a.Overall, b.Overall) })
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

// rows has every org that the viewer knows of, whether or not it can be read.
func (d *dashboard) rows(ctx context.Context, v *viewer) (rows []orgRow, err error) {
	all, err := d.standings.Orgs(ctx, v.orgs)
	for i, stands := range all {
		rows = append(rows, orgRow{v.orgs[i].Login, stands})
	}
	for _, login := range v.unreachable() {
		rows = append(rows, orgRow{login, standing.Unreachable(findingsOf(v.gaps, login))})
	}
	return rows, err
}

func controlsIn(rows []orgRow) []string {
	controls := []string{}
	for _, row := range rows {
		controls = slices.AppendSeq(controls, maps.Keys(row.Controls))
	}
	slices.Sort(controls)
	return slices.Compact(controls)
}
