package store

import (
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

func TestWhyAWaiverHasNotTakenEffect(t *testing.T) {
	t.Parallel()
	waiver, older := Exception{Repo: 7, Lifts: true}, Exception{Repo: 7}
	refused := plan.Plan{
		Changes: []plan.Change{{Lifts: true}}, Findings: []plan.Finding{{Status: plan.Drifted, Message: "refused"}},
	}
	unread := plan.Plan{Findings: []plan.Finding{{Status: plan.Unknown, Message: "unread"}}}
	for name, c := range map[string]struct {
		x        Exception
		resource string
		found    Assessment
		want     string
	}{
		"not looked at since":     {waiver, "1", Assessment{}, NotLiftedYet},
		"only another is lifted":  {waiver, "1", Assessment{Spared: []int64{8}}, NotLiftedYet},
		"lifted":                  {waiver, "1", Assessment{Spared: []int64{7}}, ""},
		"refused":                 {waiver, "1", Assessment{Plan: refused}, "refused"},
		"only another is refused": {waiver, "1", Assessment{Plan: refused, Spared: []int64{7}}, ""},
		"unread":                  {waiver, "1", Assessment{Plan: unread}, "unread"},
		"nothing to lift":         {waiver, "", Assessment{}, ""},
		"from before the upgrade": {older, "1", Assessment{}, ""},
		"from before, refused":    {older, "1", Assessment{Plan: refused}, "refused"},
	} {
		if got := (State{Resource: c.resource, Assessment: c.found}).unlifted(c.x); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
