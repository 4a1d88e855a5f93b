package plan

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/policy"
)

// Where room is short, these keep one entry from crowding out the others.
const (
	maxDiffLines   = 40
	maxLineLength  = 300
	maxSentenceLen = 1000
	maxReachNames  = 100
)

// Markdown shows the plan for a comment or a check run: totals first, then what a reviewer must not miss, then each
// change once, however many orgs share it, the worst first. To stay within limit bytes it shortens long entries, then leaves
// some out, and says so. A limit of zero shows everything.
func (f *Folded) Markdown(limit int) string {
	text, _ := f.Fit(limit)
	return text
}

// Markdown is [Folded.Markdown].
func (p *Plan) Markdown(limit int) string { return p.Fold().Markdown(limit) }

// Omitted has the places where a text had no room for something that is held, or otherwise needs `apply`.
type Omitted map[Place]bool

// Fit is [Folded.Markdown], and also says which holds it has left out.
func (f *Folded) Fit(limit int) (string, Omitted) {
	return f.FitUnder("**"+f.Summary()+"**\n", nil, limit)
}

// FitUnder is [Folded.FitUnder].
func (p *Plan) FitUnder(totals string, warnings []Finding, limit int) (string, Omitted) {
	return p.Fold().FitUnder(totals, warnings, limit)
}

// FitUnder is [Folded.Fit] with other Markdown in place of the totals, and with warnings that belong to no change.
func (f *Folded) FitUnder(totals string, warnings []Finding, limit int) (string, Omitted) {
	render := f.sections(warnings, limit)
	whole := render(markdown{whole: true})
	if limit <= 0 || len(totals)+size(whole...) <= limit {
		return totals + join(whole), nil
	}
	sections := render(markdown{})
	shortened := !slices.EqualFunc(sections, whole, (*section).readsLike)
	// No note is longer than the one for leaving everything out.
	all, dropped := func(s *section) []entry { return s.entries }, func(s *section) []entry { return s.dropped }
	room := limit - len(totals) - len(leftOut(sections, all, shortened))
	if room < 0 {
		return strings.ToValidUTF8(totals[:min(limit, len(totals))], ""), heldAmong(sections, all)
	}
	// Small sections go first and pass on what they don't use, so that no section crowds out another.
	bySize := slices.SortedStableFunc(slices.Values(sections), func(a, b *section) int { return cmp.Compare(size(a), size(b)) })
	for i, s := range bySize {
		s.fit(room / (len(bySize) - i))
		room -= size(s)
	}
	return totals + join(sections) + leftOut(sections, dropped, shortened), heldAmong(sections, dropped)
}

// WholeUnder is [Folded.FitUnder] for a plan that fits as it is, and reports whether it does.
func (f *Folded) WholeUnder(totals string, warnings []Finding, limit int) (text string, fits bool) {
	whole := f.sections(warnings, limit)(markdown{whole: true})
	if len(totals)+size(whole...) > limit {
		return "", false
	}
	return totals + join(whole), true
}

// sections returns what renders the plan, whole or shortened, for a text of at most limit bytes.
func (f *Folded) sections(warnings []Finding, limit int) func(markdown) []*section {
	subjects, cautions := f.subjectRows(limit), f.warningsAndHolds(warnings)
	findings := f.shownFindings()
	return func(m markdown) []*section {
		first := []*section{{head: "### Look closely\n\n", noun: "warning", entries: m.findings(cautions)}}
		changing := []*section{
			{head: peopleHead, noun: "person", entries: m.people(&f.roles)},
			{head: "### Changes\n", noun: "change", entries: m.changes(f.changes.list)},
			{head: subjectsHead, noun: "OIDC subject", entries: subjects},
		}
		found := []*section{{head: "### Findings\n\n", noun: "finding", entries: m.findings(findings)}}
		if outweigh(findings, f.changes.list) {
			return slices.Concat(first, found, changing)
		}
		return slices.Concat(first, changing, found)
	}
}

// outweigh reports whether the worst finding is as grave as every change, and graver than some. Both lists have the worst first.
func outweigh(findings []*group[Finding], changes []*group[Change]) bool {
	if len(findings) == 0 || len(changes) == 0 {
		return false
	}
	worst := findings[0].item.weight()
	return worst >= changes[0].item.weight() && worst > changes[len(changes)-1].item.weight()
}

