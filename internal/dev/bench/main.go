// Bench runs the real `plumbline serve` against the simulator, and prints each figure beside its floor and its goal.
// It reads memory and processor time from /proc, so it needs Linux.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"
)

// A row is one piece of work that is measured.
type row struct {
	name    string
	measure func(*bench)
}

func allRows() []row {
	return []row{
		{"repair", repair}, {"new-repo", newRepo}, {"rollout", rollout}, {"org-rollout", orgRollout}, {"pass", idlePass},
		{"stages", stagedRuleset}, {"commands", commands}, {"sweep", sweep}, {"every-kind", everyKind},
		{"flood", flood}, {"fleet", fleet}, {"large-org", largeOrg}, {"held", heldRollout},
		{"report-mode", reportMode}, {"idle", idle},
		{"people", company},
		{"outside-admin", outsideAdmin}, {"admins", whoIsAdmin},
	}
}

// bench is what the rows of one run share.
type bench struct {
	ctx context.Context
	out io.Writer
	// dir holds the binaries, and each server's store and log.
	dir string

	latency     time.Duration
	concurrency int
	shrink      int
	reports     bool
	profiles    string

	// cleanUps end what the present row has started.
	cleanUps []func()
	missed   int
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// run fails if a row could not be measured. A goal that is missed is only printed.
func run(ctx context.Context, args []string, out io.Writer) (err error) {
	b := &bench{ctx: ctx, out: out}
	var known []string
	for _, r := range allRows() {
		known = append(known, r.name)
	}
	flags := flag.NewFlagSet("bench", flag.ExitOnError)
	picked := flags.String("rows", strings.Join(known, ","), "the rows to run")
	flags.DurationVar(&b.latency, "latency", 50*time.Millisecond, "how long the simulator takes over each request")
	flags.IntVar(&b.concurrency, "concurrency", 8, "the server's PLUMBLINE_CONCURRENCY")
	flags.IntVar(&b.shrink, "shrink", 1, "divide the numbers of orgs, repositories and samples by this")
	flags.BoolVar(&b.reports, "reports", false, "give each org a repository for its report issue")
	flags.StringVar(&b.profiles, "profiles", "", "a `directory` for the last server's cpu.pprof and heap.pprof")
	_ = flags.Parse(args) // It exits on an error.
	if b.latency <= 0 || b.concurrency < 1 || b.shrink < 1 || flags.NArg() > 0 {
		return fmt.Errorf("-latency, -concurrency and -shrink must be above 0, and rows are picked with -rows")
	}
	var rows []row
	for name := range strings.SplitSeq(*picked, ",") {
		i := slices.Index(known, name)
		if i < 0 {
			return fmt.Errorf("there is no row %q; the rows are %s", name, strings.Join(known, ", "))
		}
		rows = append(rows, allRows()[i])
	}

	if b.dir, err = os.MkdirTemp("", "plumbline-bench-"); err != nil {
		return err
	}
	defer os.RemoveAll(b.dir)
	if err := b.build(); err != nil {
		return err
	}
	fmt.Fprintf(out, "%s %s/%s, %d cores, %v a request, %d requests in flight per org\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), b.latency, b.concurrency)
	for _, r := range rows {
		if err := b.measure(r); err != nil {
			return fmt.Errorf("%s: %w", r.name, err)
		}
	}
	fmt.Fprintf(out, "\nGoals missed: %d\n", b.missed)
	return nil
}

// failure ends a row, as t.Fatal ends a test.
type failure struct{ error }

func must(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func require(holds bool, format string, args ...any) {
	if !holds {
		must(fmt.Errorf(format, args...))
	}
}

func (b *bench) measure(r row) (err error) {
	defer func() {
		b.cleanUp()
		switch cause := recover().(type) {
		case nil:
		case failure:
			err = cause.error
		default:
			panic(cause)
		}
	}()
	r.measure(b)
	return nil
}

func (b *bench) cleanUp() {
	for _, end := range slices.Backward(b.cleanUps) {
		end()
	}
	b.cleanUps = nil
}

// size shrinks a number of things, but leaves a few.
func (b *bench) size(full int) int { return max(full/b.shrink, min(full, 5)) }
