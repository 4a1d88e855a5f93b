package members

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/policy"
)

const removalWarning = "Leaving the org deletes their forks of its private repositories, and takes them out of every team."

// comparison builds the result of one Diff.
type comparison struct {
	live
	in input
	control.Result[memory]
	// removals come last: a new version is held if its first change is, and a removal must not hold up an invitation.
	removals []plan.Change
	// undeclared names those whom the control only reports.
	undeclared []string
}

func (kind) Diff(in input, l live) control.Result[memory] {
	c := &comparison{live: l, in: in}
	c.Findings = slices.Clone(l.declared.Findings)
	c.Memory.Owned = l.declared.Owned(in.Mode, in.Memory.Owned, l.members)
	c.rememberInvitations()
	for _, wanted := range l.declared.People {
		if wanted.Role == people.Owner || !c.isOwner(wanted.ID) {
			c.admit(wanted)
		}
	}
	// Owners are demoted only after the declared ones have been promoted.
	for _, member := range people.Sorted(l.members) {
		if member.Role == people.Owner && l.declared.RoleOf(member.ID) != people.Owner {
			c.demote(member)
		}
	}
	for _, other := range l.declared.Others(l.members) {
		c.treatOther(other)
	}
	for _, i := range l.invitations {
		if i.Invitee == 0 {
			c.treatEmailInvitation(i)
		}
	}
	c.Findings = append(c.Findings, people.Undeclared("the org", c.undeclared)...)
	c.Changes = append(c.Changes, c.removals...)
	return c.Result
}

func (c *comparison) isOwner(id int64) bool { return c.members[id].Role == people.Owner }

func (c *comparison) find(status plan.Status, format string, args ...any) {
	c.Findings = append(c.Findings, plan.Finding{Status: status, Message: fmt.Sprintf(format, args...)})
}

func (c *comparison) rememberInvitations() {
	sent := c.in.Memory.Invitations
	c.Memory.Invitees = map[int64]int64{}
	for _, i := range c.invitations {
		if i.Invitee != 0 {
			sent, c.Memory.Invitees[i.ID] = sent.Sent(i.Invitee, i.Created), i.Invitee
		}
	}
	c.Memory.Invitations = sent.Awaiting(c.in.Now, func(id int64) bool { return c.members[id].IsActive() })
}

// admit invites or promotes someone who is declared.
func (c *comparison) admit(wanted people.Wanted) {
	now := c.members[wanted.ID]
	now.Account = wanted.Account
	if now.Invited {
		c.Findings = append(c.Findings, people.Pending(now.Account))
	}
	if now.Role == wanted.Role {
		return
	}
	change := changeRole(now, wanted.Role)
	finding, tooSoon := c.Memory.Invitations.TooSoon(now.Account, c.in.Now)
	if now.Role == "" && tooSoon {
		c.Findings = append(c.Findings, finding)
		if wanted.Role != people.Owner || c.in.InForce {
			return
		}
		// A rollout that adds an owner must show the invitation, or that would be sent later without anyone's approval.
	}
	if wanted.Role == people.Owner {
		change.HoldsRollout = "The rollout adds an owner"
	}
	c.Changes = append(c.Changes, change)
}

// joinedOwners returns the declared owners who have joined the org, and so are owners or are about to be promoted.
func (c *comparison) joinedOwners() (ids []int64) {
	for _, wanted := range c.declared.People {
		if wanted.Role == people.Owner && c.members[wanted.ID].IsActive() {
			ids = append(ids, wanted.ID)
		}
	}
	return ids
}

// demote makes a plain member of an owner, or of someone invited to be one, who is not declared as an owner.
func (c *comparison) demote(owner people.Membership) {
	if owner.Invited && c.declared.RoleOf(owner.ID) != "" {
		c.Findings = append(c.Findings, people.Pending(owner.Account))
	}
	switch {
	case c.in.Spec.Owners == nil:
	case owner.Invited && c.declared.RoleOf(owner.ID) == "" && isLeaving(c.in, owner):
		// The invitation is cancelled instead.
	case owner.Invited:
		c.Changes = append(c.Changes, changeRole(owner, people.Member))
	case c.joinedOwners() == nil:
		c.Memory.Spared = append(c.Memory.Spared, owner.ID)
		c.find(plan.Drifted, "%s is an owner against the policy, and stays one until a declared owner has joined the org.", owner.Name)
	default:
		change := changeRole(owner, people.Member)
		change.After = control.JSON(state{Who: owner.Account, Role: people.Member, Owners: c.joinedOwners()})
		change.HoldsRollout = "The rollout demotes an owner"
		if slices.Contains(c.in.Memory.Spared, owner.ID) {
			c.Memory.Spared = append(c.Memory.Spared, owner.ID)
			change.Hold = "A declared owner has joined, so the earlier owners can be demoted now"
		}
		c.Changes = append(c.Changes, change)
	}
}

// isLeaving reports whether the policy takes someone who is not declared out of the org.
func isLeaving(in input, other people.Membership) bool {
	if other.Role == people.Owner && in.Spec.Owners == nil {
		return false
	}
	return people.IsRemoved(other.ID, in.Mode, in.Spec.Others, in.Memory.Owned)
}

func (c *comparison) treatOther(other people.Membership) {
	switch {
	case other.Role == people.Owner && c.in.Spec.Owners == nil:
	case !isLeaving(c.in, other):
		if c.in.Spec.Others == policy.OthersReport {
			c.undeclared = append(c.undeclared, other.Name)
		}
	case other.Invited:
		c.Changes = append(c.Changes, changeRole(other, ""))
	case other.ViaEnterprise:
		c.find(plan.Drifted, "%s is a member through a team of the enterprise, and can be removed only there.", other.Name)
	case other.Role == people.Member || c.joinedOwners() != nil:
		// An owner is demoted first, by a change of its own that need not wait.
		other.Role = people.Member
		change := changeRole(other, "")
		change.Hold, change.Warnings = "The change removes someone from the org", []string{removalWarning}
		c.removals = append(c.removals, change)
	}
}

// treatEmailInvitation deals with an invitation that names no account. It may be meant for someone who is declared, so it
// is cancelled only if it would make an owner. GitHub cannot lower it.
func (c *comparison) treatEmailInvitation(i invitation) {
	address := cmp.Or(i.Email, i.Login)
	switch {
	case i.role() == people.Owner && c.in.Spec.Owners != nil:
		c.Changes = append(c.Changes, plan.Change{
			Action: plan.Delete, Resource: "invitation/" + strconv.FormatInt(i.ID, 10), Part: "invitation of " + address,
			Diff:   []plan.Difference{{Path: "invitations." + address, Before: people.Owner}},
			Before: control.JSON(state{EmailInvitation: i.ID, Role: people.Owner}),
			After:  control.JSON(state{EmailInvitation: i.ID}),
		})
	case c.in.Spec.Others != policy.OthersKeep:
		c.undeclared = append(c.undeclared, address+" (invited by email)")
	}
}

// changeRole returns the change that takes someone to a role, or out of the org if that is empty.
func changeRole(now people.Membership, role string) plan.Change {
	change := people.ChangeRole(now, role, "")
	change.Resource = strconv.FormatInt(now.ID, 10)
	if now.Invited || now.Role == "" {
		change.Part = "invitation of " + change.Part
	}
	change.Before = control.JSON(state{Who: now.Account, Role: now.Role, Joined: now.IsActive()})
	change.After = control.JSON(state{Who: now.Account, Role: role})
	return change
}
