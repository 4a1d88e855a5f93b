// Package roles works out who can do what in a repository, from the grants of the repository and of its org.
package roles

import (
	"cmp"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

// Role is a role in a repository. The zero value is no role.
type Role struct {
	Name string `json:"name"`
	// Base is the built-in role to which a custom one adds.
	Base string `json:"base,omitempty"`
}

var builtIn = []string{"read", "triage", "write", "maintain", "admin"}

// BuiltIn returns the built-in role with a name, and whether there is one. GitHub also says pull and push.
func BuiltIn(name string) (Role, bool) {
	name = strings.ToLower(name)
	name = cmp.Or(map[string]string{"pull": "read", "push": "write"}[name], name)
	if !slices.Contains(builtIn, name) {
		return Role{}, false
	}
	return Role{Name: name}, true
}

// Plain returns the built-in role that r is, or adds to.
func (r Role) Plain() Role { return Role{Name: cmp.Or(r.Base, r.Name)} }

// Is reports whether two roles are the same.
func (r Role) Is(other Role) bool { return strings.EqualFold(r.Name, other.Name) }

// Compare orders roles from the lowest up. A custom role is just above its base, and level with others of that base.
func Compare(a, b Role) int { return cmp.Compare(a.level(), b.level()) }

func (r Role) level() int {
	level := 2 * slices.Index(builtIn, r.Plain().Name)
	if r.Base != "" {
		level++
	}
	return level
}

// Source is a way of coming by a role.
type Source string

// The sources.
const (
	Owner   Source = "owner"
	Member  Source = "member"
	Base    Source = "base"
	Direct  Source = "direct"
	Team    Source = "team"
	OrgRole Source = "role"
	// Hidden stands for a part of the org that GitHub would not show.
	Hidden Source = "hidden"
)

// Grant is one fact from which access follows.
//
// In an org, Person is an [Owner], a [Member], in the [Team] Group or one of its child teams, or holds the [OrgRole] Group,
// which gives Role everywhere. [Base] has the Role of every member. In a repository, Role is given to Person if the source
// is [Direct], and to Group if it is [Team].
type Grant struct {
	Source Source       `json:"source"`
	Person plan.Account `json:"person,omitzero"`
	Group  plan.Account `json:"group,omitzero"`
	Role   Role         `json:"role,omitzero"`
	// AtMost is set if Role is the person's highest from any source, and the direct one may be lower.
	AtMost bool `json:"at_most,omitempty"`
	// What names the part that is [Hidden].
	What string `json:"what,omitempty"`
}

// Record is the grants of an org or of a repository, as they were read at one time.
type Record struct {
	Grants []Grant `json:"grants,omitempty"`
	// Properties are a repository's custom properties. They are nil if they could not be read.
	Properties map[string][]string `json:"properties"`
	// Unread is set if the place could not be read. Skipped lists the sources that were not read this time, to save requests.
	Unread  bool     `json:"unread,omitempty"`
	Skipped []Source `json:"skipped,omitempty"`
	// Resumes is set if the control that read the repository had not been following its grants.
	Resumes bool `json:"-"`
}

// Missing returns the grants that other lacks.
func Missing(grants, other []Grant) []Grant {
	present := make(map[Grant]bool, len(other))
	for _, grant := range other {
		present[grant] = true
	}
	return slices.DeleteFunc(slices.Clone(grants), func(grant Grant) bool { return present[grant] })
}
