package ruleset

import (
	"cmp"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

// Explain implements [control.Explainer].
func (kind) Explain(spec policy.Ruleset, inOrg memory) func(control.Repo) (bool, string, error) {
	own := coverageIn(spec.Conditions)
	_, isCondition := conditionFor(spec)
	return func(repo control.Repo) (covered bool, why string, err error) {
		if isCondition && inOrg.Level == policy.LevelOrg {
			// GitHub evaluates the condition, so it goes by a property's value even while the policy is putting another back.
			repo.Assigned = nil
		}
		if own != (coverage{}) {
			covered, why, err = own.explain(repo)
		} else {
			covered, why, err = repo.Why(spec.Repos)
		}
		if covered && spec.Target == rulespec.Push && repo.Visibility == "public" {
			return false, "it is public, and GitHub has no push rules for public repositories", nil
		}
		return covered, why, err
	}
}

// explain is covers, with the reason.
func (c coverage) explain(repo control.Repo) (covered bool, why string, err error) {
	if covered, err = c.covers(repo); err != nil {
		return false, "", err
	}
	switch {
	case c.IDs != nil && covered:
		return true, "the ruleset's condition lists its id", nil
	case c.IDs != nil:
		return false, "the ruleset's condition does not list its id", nil
	case c.Names != nil && covered:
		return true, "its name matches the ruleset's condition", nil
	case c.Names != nil:
		return false, "its name does not match the ruleset's condition", nil
	}
	var clauses []string
	for i, p := range slices.Concat(c.Properties.Include, c.Properties.Exclude) {
		selector, isWanted := &policy.Selector{Properties: map[string][]string{p.Name: p.Values}}, i < len(c.Properties.Include)
		if p.Source == "system" {
			selector = &policy.Selector{Visibility: orEmpty(p.Values)}
		}
		// Once one property has ruled the repository out, it does not matter that a later one cannot be told.
		if holds, err := p.holds(repo); err == nil && (holds == isWanted) == covered {
			_, clause, _ := repo.Why(selector)
			clauses = append(clauses, clause)
		}
	}
	return covered, cmp.Or(strings.Join(clauses, " and "), "the ruleset's condition names no property"), nil
}
