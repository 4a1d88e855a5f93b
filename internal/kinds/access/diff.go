package access

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/roles"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/grants"
	"github.com/plumbline-app/plumbline/internal/control/people"
)

// grantee is a team or a person, with their direct grant or open invitation. Role is zero if they have neither.
type grantee struct {
	grants.Direct
	invited bool
	// names has the names in the policy that stand for the grantee.
	names []string
}

func keyOf(isTeam bool, who plan.Account) string {
	if who.ID == 0 {
		return "new " + teamPrefix + who.Name
	}
	return fmt.Sprint(prefixOf(isTeam), who.ID)
}

func prefixOf(isTeam bool) string {
	if isTeam {
		return teamPrefix
	}
	return userPrefix
}

func (g grantee) key() string { return keyOf(g.IsTeam, g.Who) }

// currentName returns the grantee's name of today, as a policy would write it.
func (g grantee) currentName() string { return prefixOf(g.IsTeam) + strings.ToLower(g.Who.Name) }

func (g grantee) String() string {
	return strings.Replace(prefixOf(g.IsTeam), ":", " ", 1) + g.Who.Name
}

func (g grantee) hasGrant() bool { return g.Role != roles.Role{} && !g.Inherited }

// comparison is the work of one Diff in one repository.
type comparison struct {
	rivals
	live   live
	result control.Result[memory]
	// selected is set if the entry picks the repository, and owned has the keys of the grants that stay the control's own.
	selected bool
	owned    map[string]bool
}

func (kind) Diff(in input, l live) control.Result[memory] {
	switch {
	case in.Repo == nil && in.Removed:
		return control.Result[memory]{Memory: l.names}
	case in.Repo == nil:
		return control.Result[memory]{Memory: l.names, Findings: l.findings, PerRepo: true}
	case !concerns(in):
		return control.Result[memory]{Skip: true}
	}
	return compare(in, l)
}

func compare(in input, l live) control.Result[memory] {
	c := &comparison{rivals: rivalsOf(in), live: l, selected: in.Repo.MayBeIn(in.Spec.Repos), owned: map[string]bool{}}
	c.result.Memory = memory{Selector: in.Memory.Selector, Invited: c.invited(), People: l.people, Invitations: l.invitations}
	if c.selected {
		c.result.Memory.Selector = control.Fingerprint(in.Spec.Repos)
	}
	// What was not read stays the control's own.
	for _, key := range in.Memory.Owned {
		if l.peopleOnly && strings.HasPrefix(key, teamPrefix) {
			c.owned[key] = true
		}
	}
	isQuiet := true
	var observed []grants.Direct
	for _, g := range c.grantees() {
		changes, findings := len(c.result.Changes), len(c.result.Findings)
		c.decide(g)
		if (g.IsTeam || g.invited) && len(c.result.Changes) > changes || g.IsTeam && len(c.result.Findings) > findings {
			isQuiet = false
		}
		if g.hasGrant() {
			observed = append(observed, g.Direct)
		}
	}
	if isQuiet {
		c.result.Memory.Quiet = asked(in)
	}
	c.result.Memory.Owned = slices.Sorted(maps.Keys(c.owned))
	c.result.Resource, c.result.Observed = c.result.Memory.resource(in.Target), control.Fingerprint(observed)
	c.result.Grants = l.record()
	return c.result
}

// invited returns when each person who has not accepted yet was last invited.
func (c *comparison) invited() people.Invitations {
	invited := maps.Clone(c.in.Memory.Invited)
	for _, i := range c.live.invitations {
		delete(invited, i.Invitee.ID)
	}
	for _, i := range c.live.invitations {
		invited = invited.Sent(i.invitee().ID, i.Sent)
	}
	return invited.Awaiting(c.in.Now, func(id int64) bool {
		return slices.ContainsFunc(c.live.people, func(d grants.Direct) bool { return d.Who.ID == id })
	})
}

// grantees returns all who have a grant or an invitation, and those whom the policy names. Teams come first.
func (c *comparison) grantees() []grantee {
	byKey := map[string]grantee{}
	for _, i := range c.live.invitations {
		if !i.Expired {
			offered := grants.Direct{Who: i.invitee(), Outside: true, Role: i.role()}
			byKey[keyOf(false, offered.Who)] = grantee{Direct: offered, invited: true}
		}
	}
	for _, d := range slices.Concat(c.live.people, c.live.teams) {
		byKey[keyOf(d.IsTeam, d.Who)] = grantee{Direct: d}
	}
	accounts := c.in.OrgMemory.Accounts
	for _, name := range slices.Sorted(maps.Keys(accounts)) {
		who, isTeam := accounts[name], strings.HasPrefix(name, teamPrefix)
		if who.ID == nobody || isTeam && c.live.peopleOnly {
			continue
		}
		g, isListed := byKey[keyOf(isTeam, who)]
		if !isListed {
			g.Who, g.IsTeam, g.Outside = who, isTeam, !isTeam && !c.live.isMember[who.ID]
		}
		g.names = append(g.names, name)
		byKey[g.key()] = g
	}
	return slices.SortedFunc(maps.Values(byKey), func(a, b grantee) int {
		return cmp.Or(cmp.Compare(a.currentName(), b.currentName()), cmp.Compare(a.Who.ID, b.Who.ID))
	})
}

