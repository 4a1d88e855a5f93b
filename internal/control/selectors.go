package control

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/policy"
)

// Teams has what is known of the teams that selectors name, by slug in lower case. It is shared, and never changed.
type Teams map[string]TeamRepos

// TeamRepos is the repositories on which one team has a grant of its own.
type TeamRepos struct {
	// IDs is sorted.
	IDs []int64 `json:"ids"`
	// Failure says why they are not known.
	Failure string `json:"failure,omitempty"`
}

// Has reports whether the team has a grant on a repository.
func (t TeamRepos) Has(repo int64) bool {
	_, found := slices.BinarySearch(t.IDs, repo)
	return found
}

// In reports whether a selector picks the repository.
func (r Repo) In(selector *policy.Selector) (bool, error) {
	if r.Properties == nil && usesProperties(selector) {
		return false, &Problem{Status: plan.Unknown, Message: "The selection depends on custom properties, which could not be read. " +
			"Grant the App read access to the organization's custom properties."}
	}
	facts := r.factsFor(selector)
	if selector == nil || selector.Teams == nil {
		return selector.Matches(facts), nil
	}
	// A team that could not be read matters only if the selector's other keys hold, and no other team has the repository.
	facts.Teams = selector.Teams
	if !selector.Matches(facts) {
		return false, nil
	}
	var unknown error
	for _, slug := range selector.Teams {
		switch team, wasRead := r.Teams[strings.ToLower(slug)]; {
		case !wasRead:
			unknown = &Problem{Status: plan.Unknown, Message: "The selection depends on the team " + slug + ", which has not been read."}
		case team.Failure != "":
			unknown = &Problem{Status: plan.Unknown, Message: team.Failure}
		case team.Has(r.ID):
			return true, nil
		}
	}
	return false, unknown
}

// factsFor returns the repository as a selector sees it, without its teams.
func (r Repo) factsFor(selector *policy.Selector) policy.Repo {
	if r.Assigned != nil && SelectsByValues(selector) {
		r = r.Assigned(r)
	}
	return policy.Repo{Name: r.Name, Visibility: r.Visibility, Topics: r.Topics, Properties: r.Properties, Fork: r.Fork}
}

// MayBeIn is In, erring towards yes.
func (r Repo) MayBeIn(selector *policy.Selector) bool {
	picked, err := r.In(selector)
	return picked || err != nil
}

// WithSelector adds to a control's needs the permissions that its selector depends on.
func WithSelector(needs map[string]string, selector *policy.Selector) map[string]string {
	var permissions []string
	if usesProperties(selector) {
		permissions = append(permissions, "organization_custom_properties")
	}
	if selector != nil && len(selector.Teams) > 0 {
		// The second is to tell a child team's own grants from its parent's.
		permissions = append(permissions, "members", "administration")
	}
	for _, permission := range permissions {
		if needs[permission] == "" {
			needs[permission] = "read"
		}
	}
	return needs
}

func usesProperties(selector *policy.Selector) bool {
	return selector != nil && len(selector.Properties)+len(selector.ExcludeProperties) > 0
}

// SelectedTeams returns the slugs, in lower case, of the teams by which a spec selects repositories.
func SelectedTeams(spec json.RawMessage) (slugs []string) {
	if !bytes.Contains(spec, []byte(`"teams":[`)) {
		return nil
	}
	for _, selector := range Selectors(spec) {
		for _, slug := range selector.Teams {
			slugs = append(slugs, strings.ToLower(slug))
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(slugs)))
}

// Selectors returns the selectors in a spec. Every kind keeps its own, and those of the entries that it must agree with,
// under the key "repos". GitHub's condition on properties counts as one too.
func Selectors(spec json.RawMessage) (all []policy.Selector) {
	var search func(key string, value any)
	search = func(key string, value any) {
		switch value := value.(type) {
		case []any:
			for _, item := range value {
				search(key, item)
			}
		case map[string]any:
			var selector policy.Selector
			switch {
			case key == "repos" && json.Unmarshal(JSON(value), &selector) == nil:
				all = append(all, selector)
			case key == "repository_property":
				all = append(all, conditionSelector(JSON(value)))
			default:
				for _, key := range slices.Sorted(maps.Keys(value)) {
					search(key, value[key])
				}
			}
		}
	}
	var decoded any
	_ = json.Unmarshal(spec, &decoded) // The kind reports a spec that does not decode.
	search("", decoded)
	return all
}

func conditionSelector(raw json.RawMessage) policy.Selector {
	type entry struct {
		Name   string
		Values []string `json:"property_values"`
	}
	byName := func(entries []entry) map[string][]string {
		values := map[string][]string{}
		for _, e := range entries {
			values[e.Name] = append(values[e.Name], e.Values...)
		}
		return values
	}
	var condition struct{ Include, Exclude []entry }
	_ = json.Unmarshal(raw, &condition) // The policy has checked its shape.
	return policy.Selector{Properties: byName(condition.Include), ExcludeProperties: byName(condition.Exclude)}
}

// MaySelectForks reports whether a spec seems to have a selector with the key "fork".
func MaySelectForks(spec json.RawMessage) bool { return bytes.Contains(spec, []byte(`"fork":`)) }
