package access

import (
	"cmp"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/roles"
	"github.com/plumbline-app/plumbline/policy"
)

// rivals settles which of the entries that select one repository has the say on a grant. An entry only ever writes its own
// roles and ceilings, so none carries out what another's held version asks for.
type rivals struct {
	in input
	// newest has the other entries of the newest policy, and all has the peers of the entry's own version too.
	newest, all []entry
	// successor is this entry in the newest policy, if that selects the repository.
	successor entry
}

func rivalsOf(in input) rivals {
	r := rivals{in: in}
	selecting := slices.DeleteFunc(slices.Clone(in.Policy.Access), func(a policy.Access) bool { return !in.Repo.MayBeIn(a.Repos) })
	for _, e := range entriesOf(selecting) {
		if e.ID == in.ID {
			r.successor = e
		} else {
			r.newest = append(r.newest, e)
		}
	}
	stored := slices.DeleteFunc(slices.Clone(in.Spec.Peers), func(e entry) bool { return !in.Repo.MayBeIn(e.Repos) })
	r.all = append(stored, r.newest...)
	return r
}

// claim is what one entry declares for one grantee. Its role is zero for `none`.
type claim struct {
	role roles.Role
	// isKnown is false if the org has no role of the declared name.
	isMade, isKnown bool
}

func (r rivals) claimOf(e entry, g grantee) (best claim) {
	names := g.names
	if _, isResolved := r.in.OrgMemory.Accounts[g.currentName()]; !isResolved {
		names = append(slices.Clip(names), g.currentName())
	}
	for _, name := range names {
		if e.Grants[name] == "" {
			continue
		}
		role, isKnown := r.in.OrgMemory.role(e.Grants[name])
		if !best.isKnown || isKnown && precedence(role, best.role) > 0 {
			best = claim{role: role, isMade: true, isKnown: isKnown}
		}
	}
	return best
}

// precedence orders declared roles: the higher wins, and `none` beats all. Of two custom roles of one base, the name decides.
func precedence(a, b roles.Role) int {
	if (a == roles.Role{}) || (b == roles.Role{}) {
		return roles.Compare(b, a)
	}
	return cmp.Or(roles.Compare(a, b), cmp.Compare(b.Name, a.Name))
}

// counts reports whether another entry can overrule this one. One that only reports overrules none that writes.
func (r rivals) counts(other entry) bool { return r.in.YieldsTo(other.ID, other.Mode) }

// isHeld reports whether another entry waits for `apply`. What it would see to must then not go without repair.
func (r rivals) isHeld(other entry) bool { return slices.Contains(r.in.Held, other.ID) }

// goesFirst picks one of two entries that want the same, so that a plan has the change once.
func (r rivals) goesFirst(other entry) bool {
	if other.Mode == r.in.Mode {
		return other.ID < r.in.ID
	}
	return other.Mode.AtMost(r.in.Mode) == r.in.Mode
}

// yields reports whether a grantee's role is another entry's to set.
func (r rivals) yields(g grantee, own roles.Role) bool {
	isOutdated := r.in.Superseded && r.claimOf(r.successor, g) != claim{role: own, isMade: true, isKnown: true}
	return slices.ContainsFunc(r.all, func(other entry) bool {
		theirs := r.claimOf(other, g)
		switch {
		case !r.counts(other):
			return false
		case isOutdated && !r.isHeld(other) && r.hasMovedOn(other, g):
			return true
		case !theirs.isKnown:
			return false
		case theirs.role == own:
			return r.goesFirst(other) && !r.isHeld(other)
		case r.isHeld(other) && own != roles.Role{} && theirs.role != roles.Role{} && roles.Compare(g.Role, own) < 0:
			return false
		}
		return precedence(theirs.role, own) > 0
	})
}

// hasMovedOn reports whether another entry touches a grantee, and may be in force in a version that no longer yields to
// this one.
func (r rivals) hasMovedOn(other entry, g grantee) bool {
	if r.claimOf(other, g).isMade {
		return true
	}
	return ceilingOf(other, g) != "" && !r.claimOf(r.successor, g).isMade
}

// declarerOf returns the id of another entry that counts and has a grantee under a name, or "".
func (r rivals) declarerOf(name string) string {
	for _, other := range r.newest {
		if r.counts(other) && other.Grants[name] != "" {
			return other.ID
		}
	}
	return ""
}

// isDeclaredElsewhere reports whether the newest policy has a grantee in another entry, so that a grant is let go and not
// removed when it leaves this one.
func (r rivals) isDeclaredElsewhere(g grantee) bool {
	return slices.ContainsFunc(r.newest, func(other entry) bool {
		theirs := r.claimOf(other, g)
		return theirs.isMade && (theirs.role != roles.Role{} || !theirs.isKnown || r.counts(other))
	})
}

func ceilingOf(e entry, g grantee) string {
	switch {
	case g.IsTeam:
		return e.Others.Teams
	case g.Outside:
		return e.Others.Outside
	}
	return e.Others.Members
}

// ceilingFor returns the entry's ceiling for a grantee whom it does not declare, and whether that is the one that applies.
func (r rivals) ceilingFor(g grantee) (ceiling roles.Role, applies bool) {
	own, exists := r.in.OrgMemory.role(ceilingOf(r.in.Spec.entry, g))
	if !exists {
		return own, false
	}
	ceiling = own
	for _, other := range r.all {
		acts := r.counts(other) && !r.isHeld(other)
		theirs := r.claimOf(other, g)
		if theirs.isMade && (acts || !theirs.isKnown) {
			return ceiling, false
		}
		// An entry that does not write spares the role that it declares, and no more.
		if roles.Compare(theirs.role, ceiling) > 0 {
			ceiling = theirs.role
		}
		lowest, exists := r.in.OrgMemory.role(ceilingOf(other, g))
		order := cmp.Or(roles.Compare(lowest, own), cmp.Compare(lowest.Name, own.Name))
		if acts && exists && (order < 0 || order == 0 && r.goesFirst(other)) {
			return ceiling, false
		}
	}
	return ceiling, true
}
