package classic

import (
	"fmt"
	"testing"
)

func TestOneClassicRuleAppliesToABranch(t *testing.T) {
	const none, unknown = "", "unknown"
	for _, c := range []struct {
		oldestFirst  []string
		branch, want string
	}{
		{[]string{"m*", "main"}, "main", "main"},
		{[]string{"*", "m*"}, "main", "*"},
		{[]string{"*", "Main"}, "release/1", none},
		{[]string{"Main"}, "main", none},
		{[]string{"release/[0-9]*"}, "release/12", "release/[0-9]*"},
		{[]string{"release/[!0-9]*"}, "release/12", none},
		{[]string{"release/**/*"}, "release/1/rc", "release/**/*"},
		{[]string{"release/**/*", "*"}, "main", "*"},
		{[]string{"{main,next}", "*"}, "main", unknown},
		{[]string{"release/{a,b}", "*"}, "main", "*"},
	} {
		var rules []rule
		for i, pattern := range c.oldestFirst {
			rules = append([]rule{{Number: int64(i), settings: settings{Pattern: pattern}}}, rules...)
		}
		got := none
		if winner, err := ruleFor(rules, c.branch); err != nil {
			got = unknown
		} else if winner != nil {
			got = winner.Pattern
		}
		if got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestResolvedConversationsAloneAskForNoPullRequest(t *testing.T) {
	conversations := rule{settings: settings{ResolveConversations: true, AllowDeletions: true, AllowForcePushes: true}}
	rules := conversations.asProtections()[0].Rules
	if len(rules) != 1 || rules[0].Type != "required_review_thread_resolution" {
		t.Errorf("got %v", rules)
	}
}

func TestAClassicRuleExemptsPeopleRuleByRule(t *testing.T) {
	r := rule{settings: settings{Signatures: true, RequireReviews: true}}
	r.ReviewExempt = allowances{{&actor{Type: "Team", Name: "sre"}}}
	got := map[string][]string{}
	for _, protection := range r.asProtections() {
		for _, rule := range protection.Rules {
			got[rule.Type] = protection.Bypass
		}
	}
	const want = "map[deletion:[] non_fast_forward:[] pull_request:[role admin team sre] required_signatures:[role admin]]"
	if fmt.Sprint(got) != want || got["deletion"] == nil {
		t.Errorf("got %#v", got)
	}
	r.ReviewExempt = append(r.ReviewExempt, struct{ Actor *actor }{})
	if bypass := r.asProtections()[0].Bypass; bypass != nil {
		t.Errorf("although GitHub hides an actor, the list is given as %q", bypass)
	}
}
