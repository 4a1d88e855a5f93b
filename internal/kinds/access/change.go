package access

import (
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/roles"
	"github.com/plumbline-app/plumbline/internal/control"
)

// grant is a change's Before or After.
type grant struct {
	Who    plan.Account `json:"who"`
	IsTeam bool         `json:"is_team,omitempty"`
	Role   roles.Role   `json:"role"`
	// Invited is set if the role is only offered, and Hidden if GitHub did not show it.
	Invited bool `json:"invited,omitempty"`
	Hidden  bool `json:"hidden,omitempty"`
}

// set plans the change that gives a grantee a role. The zero role takes the grant away.
func (c *comparison) set(g grantee, role roles.Role) {
	change := plan.Change{Action: plan.Update, Part: g.String(), Resource: g.Who.Name}
	access := plan.Access{Who: g.Who, IsTeam: g.IsTeam, To: role.Name, Risk: plan.Grants}
	difference := plan.Difference{Path: "users." + g.Who.Name}
	if g.IsTeam {
		members, isRead := c.live.teamPeople[g.Who.Name]
		access.People, access.Uncounted = members, !isRead
		change.Resource, difference.Path = c.in.Org.Login+"/"+g.Who.Name, "teams."+g.Who.Name
	}
	invites := g.invited || g.Outside && !g.hasGrant()
	if invites {
		difference.Path = "invitations." + g.Who.Name
	}
	if invites && c.live.wasMember[g.Who.ID] {
		// Leaving the org ends a member's grants. To repair that would undo their offboarding.
		change.Hold = g.Who.Name + " has left the org, and would be invited back as an outside collaborator"
	}

	if g.hasGrant() {
		change.Before = control.JSON(grant{Who: g.Who, IsTeam: g.IsTeam, Role: g.Role, Invited: g.invited, Hidden: g.Hidden})
		access.From, difference.Before = g.Role.Name, g.Role.Name
		if roles.Compare(role, g.Role) < 0 {
			access.Risk = plan.Removes
		}
	} else {
		change.Action = plan.Create
	}
	if role == (roles.Role{}) {
		change.Action, change.Warnings = plan.Delete, c.losses(g)
	} else {
		change.After = control.JSON(grant{Who: g.Who, IsTeam: g.IsTeam, Role: role, Invited: invites})
		difference.After = role.Name
	}
	change.Adopts = change.Action == plan.Update && !c.owns(g) && c.claimOf(c.in.Spec.entry, g).isMade
	change.Diff = []plan.Difference{difference}
	c.result.Changes = append(c.result.Changes, change.WithAccess(access))
}

// losses says what a removal destroys, which undo does not bring back.
func (c *comparison) losses(g grantee) []string {
	switch {
	case g.invited || c.in.Repo.Visibility == "public":
		return nil
	case g.IsTeam:
		return []string{"GitHub deletes the private forks of those in the " + g.String() + " who have no other access."}
	case g.Outside:
		return []string{"GitHub deletes any private fork that " + g.Who.Name + " has, and unassigns their issues."}
	}
	return []string{"If " + g.Who.Name + " has no other access, GitHub deletes their private fork and unassigns their issues."}
}
