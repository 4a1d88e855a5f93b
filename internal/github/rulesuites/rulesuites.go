// Package rulesuites reads GitHub's record of how rulesets judged each push, and counts the pushes that they failed.
package rulesuites

import (
	"context"
	"slices"

	"github.com/plumbline-app/plumbline/internal/github"
)

// Failure is one rule that a push broke.
type Failure struct {
	// Ruleset is the name that the ruleset had. For another source of rules it is GitHub's word, such as "protected_branch".
	Ruleset string `json:"ruleset"`
	Rule    string `json:"rule"`
	// Evaluated is set if the ruleset was in `evaluate`, and so stopped nothing.
	Evaluated bool `json:"evaluated,omitempty"`
}

// Failures returns the rules that one push broke. It takes a request, since a list of rule suites names no rule.
func Failures(ctx context.Context, client *github.Client, org string, suite int64) ([]Failure, error) {
	type details struct {
		Evaluations []struct {
			Source struct {
				Type string `json:"type"`
				Name string `json:"name"`
			} `json:"rule_source"`
			Enforcement string `json:"enforcement"`
			Result      string `json:"result"`
			Rule        string `json:"rule_type"`
		} `json:"rule_evaluations"`
	}
	path := github.Path("/orgs/%s/rulesets/rule-suites/%d", org, suite)
	answer, err := github.Get[details](github.WithoutCache(ctx), client, path)
	var failures []Failure
	for _, e := range answer.Evaluations {
		failure := Failure{Ruleset: e.Source.Name, Rule: e.Rule, Evaluated: e.Enforcement == "evaluate"}
		if failure.Ruleset == "" {
			failure.Ruleset = e.Source.Type
		}
		if e.Result == "fail" && !slices.Contains(failures, failure) {
			failures = append(failures, failure)
		}
	}
	return failures, err
}