// decide plans the change, if any, that this entry makes for one grantee.
func (c *comparison) decide(g grantee) {
	inForce := c.selected && !c.in.Removed
	switch {
	case inForce && c.claimOf(c.in.Spec.entry, g).isMade:
		c.keepDeclared(g)
	case !g.hasGrant():
	case c.owns(g) && !c.isDeclaredElsewhere(g):
		c.owned[g.key()] = true
		c.removeDropped(g)
	case inForce:
		ceiling, applies := c.ceilingFor(g)
		if !applies || !isAbove(g.Role, ceiling) {
			return
		}
		if roles.Compare(g.Role, ceiling) == 0 {
			// The ceiling is another custom role of the same base, and would give what the grantee never had.
			ceiling = ceiling.Plain()
		}
		c.lower(g, ceiling)
	}
}

// isAbove counts two custom roles of one base as above each other, since each may allow what the other does not.
func isAbove(role, ceiling roles.Role) bool {
	return !role.Is(ceiling) && roles.Compare(role, ceiling) >= 0
}

// owns reports whether the control made or adopted a grant. One whose answer was lost counts.
func (c *comparison) owns(g grantee) bool {
	var sent grant
	return slices.Contains(c.in.Memory.Owned, g.key()) ||
		json.Unmarshal(c.in.Unconfirmed, &sent) == nil && keyOf(sent.IsTeam, sent.Who) == g.key()
}

// keepDeclared brings a grantee of the entry to their role, unless another entry has the say.
func (c *comparison) keepDeclared(g grantee) {
	own, changes := c.claimOf(c.in.Spec.entry, g), len(c.result.Changes)
	isRenamed := g.names != nil && c.in.Spec.Grants[g.currentName()] == ""
	if isRenamed && c.in.OrgMemory.Accounts[g.names[0]].Name != g.Who.Name {
		c.report(plan.OK, "The %s has been renamed, and is followed by id. Update the policy.", g)
	}
	switch other := c.declarerOf(g.currentName()); {
	case !own.isKnown || g.names == nil:
		// The org has a finding for the name or the role.
	case isRenamed && other != "":
		c.report(plan.Drifted, "This entry has the %s under an earlier name, and leaves their role to %s. Update the policy.", g, other)
	case !c.yields(g, own.role):
		c.give(g, own.role)
	}
	isAdopted := c.in.Mode.Writes() && own.role != roles.Role{} && len(c.result.Changes) == changes
	if g.Role != (roles.Role{}) && (c.owns(g) || isAdopted && g.hasGrant()) {
		c.owned[g.key()] = true
	}
}

// give plans the change that gives a grantee a declared role.
func (c *comparison) give(g grantee, want roles.Role) {
	shown := want
	if g.invited {
		shown = want.Plain()
	}
	switch {
	case want == roles.Role{} || c.isBelowBase(g, want):
		if g.hasGrant() && (want == roles.Role{} || isAbove(g.Role, c.in.OrgMemory.Base)) {
			c.lower(g, want)
		}
	case g.Inherited && (!c.owns(g) || roles.Compare(want, g.Role) > 0):
		// Once the grant is made, GitHub may go on listing the team for its org role.
		c.set(g, want)
	case g.Inherited:
	case g.Role.Is(shown) && g.invited:
		c.result.Findings = append(c.result.Findings, people.Pending(g.Who))
	case g.Role.Is(shown):
	case g.hasGrant() && roles.Compare(want, g.Role) <= 0:
		c.lower(g, want)
	case !g.hasGrant() && g.Outside:
		if finding, waits := c.result.Memory.Invited.TooSoon(g.Who, c.in.Now); waits {
			c.result.Findings = append(c.result.Findings, finding)
		} else {
			c.set(g, want)
		}
	default:
		c.set(g, want)
	}
}

// isBelowBase reports whether GitHub would refuse a member a role, because the base permission gives more.
func (c *comparison) isBelowBase(g grantee, role roles.Role) bool {
	return !g.IsTeam && !g.Outside && roles.Compare(role, c.in.OrgMemory.Base) < 0
}

// lower plans the change that takes a grant down to a role, or away. It reports whether it could.
func (c *comparison) lower(g grantee, to roles.Role) bool {
	if c.isBelowBase(g, to) && to != (roles.Role{}) {
		if !isAbove(g.Role, c.in.OrgMemory.Base) {
			return false
		}
		to = roles.Role{}
	}
	if g.invited && g.Role.Is(to.Plain()) {
		return false
	}
	if g.Hidden && g.IsTeam {
		c.report(plan.OK, "The %s may have %s through an org role, so any direct grant beneath that is left alone.", g, g.Role.Name)
		return false
	}
	if g.Hidden {
		c.report(plan.Unknown, "The %s may have %s from another source, and GitHub does not show the direct grant beneath that. "+
			"It is left alone: check it on GitHub.", g, g.Role.Name)
		return false
	}
	c.set(g, to)
	return true
}

// removeDropped removes a grant of the control's own that the policy no longer has for this repository.
func (c *comparison) removeDropped(g grantee) {
	if !c.lower(g, roles.Role{}) {
		// It could never be removed, and would keep a control that has left the policy for ever.
		delete(c.owned, g.key())
		return
	}
	if !c.selected && c.in.Memory.Selector == control.Fingerprint(c.in.Spec.Repos) {
		// The policy is as it was, so no rollout has counted this. One edit of a property could strip every repository.
		c.result.Changes[len(c.result.Changes)-1].Hold = "The repository is no longer selected"
	}
}

func (c *comparison) report(status plan.Status, format string, args ...any) {
	c.result.Findings = append(c.result.Findings, plan.Finding{Status: status, Message: fmt.Sprintf(format, args...)})
}
