package ruleset

import (
	"context"
	"github.com/plumbline-app/plumbline/internal/control"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
)

// importedNames remembers the name of each id that an import has met. It is empty for one that was not found.
type importedNames struct {
	org  *importer.Org
	byID map[actorID]string
}

type actorID struct {
	kind nameKind
	id   int64
}

// replaceIDs puts a name in place of each id in a ruleset, since an id means nothing to a reader, or in another org.
func (n importedNames) replaceIDs(ctx context.Context, ruleset object, subject string) {
	replace := func(entry object, kind nameKind, value any, idKeys ...string) {
		id, ok := value.(float64)
		if !ok {
			return
		}
		name := n.nameOf(ctx, kind, int64(id))
		if name == "" {
			n.org.Note(importer.Check, subject, "the name of the %s %d could not be found, so its id is kept", kind, int64(id))
			return
		}
		entry[string(kind)] = name
		for _, key := range idKeys {
			delete(entry, key)
		}
	}
	for _, actor := range rulespec.Objects(ruleset["bypass_actors"]) {
		if kind := kindsOfActor[actor["actor_type"]]; kind != "" {
			replace(actor, kind, actor["actor_id"], "actor_type", "actor_id")
		}
	}
	for _, rule := range rulespec.Objects(ruleset["rules"]) {
		parameters, _ := rule["parameters"].(object)
		for _, check := range rulespec.Objects(parameters["required_status_checks"]) {
			replace(check, app, check["integration_id"], "integration_id")
		}
		for _, workflow := range rulespec.Objects(parameters["workflows"]) {
			replace(workflow, repository, workflow["repository_id"], "repository_id")
		}
		for _, entry := range rulespec.Objects(parameters["required_reviewers"]) {
			reviewer, _ := entry["reviewer"].(object)
			replace(entry, team, reviewer["id"], "reviewer")
		}
	}
}

// nameOf returns the name by which a policy will find an id again, or "".
func (n importedNames) nameOf(ctx context.Context, kind nameKind, id int64) string {
	if kind == repository {
		return repoName(n.org, float64(id))
	}
	key := actorID{kind, id}
	if _, asked := n.byID[key]; !asked {
		// An error is dropped, since an id that keeps no name is noted, and works as well.
		found, _ := importer.Read(ctx, n.org, func() (entity, error) { return n.find(ctx, kind, id) })
		n.byID[key] = found.name()
	}
	return n.byID[key]
}

func (n importedNames) find(ctx context.Context, kind nameKind, id int64) (entity, error) {
	if kind == team {
		// One list names every team, so all that it shows are remembered.
		teams, err := github.List[entity](ctx, n.org.Client, n.org.Path("/teams"))
		for _, listed := range teams {
			n.byID[actorID{team, listed.ID}] = listed.name()
		}
		return entity{Slug: n.byID[actorID{team, id}]}, err
	}
	return lookUpAnyID(ctx, n.org.Client, control.Org{Login: n.org.Login}, kind, id)
}

func repoName(o *importer.Org, id any) string {
	if i := slices.IndexFunc(o.All, func(r *importer.Repo) bool { return float64(r.ID) == id }); i >= 0 {
		return o.All[i].Name
	}
	return ""
}
