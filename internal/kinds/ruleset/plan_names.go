package ruleset

import (
	"context"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
)

// unnamedActor matches what [directory.describe] gives for an actor that the policy does not name, in a difference and
// in a warning.
var unnamedActor = regexp.MustCompile(`\b(Team|Integration|User|RepositoryRole) (\d+)( \(| may bypass)`)

// planNames looks up each id that a plan shows once.
type planNames struct {
	client *github.Client
	org    control.Org

	mu   sync.Mutex
	byID map[actorID]string
}

func (kind) NewNameFunc(client *github.Client, org control.Org) control.NameFunc {
	return (&planNames{client: client, org: org, byID: map[actorID]string{}}).name
}

func (n *planNames) name(ctx context.Context, change plan.Change) *plan.Named {
	named := &plan.Named{Diff: convert[[]plan.Difference](change.Diff)}
	for _, d := range named.Diff {
		for _, side := range []any{d.Before, d.After} {
			list, _ := side.([]any)
			n.nameEntries(ctx, d.Path, list)
		}
	}
	for _, warning := range change.Warnings {
		named.Warnings = append(named.Warnings, n.nameActors(ctx, warning))
	}
	if same(named.Diff, change.Diff) && slices.Equal(named.Warnings, change.Warnings) {
		return nil
	}
	return named
}

// nameEntries edits the entries of the list at a path.
func (n *planNames) nameEntries(ctx context.Context, path string, list []any) {
	for i, entry := range list {
		if text, is := entry.(string); is && path == "bypass_actors" {
			list[i] = n.nameActors(ctx, text)
		}
	}
	for _, r := range references {
		if !strings.HasSuffix(path, "."+r.list) {
			continue
		}
		for _, entry := range rulespec.Objects(list) {
			value := entry[r.field]
			if reviewer, is := value.(object); is {
				value = reviewer["id"]
			}
			id, _ := value.(float64)
			if text := n.nameOf(ctx, r.kind, int64(id)); text != "" {
				delete(entry, r.field)
				entry[string(r.kind)] = text
			}
		}
	}
}

func (n *planNames) nameActors(ctx context.Context, text string) string {
	return unnamedActor.ReplaceAllStringFunc(text, func(found string) string {
		match := unnamedActor.FindStringSubmatch(found)
		kind := kindsOfActor[match[1]]
		id, _ := strconv.ParseInt(match[2], 10, 64) // An id that is too large has no name.
		if text := n.nameOf(ctx, kind, id); text != "" {
			return name{kind, text}.String() + match[3]
		}
		return found
	})
}

func (n *planNames) nameOf(ctx context.Context, kind nameKind, id int64) string {
	n.mu.Lock()
	defer n.mu.Unlock()
	key := actorID{kind, id}
	if _, asked := n.byID[key]; !asked && id != 0 {
		// An error is dropped, since the plan is as right with the id.
		found, _ := lookUpAnyID(ctx, n.client, n.org, kind, id)
		n.byID[key] = found.name()
	}
	return n.byID[key]
}
