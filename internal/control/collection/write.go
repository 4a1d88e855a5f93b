package collection

import (
	"cmp"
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

// Write is one creation or update, for [Collection.Put].
type Write[I any] struct {
	Clients *control.Clients
	Address string
	// Current is the item as GitHub has just shown it, and nil for a creation.
	Current *I
	// Item has the fields to set. In an update, those are only the ones that change.
	Item Item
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
		// The undo of a creation or a replacement has no id in its change.
		before.ID = in.Memory.Owned[c.key(before.Name)]
	}
	written, note, err := c.write(ctx, clients, in, change.Action, before, after)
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
	return control.Applied[Memory, []I]{Resource: memory.resource(in.Target), Memory: memory, Note: note}, nil
}

// Unstated implements [control.Restorer].
func (c Collection[I, R]) Unstated(in Input[R], update plan.Change) plan.Change {
	var before, after Item
	key := c.key(update.Part)
	i := slices.IndexFunc(in.Spec.Items, func(item Item) bool { return c.key(item.Name) == key })
	disputes := func(p Peer) bool { return slices.Contains(p.Conflicts, key) && p.Level.maySelect(p.Repos, in.Repo) }
	err := errors.Join(decode(update.Before, &before), decode(update.After, &after))
	if i < 0 || slices.ContainsFunc(in.Spec.Peers, disputes) || err != nil {
		return update
	}
	update = update.WithoutDiff(in.Spec.Items[i].withName().Paths()...)
	rest := fields.Differing([]plan.Change{update})
	after.Name = before.Name
	update.Before, update.After = control.JSON(before.only(rest)), control.JSON(after.only(rest))
	return update
}

func (c Collection[I, R]) write(
	ctx context.Context, clients *control.Clients, in Input[R], action plan.Action, before, after Item,
) (written I, note string, err error) {
	if c.Write != nil {
		written, err = c.Write(ctx, clients, in, action, before, after)
		return written, "", err
	}
	if action == plan.Create {
		return c.create(ctx, clients, in, after)
	}
	current, err := c.reread(ctx, clients.GitHub, in, before)
	switch {
	case github.IsNotFound(err) && action == plan.Delete:
		return written, "", nil
	case err != nil:
		return written, "", err
	case action == plan.Update:
		return c.update(ctx, clients, in, current, before, after)
	}
	if c.Violations != nil {
		if violations, _ := c.Violations(in.Spec.Rule, current, in.Now); len(violations) == 0 {
			return written, "", Overtaken(c.Noun, before, "no longer breaks the policy")
		}
	}
	return written, "", c.remove(ctx, clients.GitHub, in, before)
}

// reread reads an item again before a write. The plan may be minutes old, and an address that holds a name can lead to
// another item by now.
func (c Collection[I, R]) reread(ctx context.Context, client *github.Client, in Input[R], item Item) (current I, err error) {
	if segment := "/" + c.Address(item); path.Clean(segment) != segment {
		return current, &control.Problem{Status: plan.Drifted, Message: fmt.Sprintf(
			"The name of the %s %q could be read as another address, so it is not sent. Change it on GitHub.", c.Noun, item.Name)}
	}
	current, err = github.Get[I](github.WithoutCache(ctx), client, c.address(in.Path(), item))
	if err == nil && item.ID != "" && c.Item(current).ID != item.ID {
		err = Overtaken(c.Noun, item, "has been replaced by another")
	}
	return current, err
}

func (c Collection[I, R]) create(
	ctx context.Context, clients *control.Clients, in Input[R], item Item,
) (written I, note string, err error) {
	if c.Descriptor.NoUndo != "" && len(in.Spec.Items) == 0 {
		return written, "", &control.Problem{Status: plan.Unsupported, Message: c.Descriptor.NoUndo}
	}
	if c.Put == nil {
		written, err = c.post(ctx, clients.GitHub, in, item)
		return written, "", err
	}
	// Unlike a POST, a PUT would overwrite an item that someone has made meanwhile.
	_, err = c.reread(ctx, clients.GitHub, in, Item{Name: item.Name})
	if !github.IsNotFound(err) {
		return written, "", cmp.Or(err, Overtaken(c.Noun, item, "has been made"))
	}
	return c.Put(ctx, Write[I]{Clients: clients, Address: c.address(in.Path(), item), Item: item})
}

func (c Collection[I, R]) post(ctx context.Context, client *github.Client, in Input[R], item Item) (I, error) {
	body := item.Fields.With(fields.Set{cmp.Or(c.NameField, "name"): item.Name})
	return github.Do[I](ctx, client, http.MethodPost, in.Path()+c.Path, body)
}

func (c Collection[I, R]) update(
	ctx context.Context, clients *control.Clients, in Input[R], current I, before, after Item,
) (written I, note string, err error) {
	address := c.address(in.Path(), before)
	switch {
	case c.Put != nil:
		current, err = c.complete(github.WithoutCache(ctx), clients.GitHub, in.Path(), current)
		if err == nil {
			return c.Put(ctx, Write[I]{Clients: clients, Address: address, Current: &current, Item: after})
		}
	case c.Replaces:
		written, err = c.replace(ctx, clients.GitHub, in, c.Item(current), after)
	default:
		body := after.Fields
		if after.Name != before.Name {
			body = body.With(fields.Set{c.RenameField: after.Name})
		}
		written, err = github.Do[I](ctx, clients.GitHub, http.MethodPatch, address, body)
	}
	return written, "", err
}

// replace keeps the fields that do not change. If GitHub refuses the new item, the old one is made again.
func (c Collection[I, R]) replace(
	ctx context.Context, client *github.Client, in Input[R], old, after Item,
) (written I, err error) {
	if err := c.remove(ctx, client, in, old); err != nil {
		return written, err
	}
	written, err = c.post(ctx, client, in, Item{Name: after.Name, Fields: old.Fields.With(after.Fields)})
	if github.IsRefused(err) {
		_, lost := c.post(ctx, client, in, old)
		err = errors.Join(lost, err)
	}
	return written, err
}

func (c Collection[I, R]) remove(ctx context.Context, client *github.Client, in Input[R], item Item) error {
	err := client.Send(ctx, http.MethodDelete, c.address(in.Path(), item), nil)
	if github.IsNotFound(err) {
		return nil
	}
	return err
}

// Overtaken is the error for a write that is not made, because its item has changed on GitHub since it was planned.
func Overtaken(noun string, item Item, how string) error {
	return &control.Problem{Status: plan.Drifted, Passing: true,
		Message: fmt.Sprintf("The %s %q %s since this change was planned, so it was left alone.", noun, item.Name, how)}
}

func decode(body json.RawMessage, into *Item) error {
	if len(body) == 0 {
		return nil
	}
	return json.Unmarshal(body, into)
}
