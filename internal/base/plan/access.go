package plan

// Account is a person or a team. Name is the login or the slug. ID is zero for a team that does not exist yet.
type Account struct {
	ID   int64  `json:"id"`
	Name string `json:"name"`
}

// Access says that a change takes someone from one role to another. The role is in the team that InTeam names, or else
// in the change's place: its repository, or the org.
type Access struct {
	Who Account `json:"who"`
	// IsTeam is set if Who is a team. People are then its members, those of its child teams included.
	IsTeam bool      `json:"is_team,omitempty"`
	People []Account `json:"people,omitempty"`
	// Uncounted is set if the team's members could not be read, so that they may be any number.
	Uncounted bool   `json:"uncounted,omitempty"`
	InTeam    string `json:"in_team,omitempty"`
	// From and To are roles as the policy names them, such as "write", "owner" or "maintainer". Empty is no role.
	From string `json:"from,omitempty"`
	To   string `json:"to,omitempty"`
	// Risk is [Grants] or [Removes]. Custom roles have no order, so only the kind can tell.
	Risk Risk `json:"risk"`
}

// Affected returns the people whose access changes: the person, or the team's members.
func (a Access) Affected() []Account {
	if a.IsTeam {
		return a.People
	}
	return []Account{a.Who}
}

// DeletesTeam reports whether a team's people lose their place in that team itself.
func (a Access) DeletesTeam() bool { return a.IsTeam && a.InTeam == a.Who.Name && a.To == "" }

// inverse returns the access that undoes this one.
func (a Access) inverse() Access {
	a.From, a.To = a.To, a.From
	if a.Risk == Grants {
		a.Risk = Removes
	} else {
		a.Risk = Grants
	}
	return a
}

// WithAccess returns the change with more that it does to someone's access, and with the risk that follows from that.
func (c Change) WithAccess(access ...Access) Change {
	for _, a := range access {
		c.Access = append(c.Access, a)
		if c.Risk != Removes {
			c.Risk = a.Risk
		}
	}
	return c
}
