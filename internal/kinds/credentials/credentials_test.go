package credentials_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/kinds/credentials"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/policy"
)

const day = 24 * time.Hour

func bench(t *testing.T, mode policy.Mode) *controltest.Bench {
	t.Helper()
	return controltest.New(t, credentials.Driver(), &policy.Org{Name: "acme", Credentials: &policy.Credentials{
		Mode: mode, MaxAge: policy.Duration(365 * day), MaxUnused: policy.Duration(90 * day),
		DenyScopes: []string{"write:org", "public_repo"}, Except: []string{"Deploy-User"},
	}})
}

func TestReview(t *testing.T) {
	t.Parallel()
	b := bench(t, policy.Report)
	ago := func(days int) time.Time { return b.Input.Now.Add(-time.Duration(days) * day) }
	cases := map[string]struct {
		credential simulator.Credential
		fault      string
	}{
		"active":       {simulator.Credential{Authorized: ago(300), Accessed: ago(1)}, ""},
		"at-the-limit": {simulator.Credential{Authorized: ago(365), Accessed: ago(90)}, ""},
		"new":          {simulator.Credential{Authorized: ago(5)}, ""},
		"renewed":      {simulator.Credential{Authorized: ago(5), Accessed: ago(200)}, ""},
		"narrow":       {simulator.Credential{Scopes: []string{"read:org", "admin:org_hook", "repo:status"}}, ""},
		"deploy-user":  {simulator.Credential{Authorized: ago(999), Scopes: []string{"admin:org"}}, ""},
		"old":          {simulator.Credential{Authorized: ago(366), Accessed: ago(1), IsSSHKey: true}, "max_age is 365d"},
		"idle":         {simulator.Credential{Authorized: ago(200), Accessed: ago(91)}, "was last used on"},
		"never-used":   {simulator.Credential{Authorized: ago(91)}, "has not been used since"},
		"scoped":       {simulator.Credential{Scopes: []string{"gist", "write:org"}}, "denied scope write:org."},
		"higher":       {simulator.Credential{Scopes: []string{"admin:org"}}, "write:org as part of admin:org"},
		"wider":        {simulator.Credential{Scopes: []string{"repo"}}, "public_repo as part of repo"},
	}
	for login, c := range cases {
		c.credential.Login = login
		b.Org.AuthorizeCredential(c.credential)
	}
	changes := b.Compare().Changes
	for login, c := range cases {
		warning := ""
		isTheirs := func(change plan.Change) bool { return strings.HasPrefix(change.Part, login+"'s ") }
		if i := slices.IndexFunc(changes, isTheirs); i >= 0 {
			warning = changes[i].Warnings[0]
		}
		if (warning == "") != (c.fault == "") || !strings.Contains(warning, c.fault) {
			t.Errorf("%s: warning %q, want %q", login, warning, c.fault)
		}
	}
	if text := string(control.JSON(changes)); strings.Contains(text, "tail") {
		t.Errorf("the plan has the end of a token: %s", text)
	}
}

func TestRevoke(t *testing.T) {
	t.Parallel()
	b := bench(t, policy.Manual)
	for range 105 {
		b.Org.AuthorizeCredential(simulator.Credential{Login: "mona"})
	}
	for range 2 {
		b.Org.AuthorizeCredential(simulator.Credential{Login: "mona", Label: "ci", Scopes: []string{"repo"}})
	}
	changes := b.Compare().Changes
	if len(changes) != 2 || changes[0].Action != plan.Delete || changes[0].Part == changes[1].Part {
		t.Fatalf("want two deletions that can be told apart: %+v", changes)
	}
	b.Input.Now = b.Input.Now.Add(10 * day)
	if later := b.Compare().Changes; later[0].Digest() != changes[0].Digest() {
		t.Error("approval of a revocation lapses with time")
	}
	if err := b.Apply(changes[0].Inverse()); err == nil || len(b.Org.Credentials()) != 107 {
		t.Errorf("undo: error %v, %d left", err, len(b.Org.Credentials()))
	}
	// The first comes twice, as after an answer that was lost.
	if err := errors.Join(b.Apply(changes[0]), b.Apply(changes[0]), b.Apply(changes[1])); err != nil {
		t.Fatal(err)
	}
	if left := b.Compare().Changes; left != nil || len(b.Org.Credentials()) != 105 {
		t.Errorf("after revoking: %d authorizations, changes %+v", len(b.Org.Credentials()), left)
	}
}

func TestHeldPolicySparesToo(t *testing.T) {
	t.Parallel()
	b := bench(t, policy.Enforce)
	b.Org.AuthorizeCredential(simulator.Credential{Login: "hubot", Scopes: []string{"repo"}})
	b.Org.AuthorizeCredential(simulator.Credential{Login: "mona", Scopes: []string{"repo"}})
	b.Input.Superseded, b.Input.Policy.Credentials.Except = true, []string{"hubot"}
	if changes := b.Compare().Changes; len(changes) != 1 || !strings.HasPrefix(changes[0].Part, "mona's") {
		t.Errorf("want only mona's revoked: %+v", changes)
	}
}

func TestWithoutSAML(t *testing.T) {
	t.Parallel()
	b := bench(t, policy.Report)
	b.Org.SetPlan(simulator.Team)
	_, err := b.Try()
	if problem, ok := errors.AsType[*control.Problem](err); !ok || problem.Status != plan.Unsupported {
		t.Errorf("error %v, want unsupported", err)
	}
}
