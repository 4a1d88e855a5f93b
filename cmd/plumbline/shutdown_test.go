package main

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestNoTaskBlocksShutdown(t *testing.T) {
	for work, want := range map[time.Duration]time.Duration{16 * time.Second: 16 * time.Second, time.Hour: shutdownTime} {
		synctest.Test(t, func(t *testing.T) {
			// The signal comes after a day, so that the limit cannot count from the start.
			signal := time.Now().Add(24 * time.Hour)
			ctx, stop := context.WithDeadline(t.Context(), signal)
			defer stop()
			err := untilShutdown(ctx, func() error {
				<-ctx.Done()
				select {
				case <-time.After(work):
				case <-t.Context().Done():
				}
				return nil
			})
			if took := time.Since(signal); took != want || (err != nil) != (work > shutdownTime) {
				t.Errorf("with %s of work left, it took %s: %v", work, took, err)
			}
		})
	}
}
