package evidence

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/store"
)

// gapsShown is how many gaps a cell has. JSON has them all.
const gapsShown = 2

// Table is one part of a view. No cell is escaped.
type Table struct {
	// Org is empty for what concerns all of them.
	Org, Title string
	Header     []string
	Rows       iter.Seq[[]string]
}

// Tables returns the report as tables of text.
func (r Report) Tables() []Table {
	tables := []Table{r.revisionTable()}
	for _, o := range r.Orgs {
		tables = append(tables,
			tabulate(o.Login, "Journal", []store.Chain{o.Journal}, "Entries|Hash chain|Head", func(c store.Chain) []string {
				return []string{fmt.Sprint(c.Entries), cmp.Or(strings.Join(c.Faults, "; "), "intact"), c.Head}
			}),
			tabulate(o.Login, "Controls", o.Controls,
				"From|Until|Control|Revision|Mode|Covered|Excluded|May bypass|Adopted|Required", Control.row),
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

func (r Report) revisionTable() Table {
	header := "From|Until|Revision|Source|Digest|Pull request"
	return tabulate("", "Policy revisions", r.Revisions, header, func(v Revision) []string {
		pull := cmp.Or(v.Note, "not known")
		if v.Pull != nil {
			pull = fmt.Sprintf("%s by %s, merged by %s", v.Pull.URL, v.Pull.Author, cmp.Or(v.Pull.MergedBy, "someone unknown"))
		}
		return v.cells(fmt.Sprint(v.Number), v.Source, v.Digest, pull)
	})
}

// Tables returns the view as one table.
func (v ByRequirement) Tables() []Table {
	header := "Verdict|Requirement|Severity|Controls|Detail"
	return []Table{tabulate("", "Requirements", v.Requirements, header, func(r Requirement) []string {
		return []string{string(r.Verdict), r.ID, string(r.Severity), strings.Join(r.Controls, ", "), r.Text}
	})}
}

// ByRepo is the view that has a row for each control in each place.
type ByRepo struct {
	Heading
	subjects []*subject
}

// ByRepo returns the report's verdicts one by one.
func (r Report) ByRepo() ByRepo { return ByRepo{r.Heading, r.subjects} }

// Repos returns the rows of the repositories, the worst first.
func (v ByRepo) Repos() iter.Seq[Row] { return v.rows(func(s *subject) bool { return s.repo != 0 }) }

// OrgControls returns the rows of the controls that concern an org as a whole, the worst first.
func (v ByRepo) OrgControls() iter.Seq[Row] {
	return v.rows(func(s *subject) bool { return s.repo == 0 })
}

func (v ByRepo) rows(keep func(*subject) bool) iter.Seq[Row] {
	return func(yield func(Row) bool) {
		for _, s := range v.subjects {
			if !keep(s) {
				continue
			}
			if row, _ := s.row(); !yield(row) {
				return
			}
		}
	}
}

// Tables returns the view as one table, in which an org's own controls have no repository.
func (v ByRepo) Tables() []Table {
	header := "Verdict|Org|Repository|Control|Severity|From|Until|Gaps|Not known"
	return []Table{tabulate("", "Repositories", v.subjects, header, func(s *subject) []string {
		r, _ := s.row()
		return []string{
			string(r.Verdict), r.Org, r.Repo, r.Control, string(r.Severity), clock(r.From), clock(r.Until),
			longest(r.Gaps, r.Span, gapsShown), longest(r.Unknown, r.Span, gapsShown),
		}
	})}
}

// longest words the gaps that took most of a period, the longest first.
func longest(gaps []Gap, period Span, limit int) string {
	length := func(gap Gap) time.Duration {
		span := gap.within(period)
		return span.Until.Sub(span.From)
	}
	slices.SortStableFunc(gaps, func(a, b Gap) int { return cmp.Compare(length(b), length(a)) })
	var parts []string
	for _, gap := range gaps[:min(len(gaps), limit)] {
		parts = append(parts, gap.String())
	}
	if more := len(gaps) - limit; more > 0 {
		parts = append(parts, "and "+prose.Count(more, "other time"))
	}
	return strings.Join(parts, "; ")
}

func (g Gap) String() string {
	from, until := clock(g.From), clock(g.Until)
	text := "since " + from
	if until != "" {
		day, _, _ := strings.Cut(from, " ")
		text = "from " + from + " to " + strings.TrimPrefix(until, day+" ")
	}
	if text += ", " + g.Why; g.Who != "" {
		text += " by " + g.Who
	}
	return text
}

func tabulate[T any](org, title string, items []T, header string, row func(T) []string) Table {
	return Table{org, title, strings.Split(header, "|"), func(yield func([]string) bool) {
		for _, item := range items {
			if !yield(row(item)) {
				return
			}
		}
	}}
}

// Flat returns a view's tables as one, with a column for each one that some table has. The header comes first, and then
// the period with the verdict.
func (h Heading) Flat(tables []Table) iter.Seq[[]string] {
	header := []string{"Org", "Section", "From", "Until"}
	var added []string
	for _, t := range tables {
		for _, name := range t.Header {
			// The first release lacked these two. They come last, so that its columns keep their places.
			if name == "Pull request" || name == "Required" {
				added = append(added, name)
			} else if !slices.Contains(header, name) {
				header = append(header, name)
			}
		}
	}
	for _, name := range append(added, "Verdict", "Detail") {
		if !slices.Contains(header, name) {
			header = append(header, name)
		}
	}
	period := tabulate("", "Period", []Heading{h}, "From|Until|Verdict|Detail", func(h Heading) []string {
		return []string{clock(h.Since), clock(h.Until), string(h.Verdict), h.Text}
	})
	return func(yield func([]string) bool) {
		if !yield(header) {
			return
		}
		for _, t := range append([]Table{period}, tables...) {
			for cells := range t.Rows {
				row := make([]string, len(header))
				row[0], row[1] = t.Org, t.Title
				for i, cell := range cells {
					row[slices.Index(header, t.Header[i])] = cell
				}
				if !yield(row) {
					return
				}
			}
		}
	}
}

// Preface gives, in Markdown, the verdict and what it is about.
func (h Heading) Preface() string {
	return fmt.Sprintf("# Evidence from Plumbline\n\n**Verdict: %s.** %s\n\nFrom %s until %s, made at %s. "+
		"Times are in UTC, and an empty end has not come yet.\n"+
		"A drift starts when Plumbline learned of it. "+
		"Overrides of classic branch protection are listed only as far as the audit log is archived.\n",
		h.Verdict, escape.Markdown(h.Text), clock(h.Since), clock(h.Until), clock(h.Made))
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
	if c.Repos != nil {
		covered, excluded = c.Repos.cells()
	}
	if c.MayBypass != nil {
		mode, mayBypass = mode+", "+c.Enforcement, cmp.Or(strings.Join(c.MayBypass, ", "), "nobody")
	}
	return c.cells(c.ID, fmt.Sprint(c.Revision), mode, covered, excluded, mayBypass, strings.Join(c.Adopted, ", "),
		strings.Join(c.Requires, "; "))
}

func (c Coverage) cells() (covered, excluded string) {
	if c.Unknown != "" && len(c.Covered)+len(c.Partly)+len(c.Excluded)+len(c.Archived)+len(c.Unsupported) == 0 {
		return "not known: " + c.Unknown, "not known"
	}
	covered = counted(c.Covered)
	add := func(label string, names []string) {
		if len(names) > 0 {
			covered += "; " + label + ", " + counted(names)
		}
	}
	add("only part of the time", c.Partly)
	add("not offered by GitHub", c.Unsupported)
	add("archived", c.Archived)
	if c.Unknown != "" {
		covered += "; not known of the others: " + c.Unknown
	}
	if !c.RecordedFrom.IsZero() {
		covered += "; recorded from " + clock(c.RecordedFrom)
	}
	return covered, counted(c.Excluded)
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
