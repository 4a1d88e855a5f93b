package review

import (
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/edge/progress"
	"github.com/plumbline-app/plumbline/internal/github/checkrun"
	"github.com/plumbline-app/plumbline/internal/reconcile/approval"
)

const footer = "\n---\n<sub>Drift that is already there is left out. Press Re-run to read the orgs again.</sub>\n"

// result words the effect: the totals in the title, which is all that a pull request's page shows, and then what to do.
func (e effect) result(p proposedPolicy) outcome {
	warnings, totals := e.warnings(), e.Totals()
	conclusion, head := checkrun.Success, "**The policy is valid.**"
	var title []string
	if len(warnings) > 0 || slices.ContainsFunc(e.Changes, func(c plan.Change) bool { return len(c.Warnings) > 0 }) {
		title, head = []string{"Look closely"}, "**The policy is valid, but read the warnings before you approve.**"
	}
	unknown, stuck := totals.Findings[plan.Unknown], e.unwritable()
	unwritable := stuck[plan.Drifted] + stuck[plan.Unsupported]
	if len(e.Changes) > 0 {
		title = append(title, fmt.Sprintf("%s in %s", prose.Count(len(e.Changes), "change"), prose.Count(totals.Orgs, "org")))
	} else if len(e.added)+unknown+unwritable == 0 {
		title = append(title, "No changes on GitHub")
	}
	if len(e.added) > 0 {
		title = append(title, "Adds "+prose.List(e.added, 3)+" to the orgs, not previewed")
	}
	mention := func(count int, words, advice string) {
		if count > 0 {
			title, head = append(title, words), head+advice
		}
	}
	mention(totals.Delete, prose.Count(totals.Delete, "deletion"), "")
	mention(totals.Reported, prose.Number(totals.Reported)+" only reported", "")
	mention(totals.Subjects, prose.Count(totals.Subjects, "new OIDC subject"), "")
	release := "`/plumbline apply` on this pull request."
	if p.unanswered {
		release = "`/plumbline apply org` on each org's report issue."
	}
	mention(totals.Held, prose.Number(totals.Held)+" held", " After the merge, an admin releases what is held with "+release)
	for _, status := range []plan.Status{plan.Drifted, plan.Unsupported} {
		count := totals.Findings[status] - stuck[status]
		mention(count, prose.Number(count)+" newly "+string(status), " See what would be **"+string(status)+"** under Findings.")
	}
	mention(unwritable, prose.Number(unwritable)+" cannot be written", " See what **cannot be written** under Findings.")
	mention(unknown, prose.Number(unknown)+" unknown", " **The preview is not complete:** see what is unknown under Findings.")
	if unknown > 0 {
		conclusion = checkrun.Neutral
	}
	result := outcome{Result: checkrun.New(conclusion, strings.Join(title, " · "), "").With(p.dir, p.Problems)}
	tail := result.Output.Summary + footer
	if p.Policy != nil && p.Policy.Rollout != nil && len(e.Changes) > totals.Reported {
		tail = progress.Preview(*p.Policy.Rollout) + tail
	}
	if sentence := totals.Severities.Sentence(); sentence != "" {
		head += " " + sentence
	}
	text, omitted := e.FitUnder(head+"\n", warnings, checkrun.LargestSummary-len(tail))
	result.Output.Summary = text + tail
	for org, own := range e.byOrg {
		if showing := approval.DisplayOnPull(org, own, approval.Extent{}, omitted); len(showing.Holds) > 0 {
			result.Shows = append(result.Shows, showing)
		}
	}
	return result
}

// unwritable counts, by status, the places where a control that is to write cannot be planned under either policy.
func (e effect) unwritable() map[plan.Status]int {
	counts := map[plan.Status]int{}
	for _, f := range e.Findings {
		if f.Unplanned {
			counts[f.Status]++
		}
	}
	return counts
}

// warnings returns the cautions, less those that a change already gives.
func (e effect) warnings() []plan.Finding {
	given := map[plan.Place][]string{}
	for _, change := range e.Changes {
		place := plan.Place{Org: change.Org, Control: change.Control}
		given[place] = append(given[place], change.Warnings...)
	}
	var kept plan.Plan
	for _, c := range e.cautions {
		place := plan.Place{Org: c.org, Control: c.subject}
		saysIt := func(warning string) bool { return strings.Contains(warning, c.saidBy) }
		if c.saidBy == "" || !slices.ContainsFunc(given[place], saysIt) {
			kept.Findings = append(kept.Findings, plan.Finding{Place: place, Message: c.message})
		}
	}
	kept.Sort()
	return kept.Findings
}
