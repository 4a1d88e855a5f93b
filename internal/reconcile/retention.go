package reconcile

import (
	"context"
	"time"

	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/store"
)

// prune is the App's daily timer, which applies the store's retention.
func (e *Engine) prune(ctx context.Context, _ store.WorkItem) (queue.Next, error) {
	now := time.Now()
	return queue.Next{At: now.Add(24 * time.Hour)}, e.Store.Prune(ctx, now)
}
