package collection

import (
	"context"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

const pageSize = 100

func (c Collection[I, R]) address(repoPath string, item Item) string {
	return repoPath + c.Path + github.Path("/%s", c.Address(item))
}

// Read implements [control.Kind]. What is missing from the list is read directly before it counts as gone.
func (c Collection[I, R]) Read(ctx context.Context, clients *control.Clients, in Input[R]) ([]I, error) {
	selected, err := in.Spec.Level.selects(in.Spec.Repos, in.Repo)
	if err != nil || !selected && !c.mayRemove(in) {
		return nil, err
	}
	if c.List != nil {
		return c.List(ctx, clients, in)
	}
	live, err := github.ListIn[I](ctx, clients.GitHub, in.Path()+c.Path, c.Envelope)
	if c.hiddenByPlan(ctx, clients.GitHub, in.Path(), err) {
		if len(in.Spec.Items) == 0 {
			return nil, nil // where the plan has none, none is undeclared
		}
		return nil, &control.Problem{Status: plan.Unsupported, Message: c.PlanLacks}
	}
	if err != nil {
		return nil, err
	}
	for _, item := range c.missing(in, live) {
		found, err := github.Get[I](ctx, clients.GitHub, c.address(in.Path(), item))
		if err == nil {
			live = append(live, found)
		} else if !github.IsNotFound(err) {
			return nil, err
		}
	}
	for i, listed := range live {
		isIt := func(want Item) bool { return c.hasName(want, c.Item(listed).Name) }
		if in.Spec.Others == policy.OthersDelete || slices.ContainsFunc(in.Spec.Items, isIt) {
			live[i], err = c.complete(ctx, clients.GitHub, in.Path(), listed)
		}
		if err != nil {
			return nil, err
		}
	}
	return live, nil
}

// hiddenByPlan tells a list that the org's plan lacks from a repository that has gone.
func (c Collection[I, R]) hiddenByPlan(ctx context.Context, client *github.Client, repoPath string, err error) bool {
	if c.PlanLacks == "" || !github.IsNotFound(err) {
		return false
	}
	repo, err := github.Get[struct {
		Private bool `json:"private"`
	}](ctx, client, repoPath)
	return err == nil && repo.Private
}

func (c Collection[I, R]) complete(ctx context.Context, client *github.Client, repoPath string, item I) (I, error) {
	if c.Complete == nil {
		return item, nil
	}
	return c.Complete(ctx, client, c.address(repoPath, c.Item(item)), item)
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
