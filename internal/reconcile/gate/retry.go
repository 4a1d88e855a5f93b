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