func heldAmong(sections []*section, missing func(*section) []entry) Omitted {
	omitted := Omitted{}
	for _, s := range sections {
		for _, e := range missing(s) {
			for _, place := range e.held {
				omitted[place] = true
			}
		}
	}
	return omitted
}

// MarkdownFindings lists the plan's findings alone.
func (p *Plan) MarkdownFindings() string {
	var out strings.Builder
	for _, e := range (markdown{whole: true}).findings(p.Fold().shownFindings()) {
		out.WriteString(e.text)
	}
	return out.String()
}

const subjectsHead = "### OIDC subjects\n\nCloud roles must trust the new subject first.\n\n" +
	"| Repository | Before | After |\n|---|---|---|\n"

// entry is Markdown that stands for count changes, findings or the like.
type entry struct {
	text  string
	count int
	// held are the places whose holds it alone shows.
	held []Place
	// rank is higher for what gets room first.
	rank int
}

func entryFor(text string, places []Place, isHeld bool) entry {
	if isHeld {
		return entry{text: text, count: len(places), held: places}
	}
	return entry{text: text, count: len(places)}
}

type section struct {
	head, noun       string
	entries, dropped []entry
}

func (s *section) readsLike(other *section) bool {
	return slices.EqualFunc(s.entries, other.entries, func(a, b entry) bool { return a.text == b.text })
}

func (s *section) fit(room int) {
	room -= len("\n" + s.head)
	fits := make([]bool, len(s.entries))
	for rank := topRank; rank >= 0; rank-- {
		for i, e := range s.entries {
			if e.rank == rank && len(e.text) <= room {
				fits[i], room = true, room-len(e.text)
			}
		}
	}
	var kept []entry
	for i, e := range s.entries {
		if fits[i] {
			kept = append(kept, e)
		} else {
			s.dropped = append(s.dropped, e)
		}
	}
	s.entries = kept
}

// pieces yields the text of the sections that have entries.
func pieces(sections []*section) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, s := range sections {
			for i, e := range s.entries {
				if i == 0 && !yield("\n"+s.head) || !yield(e.text) {
					return
				}
			}
		}
	}
}

func join(sections []*section) string { return strings.Join(slices.Collect(pieces(sections)), "") }

func size(sections ...*section) (n int) {
	for piece := range pieces(sections) {
		n += len(piece)
	}
	return n
}

func leftOut(sections []*section, missing func(*section) []entry, shortened bool) string {
	var counts []string
	for _, s := range sections {
		n := 0
		for _, e := range missing(s) {
			n += e.count
		}
		if n > 0 {
			counts = append(counts, prose.Count(n, s.noun))
		}
	}
	if shortened {
		counts = append(counts, "the ends of long diffs and messages")
	}
	return "\n_Left out for lack of room: " + strings.Join(counts, ", ") + ". Run `plumbline plan --all` to see everything._\n"
}

type markdown struct{ whole bool }

func (m markdown) cut(text string, limit int) string {
	if m.whole {
		return text
	}
	return prose.Cut(text, limit)
}

func (f *Folded) warningsAndHolds(others []Finding) []*group[Finding] {
	var warnings, holds groups[Finding]
	for _, other := range others {
		warnings.add(Finding{Place: other.Place, Status: "warning", Message: other.Message}, other.Message, []Place{other.Place})
	}
	for _, g := range f.changes.list {
		c := g.item
		for _, warning := range c.Warnings {
			warnings.add(Finding{Place: c.Place, Status: "warning", Message: warning}, warning, g.places)
		}
		if c.Hold != "" {
			holds.add(Finding{Place: c.Place, Status: Held, Message: c.Hold, Restates: true}, c.Hold, g.places)
		}
	}
	all := append(warnings.list, holds.list...)
	for _, g := range all {
		slices.SortFunc(g.places, byPlace)
	}
	return all
}

func (m markdown) findings(findings []*group[Finding]) []entry {
	var entries []entry
	for _, g := range findings {
		f := g.item
		control := escape.Code(m.cut(f.Control, maxLineLength))
		text := fmt.Sprintf("- **%s** %s in %s", capitalize(f.Status.label()), control, m.where(g.places))
		text += severityNote(f.Urgency())
		if f.Message != "" {
			text += ": " + escape.Message(m.cut(f.Message, maxSentenceLen)) + escape.Link(f.Link)
		}
		entries = append(entries, entryFor(text+"\n", g.places, f.Status == Held && !f.Restates))
	}
	return entries
}

