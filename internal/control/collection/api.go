package collection

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"path"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github"
)

const pageSize = 100

func (c Collection[I, R]) address(at control.Target, item Item) string {
	return at.Path() + c.Path + github.Path("/%s", c.Address(item))
}

// Read implements [control.Kind]. What is missing from the list is read directly before it counts as gone.
func (c Collection[I, R]) Read(ctx context.Context, clients *control.Clients, in Input[R]) ([]I, error) {
	if in.Repo == nil {
		return nil, nil
	}
	selected, err := in.Repo.In(in.Spec.Repos)
	if err != nil || !selected && !c.mayRemove(in) {
		return nil, err
	}
	live, err := github.List[I](ctx, clients.GitHub, in.Path()+c.Path)
	if err != nil {
		return nil, err
	}
	for _, item := range c.missing(in, live) {
		found, err := github.Get[I](ctx, clients.GitHub, c.address(in.Target, item))
		if err == nil {
			live = append(live, found)
		} else if !github.IsNotFound(err) {
			return nil, err
		}
	}
	return live, nil
}

// mayRemove reports whether the control may have items here that are deleted when they leave the policy.
func (c Collection[I, R]) mayRemove(in Input[R]) bool {
	return c.Descriptor.Deletes && (len(in.Memory.Owned) > 0 || in.Unconfirmed != nil)
}

// missing returns the items that a list lacks although they may exist. Those are the owned ones and, since a deletion
// shifts the later pages while they are read, any declared name if there was more than one page.
func (c Collection[I, R]) missing(in Input[R], live []I) []Item {
	ids, keys := map[string]bool{}, map[string]bool{}
	for _, listed := range live {
		item := c.Item(listed)
		ids[item.ID], keys[c.key(item.Name)] = true, true
	}
	var missing []Item
	add := func(name string) {
		id := in.Memory.Owned[c.key(name)]
		item := Item{ID: id, Name: name}
		if !ids[id] && !keys[c.key(name)] && (id != "" || len(live) >= pageSize) && c.Address(item) != "" {
			missing, keys[c.key(name)] = append(missing, item), true
		}
	}
	for _, item := range in.Spec.Items {
		for _, name := range append([]string{item.Name}, item.Was...) {
			add(name)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(in.Memory.Owned)) {
		add(key)
	}
	return missing
}

// Apply implements [control.Kind].
func (c Collection[I, R]) Apply(
	ctx context.Context, clients *control.Clients, in Input[R], change plan.Change,
) (control.Applied[Memory, []I], error) {
	var before, after Item
	if err := errors.Join(decode(change.Before, &before), decode(change.After, &after)); err != nil {
		return control.Applied[Memory, []I]{}, fmt.Errorf("the stored change to %s: %w", change.Control, err)
	}
	if before.ID == "" {
		// The undo of a creation has no id in its change.
		before.ID = in.Memory.Owned[c.key(before.Name)]
	}
	written, err := c.write(ctx, clients.GitHub, in, change.Action, before, after)
	if err != nil {
		return control.Applied[Memory, []I]{}, err
	}
	memory := Memory{Owned: map[string]string{}, Seen: in.Memory.Seen}
	maps.Copy(memory.Owned, in.Memory.Owned)
	maps.DeleteFunc(memory.Owned, func(_, id string) bool { return id == before.ID })
	// What an undo brings back is not the control's own, unless the entry declares it.
	if slices.ContainsFunc(in.Spec.Items, func(item Item) bool { return c.key(item.Name) == c.key(after.Name) }) {
		memory.Owned[c.key(after.Name)] = c.Item(written).ID
	}
	return control.Applied[Memory, []I]{Resource: memory.resource(in.Target), Memory: memory}, nil
}

func (c Collection[I, R]) write(
	ctx context.Context, client *github.Client, in Input[R], action plan.Action, before, after Item,
) (written I, err error) {
	if action == plan.Create {
		if c.Descriptor.NoUndo != "" && len(in.Spec.Items) == 0 {
			return written, &control.Problem{Status: plan.Unsupported, Message: c.Descriptor.NoUndo}
		}
		return github.Do[I](ctx, client, http.MethodPost, in.Path()+c.Path, after.Fields.With(fields.Set{"name": after.Name}))
	}
	if segment := "/" + c.Address(before); path.Clean(segment) != segment {
		return written, &control.Problem{Status: plan.Drifted, Message: fmt.Sprintf(
			"The name of the %s %q could be read as another address, so it is not sent. Change it on GitHub.", c.Noun, before.Name)}
	}
	// The plan may be minutes old, and an address that holds a name can lead to another item by now.
	address := c.address(in.Target, before)
	current, err := github.Get[I](github.WithoutCache(ctx), client, address)
	switch {
	case github.IsNotFound(err) && action == plan.Delete:
		return written, nil
	case err != nil:
		return written, err
	case before.ID != "" && c.Item(current).ID != before.ID:
		return written, c.overtaken(before, "has been replaced by another")
	case action == plan.Update:
		body := after.Fields
		if after.Name != before.Name {
			body = body.With(fields.Set{c.RenameField: after.Name})
		}
		return github.Do[I](ctx, client, http.MethodPatch, address, body)
	}
	if c.Violations != nil {
		if violations, _ := c.Violations(in.Spec.Rule, current, in.Now); len(violations) == 0 {
			return written, c.overtaken(before, "no longer breaks the policy")
		}
	}
	err = client.Send(ctx, http.MethodDelete, address, nil)
	if github.IsNotFound(err) {
		return written, nil
	}
	return written, err
}

func (c Collection[I, R]) overtaken(item Item, how string) error {
	return &control.Problem{Status: plan.Drifted, Passing: true,
		Message: fmt.Sprintf("The %s %q %s since this change was planned, so it was left alone.", c.Noun, item.Name, how)}
}

func decode(body json.RawMessage, into *Item) error {
	if len(body) == 0 {
		return nil
	}
	return json.Unmarshal(body, into)
}
