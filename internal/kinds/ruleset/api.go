package ruleset

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
)

// stored is a ruleset as GitHub holds it. One from a list has no conditions, bypass actors or rules.
type stored struct {
	ID         int64  `json:"id"`
	SourceType string `json:"source_type"`
	UpdatedAt  string `json:"updated_at,omitempty"`
	document
}

func (r stored) resource() string { return strconv.FormatInt(r.ID, 10) }

// observed identifies the ruleset's content, and is the same after an edit that has been taken back.
func (r *stored) observed() string {
	if r == nil {
		return control.Fingerprint(r)
	}
	return control.Fingerprint(stored{ID: r.ID, SourceType: r.SourceType, document: r.document})
}

// api reaches the rulesets that belong to one org or one repository, and none that it inherits.
type api struct {
	client                  *github.Client
	path, query, sourceType string
}

func apiFor(clients *control.Clients, s control.Target) api {
	if s.Repo == nil {
		return api{clients.GitHub, s.Path() + "/rulesets", "", "Organization"}
	}
	return api{clients.GitHub, s.Path() + "/rulesets", "?includes_parents=false", "Repository"}
}

func (a api) inherited(r stored) bool { return r.SourceType != "" && r.SourceType != a.sourceType }

func (a api) pathOf(id string) string { return a.path + github.Path("/%s", id) }

func (a api) list(ctx context.Context) ([]stored, error) {
	all, err := github.List[stored](ctx, a.client, a.path+a.query)
	return slices.DeleteFunc(all, a.inherited), err
}

// get returns a whole ruleset, or an error if GitHub shows only a part of it.
func (a api) get(ctx context.Context, id string) (*stored, error) {
	found, err := github.Get[stored](ctx, a.client, a.pathOf(id)+a.query)
	switch {
	case err != nil:
		return nil, err
	case found.resource() != id || a.inherited(found):
		return nil, fmt.Errorf("asked for ruleset %s, GitHub answered with another", id)
	case found.BypassActors == nil:
		return nil, &control.Problem{Status: plan.Unknown, Message: "GitHub shows a ruleset's bypass actors only to those who " +
			"may edit it. Grant write access to the administration of the " + strings.ToLower(a.sourceType) + "."}
	}
	found.normalize()
	return &found, nil
}

// write makes a change and returns the ruleset as GitHub now has it, or nil after a delete.
// The inverse of a create has no id, and acts on the ruleset that is owned.
func (a api) write(ctx context.Context, change plan.Change, owned string) (*stored, error) {
	id := change.Resource
	if id == "" {
		id = owned
	}
	method, path := http.MethodPut, a.pathOf(id)
	switch {
	case change.Action == plan.Create:
		method, path = http.MethodPost, a.path
	case id == "":
		return nil, &control.Problem{Status: plan.Drifted, Message: "The ruleset no longer exists."}
	case change.Action == plan.Delete:
		if err := a.client.Send(ctx, http.MethodDelete, path, nil); err != nil && !github.IsNotFound(err) {
			return nil, err
		}
		return nil, nil
	}
	// An undo sends what the journal has, and older entries have ids as GitHub gave them.
	body := convert[object](change.After)
	rulespec.NumberIDs(body)
	written, err := github.Do[stored](ctx, a.client, method, path, body)
	if err != nil {
		return nil, err
	}
	if written.ID == 0 {
		return nil, errors.New("GitHub accepted the ruleset, but its answer has no id")
	}
	return &written, nil
}
