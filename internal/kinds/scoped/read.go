package scoped

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/collection"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/kinds/environment"
	"github.com/plumbline-app/plumbline/policy"
)

// List returns the values that an entry declares or owns in a place. For an entry that declares none, it returns them all.
func (a API) List(ctx context.Context, clients *control.Clients, in Input) (values []Value, err error) {
	if len(in.Spec.Items) == 0 {
		return a.listAll(ctx, clients.GitHub, in)
	}
	for _, name := range namesToRead(in) {
		if Find(values, name) >= 0 {
			continue
		}
		found, err := a.find(ctx, clients.GitHub, in, name)
		if err != nil {
			return nil, err
		}
		if found != nil {
			values = append(values, *found)
		}
	}
	return values, nil
}

func namesToRead(in Input) (names []string) {
	if collection.InForce(in) {
		names = append(names, in.Spec.Items[0].Name)
	}
	var sent collection.Item
	if json.Unmarshal(in.Unconfirmed, &sent) == nil {
		names = append(names, sent.Name)
	}
	return append(names, slices.Sorted(maps.Keys(in.Memory.Owned))...)
}

// find looks in the list, whose read all of a place's entries share. What is missing there is read directly if it is owned, or
// if the pages may have shifted.
func (a API) find(ctx context.Context, client *github.Client, in Input, name string) (*Value, error) {
	scope, _ := Split(name)
	listed, err := a.list(ctx, client, in.Target, scope)
	if err != nil {
		return nil, err
	}
	if i := Find(listed, name); i >= 0 {
		return &listed[i], a.readSelection(ctx, client, in.Target, &listed[i])
	}
	if len(in.Memory.Owned) == 0 && len(listed) < a.PageSize {
		return nil, nil
	}
	return a.get(ctx, client, in.Target, name)
}

// get returns nil if there is no such value.
func (a API) get(ctx context.Context, client *github.Client, at control.Target, name string) (*Value, error) {
	value, err := github.Get[Value](ctx, client, a.address(at, name))
	if github.IsNotFound(err) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	value.Scope, _ = Split(name)
	return &value, a.readSelection(ctx, client, at, &value)
}

// list takes an environment that does not exist for an empty one, since another control may be about to make it.
func (a API) list(ctx context.Context, client *github.Client, at control.Target, scope Scope) ([]Value, error) {
	listed, err := github.ListIn[Value](ctx, client, fmt.Sprintf("%s?per_page=%d", a.Path(at, scope), a.PageSize), a.Noun+"s")
	if scope.Environment != "" && github.IsNotFound(err) {
		return nil, nil
	}
	for i := range listed {
		listed[i].Scope = scope
	}
	return listed, err
}

type named struct {
	ID   int64  `json:"id"`
	Name string `json:"name"`
}

func (a API) readSelection(ctx context.Context, client *github.Client, at control.Target, v *Value) error {
	if v.Visibility != Selected {
		return nil
	}
	repos, err := github.ListIn[named](ctx, client, a.address(at, v.Scope.Qualify(v.Name))+"/repositories", "repositories")
	v.Repos = make(map[string]int64, len(repos))
	for _, repo := range repos {
		v.Repos[repo.Name] = repo.ID
	}
	return err
}

func (a API) listAll(ctx context.Context, client *github.Client, in Input) (values []Value, err error) {
	scopes := a.ownScopes()
	if in.Repo != nil {
		names, err := environment.Names(ctx, client, in.Target)
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			scopes = append(scopes, Scope{Environment: name})
		}
	}
	for _, scope := range scopes {
		listed, err := a.list(ctx, client, in.Target, scope)
		// A deletion shows who loses the value, and its undo needs that.
		for i := 0; i < len(listed) && err == nil && in.Spec.Others == policy.OthersDelete; i++ {
			err = a.readSelection(ctx, client, in.Target, &listed[i])
		}
		if err != nil {
			return nil, err
		}
		values = append(values, listed...)
	}
	return values, nil
}
