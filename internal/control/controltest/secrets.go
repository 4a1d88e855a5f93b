package controltest

import (
	"context"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
)

// Secrets is [control.Secrets] in memory.
type Secrets struct {
	Values map[string]string
	hosts  map[string][]string
}

// Value returns a secret, or a problem if it is missing.
func (s *Secrets) Value(name string) (string, error) {
	if s.Values[name] == "" {
		return "", &control.Problem{Status: plan.Unknown, Message: "The secret " + name + " is missing."}
	}
	return s.Values[name], nil
}

// Fingerprint returns a hash of a secret.
func (s *Secrets) Fingerprint(name string) (string, error) {
	value, err := s.Value(name)
	return control.Fingerprint(value), err
}

// Hosts returns where a secret has gone.
func (s *Secrets) Hosts(_ context.Context, name string) ([]string, error) { return s.hosts[name], nil }

// SetHosts replaces that record.
func (s *Secrets) SetHosts(_ context.Context, name string, hosts []string) error {
	s.hosts[name] = hosts
	return nil
}

// ExpectHolds wants one text for each change: a part of why it waits for `apply`, or "" if it does not.
func (b *Bench) ExpectHolds(result control.RawResult, want ...string) {
	b.t.Helper()
	fits := func(change plan.Change, part string) bool {
		return (change.Hold == "") == (part == "") && strings.Contains(change.Hold, part)
	}
	if !slices.EqualFunc(result.Changes, want, fits) {
		b.t.Fatalf("changes %+v, want the holds %q", result.Changes, want)
	}
}

// AddRepos adds private repositories to the org, and returns what the control is told of them. A test may edit that.
func (b *Bench) AddRepos(names ...string) []control.Repo {
	repos := make([]control.Repo, len(names))
	for i, name := range names {
		repos[i] = control.Repo{ID: b.Org.AddRepo(name).ID, Name: name, Visibility: "private", Properties: map[string][]string{}}
	}
	b.Clients.Repos = func(context.Context) ([]control.Repo, error) { return repos, nil }
	return repos
}
