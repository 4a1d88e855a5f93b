package web

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/edge/standing"
	"github.com/plumbline-app/plumbline/policy"
)

// overview is the matrix of orgs by controls.
type overview struct {
	// Total, Counts, Severities and Controls cover all that the viewer may see. Matched and Orgs are after the filters.
	Total      int             `json:"total"`
	Counts     []statusCount   `json:"counts"`
	Severities []severityCount `json:"severities"`
	Controls   []string        `json:"controls"`
	Matched    int             `json:"matched"`
	Orgs       []orgRow        `json:"orgs"`
	paging
	repoList
	// Gaps are orgs that the policy names, but that Plumbline cannot fully govern.
	Gaps       []plan.Finding `json:"gaps"`
	InstallURL string         `json:"install_url"`

	Filter  matrixFilter `json:"-"`
	Columns []column     `json:"-"`
}

func (overview) title() string { return "Organizations" }

// statusCount counts the orgs that have a status anywhere, or for ok and off, that have no worse one.
type statusCount struct {
	Status plan.Status `json:"status"`
	Orgs   int         `json:"orgs"`
}

// severityCount counts the orgs whose worst finding has a severity.
type severityCount struct {
	Severity policy.Severity `json:"severity"`
	Orgs     int             `json:"orgs"`
}

// InLine counts the orgs that are.
func (o overview) InLine() int { return o.Counts[0].Orgs }

// Tiles returns the counts, the worst first. It leaves out the rarer statuses while no org has them.
func (o overview) Tiles() (tiles []statusCount) {
	for _, status := range slices.Backward(plan.Statuses()) {
		count := o.Counts[slices.IndexFunc(o.Counts, func(c statusCount) bool { return c.Status == status })]
		if count.Orgs > 0 || status.NeedsAttention() || status == plan.Waived || status == plan.OK || status == o.Filter.Status {
			tiles = append(tiles, count)
		}
	}
	return tiles
}

// Kinds groups the controls, for the filter.
func (o overview) Kinds() []column { return byKind(o.Controls) }

type orgRow struct {
	Login string `json:"login"`
	standing.Org
}

type matrixFilter struct {
	Name string
	// Control is a control's id, or the name of a kind.
	Control  string
	Status   plan.Status
	Severity policy.Severity
}

func matrixFilterOf(r *http.Request) (matrixFilter, error) {
	f := matrixFilter{
		Name: strings.TrimSpace(r.FormValue("q")), Control: r.FormValue("control"),
		Status: plan.Status(r.FormValue("status")), Severity: policy.Severity(r.FormValue("severity")),
	}
	if f.Status != "" && !slices.Contains(plan.Statuses(), f.Status) {
		return f, badRequest("`status` must be ok, drifted, held, waived, unsupported, unknown, pending, paused, checking or off.")
	}
	if f.Severity != "" && !slices.Contains(policy.Severities(), f.Severity) {
		return f, badRequest("`severity` must be critical, high, medium or low.")
	}
	return f, nil
}

func (f matrixFilter) picks(control string) bool {
	return f.Control == "" || f.Control == control || f.Control == groupOf(control)
}

// matches reports whether an org, or with Control set one of those controls in it, has the status and the severity.
func (f matrixFilter) matches(row orgRow) bool {
	if !strings.Contains(strings.ToLower(row.Login), strings.ToLower(f.Name)) {
		return false
	}
	if f.Control == "" {
		return (f.Status == "" || row.Has(f.Status)) && (f.Severity == "" || row.Severity == f.Severity)
	}
	for id, c := range row.Controls {
		if f.picks(id) && (f.Status == "" || c.Has(f.Status)) && (f.Severity == "" || c.Severity == f.Severity) {
			return true
		}
	}
	return false
}

func (d *dashboard) overview(r *http.Request, v *viewer) (o overview, err error) {
	if o.Filter, err = matrixFilterOf(r); err != nil {
		return o, err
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
	o.count(rows)
	rows = slices.DeleteFunc(rows, func(row orgRow) bool { return !o.Filter.matches(row) })
	slices.SortStableFunc(rows, func(a, b orgRow) int { return standing.WorstFirst(a.Org, b.Org) })
	o.Matched, o.Orgs = len(rows), cutPage(&o.paging, r, rows[min(len(rows), o.skip()):])
	o.Columns = columnsFor(slices.DeleteFunc(controlsIn(o.Orgs), func(id string) bool { return !o.Filter.picks(id) }))
	o.Gaps = append([]plan.Finding{}, v.gaps...)
	o.repoList, err = d.findRepos(r, v)
	return o, err
}

func (o *overview) count(rows []orgRow) {
	matching := func(f matrixFilter) (count int) {
		for _, row := range rows {
			if f.matches(row) {
				count++
			}
		}
		return count
	}
	// A script may rely on this order, so new statuses go at the end.
	for _, status := range []plan.Status{
		plan.OK, plan.Drifted, plan.Held, plan.Waived, plan.Unsupported, plan.Unknown, plan.Pending,
		plan.Paused, plan.Checking, plan.Off,
	} {
		o.Counts = append(o.Counts, statusCount{status, matching(matrixFilter{Status: status})})
	}
	for _, severity := range slices.Backward(policy.Severities()) {
		o.Severities = append(o.Severities, severityCount{severity, matching(matrixFilter{Severity: severity})})
	}
}

// rows has every org that the viewer knows of, whether or not it can be read.
func (d *dashboard) rows(ctx context.Context, v *viewer) (rows []orgRow, err error) {
	all, err := d.standings.Orgs(ctx, v.orgs)
	if err != nil {
		return nil, err
	}
	for i, stands := range all {
		rows = append(rows, orgRow{v.orgs[i].Login, stands})
	}
	for _, login := range v.unreachable() {
		rows = append(rows, orgRow{login, standing.Unreachable(findingsOf(v.gaps, login))})
	}
	unrated := make([]*standing.Org, len(rows))
	for i := range rows {
		unrated[i] = &rows[i].Org
	}
	return rows, d.standings.Rate(ctx, v.policy, unrated...)
}

func controlsIn(rows []orgRow) []string {
	ids := map[string]*standing.Control{}
	for _, row := range rows {
		maps.Copy(ids, row.Controls)
	}
	return append([]string{}, slices.Sorted(maps.Keys(ids))...)
}
