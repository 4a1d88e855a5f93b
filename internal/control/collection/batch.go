package collection

import (
	"cmp"
	"maps"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github/facts"
	"github.com/plumbline-app/plumbline/policy"
)

// Batch says how a GraphQL query for many repositories shows a collection.
type Batch[I any] struct {
	Selection facts.Selection
	// Items is false if the batch does not show them all. An item whose id GraphQL lacks keeps the id zero.
	Items func(shown facts.Repo) ([]I, bool)
}

// Nodes returns the Batch for a selection that is a [facts.List] of items. Give each field REST's name as its alias.
func Nodes[I any](selection facts.Selection) Batch[I] {
	return Batch[I]{Selection: selection, Items: func(shown facts.Repo) ([]I, bool) {
		return facts.Get[facts.List[I]](shown, selection)
	}}
}

// Selections implements [control.BatchReader]. Without a permission, GraphQL might show the list as empty.
func (c Collection[I, R]) Selections(_ Spec[R], granted map[string]string) []facts.Selection {
	if c.Batch.Items == nil {
		return nil
	}
	for permission := range c.Needs(policy.Report) {
		if granted[permission] == "" {
			return nil
		}
	}
	return []facts.Selection{c.Batch.Selection}
}

// FromBatch implements [control.BatchReader].
func (c Collection[I, R]) FromBatch(in Input[R], shown facts.Repo) ([]I, time.Duration) {
	if _, err := in.Repo.In(in.Spec.Repos); err != nil || c.Batch.Items == nil {
		return nil, 0
	}
	items, whole := c.Batch.Items(shown)
	if !whole {
		return nil, 0
	}
	return items, control.TrustShown
}

// identify gives an item that came without an id the one that is remembered for its name, or else one that no item has.
func (d *comparison[I, R]) identify(item Item) Item {
	if item.ID != "0" {
		return item
	}
	d.lacksIDs = true
	key := d.key(item.Name)
	item.ID = cmp.Or(d.in.Memory.Owned[key], d.in.Memory.Seen[key], "unknown:"+item.Name)
	return item
}

// needsIDs reports whether the result would adopt or let go of an item, which cannot be done without knowing the ids.
func (d *comparison[I, R]) needsIDs() bool {
	had, has := d.in.Memory, d.result.Memory
	return d.lacksIDs && (!maps.Equal(had.Owned, has.Owned) || !maps.Equal(had.Seen, has.Seen))
}
