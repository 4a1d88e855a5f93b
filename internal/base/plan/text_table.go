package plan

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/policy"
)

// orgsShown is how many orgs have a row of their own in the table.
const orgsShown = 20

// orgRow counts what a plan has for one org, or for all those without a row of their own.
type orgRow struct {
	Totals
	name             string
	status           Status
	severity         policy.Severity
	warned, findings int
}

// orgTable returns the lines of a table with a row for each org, or none for a plan of one org. Of many orgs, those that
// need the most attention get a row, and the others share the last.
func (t text) orgTable(f *Folded) []string {
	if len(f.orgs) < 2 {
		return nil
	}
	rows := f.orgRows()
	bySeverity := func(a, b *orgRow) int { return b.severity.Compare(a.severity) }
	slices.SortStableFunc(rows, bySeverity)
	if !t.All && len(rows) > orgsShown+1 {
		order := Statuses()
		slices.SortStableFunc(rows, func(a, b *orgRow) int {
			return cmp.Or(cmp.Compare(min(b.Delete+b.warned, 1), min(a.Delete+a.warned, 1)), bySeverity(a, b),
				cmp.Compare(b.Delete+b.warned, a.Delete+a.warned),
				cmp.Compare(slices.Index(order, b.status), slices.Index(order, a.status)), cmp.Compare(b.Changes(), a.Changes()))
		})
		slices.SortStableFunc(rows[:orgsShown], bySeverity)
		rows = append(rows[:orgsShown], sumOf(rows[orgsShown:]))
	}
	var table strings.Builder
	columns := tabwriter.NewWriter(&table, 0, 0, 2, ' ', 0)
	fmt.Fprintln(columns, "ORGANIZATION\tSTATUS\tCREATE\tUPDATE\tDELETE\tHELD\tWARNINGS\tFINDINGS\tSEVERITY")
	for _, row := range rows {
		cells := []string{escape.Terminal(row.name), string(row.status)}
		for _, count := range []int{row.Create, row.Update, row.Delete, row.Held, row.warned, row.findings} {
			cells = append(cells, prose.Number(count))
		}
		fmt.Fprintln(columns, strings.Join(append(cells, cmp.Or(string(row.severity), "-")), "\t"))
	}
	_ = columns.Flush() // A builder takes every write.
	lines := strings.Split(table.String(), "\n")
	lines[0] = t.Color.Paint(escape.Bold, lines[0])
	return lines
}

func (f *Folded) orgRows() []*orgRow {
	rows := map[string]*orgRow{}
	for org, status := range f.orgs {
		rows[org] = &orgRow{name: org, status: status}
	}
	for _, g := range f.changes.list {
		for _, places := range g.byOrg() {
			row := rows[places[0].Org]
			row.addChanges(g.item, len(places))
			row.warned += len(places) * len(g.item.Warnings)
			row.status, row.severity = row.status.Worst(Drifted), row.severity.Worst(g.item.Severity)
		}
	}
	for _, g := range f.shownFindings() {
		for _, places := range g.byOrg() {
			if g.item.Status != OK {
				row := rows[places[0].Org]
				row.findings, row.severity = row.findings+len(places), row.severity.Worst(g.item.Urgency())
			}
		}
	}
	return slices.SortedFunc(maps.Values(rows), func(a, b *orgRow) int { return cmp.Compare(a.name, b.name) })
}

func sumOf(rows []*orgRow) *orgRow {
	sum := &orgRow{name: prose.Number(len(rows)) + " more", status: OK}
	for _, row := range rows {
		sum.Create, sum.Update, sum.Delete = sum.Create+row.Create, sum.Update+row.Update, sum.Delete+row.Delete
		sum.Held, sum.warned, sum.findings = sum.Held+row.Held, sum.warned+row.warned, sum.findings+row.findings
		sum.status, sum.severity = sum.status.Worst(row.status), sum.severity.Worst(row.severity)
	}
	return sum
}
