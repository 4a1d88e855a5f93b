package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

// command returns the binary, ready to run with the world's settings and nothing from the test's own environment.
func (w *world) command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, w.binary, args...)
	cmd.Dir = w.Dir
	for name, value := range w.settings {
		cmd.Env = append(cmd.Env, name+"="+value)
	}
	return cmd
}

// result is what a command left.
type result struct {
	t              testing.TB
	args           []string
	Stdout, Stderr string
	Exit           int
}

// Run runs a command to its end, whatever its exit status.
func (w *world) Run(args ...string) result {
	w.t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	var stdout, stderr strings.Builder
	cmd := w.command(ctx, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	err := cmd.Run()
	if _, exited := errors.AsType[*exec.ExitError](err); ctx.Err() != nil || err != nil && !exited {
		w.t.Fatalf("plumbline %s did not finish: %v\n%s%s", strings.Join(args, " "), err, &stdout, &stderr)
	}
	wantNoCrash(w.t, stderr.String())
	return result{t: w.t, args: args, Stdout: stdout.String(), Stderr: stderr.String(), Exit: cmd.ProcessState.ExitCode()}
}

// Want ends the test unless the command exited with this status, and fails it unless all the parts were printed.
func (r result) Want(exit int, parts ...string) result {
	r.t.Helper()
	if r.Exit != exit {
		r.t.Fatalf("plumbline %s: exit status %d, want %d\n%s%s", strings.Join(r.args, " "), r.Exit, exit, r.Stdout, r.Stderr)
	}
	wantText(r.t, r.Stdout+r.Stderr, parts...)
	return r
}

// Decode reads the JSON on stdout.
func (r result) Decode(into any) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.Stdout), into); err != nil {
		r.t.Fatalf("plumbline %s: exit status %d, and no JSON: %v\n%s%s", strings.Join(r.args, " "), r.Exit, err, r.Stdout, r.Stderr)
	}
}

// planned is the result of plan or apply.
type planned struct {
	result
	plan.Plan
}

// Plan runs plan, whatever its exit status.
func (w *world) Plan(args ...string) planned {
	w.t.Helper()
	return w.planned(append([]string{"plan", "--format=json"}, args...))
}

// Apply runs apply --yes, whatever its exit status.
func (w *world) Apply(args ...string) planned {
	w.t.Helper()
	return w.planned(append([]string{"apply", "--yes", "--format=json"}, args...))
}

func (w *world) planned(args []string) planned {
	w.t.Helper()
	p := planned{result: w.Run(args...)}
	p.Decode(&p.Plan)
	return p
}

// InLine ends the test unless the plan has no change, and exits with 0.
func (w *world) InLine(args ...string) planned {
	w.t.Helper()
	p := w.Plan(args...)
	if p.Exit != 0 || len(p.Changes) > 0 {
		w.t.Fatalf("not in line (exit status %d):\n%s%s", p.Exit, p.Text(plan.TextOptions{}), p.Stderr)
	}
	return p
}

// Converge applies the policy, and ends the test unless that succeeds and the next plan is empty.
func (w *world) Converge(args ...string) planned {
	w.t.Helper()
	applied := w.Apply(args...)
	applied.Want(0)
	w.InLine(args...)
	return applied
}

// WantChanges fails the test unless the changes are exactly these, in any order, each written like
// "create acme/web ruleset/main".
func (p planned) WantChanges(want ...string) planned {
	p.t.Helper()
	var got []string
	for _, c := range p.Changes {
		got = append(got, string(c.Action)+" "+c.Target()+" "+c.Control)
	}
	slices.Sort(got)
	if !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		p.t.Errorf("want the changes %q, got %q:\n%s", want, got, p.Text(plan.TextOptions{}))
	}
	return p
}

// WantFinding fails the test unless a place, written like "acme/web oidc", has a finding with this status whose
// message or link holds all the parts.
func (p planned) WantFinding(place string, status plan.Status, parts ...string) planned {
	p.t.Helper()
	if !p.hasFinding(place, status, parts) {
		p.t.Errorf("want %s to be %s with %q, got %+v", place, status, parts, p.Findings)
	}
	return p
}

func (p planned) hasFinding(place string, status plan.Status, parts []string) bool {
	return slices.ContainsFunc(p.Findings, func(f plan.Finding) bool {
		lacks := func(part string) bool { return !strings.Contains(f.Message+" <"+f.Link+">", part) }
		return f.Target()+" "+f.Control == place && f.Status == status && !slices.ContainsFunc(parts, lacks)
	})
}
