// Package controltest runs one control against the simulator, without the loop and at any time of day.
package controltest

import (
	"context"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
	"github.com/plumbline-app/plumbline/policy"
)

// Bench is a control in one org.
type Bench struct {
	Sim     *simulator.Sim
	Org     *simulator.Org
	Clients *control.Clients
	Secrets *Secrets
	// Granted has the App's permissions.
	Granted map[string]string
	// Input is what the next pass is about. Each pass leaves its memory there.
	Input control.RawInput

	t      *testing.T
	driver control.Driver
}

// New sets up the driver's first control in the policy, in an Enterprise org of the policy's name.
// The App has exactly the permissions that the control says it needs.
func New(t *testing.T, driver control.Driver, org *policy.Org) *Bench {
	t.Helper()
	declared := driver.Declared(org)[0]
	granted := map[string]string{"metadata": "read"} // GitHub gives this to every App that sees repositories
	maps.Copy(granted, declared.Needs)
	sim := simtest.Start(t, simulator.Options{Permissions: granted})
	b := &Bench{Sim: sim, Org: sim.AddOrg(org.Name, simulator.Enterprise).Install(), t: t, driver: driver}
	b.Granted = maps.Clone(granted)
	host := github.Host{Web: sim.URL, API: sim.APIURL, Server: true}
	b.Clients = &control.Clients{
		GitHub: github.NewTokenClient(b.Org.InstallationToken(), github.Options{Host: host, RetryDelay: time.Millisecond}),
	}
	b.Secrets = &Secrets{Values: map[string]string{}, hosts: map[string][]string{}}
	b.Clients.Pins, b.Clients.Secrets = Pins{}, b.Secrets
	b.Input = control.RawInput{Spec: declared.Spec, Target: control.Target{
		Org: control.Org{ID: b.Org.ID, Login: org.Name, Web: sim.URL, AppID: sim.AppID},
		ID:  declared.ID, Mode: declared.Mode, Policy: org, Now: time.Now().Truncate(time.Second),
	}}
	return b
}

// Pins is [control.Pins] in memory.
type Pins map[string]int64

// Get returns a name's pin.
func (p Pins) Get(_ context.Context, name string) (int64, error) { return p[name], nil }

// Set replaces a name's pin.
func (p Pins) Set(_ context.Context, name string, id int64) error {
	p[name] = id
	return nil
}

// OnCloud has the control take the simulator for GitHub.com, and not for a GitHub Enterprise Server.
func (b *Bench) OnCloud() {
	host := b.Clients.GitHub.Host()
	host.Server = false
	b.connect(host)
}

// Grant changes one of the App's permissions. An empty level takes it away.
func (b *Bench) Grant(permission, level string) {
	b.Org.SetPermission(permission, level)
	b.Granted[permission] = level
	// A token never gains a permission.
	b.connect(b.Clients.GitHub.Host())
}

func (b *Bench) connect(host github.Host) {
	b.Clients.GitHub = github.NewTokenClient(b.Org.InstallationToken(), github.Options{Host: host, RetryDelay: time.Millisecond})
}

// Enter makes a repository the place of the next passes.
func (b *Bench) Enter(repo control.Repo) {
	if b.Input.Repo == nil {
		b.Input.OrgMemory = b.Compare().Memory
	}
	b.Input.Repo, b.Input.Memory = &repo, nil
}

// Try reads and compares. The simulator then knows of its requests alone.
func (b *Bench) Try() (control.RawResult, error) {
	b.Sim.ResetRequests()
	result, err := b.driver.Evaluate(b.t.Context(), b.Clients, b.Input)
	if err == nil {
		b.Input.Memory = result.Memory
	}
	return result, err
}

// Compare is a Try that must succeed.
func (b *Bench) Compare() control.RawResult {
	b.t.Helper()
	result, err := b.Try()
	if err != nil {
		b.t.Fatal(err)
	}
	return result
}

// Apply makes one change.
func (b *Bench) Apply(change plan.Change) error {
	_, err := b.driver.Apply(b.t.Context(), b.Clients, b.Input, change)
	return err
}

// Expect runs a pass, and wants one finding for each "STATUS: part of its message or link", in order.
func (b *Bench) Expect(findings ...string) control.RawResult {
	b.t.Helper()
	result := b.Compare()
	if len(result.Findings) != len(findings) {
		b.t.Fatalf("findings %+v, want %q", result.Findings, findings)
	}
	for i, found := range result.Findings {
		status, part, _ := strings.Cut(findings[i], ": ")
		if string(found.Status) != status || !strings.Contains(found.Message+" <"+found.Link+">", part) {
			b.t.Errorf("finding %s: %s\nwant %s", found.Status, found.Message, findings[i])
		}
	}
	return result
}

// ExpectRequests checks what the last pass cost.
func (b *Bench) ExpectRequests(count int) {
	b.t.Helper()
	if requests := b.Sim.Requests(); len(requests) != count {
		b.t.Errorf("requests %v, want %d", requests, count)
	}
}
