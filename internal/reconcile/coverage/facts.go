package coverage

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

// The names of a repository's facts. The last two start a name, which goes on in lower case.
const (
	nameFact       = "name"
	visibilityFact = "visibility"
	archivedFact   = "archived"
	forkFact       = "fork"
	topicsFact     = "topics"
	// hasPropertiesFact is set once the custom properties could be read.
	hasPropertiesFact = "properties"
	propertyPrefix    = "property:"
	teamPrefix        = "team:"
)

// longestMessage bounds what GitHub's text can add to a journal entry, in characters.
const longestMessage = 300

// flag is the value of a fact that is only true or false.
func flag(isSet bool) []string {
	if isSet {
		return []string{"true"}
	}
	return nil
}

func sorted(values []string) []string { return slices.Sorted(slices.Values(values)) }

func text(facts store.RepoFacts, name string) string { return strings.Join(facts[name], ", ") }

// with returns facts with some replaced. An empty list unsets one.
func with(facts, changes store.RepoFacts) store.RepoFacts {
	all := store.RepoFacts{}
	maps.Copy(all, facts)
	maps.Copy(all, changes)
	maps.DeleteFunc(all, func(_ string, values []string) bool { return len(values) == 0 })
	return all
}

// differing returns those of some facts that would change the known ones.
func differing(known, some store.RepoFacts) store.RepoFacts {
	some = maps.Clone(some)
	maps.DeleteFunc(some, func(name string, values []string) bool { return slices.Equal(known[name], values) })
	return some
}

// factsOf returns what a read shows. It unsets those of the known properties that the read lacks, unless it has none to show.
func factsOf(repo control.Repo, known store.RepoFacts) store.RepoFacts {
	facts := store.RepoFacts{
		nameFact: {repo.Name}, visibilityFact: {repo.Visibility}, archivedFact: flag(repo.Archived), forkFact: flag(repo.Fork),
		topicsFact: sorted(repo.Topics),
	}
	if repo.Properties == nil {
		return facts
	}
	facts[hasPropertiesFact] = flag(true)
	for name := range known {
		if strings.HasPrefix(name, propertyPrefix) {
			facts[name] = nil
		}
	}
	for name, values := range repo.Properties {
		facts[propertyPrefix+strings.ToLower(name)] = sorted(values)
	}
	return facts
}

// teamFacts says of each team that could be read whether it has a repository.
func teamFacts(teams control.Teams, repo int64) store.RepoFacts {
	facts := store.RepoFacts{}
	for slug, team := range teams {
		if team.Failure == "" {
			facts[teamPrefix+slug] = flag(team.Has(repo))
		}
	}
	return facts
}

// repoWith returns the repository that selectors are to see. Of the org's teams it takes only which could be read.
func repoWith(id int64, facts store.RepoFacts, teams control.Teams) control.Repo {
	repo := control.Repo{
		ID: id, Name: text(facts, nameFact), Visibility: text(facts, visibilityFact), Topics: facts[topicsFact],
		Archived: facts[archivedFact] != nil, Fork: facts[forkFact] != nil, Teams: control.Teams{},
	}
	if facts[hasPropertiesFact] != nil {
		repo.Properties = map[string][]string{}
		for name, values := range facts {
			if property, is := strings.CutPrefix(name, propertyPrefix); is {
				repo.Properties[property] = values
			}
		}
	}
	for slug, team := range teams {
		team.IDs = nil
		if facts[teamPrefix+slug] != nil {
			team.IDs = []int64{id}
		}
		repo.Teams[slug] = team
	}
	return repo
}

func createdAt(repo control.Repo) time.Time {
	var fields struct {
		CreatedAt time.Time `json:"created_at"`
	}
	_ = json.Unmarshal(repo.Fields, &fields) // Without it, all the time before the record is unknown.
	return fields.CreatedAt
}

// describe words changed facts as a clause, such as "tier changed to sandbox".
func describe(changes store.RepoFacts) string {
	var clauses []string
	for _, name := range slices.Sorted(maps.Keys(changes)) {
		if name == hasPropertiesFact {
			// Their values are only new to the record.
			return "its custom properties were read"
		}
		clauses = append(clauses, describeOne(name, text(changes, name)))
	}
	return prose.Cut(strings.Join(clauses, " and "), longestMessage)
}

func describeOne(name, value string) string {
	either := func(set, unset string) string {
		if value == "" {
			return unset
		}
		return set
	}
	if property, is := strings.CutPrefix(name, propertyPrefix); is {
		return property + either(" changed to "+value, " was unset")
	}
	if team, is := strings.CutPrefix(name, teamPrefix); is {
		return either("it was granted to", "it was taken from") + " the team " + team
	}
	switch name {
	case nameFact:
		return "it was renamed to " + value
	case visibilityFact:
		return "it was made " + value
	case archivedFact:
		return either("it was archived", "it was unarchived")
	case forkFact:
		return either("it became a fork", "it ceased to be a fork")
	}
	return "its topics changed to " + cmp.Or(value, "none")
}
