package kinds_test

import (
	"context"
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/policy"
)

var update = flag.Bool("update", false, "rewrite testdata/pinned.txt; only to add a new kind to it")

// A stored version is known by a hash of its spec, and an approval by the digest of its change. If either changed,
// an upgrade would have every org plan the control again, and would drop what people have approved.
func TestSpecsAndChangeDigestsStayAsReleased(t *testing.T) {
	loaded, problems := policy.Load(os.DirFS("testdata"), "plumbline.yml")
	if err := problems.Err(); err != nil {
		t.Fatal(err)
	}
	org := loaded.For("acme")
	var got strings.Builder
	for _, kind := range kinds.All(kinds.Options{}) {
		if len(kind.Declared(org)) == 0 {
			t.Errorf("testdata/plumbline.yml has no control of the kind %s", kind.Describe().Name)
		}
		for i, declared := range kind.Declared(org) {
			fmt.Fprintf(&got, "%s\n  spec %s\n", declared.ID, declared.Spec)
			for _, line := range firstChanges(t, nth{kind, i}, org) {
				fmt.Fprintf(&got, "  %s\n", line)
			}
		}
	}
	const path = "testdata/pinned.txt"
	if *update {
		if err := os.WriteFile(path, []byte(got.String()), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	want, err := os.ReadFile(path)
	if err != nil || string(want) != got.String() {
		t.Errorf("got:\n%s\nwant (%v):\n%s", &got, err, want)
	}
}

// nth narrows a kind to one of its controls.
type nth struct {
	control.Driver
	index int
}

func (n nth) Declared(org *policy.Org) []control.RawDeclared {
	return n.Driver.Declared(org)[n.index:]
}

// firstChanges describes what a control would change in a new org, and in a repository of it.
func firstChanges(t *testing.T, kind control.Driver, org *policy.Org) (lines []string) {
	b := controltest.New(t, kind, org)
	b.Org.AddTeam("platform")
	b.Org.InheritProperty("owner", "payments")
	b.Org.AuthorizeCredential(simulator.Credential{Login: "mallory", Scopes: []string{"admin:org"}})
	repo := b.Org.AddRepo("svc-1", simulator.RepoSpec{Visibility: simulator.Private, Topics: []string{"prod"}})
	b.Sim.As("alice").Post("/orgs/acme/rulesets", `{"name":"by-hand","enforcement":"active","target":"tag",
		"conditions":{"ref_name":{"include":["~ALL"],"exclude":[]},"repository_name":{"include":["~ALL"],"exclude":[]}}}`)
	if kind.Describe().Name == "deploy_keys" { // For any other kind, the key would move the ids in the released digests.
		repo.AddDeployKey(simulator.DeployKey{Title: "ci"})
	}
	if kind.Describe().Name == "members" || kind.Describe().Family == "team" {
		addPeople(b)
	}
	if kind.Describe().Name == "file" {
		repo.Push(map[string]string{"README.md": "hello\n"})
	}
	b.Clients.Secrets = fixedSecrets{}
	b.Clients.Repos = func(context.Context) ([]control.Repo, error) {
		return []control.Repo{{ID: repo.ID, Name: "svc-1", Visibility: "private", Topics: []string{"prod"}}}, nil
	}
	describe := func(place string, result control.RawResult) {
		for _, change := range result.Changes {
			lines = append(lines, fmt.Sprintf("%s %s %q %s", place, change.Action, change.Part, change.Digest()))
		}
	}
	inOrg := b.Compare()
	describe("org", inOrg)
	if inOrg.PerRepo {
		b.Make(inOrg.Changes...)
		b.EnterRepo(repo)
		describe("repo", b.Compare())
	}
	return lines
}

// fixedSecrets gives every secret the same value.
type fixedSecrets struct{}

func (fixedSecrets) Fingerprint(string) (string, error)               { return "fingerprint", nil }
func (fixedSecrets) Value(string) (string, error)                     { return "hunter2", nil }
func (fixedSecrets) Hosts(context.Context, string) ([]string, error)  { return nil, nil }
func (fixedSecrets) SetHosts(context.Context, string, []string) error { return nil }
