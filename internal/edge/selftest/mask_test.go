package selftest

import (
	"net/http"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control"
)

func TestAMessageLosesNamesThatNoAnswerHasShown(t *testing.T) {
	known := rawExchange{
		request: []byte(`{"type": "commit_message_pattern", "wait_timer": 1}`),
		answer:  []byte(`[{"name": "invalid"}, {"name": "payments"}]`),
	}
	for _, c := range []struct{ message, want string }{
		{"The 'Globex Corp' enterprise can't and won't.", "The '… …' enterprise can't and won't."},
		{"The `globex` enterprise has an IP allow list.", "The `…` enterprise has an IP allow list."},
		{"Rate limit exceeded for installation ID 5512345.", "Rate limit exceeded for installation ID …."},
		{"Ask ann_acme of acme-corp about acme-scratch.", "Ask … of … about scratch-org."},
		{"Invalid rule 'commit_message_pattern': ", "Invalid rule 'commit_message_pattern': "},
		{`"wait_timer" is not a permitted key.`, `"wait_timer" is not a permitted key.`},
		{`No team "payments".`, `No team "text-3".`},
	} {
		refusal := rawExchange{status: http.StatusForbidden, answer: control.JSON(map[string]string{"message": c.message})}
		masked := newMask("acme-scratch", "sandbox").exchanges([]rawExchange{known, refusal})
		if got := *masked[1].Answer.(map[string]any)["message"].(*string); got != c.want {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestAFieldThatGraphQLRefusesStaysInPaths(t *testing.T) {
	const path = "/orgs/scratch-org/rulesets"
	masked := newMask("acme", "sandbox").exchanges([]rawExchange{
		{path: "/graphql", answer: []byte(`{"errors": [{"type": "FORBIDDEN", "path": ["repository", "rulesets"]}]}`)},
		{path: "/orgs/acme/rulesets"},
	})
	if masked[1].Path != path {
		t.Errorf("got %s, want %s, which can be replayed", masked[1].Path, path)
	}
}
