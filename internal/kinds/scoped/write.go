package scoped

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"path"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/collection"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github"
)

// Request is one creation or update.
type Request struct {
	// List and Address are in GitHub's API, and Name is the value's there.
	List, Address, Name string
	// Current is the value as GitHub has just shown it, and nil for a creation.
	Current *Value
	// Changed has the fields that the change sets.
	Changed fields.Set
	// Body says who may use one of the org's values. It always has the selection, which GitHub empties if it is left out.
	Body map[string]any
}

const selectionKey = "selected_repository_ids"

// BodyWithSecret is Body for the PUT that carries a secret. There Dependabot long refused ids that were not strings, and
// takes strings still. Its route for the selection alone takes only numbers.
func (r Request) BodyWithSecret(scope Scope) map[string]any {
	ids, selects := r.Body[selectionKey].([]int64)
	if !selects || !scope.Dependabot {
		return r.Body
	}
	texts := make([]string, len(ids))
	for i, id := range ids {
		texts[i] = fmt.Sprint(id)
	}
	return fields.Set(r.Body).With(fields.Set{selectionKey: texts})
}

// Write makes one change. It reads the value again first, deletes by itself, and leaves any other request to send.
func (a API) Write(
	ctx context.Context, client *github.Client, at control.Target, action plan.Action, before, after collection.Item,
	send func(Request) error,
) (Value, error) {
	item, fresh := after, github.WithoutCache(ctx)
	if action == plan.Delete {
		item = before
	}
	scope, name := Split(item.Name)
	if segment := "/" + item.Name; path.Clean(segment) != segment {
		return Value{}, &control.Problem{Status: plan.Drifted, Message: fmt.Sprintf(
			"The name of the environment %q could be read as another address, so it is not sent.", scope.Environment)}
	}
	current, err := a.get(fresh, client, at, item.Name)
	switch {
	case err != nil || current == nil && action == plan.Delete:
		return Value{}, err
	case action == plan.Create && current != nil:
		return Value{}, collection.Overtaken(a.Noun, item, "has been made")
	case action != plan.Create && (current == nil || before.ID != "" && current.Item().ID != before.ID):
		return Value{}, collection.Overtaken(a.Noun, item, "has been deleted or replaced")
	case action == plan.Delete:
		return Value{}, client.Send(ctx, http.MethodDelete, a.address(at, item.Name), nil)
	}
	if err := confirmRepo(fresh, client, at, action); err != nil {
		return Value{}, err
	}
	err = send(Request{
		List: a.Path(at, scope), Address: a.address(at, item.Name), Name: name,
		Current: current, Changed: after.Fields, Body: bodyOf(audienceAfter(current, after)),
	})
	if github.IsNotFound(err) && scope.Environment != "" {
		return Value{}, &control.Problem{Status: plan.Drifted, Message: fmt.Sprintf(
			"The repository has no environment %q. Declare it under `environments`, or make it on GitHub.", scope.Environment)}
	} else if err != nil {
		return Value{}, err
	}
	// GitHub answers a write with nothing.
	written, err := a.get(fresh, client, at, item.Name)
	if written == nil || err != nil {
		// The cause is not wrapped: a refused read must not pass for a refused write.
		return Value{}, fmt.Errorf("the %s %q was written, but could not be read back: %s", a.Noun, item.Name, fmt.Sprint(err))
	}
	return *written, nil
}

// confirmRepo checks that a name still leads to the planned repository. The loop takes an owned id as proof of that, but one
// rollout gives many repositories a value of the same name in the same second.
func confirmRepo(ctx context.Context, client *github.Client, at control.Target, action plan.Action) error {
	if at.Repo == nil || action != plan.Update {
		return nil
	}
	repo, err := github.Get[named](ctx, client, at.Path())
	if err == nil && repo.ID != at.Repo.ID {
		return collection.Overtaken("repository", collection.Item{Name: at.Repo.Name}, "has been replaced by another")
	}
	return err
}

func bodyOf(audience control.Audience) map[string]any {
	body := map[string]any{}
	if audience.Visibility != "" {
		body[VisibilityField] = audience.Visibility
	}
	if audience.Visibility == Selected {
		body[selectionKey] = audience.RepoIDs
	}
	return body
}

func audienceOf(v *Value) control.Audience {
	if v == nil {
		return control.Audience{}
	}
	return control.Audience{Visibility: v.Visibility, RepoIDs: idsOf(v.Repos)}
}

// audienceAfter returns who may use a value once an item's fields are set on it.
func audienceAfter(current *Value, after collection.Item) control.Audience {
	audience := audienceOf(current)
	if visibility, changes := after.Fields[VisibilityField].(string); changes {
		audience.Visibility = visibility
	}
	if after.Fields.Has(ReposField) || current == nil {
		audience.RepoIDs = idsOf(after.IDs)
	}
	return audience
}

// idsOf never returns nil, which would stand for a selection that is not known.
func idsOf(repos map[string]int64) []int64 {
	return append([]int64{}, slices.Sorted(maps.Values(repos))...)
}
