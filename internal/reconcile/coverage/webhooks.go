package coverage

import (
	"encoding/json"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/store"
)

// webhook has the fields of a payload that say how a repository's facts have changed.
type webhook struct {
	Repository struct {
		ID         int64                              `json:"id"`
		Name       string                             `json:"name"`
		Visibility string                             `json:"visibility"`
		Archived   bool                               `json:"archived"`
		Fork       bool                               `json:"fork"`
		Topics     []string                           `json:"topics"`
		CreatedAt  time.Time                          `json:"created_at"`
		Properties map[string]inventory.PropertyValue `json:"custom_properties"`
	} `json:"repository"`
	Changes struct {
		Repository struct {
			Name struct{ From string }
		}
		Topics *struct{ From []string }
	} `json:"changes"`
	OldProperties []property            `json:"old_property_values"`
	NewProperties []property            `json:"new_property_values"`
	Team          struct{ Slug string } `json:"team"`
}

type property struct {
	Name  string                  `json:"property_name"`
	Value inventory.PropertyValue `json:"value"`
}

// IsTraced reports whether an event of some name can be an update.
func IsTraced(event string) bool {
	return event == "repository" || event == "custom_property_values" || event == "team"
}

// UpdateFrom returns what a webhook tells of its repository, if anything. A change that is undone before the next read
// leaves no other trace. Nothing is written to GitHub on its word, and a read that disagrees corrects the record.
func UpdateFrom(cause store.Cause, payload []byte) (update store.RepoUpdate, isNews bool) {
	var hook webhook
	if json.Unmarshal(payload, &hook) != nil || hook.Repository.ID == 0 {
		return update, false
	}
	repo := hook.Repository
	before, after := store.RepoFacts{}, store.RepoFacts{}
	update = store.RepoUpdate{Type: store.RepoWasEdited, Repo: repo.ID, Cause: cause, Before: before, After: after}
	switch cause.Event {
	case "repository.created", "repository.transferred":
		update.Type, update.After, update.CreatedAt = store.RepoWasAdded, with(nil, factsOf(hook.repo(), nil)), repo.CreatedAt
		// Only a read can tell the temporary fork of an advisory, which no control covers, from a repository with such a name.
		return update, repo.Name != "" && repo.Visibility != "" && !github.MayBeAdvisoryFork(repo.Name, repo.Visibility)
	case "repository.deleted":
		update.Type = store.RepoWasRemoved
		return update, true
	case "repository.renamed":
		if from := hook.Changes.Repository.Name.From; from != "" && repo.Name != "" {
			before[nameFact], after[nameFact] = []string{from}, []string{repo.Name}
		}
	case "repository.archived", "repository.unarchived":
		isArchived := cause.Event == "repository.archived"
		before[archivedFact], after[archivedFact] = flag(!isArchived), flag(isArchived)
	case "repository.publicized":
		after[visibilityFact] = []string{"public"}
	case "repository.privatized":
		after[visibilityFact] = []string{"private"}
		if repo.Visibility == "internal" {
			after[visibilityFact] = []string{"internal"}
		}
	case "repository.edited":
		if topics := hook.Changes.Topics; topics != nil {
			before[topicsFact], after[topicsFact] = sorted(topics.From), sorted(repo.Topics)
		}
	case "custom_property_values.updated":
		hook.addProperties(before, after)
	case "team.added_to_repository", "team.removed_from_repository":
		// What it was before is left out, since a selector's team is only read at each poll.
		after[teamPrefix+strings.ToLower(hook.Team.Slug)] = flag(cause.Event == "team.added_to_repository")
	}
	return update, len(after) > 0
}

// addProperties takes a missing value as unknown before, and as the repository's after, because a default may stand in for it.
func (hook webhook) addProperties(before, after store.RepoFacts) {
	for _, p := range hook.OldProperties {
		name := propertyPrefix + strings.ToLower(p.Name)
		if len(p.Value) > 0 {
			before[name], after[name] = sorted(p.Value), sorted(hook.Repository.Properties[p.Name])
		}
	}
	for _, p := range hook.NewProperties {
		if len(p.Value) == 0 {
			p.Value = hook.Repository.Properties[p.Name]
		}
		after[propertyPrefix+strings.ToLower(p.Name)] = sorted(p.Value)
	}
}

func (hook webhook) repo() control.Repo {
	r := hook.Repository
	repo := control.Repo{ID: r.ID, Name: r.Name, Visibility: r.Visibility, Archived: r.Archived, Fork: r.Fork, Topics: r.Topics}
	if r.Properties != nil {
		repo.Properties = map[string][]string{}
		for name, values := range r.Properties {
			repo.Properties[name] = values
		}
	}
	return repo
}

// movement words the arrival or the departure that an event tells of.
func movement(cause store.Cause) string {
	return map[string]string{
		"repository.created": "it was created", "repository.deleted": "it was deleted", "repository.transferred": "it was transferred",
	}[cause.Event]
}
