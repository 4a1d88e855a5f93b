package control

import (
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

func TestNewAdminsAndOwnersAreWarnedOf(t *testing.T) {
	ada, web := plan.Account{ID: 1, Name: "ada"}, plan.Account{ID: 2, Name: "web"}
	for _, c := range []struct {
		access plan.Access
		want   string
	}{
		{plan.Access{Who: ada, From: "member", To: "owner", Risk: plan.Grants}, "Makes ada an owner."},
		{plan.Access{Who: ada, To: "admin", Risk: plan.Grants}, "Makes ada an admin."},
		{
			plan.Access{Who: web, IsTeam: true, People: []plan.Account{ada}, To: "admin", Risk: plan.Grants},
			"Makes everyone in the team web (ada) an admin.",
		},
		{access: plan.Access{Who: ada, To: "maintain", Risk: plan.Grants}},
		{access: plan.Access{Who: ada, From: "admin", To: "write", Risk: plan.Removes}},
	} {
		if got := strings.Join(newAdmins(plan.Change{}.WithAccess(c.access)), " "); got != c.want {
			t.Errorf("%+v: got %q, want %q", c.access, got, c.want)
		}
	}
}
