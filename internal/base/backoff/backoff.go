// Package backoff says how long to wait before trying again.
package backoff

import "time"

// Delay returns first, doubled once for each earlier retry, and never more than limit.
func Delay(first, limit time.Duration, retries int) time.Duration {
	retries = max(retries, 0)
	// Comparing this way round cannot overflow, however many retries there were.
	if first > limit>>retries {
		return limit
	}
	return first << retries
}
