package control

import (
	"fmt"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
)

// newAdmins returns a warning for each person or team that a change makes an admin of a repository, or an owner of the org.
func newAdmins(change plan.Change) (warnings []string) {
	const namesShown = 10
	for _, access := range change.Access {
		if access.Risk != plan.Grants || access.InTeam != "" || access.To != "admin" && access.To != "owner" {
			continue
		}
		who := access.Who.Name
		if access.IsTeam {
			who = "everyone in the team " + who
		}
		var members []string
		for _, person := range access.People {
			members = append(members, person.Name)
		}
		if members != nil {
			who += " (" + prose.List(members, namesShown) + ")"
		}
		warnings = append(warnings, fmt.Sprintf("Makes %s an %s.", who, access.To))
	}
	return warnings
}
