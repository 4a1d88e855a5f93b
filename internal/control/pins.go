package control

import "context"

// Pins ties the names in a control, such as "team:acme/release", to the ids that had them first.
// A preview reads pins, and stores none.
type Pins interface {
	// Get returns 0 for a name that was never pinned, and [Unpinned] for one that the operator has freed.
	Get(ctx context.Context, name string) (int64, error)
	Set(ctx context.Context, name string, id int64) error
}

// Unpinned is the pin of a name that passes to whoever has it now, whatever a control remembers of it.
const Unpinned int64 = -1
