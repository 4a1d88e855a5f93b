package evidence

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
)

// Table is one part of a report. The first row is the header, and no cell is escaped.
type Table struct {
	// Org is empty for what concerns all of them.
	Org, Title string
	Rows       [][]string
}

// Tables returns the report as tables of text.
func (r Report) Tables() []Table {
	tables := []Table{tabulate("", "Policy revisions", r.Revisions, "From|Until|Revision|Source|Digest", func(v Revision) []string {
		return v.cells(fmt.Sprint(v.Number), v.Source, v.Digest)
	})}
	for _, o := range r.Orgs {
		integrity := cmp.Or(strings.Join(o.Journal.Faults, "; "), "intact")
		tables = append(tables,
			Table{o.Login, "Journal", [][]string{
				{"Entries", "Hash chain", "Head"},
				{fmt.Sprint(o.Journal.Entries), integrity, o.Journal.Head},
			}},
			tabulate(o.Login, "Controls", o.Controls, "From|Until|Control|Revision|Mode|Covered|Excluded|May bypass|Adopted", Control.row),
			tabulate(o.Login, "Drifts", o.Drifts, "From|Until|Control|Repository|Who|Caused at|Lasted|Ending|Detail", Drift.row),
			tabulate(o.Login, "Waivers", o.Waivers, "From|Until|Control|Repository|Id|Who|Approved by|Reason|Detail", Waiver.row),
			tabulate(o.Login, "Bypasses", o.Bypasses, "At|Repository|Who|Bypassed|Ref|Commit", func(b Bypass) []string {
				return []string{clock(b.At), b.Repo, b.Actor, cmp.Or(b.Rules.String(), b.Of), b.Ref, b.Commit}
			}),
			tabulate(o.Login, "Periods without enforcement", o.Periods,
				"From|Until|Control|Repository|State|Detail", func(p Period) []string {
					return p.cells(cmp.Or(p.Control, "all"), p.Repo, string(p.State), p.Detail)
				}),
		)
	}
	return tables
}

func tabulate[T any](org, title string, items []T, header string, row func(T) []string) Table {
	rows := [][]string{strings.Split(header, "|")}
	for _, item := range items {
		rows = append(rows, row(item))
	}
	return Table{org, title, rows}
}

// Flat returns all of the report as one table, with a column for each one that some part has.
func (r Report) Flat() [][]string {
	rows := [][]string{{"Org", "Section", "From", "Until"}, {"", "Period", clock(r.Since), clock(r.Until)}}
	columns := map[string]int{"From": 2, "Until": 3}
	tables := r.Tables()
	for _, t := range tables {
		for _, name := range t.Rows[0] {
			if columns[name] == 0 {
				columns[name], rows[0], rows[1] = len(rows[0]), append(rows[0], name), append(rows[1], "")
			}
		}
	}
	for _, t := range tables {
		for _, cells := range t.Rows[1:] {
			row := make([]string, len(rows[0]))
			row[0], row[1] = t.Org, t.Title
			for i, cell := range cells {
				row[columns[t.Rows[0][i]]] = cell
			}
			rows = append(rows, row)
		}
	}
	return rows
}

// Preface says, in Markdown, what the report is of.
func (r Report) Preface() string {
	return fmt.Sprintf("# Evidence from Plumbline\n\nFrom %s until %s, made at %s. "+
		"Times are in UTC, and an empty end has not come yet.\n"+
		"A drift starts when Plumbline learned of it. Repositories are sorted by their names and properties of today.\n"+
		"Overrides of classic branch protection are listed only as far as the audit log is archived.\n",
		clock(r.Since), clock(r.Until), clock(r.Made))
}

func clock(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.DateTime)
}

func (s Span) cells(more ...string) []string {
	return append([]string{clock(s.From), clock(s.Until)}, more...)
}

func counted(names []string) string {
	if len(names) == 0 {
		return "none"
	}
	return prose.Number(len(names)) + ": " + strings.Join(names, ", ")
}

func (c Control) row() []string {
	mode, covered, excluded, mayBypass := string(c.Mode), "the org", "", ""
	switch {
	case c.Repos != nil && c.Repos.Unknown != "":
		covered, excluded = "not known: "+c.Repos.Unknown, "not known"
	case c.Repos != nil:
		covered, excluded = counted(c.Repos.Covered), counted(c.Repos.Excluded)
		if len(c.Repos.Archived) > 0 {
			covered += "; archived, " + counted(c.Repos.Archived)
		}
	}
	if c.MayBypass != nil {
		mode, mayBypass = mode+", "+c.Enforcement, cmp.Or(strings.Join(c.MayBypass, ", "), "nobody")
	}
	return c.cells(c.ID, fmt.Sprint(c.Revision), mode, covered, excluded, mayBypass, strings.Join(c.Adopted, ", "))
}

func (d Drift) row() []string {
	lasted := ""
	if !d.Until.IsZero() {
		lasted = time.Duration(d.Seconds * float64(time.Second)).Round(time.Millisecond).String()
		if d.CausedAt.IsZero() {
			lasted = "at least " + lasted
		}
	}
	ending := strings.TrimSpace(string(d.Ending) + " " + strings.Join(d.Changes, ", "))
	return d.cells(d.Control, d.Repo, cmp.Or(d.Actor, "not known"), clock(d.CausedAt), lasted, ending,
		cmp.Or(strings.Join(d.Fields, ", "), d.Message))
}

func (w Waiver) row() []string {
	var notes []string
	if w.Rule != "" {
		notes = append(notes, "only the rule "+w.Rule)
	}
	if w.InPolicy {
		notes = append(notes, "an exception in the policy")
	}
	if !w.Started {
		notes = append(notes, "not started")
	}
	if w.Emergency {
		notes = append(notes, "emergency")
	}
	if w.EndedBy != "" {
		notes = append(notes, "ended by "+w.EndedBy)
	}
	return w.cells(w.Control, w.Repo, w.ID, w.Asker, cmp.Or(strings.Join(w.Approvers, ", "), "nobody"),
		w.Reason, strings.Join(notes, ", "))
}
