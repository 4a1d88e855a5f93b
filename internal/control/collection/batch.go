package collection

import (
	"cmp"
	"maps"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github/facts"
)

// Batch says how a GraphQL query for many repositories shows a collection.
type Batch[I any] struct {
	Selection facts.Selection
	// Items is false if the batch does not show them all. An item whose id GraphQL lacks keeps the id zero.
	Items func(shown facts.Repo) ([]I, bool)
}

// Nodes returns the Batch for a selection that is a [facts.List] of N, each of which is one item.
func Nodes[N, I any](selection facts.Selection, item func(N) I) Batch[I] {
	return Batch[I]{Selection: selection, Items: func(shown facts.Repo) ([]I, bool) {
		nodes, whole := facts.Get[facts.List[N]](shown, selection)
		items := make([]I, len(nodes))
		for i, node := range nodes {
			items[i] = item(node)
		}
		return items, whole
	}}
}

// Selections implements [control.BatchReader].
func (c Collection[I, R]) Selections(Spec[R], map[string]string) []facts.Selection {
	if c.Batch.Items == nil {
		return nil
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
