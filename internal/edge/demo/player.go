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

func (p *player) playStory(ctx context.Context) error {
	p.print("%s keeps every GitHub organization in line with one policy.", p.Color.Paint(escape.Bold, "Plumbline"))
	intro := fmt.Sprintf("This is the real server, against a simulated GitHub that takes %s for each request.", duration(latency))
	p.print("%s", p.Color.Paint(escape.Dim, intro))
	for i, step := range story() {
		if err := p.awaitIdle(ctx); err != nil {
			return err
		}
		if backoff.Sleep(ctx, p.Pause) != nil {
			return context.Cause(ctx)
		}
		p.print("\n%s", p.Color.Paint(escape.Bold, fmt.Sprintf("%d. %s", i+1, step.title)))
		if err := step.play(ctx, p); err != nil {
			return err
		}
	}
	p.print("\nTo write a policy of your own: %s", p.Color.Paint(escape.Cyan, "plumbline init"))
	if p.Once {
		return nil
	}
	return p.interact(ctx)
}

func (p *player) print(format string, args ...any) { fmt.Fprintf(p.Out, format+"\n", args...) }

// printDim prints background, line by line.
func (p *player) printDim(text string) {
	for line := range strings.Lines(text) {
		p.print("%s", strings.TrimRight("   "+p.Color.Paint(escape.Dim, strings.TrimSuffix(line, "\n")), " "))
	}
}

// act tells what somebody does, starts the clock, and does it.
func (p *player) act(text string, action func()) {
	p.print("   %s %s", p.Color.Paint(escape.Yellow, "▸"), text)
	p.acted = time.Now()
	action()
}

// expect waits until a condition holds on GitHub, and tells how long after the latest action that was.
func (p *player) expect(ctx context.Context, text string, condition func() bool) error {
	if err := p.await(ctx, text, condition); err != nil {
		return err
	}
	p.done(text)
	return nil
}

func (p *player) done(text string) {
	took := fmt.Sprintf("%7s", duration(time.Since(p.acted)))
	p.print("   %s %-76s %s", p.Color.Paint(escape.Green, "✓"), text, p.Color.Paint(escape.Green, took))
}

func (p *player) await(ctx context.Context, what string, condition func() bool) error {
	ctx, cancel := context.WithTimeoutCause(ctx, waitTimeout, fmt.Errorf("the demo waited in vain for: %s", what))
	defer cancel()
	if p.sim.Wait(ctx, condition) != nil {
		return context.Cause(ctx)
	}
	return nil
}

// awaitIdle waits until the server is up and has nothing to do, so that a step's times are its own.
func (p *player) awaitIdle(ctx context.Context) error {
	if p.sim.Settle(ctx) != nil {
		return context.Cause(ctx)
	}
	return p.await(ctx, "the server to finish its work", func() bool {
		backlogs, err := p.db.Backlogs(ctx)
		return err == nil && len(backlogs) == 0 && len(p.sim.Requests("GET /app/installations")) > 0
	})
}

func duration(d time.Duration) string {
	if d < time.Second {
		return fmt.Sprintf("%d ms", d.Milliseconds())
	}
	return fmt.Sprintf("%.1f s", d.Seconds())
}
