package ruleset

import (
	"encoding/json"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

// Rules implements [control.Lifter].
func (kind) Rules(spec json.RawMessage) []string { return typesOf(convert[policy.Ruleset](spec).Rules) }

// typesOf returns the sorted types of some rules, each once.
func typesOf(rules []policy.Rule) []string {
	var types []string
	for _, rule := range rules {
		types = append(types, rule.Type)
	}
	slices.Sort(types)
	return slices.Compact(types)
}

// splitRules parts the rules of the given types from the others.
func splitRules(rules []policy.Rule, types []string) (given, others []policy.Rule) {
	for _, rule := range rules {
		if slices.Contains(types, rule.Type) {
			given = append(given, rule)
		} else {
			others = append(others, rule)
		}
	}
	return given, others
}

// withMissingRules adds to rules those of more whose type they lack.
func withMissingRules(rules, more []policy.Rule) []policy.Rule {
	_, missing := splitRules(more, typesOf(rules))
	return slices.Concat(rules, missing)
}

func (d document) withoutRules(types []string) document {
	_, d.Rules = splitRules(d.Rules, types)
	return d
}

// isLiftedWhole reports whether a waiver takes all of the ruleset off a repository.
func (p *planner) isLiftedWhole(id int64) bool {
	return p.LiftedRules[id] == nil && slices.ContainsFunc(p.Lifted, func(repo control.Repo) bool { return repo.ID == id })
}

// liftedRules returns the sorted types of the policy's rules that waivers lift from a repository.
func (p *planner) liftedRules(id int64) []string {
	return common(typesOf(p.Spec.Rules), p.LiftedRules[id])
}

// withholdRules takes the waived rules out of a repository's ruleset, and puts back those whose waiver has ended. That is
// one write, which a pause or manual mode lets through. From here on the planner's spec lacks the waived rules.
func (p *planner) withholdRules() {
	lifted := p.liftedRules(p.Repo.ID)
	if len(lifted)+len(p.Memory.Withheld) == 0 {
		return
	}
	ended := without(typesOf(p.Spec.Rules), lifted)
	// A rule comes back as it was taken out, or else as the policy has it.
	known := p.Memory.Withheld
	if p.now != nil {
		known = withMissingRules(known, p.now.Rules)
	}
	p.v.Memory.Withheld, _ = splitRules(withMissingRules(known, declared(p.Spec, p.ids.id).Rules), lifted)
	_, p.Spec.Rules = splitRules(p.Spec.Rules, lifted)
	if p.now == nil {
		return
	}
	returning, _ := splitRules(p.Memory.Withheld, without(ended, typesOf(p.now.Rules)))
	leaving, kept := splitRules(p.now.Rules, lifted)
	p.v.Memory.Withheld = append(p.v.Memory.Withheld, returning...)
	if len(lifted) > 0 && len(leaving) == 0 {
		p.report(plan.Waived, "A waiver lifts %s here. The ruleset's other rules still apply.", prose.List(lifted, 10))
	}
	next := *p.now
	next.Rules = slices.Concat(kept, returning)
	p.addChange(next, plan.Change{Part: waivedRulesPart, Lifts: true})
}
