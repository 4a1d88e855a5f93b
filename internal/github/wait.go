package github

import (
	"context"
	"errors"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/backoff"
)

// WaitOutRateLimits calls try until it ends in anything but a [RateLimitError], and sleeps through each limit. It is for
// one-shot commands, which have no queue to put the work back on. onWait is told when each sleep will end.
func WaitOutRateLimits(ctx context.Context, onWait func(until time.Time), try func() error) error {
	for {
		err := try()
		limit, limited := errors.AsType[*RateLimitError](err)
		if !limited {
			return err
		}
		onWait(limit.Until)
		if err := backoff.Sleep(ctx, time.Until(limit.Until)); err != nil {
			return err
		}
	}
}