func (m markdown) changes(changes []*group[Change]) []entry {
	groups := slices.SortedStableFunc(slices.Values(changes), func(a, b *group[Change]) int {
		return cmp.Or(byWeight(a.item, b.item), cmp.Compare(b.item.displayRank(), a.item.displayRank()),
			cmp.Compare(len(b.places), len(a.places)))
	})
	var entries []entry
	for _, g := range groups {
		c := g.item
		title := escape.Code(m.cut(c.title(), maxLineLength))
		text := fmt.Sprintf("\n**%s** %s in %s", capitalize(string(c.Action)), title, m.where(g.places))
		qualities := c.qualities()
		if c.Hold != "" {
			qualities = append(qualities, "held")
		}
		if qualities != nil {
			text += " · _" + strings.Join(qualities, ", ") + "_"
		}
		e := entryFor(text+severityNote(c.Severity)+"\n"+m.reach(g)+m.diff(c.lines()), g.places, c.NeedsApply())
		e.rank = c.displayRank()
		entries = append(entries, e)
	}
	return entries
}

func (m markdown) reach(g *group[Change]) string {
	limit := namesShown
	if m.whole {
		limit = maxReachNames
	}
	said := describeReach(g.inOrgs, limit, func(place Place) string { return escape.Code(place.Target()) })
	if said == "" {
		return ""
	}
	return "\n" + said + "\n"
}

// NeedsApply reports whether the change is made only when someone asks for it.
func (c Change) NeedsApply() bool { return c.Hold != "" || c.Mode == "manual" && !c.Lifts }

const topRank = 2

// displayRank orders changes so that the harmless ones are the first to be left out.
func (c Change) displayRank() int {
	switch {
	case len(c.Warnings) > 0 || c.Action == Delete:
		return topRank
	case c.Hold != "" || c.Severity == policy.SeverityCritical:
		return 1
	}
	return 0
}

func (m markdown) diff(lines []line) string {
	if len(lines) == 0 {
		return ""
	}
	var out strings.Builder
	for i, l := range lines {
		if !m.whole && i == maxDiffLines && len(lines) > i+1 {
			fmt.Fprintf(&out, "  … and %s more lines\n", prose.Number(len(lines)-i))
			break
		}
		// GitHub colours a changed line that starts with "!".
		sign, gap := strings.ReplaceAll(string(l.sign), "~", "!"), " "
		if l.nested {
			gap = "     "
		}
		out.WriteString(sign + gap + escape.Terminal(m.cut(l.text, maxLineLength)) + "\n")
	}
	return "\n" + escape.Block("diff", out.String())
}

// subjectRows makes few more rows than could fit in limit bytes. If there are others, the last entry counts them, and is
// too long to be kept.
func (f *Folded) subjectRows(limit int) (entries []entry) {
	const shortestRow = len("| `a` | `b` | `c` |\n")
	total := f.Totals().Subjects
	most := total
	if limit > 0 {
		most = min(total, limit/shortestRow)
	}
	for _, s := range f.Subjects(most) {
		row := fmt.Sprintf("| %s | %s | %s |\n", escape.CodeCell(s.Target()), escape.CodeCell(s.Before), escape.CodeCell(s.After))
		entries = append(entries, entry{text: row, count: 1})
	}
	if most < total {
		entries = append(entries, entry{text: strings.Repeat(" ", limit+1), count: total - most})
	}
	return entries
}

// where names a few places, and counts many.
func (m markdown) where(places []Place) string {
	const few = 3
	var names []string
	var targets, orgs int
	for i, place := range places {
		if i == 0 || place.Org != places[i-1].Org {
			orgs++
		} else if place.Repo == places[i-1].Repo {
			continue
		}
		targets++
		if len(names) <= few {
			names = append(names, escape.Code(place.Target()))
		}
	}
	if targets == len(names) {
		return strings.Join(names, ", ")
	}
	count := prose.Count(orgs, "organization")
	if places[0].Repo != "" {
		count = prose.Count(targets, "repository") + " of " + count
	}
	return fmt.Sprintf("%s (%s and %s more)", count, strings.Join(names[:few], ", "), prose.Number(targets-few))
}

func capitalize(word string) string {
	if word == "" {
		return ""
	}
	return strings.ToUpper(word[:1]) + word[1:]
}
