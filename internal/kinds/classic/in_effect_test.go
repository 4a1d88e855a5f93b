package classic

import "testing"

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
	rules := rule{settings: settings{ResolveConversations: true, AllowDeletions: true, AllowForcePushes: true}}.asRules()
	if len(rules) != 1 || rules[0].Type != "required_review_thread_resolution" {
		t.Errorf("got %v", rules)
	}
}
