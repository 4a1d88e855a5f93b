package web

import (
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/edge/standing"
)

// mostColumns is how many controls fit side by side with level headings. Any more are grouped by kind.
const mostColumns = 8

// A column of the overview is one control, or all the controls of a kind.
type column struct {
	// Name is the control's id, or the kind's name.
	Name     string
	Controls []string
}

// IsGroup reports whether the column stands for several controls.
func (c column) IsGroup() bool { return len(c.Controls) > 1 }

// groupOf returns the name of the kind under which a control is listed: "ruleset" for "ruleset/main".
func groupOf(control string) string {
	kind, _, _ := strings.Cut(control, "/")
	return kind
}

// byKind groups some controls, which are in order.
func byKind(controls []string) (kinds []column) {
	for _, id := range controls {
		i := slices.IndexFunc(kinds, func(kind column) bool { return kind.Name == groupOf(id) })
		if i < 0 {
			i, kinds = len(kinds), append(kinds, column{Name: groupOf(id)})
		}
		kinds[i].Controls = append(kinds[i].Controls, id)
	}
	return kinds
}

// columnsFor gives each control a column, unless they are many and of several kinds.
func columnsFor(controls []string) (columns []column) {
	if kinds := byKind(controls); len(controls) > mostColumns && len(kinds) > 1 {
		return kinds
	}
	for _, id := range controls {
		columns = append(columns, column{id, []string{id}})
	}
	return columns
}

// A cell is how the controls of one column stand in one org.
type cell struct {
	// ID and Control are of the worst of them.
	ID string
	*standing.Control
	// Alike counts those that have its status, and Places the places in which they have it.
	Alike, Places int
}

// Cell returns nil if the org has none of the column's controls.
func (row orgRow) Cell(in column) *cell {
	ids := slices.DeleteFunc(slices.Clone(in.Controls), func(id string) bool { return row.Controls[id] == nil })
	if len(ids) == 0 {
		return nil
	}
	worst := slices.MinFunc(ids, func(a, b string) int { return standing.WorstControlFirst(row.Controls[a], row.Controls[b]) })
	c := &cell{ID: worst, Control: row.Controls[worst]}
	for _, id := range ids {
		if other := row.Controls[id]; other.Status == c.Status {
			c.Alike, c.Places = c.Alike+1, c.Places+other.Worst()
		}
	}
	return c
}

// ShowsCount is false where the number of places says nothing, as when a whole org is paused.
func (c cell) ShowsCount() bool {
	return c.Places > 1 && c.Status != plan.Off && c.Status != plan.Paused && c.Status != plan.Checking
}
