package demo

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/backoff"
	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

const waitTimeout = time.Minute

// player plays the story: it has the simulator and the store that the steps act on, and prints what happens.
type player struct {
	Options
	sim        *simulator.Sim
	db         *store.Store
	dir        string
	url        string
	policyFile string
	environ    []string
	// acted is when the latest action began. Times count from it.
	acted time.Time
}

func (s *player) playStory(ctx context.Context) error {
	s.print("%s keeps every GitHub organization in line with one policy.", s.Color.Paint(escape.Bold, "Plumbline"))
	intro := fmt.Sprintf("This is the real server, against a simulated GitHub that takes %s for each request.", duration(latency))
	s.print("%s", s.Color.Paint(escape.Dim, intro))
	for i, step := range story() {
		if err := s.awaitIdle(ctx); err != nil {
			return err
		}
		if backoff.Sleep(ctx, s.Pause) != nil {
			return context.Cause(ctx)
		}
		s.print("\n%s", s.Color.Paint(escape.Bold, fmt.Sprintf("%d. %s", i+1, step.title)))
		if err := step.play(ctx, s); err != nil {
			return err
		}
	}
	s.print("\nTo write a policy of your own: %s", s.Color.Paint(escape.Cyan, "plumbline init"))
	if s.Once {
		return nil
	}
	return s.interact(ctx)
}

func (s *player) print(format string, args ...any) { fmt.Fprintf(s.Out, format+"\n", args...) }

// printDim prints background, line by line.
func (s *player) printDim(text string) {
	for line := range strings.Lines(text) {
		s.print("%s", strings.TrimRight("   "+s.Color.Paint(escape.Dim, strings.TrimSuffix(line, "\n")), " "))
	}
}

// act tells what somebody does, starts the clock, and does it.
func (s *player) act(text string, action func()) {
	s.print("   %s %s", s.Color.Paint(escape.Yellow, "▸"), text)
	s.acted = time.Now()
	action()
}

// expect waits until a condition holds on GitHub, and tells how long after the latest action that was.
func (s *player) expect(ctx context.Context, text string, condition func() bool) error {
	if err := s.await(ctx, text, condition); err != nil {
		return err
	}
	s.done(text)
	return nil
}

func (s *player) done(text string) {
	took := fmt.Sprintf("%7s", duration(time.Since(s.acted)))
	s.print("   %s %-76s %s", s.Color.Paint(escape.Green, "✓"), text, s.Color.Paint(escape.Green, took))
}

func (s *player) await(ctx context.Context, what string, condition func() bool) error {
	ctx, cancel := context.WithTimeoutCause(ctx, waitTimeout, fmt.Errorf("the demo waited in vain for: %s", what))
	defer cancel()
	if s.sim.Wait(ctx, condition) != nil {
		return context.Cause(ctx)
	}
	return nil
}

// awaitIdle waits until the server is up and has nothing to do, so that a step's times are its own.
func (s *player) awaitIdle(ctx context.Context) error {
	if s.sim.Settle(ctx) != nil {
		return context.Cause(ctx)
	}
	return s.await(ctx, "the server to finish its work", func() bool {
		backlogs, err := s.db.Backlogs(ctx)
		return err == nil && len(backlogs) == 0 && len(s.sim.Requests("GET /app/installations")) > 0
	})
}

func duration(d time.Duration) string {
	if d < time.Second {
		return fmt.Sprintf("%d ms", d.Milliseconds())
	}
	return fmt.Sprintf("%.1f s", d.Seconds())
}
