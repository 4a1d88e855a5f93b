package live

import (
	"context"
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
)

// entity is a team, an App, an installation, a person or a role.
type entity struct {
	ID      int64  `json:"id"`
	Slug    string `json:"slug"`
	Login   string `json:"login"`
	Name    string `json:"name"`
	AppID   int64  `json:"app_id"`
	AppSlug string `json:"app_slug"`

	forbidden bool
}

// directory remembers the answers that give ids their names, by path. One that failed is empty.
type directory map[string][]entity

// nameIDs puts a name in place of each id in a ruleset, since an id means nothing to a reader, or in another org.
func (m *Import) nameIDs(ctx context.Context, ruleset object, subject string) {
	replace := func(entry object, kind string, value any, idKeys ...string) {
		id, ok := value.(float64)
		if !ok {
			return
		}
		name := m.nameOf(ctx, kind, int64(id))
		if name == "" {
			m.note(importer.Check, subject, "the name of the %s %d could not be found, so its id is kept", kind, int64(id))
			return
		}
		entry[kind] = name
		for _, key := range idKeys {
			delete(entry, key)
		}
	}
	kinds := map[any]string{"Team": "team", "Integration": "app", "User": "user", "RepositoryRole": "role"}
	for _, actor := range rulespec.Objects(ruleset["bypass_actors"]) {
		if kind := kinds[actor["actor_type"]]; kind != "" {
			replace(actor, kind, actor["actor_id"], "actor_type", "actor_id")
		}
	}
	for _, rule := range rulespec.Objects(ruleset["rules"]) {
		parameters, _ := rule["parameters"].(object)
		for _, check := range rulespec.Objects(parameters["required_status_checks"]) {
			replace(check, "app", check["integration_id"], "integration_id")
		}
		for _, workflow := range rulespec.Objects(parameters["workflows"]) {
			replace(workflow, "repository", workflow["repository_id"], "repository_id")
		}
		for _, entry := range rulespec.Objects(parameters["required_reviewers"]) {
			reviewer, _ := entry["reviewer"].(object)
			replace(entry, "team", reviewer["id"], "reviewer")
		}
	}
}

// nameOf returns the name by which a policy will find an id again, or "".
func (m *Import) nameOf(ctx context.Context, kind string, id int64) string {
	switch kind {
	case "team":
		return withID(m.lookUpAll(ctx, m.path("/teams"), ""), id).Slug
	case "role":
		return withID(m.lookUpAll(ctx, m.path("/custom-repository-roles"), "custom_roles"), id).Name
	case "user":
		return m.lookUp(ctx, fmt.Sprintf("/user/%d", id)).Login
	case "repository":
		return m.repoName(float64(id))
	}
	slug, installed := "github-actions", false // the usual source of checks, which no org installs
	for _, installation := range m.lookUpAll(ctx, m.path("/installations"), "installations") {
		if installation.AppID == id {
			slug, installed = installation.AppSlug, true
		}
	}
	// Where GitHub forbids looking up a private App, a plan finds it among the installations too.
	if app := m.lookUp(ctx, github.Path("/apps/%s", slug)); app.ID == id || installed && app.forbidden {
		return slug
	}
	return ""
}

func (m *Import) repoName(id any) string {
	if i := slices.IndexFunc(m.all, func(r *repo) bool { return float64(r.ID) == id }); i >= 0 {
		return m.all[i].Name
	}
	return ""
}

func withID(entities []entity, id int64) entity {
	if i := slices.IndexFunc(entities, func(e entity) bool { return e.ID == id }); i >= 0 {
		return entities[i]
	}
	return entity{}
}

// lookUp and lookUpAll drop errors, since an id that keeps no name is noted, and works as well.
func (m *Import) lookUp(ctx context.Context, path string) entity {
	if _, asked := m.names[path]; !asked {
		found, err := get[entity](ctx, m, path)
		found.forbidden = github.IsForbidden(err)
		m.names[path] = []entity{found}
	}
	return m.names[path][0]
}

func (m *Import) lookUpAll(ctx context.Context, path, key string) []entity {
	if _, asked := m.names[path]; !asked {
		m.names[path], _ = list[entity](ctx, m, path, key)
	}
	return m.names[path]
}
