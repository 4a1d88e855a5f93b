package simulator

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// ProtectedBy returns the names of the active rulesets, the org's and its own, that cover one of the repository's branches.
func (r *Repo) ProtectedBy(branch string) []string {
	defer r.sim.reading()()
	return mapped(r.rulesetsOn(branch), (*ruleset).name)
}

// RulesOn returns the rules of the rulesets that ProtectedBy names.
func (r *Repo) RulesOn(branch string) (rules []Rule) {
	defer r.sim.reading()()
	for _, rs := range r.rulesetsOn(branch) {
		rules = append(rules, rs.export().Rules...)
	}
	return rules
}

func (r *Repo) rulesetsOn(branch string) []*ruleset {
	all := slices.Concat(stateOf[rulesets](r.org).all, stateOf[rulesets](r).all)
	return filtered(all, func(rs *ruleset) bool { return rs.reaches(r) && rs.protects(r, branch) })
}

func (r *ruleset) condition(name string) object {
	return as[object](as[object](r.latest().state["conditions"])[name])
}

// reaches says whether the ruleset's conditions select the repository.
func (r *ruleset) reaches(repo *Repo) bool {
	if r.repo != nil {
		return r.repo == repo
	}
	if ids := r.condition("repository_id"); ids != nil {
		return slices.Contains(as[[]any](ids["repository_ids"]), any(float64(repo.ID)))
	}
	if properties := r.condition("repository_property"); properties != nil {
		lacks := func(wanted object) bool { return !repo.hasProperty(wanted) }
		return !slices.ContainsFunc(listOf[object](properties["include"]), lacks) &&
			!slices.ContainsFunc(listOf[object](properties["exclude"]), repo.hasProperty)
	}
	return selects(r.condition("repository_name"), func(pattern string) bool {
		if !r.org.sim.opts.Quirks.RepoPatternsAreStrict {
			return fnmatch(fold(pattern), fold(repo.name))
		}
		return fnmatch(pattern, repo.name) && (repo.name[0] != '.' || strings.HasPrefix(pattern, "."))
	})
}

func (r *Repo) hasProperty(wanted object) bool {
	values := r.propertyValues()
	if wanted["source"] == "system" {
		values = object{"visibility": r.visibility, "fork": strconv.FormatBool(r.forkOf != nil)}
	}
	value := values[as[string](wanted["name"])]
	has := slices.Concat(listOf[string](value), as[[]string](value), []string{as[string](value)})
	return slices.ContainsFunc(listOf[string](wanted["property_values"]), func(v string) bool { return slices.Contains(has, v) })
}

func (r *ruleset) protects(repo *Repo, branch string) bool {
	return r.latest().state["enforcement"] == "active" && r.coversBranch(repo, branch)
}

func (r *ruleset) coversBranch(repo *Repo, branch string) bool {
	return r.latest().state["target"] == "branch" && selects(r.condition("ref_name"), func(pattern string) bool {
		return pattern == "~DEFAULT_BRANCH" && branch == repo.defaultBranch || fnmatch(pattern, "refs/heads/"+branch)
	})
}

func selects(condition object, matches func(pattern string) bool) bool {
	include := listOf[string](condition["include"])
	return (slices.Contains(include, "~ALL") || slices.ContainsFunc(include, matches)) &&
		!slices.ContainsFunc(listOf[string](condition["exclude"]), matches)
}

// fnmatch follows Ruby's File.fnmatch with FNM_PATHNAME, as GitHub does: only "**/" crosses a slash.
func fnmatch(pattern, name string) bool {
	if !strings.ContainsAny(pattern, "*?[") {
		return pattern == name
	}
	translate := strings.NewReplacer(`\*\*/`, `(.*/)?`, `\*`, `[^/]*`, `\?`, `[^/]`, `\[!`, `[^`, `\[`, `[`, `\]`, `]`)
	matched, _ := regexp.MatchString("^"+translate.Replace(regexp.QuoteMeta(pattern))+"$", name)
	return matched
}
