package check_test

import (
	"encoding/json"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/kinds/check"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/policy"
)

func bench(t *testing.T, spec policy.Check) *controltest.Bench {
	t.Helper()
	spec.Name, spec.Mode = "mine", policy.Enforce
	return controltest.New(t, check.Driver(), &policy.Org{Name: "acme", Checks: []policy.Check{spec}})
}

// enter adds a repository, known to the control as the list of repositories shows it.
func enter(t *testing.T, b *controltest.Bench, name string, spec simulator.RepoSpec) {
	t.Helper()
	repo := b.Org.AddRepo(name, spec)
	var listed []json.RawMessage
	if err := b.Sim.Get("/orgs/acme/repos?sort=created&direction=desc").Decode(&listed); err != nil {
		t.Fatal(err)
	}
	for _, fields := range listed {
		if known := (control.Repo{Fields: fields}); json.Unmarshal(fields, &known) == nil && known.ID == repo.ID {
			b.Enter(known)
		}
	}
}

func TestListedFieldsCostNothing(t *testing.T) {
	t.Parallel()
	b := bench(t, policy.Check{
		Each: "repository", Repos: &policy.Selector{Exclude: []string{"sandbox"}},
		Expr: `repo.description != ""`, Message: "Add a description.",
	})
	if !b.Expect().PerRepo {
		t.Error("the org does not ask for its repositories")
	}
	b.ExpectRequests(0)
	enter(t, b, "bare", simulator.RepoSpec{})
	b.Expect("drifted: Add a description.")
	b.ExpectRequests(0)
	enter(t, b, "web", simulator.RepoSpec{Description: "The site"})
	b.Expect()
	enter(t, b, "sandbox", simulator.RepoSpec{})
	if !b.Expect().Skip {
		t.Error("an excluded repository is not skipped")
	}
}

func TestOtherFieldsAreFetched(t *testing.T) {
	t.Parallel()
	b := bench(t, policy.Check{Each: "repository", Expr: "!has(repo.delete_branch_on_merge) ||\n  repo.delete_branch_on_merge"})
	enter(t, b, "web", simulator.RepoSpec{})
	b.Expect("drifted: This must be true: !has(repo.delete_branch_on_merge) || repo.delete_branch_on_merge")
	b.ExpectRequests(1)
}

func TestRepositoriesSeeTheOrg(t *testing.T) {
	t.Parallel()
	b := bench(t, policy.Check{Each: "repository", Expr: `repo.name.startsWith(org.login + "-")`})
	if memory := string(b.Compare().Memory); memory != `{"login":"acme"}` {
		t.Errorf("the org remembers %s", memory)
	}
	enter(t, b, "acme-web", simulator.RepoSpec{})
	b.Expect()
	b.ExpectRequests(0)
	enter(t, b, "web", simulator.RepoSpec{})
	b.Expect("drifted: startsWith")
}

func TestOrganization(t *testing.T) {
	t.Parallel()
	for source, findings := range map[string][]string{
		`org.default_repository_permission == "read" && org.plan.name == "enterprise"`: nil,
		`org.two_factor_requirement_enabled`:                                           {"drifted: This must be true"},
		`org.two_factor`: {
			`unknown: GitHub returned no field "two_factor"`,
		},
		`org.login`: {"unknown: its type is string"},
	} {
		if bench(t, policy.Check{Each: "organization", Expr: source}).Expect(findings...).PerRepo {
			t.Errorf("%s asks for repositories", source)
		}
	}
}

func TestABatchAddsWhatTheListLeavesOut(t *testing.T) {
	t.Parallel()
	b := bench(t, policy.Check{Each: "repository", Expr: `repo.name == "web" && !repo.allow_auto_merge`})
	enter(t, b, "web", simulator.RepoSpec{})
	if b.BatchTrust() != control.TrustShown {
		t.Error("the batch is not believed")
	}
	b.Sim.As("alice").Patch("/repos/acme/web", `{"allow_auto_merge":true}`)
	if b.BatchTrust() != 0 {
		t.Error("the batch is believed where the check fails")
	}
}
