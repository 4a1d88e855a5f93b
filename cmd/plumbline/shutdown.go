package main

import (
	"context"
	"fmt"
	"time"
)

// shutdownTime is more than the 15 s that the queue gives its tasks, and less than the 30 s that supervisors allow.
const shutdownTime = 20 * time.Second

// untilShutdown runs the server, but does not wait for a task that ignores the end of ctx. Leaving one behind is as safe
// as being killed: its work is in the store, and the next server does it again.
func untilShutdown(ctx context.Context, serve func() error) error {
	done := make(chan error, 1)
	go func() { done <- serve() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
	}
	select {
	case err := <-done:
		return err
	case <-time.After(shutdownTime):
		return fmt.Errorf("some work did not stop within %s of the signal; the next server will do it again", shutdownTime)
	}
}
