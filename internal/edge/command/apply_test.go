package command

import (
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
)

func TestWhatIsBeingAppliedIsNotCalledHeld(t *testing.T) {
	inOrg := plan.Place{Org: "acme", Control: "labels/standard"}
	inRepo := plan.Place{Org: "acme", Control: "labels/standard", Repo: "web", RepoID: 1}
	approved := plan.Plan{
		Changes: []plan.Change{{Place: inRepo, Action: plan.Create, Hold: "It is large"}},
		// A rollout that changes only repositories has its hold in the org, where there is no change.
		Findings: []plan.Finding{{Place: inOrg, Status: plan.Held, Message: store.HeldMessage("It is large")}},
	}
	text, err := released(approved.Stream(), 1000)
	if !strings.Contains(text, "**Create**") || strings.Contains(strings.ToLower(text), "held") || err != nil {
		t.Errorf("got %s (%v)", text, err)
	}
}
