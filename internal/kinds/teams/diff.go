package teams

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	namesShown  = 10
	forkWarning = "Whoever has no other access to a private repository loses their fork of it."
	syncedTeam  = "The members of %s come from an identity provider, so Plumbline does not write to this team."
)

// comparison builds the result of one Diff.
type comparison struct {
	live
	in input
	control.Result[memory]
	// ref is the team as changes name it. Its id is zero if it has yet to be created.
	ref plan.Account
}

func (kind) Diff(in input, l live) control.Result[memory] {
	result := compare(in, l)
	if l.synced && len(result.Changes) == 0 {
		result.Findings = append(result.Findings, plan.Finding{Status: plan.OK, Message: fmt.Sprintf(syncedTeam, l.team.Name)})
	} else if l.synced {
		var paths []string
		for _, change := range result.Changes {
			for _, difference := range change.Diff {
				paths = append(paths, difference.Path)
			}
		}
		result.Changes = nil
		result.Findings = append(result.Findings, drifted(
			syncedTeam+" It differs in %s. Change that by hand or at the provider, or take it out of the policy.",
			l.team.Name, prose.List(paths, namesShown)))
	}
	return result
}

// compare is Diff for a team that Plumbline may write to.
func compare(in input, l live) control.Result[memory] {
	c := &comparison{live: l, in: in, ref: plan.Account{ID: l.team.ID, Name: cmp.Or(l.team.Name, in.Spec.Name)}}
	c.Resource, c.Whole = resourceOf(l.team.ID), true
	hasNewName := func(t policy.Team) bool { return t.Name == c.ref.Name && t.Mode != policy.Off }
	switch {
	case l.team.ID == 0 && l.found.Taken:
		c.Findings = l.found.Findings
		return c.Result
	case c.ref.Name != in.Spec.Name && slices.ContainsFunc(in.Policy.Teams, hasNewName):
		c.Resource, c.Findings = "", []plan.Finding{drifted(
			"The team %s was renamed to %s, which has an entry of its own. Keep one of the two.", in.Spec.Name, l.team.Name)}
		return c.Result
	case l.team.ID != 0:
		c.Findings = slices.Clone(l.found.Findings)
	}
	c.Findings = slices.Concat(c.Findings, l.declared.Findings, l.findings)
	// Those who must leave go first, so that they gain nothing by a new parent or role.
	if listsPeople(in.Spec) {
		c.Memory.Owned = l.declared.Owned(in.Mode, in.Memory.Owned, l.team.Members)
		c.treatOthers()
	}
	c.compareSettings()
	for _, wanted := range l.declared.People {
		c.admit(wanted)
	}
	c.compareRoles()
	return c.Result
}

func (c *comparison) add(change plan.Change, before, after state) {
	before.Team, after.Team = c.ref, c.ref
	change.Before, change.After = control.JSON(before), control.JSON(after)
	change.Adopts = c.Resource != "" && c.Resource != c.in.Resource
	c.Changes = append(c.Changes, change)
}

// ofEveryone returns a change of access for all who are in the team, or below it.
func (c *comparison) ofEveryone(inTeam, from, to string) plan.Access {
	access := plan.Access{Who: c.ref, IsTeam: true, People: c.everyone, InTeam: inTeam, From: from, To: to, Risk: plan.Grants}
	if to == "" {
		access.Risk = plan.Removes
	}
	return access
}

func (c *comparison) adminWarning() []string {
	if c.adminOfAll || slices.ContainsFunc(c.roles, func(role roleState) bool { return role.wanted && role.Base == "admin" }) {
		return []string{"Being in this team gives admin on every repository."}
	}
	if len(c.adminOf) == 0 {
		return nil
	}
	return []string{"Being in this team gives admin on " + prose.List(c.adminOf, namesShown) + "."}
}

// wantedParent is nil if the parent is left alone. One that its own control is about to create has no id yet.
func (c *comparison) wantedParent() *plan.Account {
	slug := parentOf(c.in.Spec)
	isComing := func(t policy.Team) bool { return t.Name == slug && t.Mode.Writes() == c.in.Mode.Writes() }
	switch {
	case c.in.Spec.Parent == nil:
		return nil
	case slug == "":
		return &plan.Account{}
	case c.parent.ID == 0 && !c.parent.Taken && slices.ContainsFunc(c.in.Policy.Teams, isComing):
		return &plan.Account{Name: slug}
	}
	c.Findings = append(c.Findings, c.parent.Findings...)
	if c.parent.ID == 0 {
		return nil
	}
	return &c.parent.Account
}

