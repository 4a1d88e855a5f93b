package ruleset

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

func TestNewChecks(t *testing.T) {
	t.Parallel()
	body := func(enforcement string, checks ...string) json.RawMessage {
		return fmt.Appendf(nil, `{"enforcement": %q, "rules": [{"type": "deletion"}, {"type": "required_status_checks",
			"parameters": {"required_status_checks": [{"context": "%s"}]}}]}`, enforcement, strings.Join(checks, `"}, {"context": "`))
	}
	for name, c := range map[string]struct {
		before, after json.RawMessage
		want          string
	}{
		"a new ruleset":     {nil, body("active", "a", "b"), "a b"},
		"one more check":    {body("active", "a"), body("active", "a", "b"), "b"},
		"one fewer":         {body("active", "a", "b"), body("active", "a"), ""},
		"it becomes active": {body("evaluate", "a"), body("active", "a"), "a"},
		"it is relaxed":     {body("active", "a"), body("evaluate", "a"), ""},
		"it is disabled":    {nil, body("disabled", "a"), ""},
	} {
		if got := strings.Join(kind{}.NewChecks(c.before, c.after), " "); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
