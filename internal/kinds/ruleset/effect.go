package ruleset

import (
	"encoding/json"
	"path"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	active        = "active"
	defaultBranch = "~DEFAULT_BRANCH"
)

// effectIn returns the function that tells what a change to a ruleset does, in an org or in one repository.
func effectIn(place control.Target) func(plan.Change) control.Effect {
	return func(change plan.Change) control.Effect {
		before, after := documentIn(change.Before), documentIn(change.After)
		had, has := control.EveryRepo, control.EveryRepo
		widens, narrows, reworded := false, false, true
		if place.Repo == nil {
			was, is := before.coverage(), after.coverage()
			had, has = was.mayCover, is.mayCover
			widens, narrows = !was.includes(is), !is.includes(was)
			reworded = len(compare(before.withCoverage(is), after.withCoverage(is), nil)) > 0
		}
		// newly picks the repositories where something holds after the change and did not before, or the reverse.
		newly := func(held, holds bool, had, has func(control.Repo) bool, moved bool) func(control.Repo) bool {
			if !holds || held && !moved {
				return nil
			}
			return func(repo control.Repo) bool { return has(repo) && (!held || !had(repo)) }
		}
		bound, binds := before.Enforcement == active, after.Enforcement == active
		return control.Effect{
			Reaches: func(repo control.Repo) bool { return had(repo) != has(repo) || reworded && has(repo) },
			Gains:   newly(bound, binds, had, has, widens),
			Loses:   newly(binds, bound, has, had, narrows),
			Blocks:  newly(before.whyBlocked(place.Repo) != "", after.whyBlocked(place.Repo) != "", had, has, widens),
		}
	}
}

// documentIn reads one of a change's bodies. A missing one gives a ruleset that covers and enforces nothing.
func documentIn(body json.RawMessage) (doc document) {
	_ = json.Unmarshal(body, &doc) // The body was made from a document.
	return doc
}

// blockWarnings warns of a change that would leave nobody able to push or merge.
func blockWarnings(place control.Target, change plan.Change) []string {
	reason := documentIn(change.After).whyBlocked(place.Repo)
	if reason == "" || change.Lifts || effectIn(place)(change).Blocks == nil {
		return nil
	}
	return []string{blockWarning(reason)}
}

// specWarnings is blockWarnings from the policy alone, for where GitHub has not been read.
func specWarnings(spec policy.Ruleset) []string {
	if reason := declared(spec, func(name) int64 { return 0 }).whyBlocked(nil); reason != "" {
		return []string{blockWarning(reason)}
	}
	return nil
}

func blockWarning(reason string) string {
	return "Stops every push and merge to the default branch: " + reason + ", and nobody may bypass the ruleset."
}

// whyBlocked says why a ruleset lets nothing reach the default branch, or returns "". For an org's ruleset, repo is nil.
func (d document) whyBlocked(repo *control.Repo) string {
	if d.Enforcement != active || len(d.BypassActors) > 0 {
		return ""
	}
	rules := d.rules()
	if d.Target == rulespec.Push {
		paths := convert[[]string](rules["file_path_restriction"]["restricted_file_paths"])
		if slices.Contains(paths, "**/*") || slices.Contains(paths, "**") {
			return "the rule file_path_restriction covers every file"
		}
	}
	if d.Target != rulespec.Branch || !d.refs().coversDefaultBranch(repo) {
		return ""
	}
	if hasKey(rules, "update") {
		return "the rule update refuses all of them"
	}
	methods := convert[[]string](rules["pull_request"]["allowed_merge_methods"])
	usable := methods
	if hasKey(rules, "required_linear_history") {
		usable = without(usable, []string{"merge"})
	}
	if hasKey(rules, "required_signatures") {
		usable = without(usable, []string{"rebase"}) // GitHub cannot sign the commits that it rebases.
	}
	if len(methods) > 0 && len(usable) == 0 {
		return "the other rules refuse every method in allowed_merge_methods"
	}
	return ""
}

// coversDefaultBranch errs towards yes: unless the repository says which that branch is, it may be main or master.
func (p patterns) coversDefaultBranch(repo *control.Repo) bool {
	var fields struct {
		DefaultBranch string `json:"default_branch"`
	}
	covers := func(branch string) bool {
		return matchesDefault(p.Include, branch) && !matchesDefault(p.Exclude, branch)
	}
	if repo != nil && json.Unmarshal(repo.Fields, &fields) == nil && fields.DefaultBranch != "" {
		return covers(fields.DefaultBranch)
	}
	return covers("main") || covers("master")
}

// matchesDefault reports whether any pattern fits a default branch of that name.
func matchesDefault(refPatterns []string, branch string) bool {
	return slices.ContainsFunc(refPatterns, func(pattern string) bool {
		// To GitHub, "**/" stands for any number of folders, and so also for none.
		matched, _ := path.Match(strings.ReplaceAll(pattern, "**/", ""), "refs/heads/"+branch)
		return matched || pattern == everything || pattern == defaultBranch
	})
}
