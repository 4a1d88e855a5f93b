package fields_test

import (
	"testing"

	"github.com/plumbline-app/plumbline/internal/control/fields"
)

func TestAReviewersIDMayBeAString(t *testing.T) {
	t.Parallel()
	team := func(id any) []any { return []any{map[string]any{"reviewer_id": id, "reviewer_type": "TEAM"}} }
	if !fields.Same(team(12345678.0), team("12345678")) || fields.Same(team(12345678.0), team("2")) {
		t.Error("reviewers are not compared by the value of their ids")
	}
}
