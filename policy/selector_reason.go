package policy

import (
	"cmp"
	"maps"
	"slices"
	"strings"
)

// Reason says in a clause why s picks the repository, such as "tier is production", or else why it does not. A repository
// that is picked gets all that holds of it, and one that is not gets all that stands in its way.
func (s *Selector) Reason(repo Repo) string {
	if s.IsAll() {
		return "the control applies to all repositories"
	}
	var holding, failing []string
	judge := func(holds bool, clause string) {
		if holds {
			holding = append(holding, clause)
		} else {
			failing = append(failing, clause)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.Properties)) {
		judge(repo.hasProperty(name, s.Properties[name]), repo.describeProperty(name))
	}
	for _, name := range slices.Sorted(maps.Keys(s.ExcludeProperties)) {
		if repo.hasProperty(name, s.ExcludeProperties[name]) {
			judge(false, repo.describeProperty(name)+", which is excluded")
		} else {
			judge(true, name+" is not "+anyOf(s.ExcludeProperties[name]))
		}
	}
	matchesName := func(pattern string) bool { return MatchGlob(pattern, repo.Name) }
	if s.Include != nil && !slices.Contains(s.Include, "*") {
		judge(firstOf(s.Include, matchesName, "its name matches ", "its name does not match "))
	}
	if len(s.Exclude) > 0 {
		// The names of other repositories are not for everyone who may see this one.
		if i := slices.IndexFunc(s.Exclude, matchesName); i >= 0 {
			judge(false, "its name is excluded by "+s.Exclude[i])
		} else {
			judge(true, "its name is not excluded")
		}
	}
	if s.Visibility != nil {
		judge(containsFold(s.Visibility, repo.Visibility), "it is "+repo.Visibility)
	}
	if s.Topics != nil {
		has := func(topic string) bool { return containsFold(repo.Topics, topic) }
		judge(firstOf(s.Topics, has, "it has the topic ", "it lacks the topic "))
	}
	if s.Fork != nil {
		judge(*s.Fork == repo.Fork, map[bool]string{true: "it is a fork", false: "it is not a fork"}[repo.Fork])
	}
	if s.Teams != nil {
		has := func(team string) bool { return containsFold(repo.Teams, team) }
		judge(firstOf(s.Teams, has, "it is granted to the team ", "it is not granted to the team "))
	}
	if failing != nil {
		holding = failing
	}
	return strings.Join(slices.Compact(holding), " and ")
}

func (r Repo) describeProperty(name string) string {
	for key, values := range r.Properties {
		if strings.EqualFold(key, name) && len(values) > 0 {
			return name + " is " + strings.Join(values, ", ")
		}
	}
	return name + " is not set"
}

// firstOf reports whether any entry of a list fits. The clause names the first that does, or else the whole list.
func firstOf(list []string, fits func(string) bool, yes, no string) (found bool, clause string) {
	if i := slices.IndexFunc(list, fits); i >= 0 {
		return true, yes + list[i]
	}
	if len(list) == 0 {
		return false, "the selector has an empty list, which picks nothing"
	}
	return false, no + anyOf(list)
}

// anyOf words alternatives. A selector can list thousands of names, so most of a long list is left out.
func anyOf(list []string) string {
	const mostShown = 4
	if len(list) > mostShown {
		return strings.Join(list[:mostShown-1], ", ") + " or any other in the list"
	}
	return cmp.Or(strings.Join(list, " or "), "in the empty list")
}
