package evidence

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
)

// examples is how many of the worst places a summary names.
const examples = 3

// Summary is the answer with which each view starts.
type Summary struct {
	Verdict Verdict `json:"verdict"`
	Text    string  `json:"summary"`
	// A repository counts with the worst verdict of its controls.
	RepoCounts Counts `json:"repo_counts"`
	OrgCounts  Counts `json:"org_control_counts"`
}

// Counts says how many things have each verdict.
type Counts struct {
	Protected int `json:"protected"`
	Gaps      int `json:"gaps"`
	Unknown   int `json:"unknown"`
}

func (c *Counts) add(v Verdict) {
	switch v {
	case Protected:
		c.Protected++
	case Gaps:
		c.Gaps++
	case Unknown:
		c.Unknown++
	}
}

func (c Counts) total() int { return c.Protected + c.Gaps + c.Unknown }

// sentence says how many of some things were in the best state, and then how many were not.
func (c Counts) sentence(noun, best string) string {
	text := fmt.Sprintf("%s of %s %s throughout", prose.Number(c.Protected), prose.Count(c.total(), noun), best)
	if c.Gaps > 0 {
		text += "; " + prose.Number(c.Gaps) + " had gaps"
	}
	if c.Unknown > 0 {
		text += "; " + prose.Number(c.Unknown) + " not known"
	}
	return text + "."
}

// summarize takes subjects that have the worst first. Nothing to judge gives the verdict Unknown.
func summarize(subjects []*subject) (s Summary, worst []*subject) {
	type place struct {
		org  *orgRecord
		repo int64
	}
	counted := map[place]bool{}
	for _, each := range subjects {
		switch at := (place{each.org, each.repo}); {
		case each.repo == 0:
			s.OrgCounts.add(each.verdict)
		case counted[at]:
			continue
		default:
			counted[at] = true
			s.RepoCounts.add(each.verdict)
		}
		if each.verdict != Protected && len(worst) < examples {
			worst = append(worst, each)
		}
	}
	var sentences []string
	if s.RepoCounts.total() > 0 {
		sentences = append(sentences, s.RepoCounts.sentence("repository", "protected"))
	}
	if s.OrgCounts.total() > 0 {
		sentences = append(sentences, s.OrgCounts.sentence("org-wide control", "enforced"))
	}
	s.Verdict, s.Text = Unknown, cmp.Or(strings.Join(sentences, " "), "No control is known to have applied in this period.")
	if len(subjects) > 0 {
		s.Verdict = subjects[0].verdict
	}
	return s, worst
}

// conclude gives the report its verdict.
func (r *Report) conclude() {
	summary, worst := summarize(r.subjects)
	sentences := []string{summary.Text}
	for _, s := range worst {
		sentences = append(sentences, s.sentence())
	}
	uncovered, bypasses := 0, 0
	var rolledOut time.Time
	var selected, unrecorded []string
	for i, o := range r.orgs {
		uncovered, bypasses = uncovered+o.uncovered, bypasses+len(r.Orgs[i].Bypasses)
		rolledOut = later(rolledOut, o.rolledOut)
		if o.Selected && len(o.request.RepoNames) == 0 {
			selected = append(selected, o.Login)
		}
		if len(r.Orgs[i].Journal.Faults) > 0 {
			summary.Verdict = summary.Verdict.worst(Unknown)
			sentences = append(sentences, "The journal of "+o.Login+" was altered, so this cannot be trusted.")
		}
	}
	for _, o := range r.unrecorded {
		summary.Verdict, unrecorded = summary.Verdict.worst(Unknown), append(unrecorded, o.Login)
	}
	if len(unrecorded) > 0 {
		sentences = append(sentences, "The policy names "+prose.List(unrecorded, examples)+", of which there is no record.")
	}
	if len(selected) > 0 {
		sentences = append(sentences, "Not counted: the repositories of "+prose.List(selected, examples)+" that the App cannot see.")
	}
	if uncovered > 0 {
		sentences = append(sentences, "Not counted: "+prose.Count(uncovered, "repository")+" that none of these controls selected.")
	}
	if bypasses > 0 {
		sentences = append(sentences, "Pushes that bypassed a protection: "+prose.Number(bypasses)+".")
	}
	if !rolledOut.IsZero() {
		sentences = append(sentences, "No start was asked for, so each control is judged from its first recorded rollout. "+
			"The last of those ended at "+clock(rolledOut)+".")
	}
	if r.pruned {
		sentences = append(sentences, "Nothing before "+clock(r.Since)+" is judged: ask for an earlier start to see it.")
	}
	summary.Text = strings.Join(sentences, " ")
	r.Summary = summary
}

// sentence tells of the longest gap, or else of the longest unknown time.
func (s *subject) sentence() string {
	row, _ := s.row()
	gaps, verb := row.Gaps, "was out of"
	if len(gaps) == 0 {
		gaps, verb = row.Unknown, "is not known to have had"
	}
	return fmt.Sprintf("%s %s %s %s.", strings.TrimSuffix(row.Org+"/"+row.Repo, "/"), verb, row.Control, longest(gaps, row.Span, 1))
}
