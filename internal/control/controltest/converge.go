package controltest

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/policy"
)

// Policy returns what an enforcing policy with these keys means for the org acme.
func Policy(t *testing.T, keys string) *policy.Org {
	t.Helper()
	source := []byte("version: 1\nmode: enforce\norgs: [acme]\n" + keys)
	loaded, problems := policy.Load(fstest.MapFS{"plumbline.yml": {Data: source}}, "")
	if err := problems.Err(); err != nil {
		t.Fatal(err)
	}
	return loaded.For("acme")
}

// EnterRepo enters a repository of the simulator, with the fields that GitHub gives for it now.
func (b *Bench) EnterRepo(repo *simulator.Repo) {
	answer, known := b.Sim.Get(repo.Path()), control.Repo{Properties: map[string][]string{}}
	if err := answer.Decode(&known); err != nil {
		b.t.Fatal(err)
	}
	b.Enter(known)
}

// Make applies changes that must succeed, and remembers what each leaves.
func (b *Bench) Make(changes ...plan.Change) {
	b.t.Helper()
	for _, change := range changes {
		outcome, err := b.driver.Apply(b.t.Context(), b.Clients, b.Input, change)
		if err != nil {
			b.t.Fatalf("%s %s: %v", change.Part, change.After, err)
		}
		b.Input.Resource, b.Input.Memory = outcome.Resource, outcome.Memory
	}
}

// Converge makes the changes that a pass finds, and wants the next pass to find none. It returns the first result.
func (b *Bench) Converge() control.RawResult {
	b.t.Helper()
	result := b.Compare()
	b.Make(result.Changes...)
	if left := b.Compare().Changes; len(left) > 0 {
		b.t.Fatalf("changes are left after apply: %s", Describe(left))
	}
	return result
}

// RoundTrip converges, and wants the inverse changes to put all of GitHub back as it was.
func (b *Bench) RoundTrip() control.RawResult {
	b.t.Helper()
	before := b.Sim.Snapshot()
	result := b.Converge()
	for _, change := range slices.Backward(result.Changes) {
		b.Make(change.Inverse())
	}
	after := b.Sim.Snapshot()
	for _, key := range before.Diff(after) {
		b.t.Errorf("undo left %s\n  as %s\n not %s", key, after[key], before[key])
	}
	return result
}

// Describe gives the body of each change, and a "!" for each of its warnings.
func Describe(changes []plan.Change) string {
	var parts []string
	for _, change := range changes {
		parts = append(parts, fmt.Sprintf("%s%s", change.After, strings.Repeat("!", len(change.Warnings))))
	}
	return strings.Join(parts, " ")
}

// ExpectChanges checks a result's changes against what Describe gives.
func (b *Bench) ExpectChanges(result control.RawResult, want string) {
	b.t.Helper()
	if got := Describe(result.Changes); got != want {
		b.t.Errorf("changes\n got %s\nwant %s", got, want)
	}
}

// Amend puts in force the driver's first control in a policy with these keys. What is remembered stays.
func (b *Bench) Amend(keys string) {
	b.t.Helper()
	b.Input.Policy = Policy(b.t, keys)
	declared := b.driver.Declared(b.Input.Policy)[0]
	b.Input.Spec, b.Input.Mode = declared.Spec, declared.Mode
}

// ExpectDiffs checks the differences that a result's changes make, in order, each as [plan.Difference.String] words it.
func (b *Bench) ExpectDiffs(result control.RawResult, want ...string) {
	b.t.Helper()
	var got []string
	for _, change := range result.Changes {
		for _, difference := range change.Diff {
			got = append(got, strings.ReplaceAll(difference.String(), `"`, ""))
		}
	}
	if !slices.Equal(got, want) {
		b.t.Fatalf("differences\n got %q\nwant %q", got, want)
	}
}

// ExpectRefusal applies a change, and wants a problem whose message has the text.
func (b *Bench) ExpectRefusal(change plan.Change, text string) {
	b.t.Helper()
	problem, is := errors.AsType[*control.Problem](b.Apply(change))
	if !is || !strings.Contains(problem.Message, text) {
		b.t.Errorf("%s %s: got %v, want a problem with %q", change.Action, change.Part, problem, text)
	}
}
