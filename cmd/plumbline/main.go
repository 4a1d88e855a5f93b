// Plumbline keeps every GitHub organization that installs it in line with one policy.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
)

// exitStatus is an error that a command returns when it has already said all there is to say.
type exitStatus int

const (
	exitError exitStatus = 1
	exitDrift exitStatus = 2
)

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

func main() { os.Exit(run()) }

func run() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	// The first signal asks the command to finish; a second one ends the process.
	context.AfterFunc(ctx, stop)

	err := rootCommand().ExecuteContext(ctx)
	if status, ok := errors.AsType[exitStatus](err); ok {
		return int(status)
	}
	switch {
	case err == nil:
		return 0
	case errors.Is(err, context.Canceled) && ctx.Err() != nil:
		fmt.Fprintln(os.Stderr, "plumbline: interrupted")
	default:
		fmt.Fprintln(os.Stderr, "plumbline:", escape.Lines(err.Error()))
	}
	return int(exitError)
}

func exitFor(status plan.Status) error {
	switch status {
	case plan.Unknown:
		return exitError
	case plan.Drifted, plan.Held:
		return exitDrift
	default:
		return nil
	}
}
