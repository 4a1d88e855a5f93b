package tokens_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/kinds/tokens"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/policy"
)

const day = 24 * time.Hour

type (
	token       = simulator.FineGrainedToken
	permissions = map[string]string
)

func bench(t *testing.T, keys string) *controltest.Bench {
	t.Helper()
	return controltest.New(t, tokens.Driver(), controltest.Policy(t, "tokens: {mode: enforce, "+keys+"}"))
}

func TestReview(t *testing.T) {
	t.Parallel()
	b := bench(t, "max_lifetime: 90d, max_unused: 60d, except: [CI-User], "+
		"deny_permissions: {administration: write, organization_secrets: read, members: write, repository_hooks: write}")
	in := func(days int) time.Time { return b.Input.Now.Add(time.Duration(days) * day) }
	soon := in(5)
	cases := map[string]struct {
		token token
		fault string
	}{
		"at-the-limit": {token{Granted: in(-70), Expires: in(20).Add(23 * time.Hour), Used: in(-59)}, ""},
		"renewed":      {token{Granted: in(-5), Expires: soon, Used: in(-200)}, ""},
		"expired":      {token{Granted: in(-900), Expires: in(-1)}, ""},
		"ci-user":      {token{Granted: in(-900)}, ""},
		"reader":       {token{Expires: soon, InRepos: permissions{"administration": "read", "secrets": "write"}}, ""},
		"org-admin":    {token{Expires: soon, InOrg: permissions{"administration": "write"}}, ""},
		"long":         {token{Granted: in(-1), Expires: in(90)}, "max_lifetime is 90d"},
		"endless":      {token{}, "never expires"},
		"idle":         {token{Granted: in(-80), Expires: soon, Used: in(-61)}, "was last used on"},
		"never-used":   {token{Granted: in(-61), Expires: soon}, "has not been used since"},
		"repo-admin":   {token{Expires: soon, InRepos: permissions{"administration": "write"}}, "(administration: write)"},
		"hooks":        {token{Expires: soon, InRepos: permissions{"hooks": "write"}}, "(repository_hooks: write)"},
		"members":      {token{Expires: soon, InOrg: permissions{"members": "write"}}, "(members: write)"},
		"short-name":   {token{Expires: soon, InOrg: permissions{"secrets": "write"}}, "(organization_secrets: write)"},
		"long-name":    {token{Expires: soon, InOrg: permissions{"organization_secrets": "read"}}, "(organization_secrets: read)"},
	}
	for login, c := range cases {
		c.token.Login = login
		b.Org.GrantToken(c.token)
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
}

func TestRevokingTakesTheGrantsIDAndCannotBeUndone(t *testing.T) {
	t.Parallel()
	b := bench(t, "max_lifetime: 90d")
	for range 101 {
		b.Org.GrantToken(token{Login: "mona", Expires: time.Now().Add(day)})
	}
	b.Org.GrantToken(token{Login: "mona", Name: "endless"})
	changes := b.Compare().Changes
	if len(changes) != 1 || changes[0].Hold != "" {
		t.Fatalf("want one revocation, from the second page: %+v", changes)
	}
	if err := b.Apply(changes[0].Inverse()); err == nil {
		t.Error("undo did not refuse")
	}
	// It comes twice, as after an answer that was lost.
	if err := errors.Join(b.Apply(changes[0]), b.Apply(changes[0])); err != nil {
		t.Fatal(err)
	}
	if left := b.Compare().Changes; left != nil || len(b.Org.Tokens()) != 101 {
		t.Errorf("after revoking: %d tokens, changes %+v", len(b.Org.Tokens()), left)
	}
}

func TestAnExceptionFollowsThePersonAndNotTheName(t *testing.T) {
	t.Parallel()
	b := bench(t, "max_lifetime: 90d, except: [ci, nobody]")
	b.Org.GrantToken(token{Login: "ci", Name: "ours"})
	if got := b.Compare(); got.Changes != nil || len(got.Findings) != 1 || !strings.Contains(got.Findings[0].Message, "nobody") {
		t.Fatalf("want only a finding that names nobody: %+v", got)
	}
	b.Sim.RenameUser("ci", "builds")
	b.Org.GrantToken(token{Login: "ci", Name: "theirs"})
	if changes := b.Compare().Changes; len(changes) != 1 || !strings.Contains(changes[0].Warnings[0], "(theirs)") {
		t.Errorf("want only the stranger's revoked: %+v", changes)
	}
}

func TestHolds(t *testing.T) {
	t.Parallel()
	b := bench(t, "max_lifetime: 90d")
	b.Org.GrantToken(token{Login: "hubot"})
	b.Org.GrantToken(token{Login: "mona"})
	for want, limits := range map[string]policy.Limits{
		"revoke 2 tokens": {MaxChanges: 1},
		"has `revoke`":    {MaxChanges: 2, AlwaysHold: []policy.Hold{policy.HoldRevoke}},
		"has `delete`":    {MaxChanges: 2, AlwaysHold: []policy.Hold{policy.HoldDelete}},
	} {
		b.Input.Policy.Limits = limits
		if hold := b.Compare().Changes[1].Hold; !strings.Contains(hold, want) {
			t.Errorf("got the hold %q, want %q", hold, want)
		}
	}
	b.Input.Superseded, b.Input.Policy.Tokens.Except = true, []string{"hubot"}
	if changes := b.Compare().Changes; len(changes) != 1 || !strings.HasPrefix(changes[0].Part, "mona's") {
		t.Errorf("a newer policy spares hubot, but got %+v", changes)
	}
}

func TestATokenThatMayHaveBeenRegeneratedIsRevokedOnlyWithApproval(t *testing.T) {
	t.Parallel()
	b := bench(t, "max_lifetime: 90d, max_unused: 60d")
	in := func(days int) time.Time { return b.Input.Now.Add(time.Duration(days) * day) }
	b.Org.GrantToken(token{Login: "regenerated", Granted: in(-100), Expires: in(90), Used: in(-1)})
	b.Org.GrantToken(token{Login: "long", Granted: in(-100), Expires: in(92), Used: in(-1)})
	b.Org.GrantToken(token{Login: "idle", Granted: in(-100), Expires: in(30)})
	var holds []string
	for _, change := range b.Compare().Changes {
		login, _, _ := strings.Cut(change.Part, "'")
		holds = append(holds, fmt.Sprint(login, " ", change.Hold != ""))
	}
	if want := []string{"long false", "idle false", "regenerated true"}; !slices.Equal(holds, want) {
		t.Errorf("held: %q, want %q", holds, want)
	}
}
