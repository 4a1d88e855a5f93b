package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

// heldRollout is an OIDC opt-in under a limit, where the report issue and `plan` have every repository's change to tell of.
func heldRollout(b *bench) {
	b.largePlan("A held OIDC opt-in", strings.Replace(oidc, "100000", "1", 1), "held")
}

// reportMode is the same opt-in in a mode that only reports it.
func reportMode(b *bench) {
	b.largePlan("An OIDC opt-in in report mode", strings.Replace(oidc, "oidc: {", "oidc: {mode: report, ", 1), "only reported")
}

// largePlan measures a server until its report counts every change as fate, and then `plan` in both formats.
func (b *bench) largePlan(title, controls, fate string) {
	w, repos := b.newWorld(), b.size(50_000)
	org := w.sim.AddOrg("acme", simulator.Team).Install()
	home := org.AddRepo(".plumbline", simulator.RepoSpec{Visibility: simulator.Private})
	org.AddRepos("svc", repos-1)
	w.logins = []string{org.Login()}
	w.serve(controls)
	// The org's template changes too.
	counted := prose.Count(1+repos, "change") + " " + fate + "."
	w.await(w.server, "the report", 100*time.Millisecond, func() bool {
		return slices.ContainsFunc(home.Issues(), func(i simulator.Issue) bool { return strings.Contains(i.Body, counted) })
	})
	w.awaitIdle()
	title += ", in an org of " + prose.Count(repos, "repository")
	b.report(title+": `serve` and its report", append(w.server.peakMemory(under(200)), w.server.processorTime())...)

	var text, inJSON planRun
	var both errgroup.Group
	both.Go(func() error { return text.run(w, "text") })
	both.Go(func() error { return inJSON.run(w, "json") })
	must(both.Wait())
	var doc plan.Document
	must(json.Unmarshal(inJSON.stdout.Bytes(), &doc))
	require(len(doc.Changes) == 1+repos && strings.Contains(text.stdout.String(), counted),
		"the plan is not whole:\n%s", &text.stdout)
	require(w.writes.Load() == 0, "something was written")
	b.report(title+": `plan`",
		figure{name: "peak resident memory, text", unit: "MB", value: float64(text.peak) / 1e6, goal: under(200)},
		figure{name: "peak resident memory, JSON", unit: "MB", value: float64(inJSON.peak) / 1e6, goal: under(200)},
		figure{name: "lines of text", value: float64(strings.Count(text.stdout.String(), "\n")), goal: atMost(150)})
}

// planRun is what one `plumbline plan` printed, and the most bytes that it had resident.
type planRun struct {
	stdout bytes.Buffer
	peak   int64
}

// run reads the peak from /proc until the command ends. What the kernel reports afterwards includes the benchmark's own
// memory, which the process shared until it started the binary.
func (r *planRun) run(w *world, format string) error {
	var stderr bytes.Buffer
	cmd := exec.CommandContext(w.ctx, filepath.Join(w.dir, "plumbline"), "plan", "--format", format)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = w.serverDir, w.serverEnv, &r.stdout, &stderr
	if err := cmd.Start(); err != nil {
		return err
	}
	running, ended := process{pid: cmd.Process.Pid}, make(chan error)
	go func() { ended <- cmd.Wait() }()
	for ticks := time.Tick(5 * time.Millisecond); ; {
		select {
		case <-ticks:
			r.peak = max(r.peak, running.memory("VmHWM"))
		case err := <-ended:
			const drift = 2
			if cmd.ProcessState.ExitCode() != drift {
				return errors.Join(fmt.Errorf("plan found no drift: %s", &stderr), err)
			}
			return nil
		}
	}
}
