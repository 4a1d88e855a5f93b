package ruleset

import (
	"fmt"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
)

func benchWith(t *testing.T, keys string) *controltest.Bench {
	t.Helper()
	return controltest.New(t, Driver(), controltest.Policy(t,
		`rulesets: [{name: main, conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}, `+keys+`}]`))
}

// converged makes the ruleset, and leaves the memory of a pass after that.
func converged(t *testing.T, keys string, create func(*controltest.Bench)) *controltest.Bench {
	t.Helper()
	b := benchWith(t, keys)
	create(b)
	b.Converge()
	return b
}

const bypassTeam = "bypass_actors: [{team: old}], rules: [{type: deletion}]"

func addTeam(b *controltest.Bench) { b.Org.AddTeam("old") }

func TestANameIsFollowedByID(t *testing.T) {
	t.Parallel()
	for kind, c := range map[string]struct {
		keys           string
		create, rename func(*controltest.Bench)
	}{
		"team:acme/old": {bypassTeam, addTeam, func(b *controltest.Bench) { b.Org.RenameTeam("old", "new") }},
		"user:old": {
			"bypass_actors: [{user: old}], rules: [{type: deletion}]",
			func(b *controltest.Bench) { b.Org.AddMember("old") }, func(b *controltest.Bench) { b.Sim.RenameUser("old", "new") },
		},
		"repo:acme/old": {
			"rules: [{type: workflows, parameters: {workflows: [{path: ci.yml, repository: old}]}}]",
			func(b *controltest.Bench) { b.Org.AddRepo("old") },
			func(b *controltest.Bench) { b.Sim.As("alice").Patch("/repos/acme/old", `{"name": "new"}`) },
		},
	} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			b := converged(t, c.keys, c.create)
			c.rename(b)
			b.ExpectChanges(b.Expect(`ok: renamed to "new"`), "")

			c.create(b)
			b.ExpectChanges(b.Expect("ok: plumbline unpin "+kind), "")

			b.Input.Memory = nil // as for a ruleset that did not have the name until now
			_, err := b.Try()
			if text := fmt.Sprint(err); !strings.Contains(text, `Write "new"`) || !strings.Contains(text, "unpin "+kind) {
				t.Errorf("a name that could mean either gives the error %v", err)
			}

			b.Clients.Pins.(controltest.Pins)[kind] = control.Unpinned
			if changes := b.Expect().Changes; len(changes) != 1 {
				t.Errorf("after unpin, the changes are %v", changes)
			}
		})
	}
}

func TestIDsFromBeforeThereWerePinsAreFollowed(t *testing.T) {
	t.Parallel()
	b := converged(t, bypassTeam, addTeam)
	b.Clients.Pins = controltest.Pins{}
	b.Org.RenameTeam("old", "new")
	addTeam(b)
	b.ExpectChanges(b.Expect(`ok: renamed to "new"`), "")
}

func TestAStrangerGetsNothingWhenTheRenamedTeamIsDeleted(t *testing.T) {
	t.Parallel()
	b := converged(t, bypassTeam, addTeam)
	b.Org.RenameTeam("old", "new")
	addTeam(b)
	b.Compare()
	b.Org.DeleteTeam("new")
	if result, err := b.Try(); !strings.Contains(fmt.Sprint(err), "plumbline unpin team:acme/old") {
		t.Errorf("got the changes %v and the error %v", result.Changes, err)
	}
}

func TestAWaiverLiftsARulesetWhoseTeamIsGone(t *testing.T) {
	t.Parallel()
	b := converged(t, bypassTeam, addTeam)
	web := b.Org.AddRepo("web")
	b.Sim.As("alice").Put(b.Org.Ruleset("main").Path, `{"bypass_actors": []}`)
	b.Org.DeleteTeam("old")
	b.Input.Lifted = []control.Repo{{ID: web.ID, Name: "web"}}

	before := b.Expect(`drifted: does not find the team "old"`)
	b.Make(before.Changes[0])
	after := b.Compare()
	if len(web.ProtectedBy("main")) > 0 || len(before.Spared) > 0 || len(after.Spared) != 1 ||
		after.Findings[1].Status != plan.Waived {
		t.Errorf("web is protected by %v; spared were %v, and are %v", web.ProtectedBy("main"), before.Spared, after.Spared)
	}
}

func TestATeamThatSomeoneElseCreatesJoinsARulesetOnlyAfterApproval(t *testing.T) {
	t.Parallel()
	const reviews = `rules: [{type: pull_request, parameters: {required_reviewers: [
		{team: old, minimum_approvals: 1, file_patterns: ["*"]}]}}]`
	for _, keys := range []string{bypassTeam, strings.ReplaceAll(reviews, "\n\t\t", "")} {
		b := converged(t, keys, addTeam)
		b.Input.InForce = true
		b.Org.DeleteTeam("old")
		addTeam(b)
		if hold := b.Converge().Changes[0].Hold; !strings.Contains(hold, "The team old was created") {
			t.Errorf("with %s, the hold is %q", keys, hold)
		}
	}
}
