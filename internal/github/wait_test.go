package github

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestWaitOutRateLimits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start, waits := time.Now(), 0
		onWait := func(time.Time) { waits++ }
		limited := func() error { return &RateLimitError{Until: time.Now().Add(time.Hour)} }
		refused := errors.New("refused")

		err := WaitOutRateLimits(t.Context(), onWait, func() error {
			if waits < 2 {
				return limited()
			}
			return refused
		})
		if !errors.Is(err, refused) || time.Since(start) != 2*time.Hour {
			t.Errorf("got %v after %v, want the refusal after two hours", err, time.Since(start))
		}

		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if err := WaitOutRateLimits(ctx, onWait, limited); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v, want the context's error", err)
		}
	})
}
