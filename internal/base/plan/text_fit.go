package plan

import (
	"cmp"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	// mostLines is how long a text may be, unless all of it is asked for.
	mostLines = 150
	// closingLines are kept for the summary, and for the note on what is not shown.
	closingLines = 4
	// leastBodyLines is how far a body is shortened before whole blocks are left out.
	leastBodyLines = 3
)

// block is the text of one change, pattern of subjects or finding. Its head is shown whole or not at all.
type block struct {
	// org is empty if several orgs share it.
	org        string
	head, body []string
	// The body stands for length things called noun, and takes step lines for each one that it has.
	length, step int
	noun         string
	counts       tally
	// topic is the same for the blocks with one action, or one status, of one control.
	topic    string
	severity policy.Severity
}

// rank is that of the block's counts, or higher for its severity. No severity outranks a deletion or a warning, since whoever
// approves the plan must have seen those.
func (b *block) rank() int {
	switch b.severity {
	case policy.SeverityCritical:
		return max(b.counts.rank(), 2)
	case "":
		return b.counts.rank()
	}
	return max(b.counts.rank(), 1)
}

// lines shows the block with about limit lines of its body, and says what that leaves out.
func (b *block) lines(limit int) []string {
	shown := b.shown(limit)
	lines := slices.Concat(b.head, b.body[:shown*b.step])
	if shown < b.length {
		lines = append(lines, indented(6, "… and "+prose.Count(b.length-shown, b.noun)+"; `--all` shows them"))
	}
	return lines
}

// shown returns how many things of the body fit in limit lines. One line more is shown, since saying so would take one too.
func (b *block) shown(limit int) int {
	if len(b.body) <= limit+1 {
		return len(b.body) / b.step
	}
	return limit / b.step
}

// height counts the block's lines, and the blank one after it.
func (b *block) height(limit int) int {
	shown := b.shown(limit)
	return len(b.head) + shown*b.step + min(b.length-shown, 1) + 1
}

// fitBlocks keeps the most important blocks that fit in room lines, in their order. It returns how many lines of each
// body there is room for, and what it has left out.
func fitBlocks(blocks []*block, room int) (kept []*block, bodyLines int, hidden tally) {
	room -= closingLines
	byImportance := slices.SortedStableFunc(slices.Values(blocks), func(a, b *block) int {
		return cmp.Or(cmp.Compare(b.rank(), a.rank()), b.severity.Compare(a.severity), cmp.Compare(b.counts.size(), a.counts.size()))
	})
	isKept, headings, topics, used := map[*block]bool{}, map[string]bool{}, map[string]bool{}, 0
	keepWithin := func(b *block, lines int) {
		height := b.height(leastBodyLines)
		if !headings[b.org] {
			height++
		}
		if !isKept[b] && used+height <= lines {
			isKept[b], headings[b.org], topics[b.topic], used = true, true, true, used+height
		}
	}
	// Half the room goes to one block of each topic, or the variants of one risky change would push out all the others.
	for _, b := range byImportance {
		if b.rank() > 0 && !topics[b.topic] {
			keepWithin(b, room/2)
		}
	}
	for _, b := range byImportance {
		keepWithin(b, room)
		if !isKept[b] {
			hidden.add(b.counts)
		}
	}
	kept = slices.DeleteFunc(blocks, func(b *block) bool { return !isKept[b] })
	fits := func(limit int) bool {
		height := len(headings)
		for _, b := range kept {
			height += b.height(limit)
		}
		return height <= room
	}
	bodyLines = leastBodyLines
	for bodyLines < room && fits(bodyLines+1) {
		bodyLines++
	}
	return kept, bodyLines, hidden
}

// tally counts what some blocks stand for. Deletions, warned and held are among the changes, and unknown among the findings.
type tally struct{ changes, deletions, warned, held, subjects, findings, unknown int }

func tallyOf(c Change, places int) tally {
	t := tally{changes: places}
	if c.Action == Delete {
		t.deletions = places
	}
	if len(c.Warnings) > 0 {
		t.warned = places
	}
	if c.Hold != "" {
		t.held = places
	}
	return t
}

func (t *tally) add(other tally) {
	*t = tally{
		t.changes + other.changes, t.deletions + other.deletions, t.warned + other.warned, t.held + other.held,
		t.subjects + other.subjects, t.findings + other.findings, t.unknown + other.unknown,
	}
}

func (t tally) size() int { return t.changes + t.subjects + t.findings }

// rank is higher for what a reviewer must not miss.
func (t tally) rank() int {
	switch {
	case t.deletions+t.warned+t.subjects > 0:
		return 3
	case t.held+t.unknown > 0:
		return 2
	case t.changes > 0:
		return 1
	}
	return 0
}

func (t tally) String() string {
	count := func(n int, noun string, among ...string) string {
		if n == 0 {
			return ""
		}
		if details := joinGiven(among...); details != "" {
			return prose.Count(n, noun) + " (" + details + ")"
		}
		return prose.Count(n, noun)
	}
	some := func(n int, quality string) string {
		if n == 0 {
			return ""
		}
		return prose.Number(n) + " " + quality
	}
	return joinGiven(
		count(t.changes, "change", count(t.deletions, "deletion"), some(t.warned, "with warnings"), some(t.held, "held")),
		count(t.subjects, "OIDC subject"), count(t.findings, "finding", some(t.unknown, "unknown")),
	)
}

// joinGiven lists the parts that are not empty.
func joinGiven(parts ...string) string {
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), ", ")
}
