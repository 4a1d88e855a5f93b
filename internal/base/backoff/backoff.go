// Package backoff says how long to wait before trying again, and waits.
package backoff

import (
	"context"
	"time"
)

// Delay returns first, doubled once for each earlier retry, and never more than limit.
func Delay(first, limit time.Duration, retries int) time.Duration {
	retries = max(retries, 0)
	// Comparing this way round cannot overflow, however many retries there were.
	if first > limit>>retries {
		return limit
	}
	return first << retries
}

// Sleep waits for a while. If the context ends first, it returns the context's error.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
