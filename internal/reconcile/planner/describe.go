package planner

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
)

// mostNamed is how many values of a property, or how many repositories, a description may name.
const mostNamed = 4

// trait is something that a policy can select repositories by: a visibility, a topic or a property's value.
type trait struct {
	name, value string
	isProperty  bool
}

func traitsOf(repo *control.Repo) []trait {
	traits := []trait{{name: "visibility", value: repo.Visibility}}
	for _, topic := range repo.Topics {
		traits = append(traits, trait{name: "topic", value: topic})
	}
	for name, values := range repo.Properties {
		for _, value := range values {
			traits = append(traits, trait{name, value, true})
		}
	}
	return traits
}

// Describer returns a function that words what sets some of an org's repositories apart, such as "all but tier=sandbox".
// It gives "" if nothing says exactly which they are. "All" leaves out the archived ones, as every control does.
func Describer(repos []control.Repo) func([]plan.Place) string {
	active, totals := map[int64]*control.Repo{}, map[trait]int{}
	for i, repo := range repos {
		if !repo.Archived {
			active[repo.ID] = &repos[i]
			for _, t := range traitsOf(&repos[i]) {
				totals[t]++
			}
		}
	}
	return func(places []plan.Place) string {
		inside, outside := map[int64]*control.Repo{}, maps.Clone(active)
		for _, place := range places {
			if active[place.RepoID] == nil {
				return ""
			}
			inside[place.RepoID] = active[place.RepoID]
			delete(outside, place.RepoID)
		}
		with, without := exactly(inside, totals), exactly(outside, totals)
		switch {
		case len(outside) == 0:
			return "all"
		case without != "" && (with == "" || len(outside) < len(inside)):
			return "all but " + without
		case with != "":
			return "all with " + with
		case len(outside) > mostNamed:
			return ""
		}
		var names []string
		for _, repo := range outside {
			names = append(names, repo.Name)
		}
		slices.Sort(names)
		return "all but " + strings.Join(names, ", ")
	}
}

// exactly words a few values of one trait that each of some repositories has, and no other. It gives "" if there are none.
func exactly(repos map[int64]*control.Repo, totals map[trait]int) string {
	counts := map[trait]int{}
	for _, repo := range repos {
		for _, t := range traitsOf(repo) {
			counts[t]++
		}
	}
	// The key is a trait without its value.
	values := map[trait][]string{}
	for t, count := range counts {
		key := trait{name: t.name, isProperty: t.isProperty}
		switch {
		case count < totals[t]:
		case count == len(repos):
			values[t] = []string{t.value}
		default:
			values[key] = append(values[key], t.value)
		}
	}
	var wordings []string
	for key, own := range values {
		covers := len(own) <= mostNamed
		for _, repo := range repos {
			covers = covers && slices.ContainsFunc(traitsOf(repo), func(t trait) bool {
				return t.name == key.name && t.isProperty == key.isProperty && slices.Contains(own, t.value)
			})
		}
		if covers {
			slices.Sort(own)
			wordings = append(wordings, key.name+"="+strings.Join(own, " or "))
		}
	}
	if len(wordings) == 0 {
		return ""
	}
	return slices.MinFunc(wordings, func(a, b string) int { return cmp.Or(cmp.Compare(len(a), len(b)), cmp.Compare(a, b)) })
}
