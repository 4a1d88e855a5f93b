package progress

import (
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github/rulesuites"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/policy"
)

// atCanary returns a rollout in acme and beta that has come to its third stage.
func atCanary(state stages.State) stages.Rollout {
	failed := rulesuites.Count{Pushes: 2, ByRepo: map[string]int{"vault": 2}, ByActor: map[string]int{"bea": 2}}
	return stages.Rollout{
		Revision: 7, Stage: 2, State: state, PromotedBy: "boss", InLineAt: time.Date(2027, 1, 2, 3, 4, 0, 0, time.UTC),
		Stages: []policy.Stage{
			{Name: "labs", Orgs: []string{"beta"}, Repos: &policy.Selector{Include: []string{"vault"}}},
			{Name: "trial", Evaluate: true},
			{Name: "canary", Percent: 5, Wait: policy.Duration(time.Hour), HaltIfBlocked: new(10)},
			{Name: "rest", Approve: true},
		},
		Notes: map[string]string{"trial": "Passed over in beta."},
		Orgs: map[string]stages.Standing{
			"acme": {Stage: 2, Controls: []string{"ruleset/main"}},
			"beta": {Stage: 2, Controls: []string{"ruleset/hidden"}, Lag: "vault is drifted", Blocked: 2, Failed: failed},
		},
	}
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("want %q in:\n%s", part, text)
		}
	}
}

func TestEachStateSaysWhatComesNext(t *testing.T) {
	t.Parallel()
	for state, want := range map[stages.State][]string{
		stages.Rolling:  {"canary is under way", "exceed 10 | rolling |", "promote | pending |"},
		stages.Waiting:  {"until 2027-01-02 04:04 UTC", "exceed 10 | waiting |"},
		stages.Approval: {"`/plumbline promote`", "exceed 10 | done |", "promote | approval |"},
		stages.Halted:   {"`/plumbline rollback`", "exceed 10 | halted |"},
	} {
		text := Markdown([]Rollout{describe(atCanary(state), true)}, 5000)
		wantText(t, text, append(want, "`acme`: 5% of the repositories.", "and selected ones", "2 pushes", "vault", "bea")...)
	}
}

func TestAnOrgLearnsNothingOfOthers(t *testing.T) {
	t.Parallel()
	for _, state := range []stages.State{stages.Rolling, stages.Halted} {
		r := atCanary(state)
		r.Halt = "In beta, GitHub refused a write to vault."
		own := describe(r.SeenFrom("acme"), false)
		for _, secret := range []string{"beta", "vault", "bea", "boss", "hidden"} {
			if text := string(control.JSON(own)); strings.Contains(text, secret) {
				t.Errorf("%s is named in %s", secret, text)
			}
		}
		wantText(t, describe(r.SeenFrom("beta"), false).Summary, "vault")
	}
}

func TestAPublicCheckHasNoDetails(t *testing.T) {
	t.Parallel()
	r := atCanary(stages.Halted)
	r.Halt = "In beta, GitHub refused a write to vault."
	output := describe(r, true).result(false).Output
	if output.Title != "Halted at the stage canary" || strings.Contains(output.Summary, "beta") {
		t.Errorf("got %+v", output)
	}
}

func TestTheOrgsWithTroubleAreKeptWhenRoomRunsOut(t *testing.T) {
	t.Parallel()
	r := atCanary(stages.Waiting)
	for i := range 50 {
		r.Orgs[strings.Repeat("a", i+1)] = stages.Standing{Stage: 2}
	}
	text := Markdown([]Rollout{describe(r, true)}, 1500)
	wantText(t, text, "2 pushes", "did not fit")
	if len(text) > 1500 {
		t.Errorf("the text has %d bytes", len(text))
	}
}

func TestAPreviewEndsWithEverything(t *testing.T) {
	t.Parallel()
	all := atCanary(stages.Rolling).Stages
	wantText(t, Preview(policy.Rollout{Stages: all[:3]}), "include: vault", "| everything | all that is left |")
	if text := Preview(policy.Rollout{Stages: all}); !strings.HasSuffix(text, "| rest | everything | starts on promote |\n") {
		t.Errorf("got:\n%s", text)
	}
}
