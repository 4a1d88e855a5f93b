package gate

import (
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
)

// A refused change is tried again after firstRetry. Each further wait is retryGrowth times as long.
const (
	firstRetry  = 3 * time.Second
	retryGrowth = 5
)

// Refusals returns how often a change has been refused. A write that GitHub took in part is counted too, but has no status.
// It must not use up the first, short wait, which is the only one that `apply` sits out.
func Refusals(retry store.Retry) int {
	if retry.Status == "" {
		return 0
	}
	return retry.Count
}

// RetryWait returns how long to wait before a refused change is tried again. GitHub's answer never says for sure
// whether the cause will pass, so the first wait is short. Only a feature that the org's plan or the server lacks gets
// the longest wait at once.
func RetryWait(retry store.Retry, poll, longest time.Duration) time.Duration {
	if retry.Status == plan.Unsupported {
		return longest
	}
	wait := min(firstRetry, poll)
	for count := 1; count < retry.Count && wait < longest; count++ {
		wait *= retryGrowth
	}
	return min(wait, longest)
}