func (c *comparison) compareSettings() {
	spec, change := c.in.Spec, plan.Change{Action: plan.Update, Resource: c.Resource}
	var before, after settings
	differ := func(path, was, is string) {
		change.Diff = append(change.Diff, plan.Difference{Path: path, Before: orNil(was), After: orNil(is)})
	}
	if c.team.ID == 0 {
		// GitHub would make it secret, and a secret team can be neither a parent nor a code owner.
		change.Action, spec.Privacy = plan.Create, cmp.Or(spec.Privacy, "closed")
		differ("name", "", spec.Name)
	}
	if spec.Description != nil && strings.TrimSpace(*spec.Description) != strings.TrimSpace(c.team.Description) {
		before.Description, after.Description = &c.team.Description, spec.Description
		differ("description", c.team.Description, *spec.Description)
	}
	if spec.Privacy != "" && spec.Privacy != c.team.Privacy {
		before.Privacy, after.Privacy = c.team.Privacy, spec.Privacy
		differ("privacy", c.team.Privacy, spec.Privacy)
	}
	if parent := c.wantedParent(); parent != nil && *parent != c.team.Parent {
		before.Parent, after.Parent = &c.team.Parent, parent
		differ("parent", c.team.Parent.Name, parent.Name)
		change = c.withMove(change, parent.Name)
	}
	if len(change.Diff) > 0 {
		c.add(change, state{Settings: &before}, state{Settings: &after})
	}
}

// withMove says what a new parent means for the team's people, who have whatever the parent is granted.
func (c *comparison) withMove(change plan.Change, parent string) plan.Change {
	if c.team.Parent.ID != 0 {
		change = change.WithAccess(c.ofEveryone(c.team.Parent.Name, people.Member, ""))
		change.Warnings = append(change.Warnings, "The team loses what "+c.team.Parent.Name+" is granted. "+forkWarning)
	}
	if c.team.ID != 0 && parent != "" {
		change = change.WithAccess(c.ofEveryone(parent, "", people.Member))
		change.Warnings = append(change.Warnings, c.adminWarning()...)
	}
	return change
}

func orNil(text string) any {
	if text == "" {
		return nil
	}
	return text
}

func (c *comparison) changeRole(now people.Membership, role string) {
	// It has no Resource, so that an approval given before the team exists still fits afterwards.
	change := people.ChangeRole(now, role, c.ref.Name)
	switch change.Action {
	case plan.Create:
		change.Warnings = c.adminWarning()
	case plan.Delete:
		change.Warnings = []string{forkWarning}
	}
	c.add(change, state{Person: now.Account, Role: now.Role}, state{Person: now.Account, Role: role})
}

func (c *comparison) admit(wanted people.Wanted) {
	now := people.Membership{Account: wanted.Account, Role: c.team.Members[wanted.ID].Role}
	inOrg, isOutside := c.outsiders[wanted.ID]
	switch {
	case now.Role == wanted.Role:
	case !isOutside:
		c.changeRole(now, wanted.Role)
	case inOrg.Invited || c.isToBeInvited(wanted.Login):
		c.Findings = append(c.Findings, plan.Finding{Status: plan.Pending, Message: fmt.Sprintf(
			"%s can be put in the team after accepting an invitation to the org.", wanted.Name)})
	default:
		c.Findings = append(c.Findings, drifted(
			"%s is not a member of the org, and a team invites nobody. List them under `members`, or invite them on GitHub.", wanted.Name))
	}
}

func (c *comparison) isToBeInvited(login string) bool {
	inOrg := c.in.Policy.Members
	return inOrg != nil && inOrg.Mode.Writes() &&
		slices.ContainsFunc(slices.Concat(inOrg.Owners, inOrg.Members), func(l string) bool { return strings.EqualFold(l, login) })
}

func (c *comparison) treatOthers() {
	var undeclared, unsure []string
	for _, other := range c.declared.Others(c.team.Members) {
		isRemoved := people.IsRemoved(other.ID, c.in.Mode, c.in.Spec.Others, c.in.Memory.Owned)
		switch {
		case !isRemoved && c.in.Spec.Others != policy.OthersReport:
		case c.unsure[other.ID]:
			unsure = append(unsure, other.Name)
		case isRemoved:
			c.changeRole(other, "")
		default:
			undeclared = append(undeclared, other.Name)
		}
	}
	c.Findings = append(c.Findings, people.Undeclared("the team", undeclared)...)
	if unsure != nil {
		c.Findings = append(c.Findings, plan.Finding{Status: plan.Unknown, Message: "Without GraphQL, this GitHub does not show " +
			"whether those in a child team are in this team too, so they are left alone: " + prose.List(unsure, namesShown) + "."})
	}
}

func roleField(name string) string { return "roles." + name }

func (c *comparison) compareRoles() {
	c.Memory.Roles = map[int64]string{}
	writes := c.in.Mode.Writes()
	for _, role := range c.roles {
		if writes && (role.wanted || role.held) || role.wanted && c.in.Memory.Roles[role.ID] != "" {
			c.Memory.Roles[role.ID] = role.Name
		}
		if role.wanted == role.held || !role.wanted && !writes {
			continue
		}
		change := plan.Change{
			Action: plan.Create, Diff: []plan.Difference{{Path: roleField(role.Name), After: true}},
			Warnings: []string{"Everyone in the team, and in the teams below it, gets " + role.Name + " in the whole org."},
		}.WithAccess(c.ofEveryone("", "", role.Name))
		if role.held {
			change = change.Inverse()
			change.Warnings = []string{forkWarning}
		}
		change.Part = "role " + role.Name
		c.add(change, state{OrgRole: role.ID, HasOrgRole: role.held}, state{OrgRole: role.ID, HasOrgRole: role.wanted})
	}
}
