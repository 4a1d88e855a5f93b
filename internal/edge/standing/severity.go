package standing

import (
	"cmp"
	"context"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Rate fills in the severities of some orgs under a policy. It is a step of its own, since it may read every place that
// has drifted.
func (r Reader) Rate(ctx context.Context, p *policy.Policy, orgs ...*Org) error {
	var tallies []store.Tally
	for _, o := range orgs {
		for id, c := range o.Controls {
			for status, places := range c.Places {
				if c.stored != nil && status.NeedsAttention() {
					tallies = append(tallies, store.Tally{Org: o.org.ID, Control: id, Status: status, Places: places})
				}
			}
		}
	}
	counts, err := r.Store.CountBySeverity(ctx, r.Kinds, tallies)
	for _, o := range orgs {
		for id := range o.Controls {
			for severity, places := range counts[store.OrgControl{Org: o.org.ID, Control: id}] {
				o.count(id, severity, places)
			}
		}
		abouts := control.Abouts{Kinds: r.Kinds}
		if len(o.Findings) > 0 && p.Manages(o.org.Name) {
			abouts = abouts.With(p.For(o.org.Name))
		}
		for _, finding := range abouts.Rate(plan.Plan{Findings: o.Findings}).Findings {
			o.count(finding.Control, finding.Urgency(), 1)
		}
	}
	return err
}

func (o *Org) count(control string, severity policy.Severity, places int) {
	o.Severity = o.Severity.Worst(severity)
	o.bySeverity.Add(severity, places)
	if c := o.Controls[control]; c != nil {
		c.Severity = c.Severity.Worst(severity)
	}
}

// WorstFirst orders orgs that have been rated. One place of a higher severity outweighs any number of a lower one.
func WorstFirst(a, b Org) int {
	for _, severity := range slices.Backward(policy.Severities()) {
		if order := cmp.Compare(b.bySeverity[severity], a.bySeverity[severity]); order != 0 {
			return order
		}
	}
	return WorstStatusFirst(a.Overall, b.Overall)
}

// WorstControlFirst orders the controls of an org that has been rated.
func WorstControlFirst(a, b *Control) int {
	order := cmp.Or(b.Severity.Compare(a.Severity), WorstStatusFirst(a.Status, b.Status))
	if order == 0 && a.Status.NeedsAttention() {
		return cmp.Compare(b.Worst(), a.Worst())
	}
	return order
}

// WorstStatusFirst orders statuses.
func WorstStatusFirst(a, b plan.Status) int {
	return cmp.Compare(slices.Index(plan.Statuses(), b), slices.Index(plan.Statuses(), a))
}
