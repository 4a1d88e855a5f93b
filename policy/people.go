package policy

import (
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/shape"
)

// Members is the control members: who belongs to the organization. Its mode is above report only if it says so itself.
type Members struct {
	Mode Mode `json:"mode"`
	// Owners are exactly the organization's owners. If it is nil, owners are left alone.
	Owners  []string `json:"owners,omitempty"`
	Members []string `json:"members,omitempty"`
	Others  Others   `json:"others"`
}

// Team is the control team/SLUG. What it does not state is left alone.
type Team struct {
	Name        string  `json:"name"` // the slug, in lower case
	Mode        Mode    `json:"mode"`
	Description *string `json:"description,omitempty"`
	Privacy     string  `json:"privacy,omitempty"`
	// Parent is a slug, or "" for a team at the top.
	Parent *string `json:"parent,omitempty"`
	// If Maintainers and Members are both nil, the team's membership is left alone.
	Maintainers []string `json:"maintainers,omitzero"`
	Members     []string `json:"members,omitzero"`
	Others      Others   `json:"others"`
	// Roles names organization roles.
	Roles []string `json:"roles,omitempty"`
}

const maxLogins = 50_000 // in one list

var (
	cleanMemberLogin = matching(`[\w-]{1,100}`, "a login: write it without @, and not an email address")
	cleanTeamText    = matching(`[\w-]{1,200}`, "a team's slug: write it as in the team's address, such as site-reliability")
)

func cleanTeamName(text string) (string, error) {
	slug, err := cleanTeamText(text)
	return strings.ToLower(slug), err
}

func cleanParentTeam(text string) (string, error) {
	if text == "" {
		return "", nil
	}
	return cleanTeamName(text)
}

func logins(name string) shape.Shape {
	return shape.Text(name).Cleaned(cleanMemberLogin).List().AtMost(maxLogins)
}

func otherPeople() shape.Shape {
	return shape.Enum("others", string(OthersKeep), string(OthersReport), string(OthersDelete)).Or(string(OthersKeep)).
		About("What becomes of the members that neither list has.")
}

func memberKeys() shape.Shape {
	return single("members",
		shape.Text("owners").Cleaned(cleanMemberLogin).SomeOf().AtMost(maxLogins).
			About("Exactly who owns the organization. By default, owners are left alone."),
		logins("members").About("Who belongs to it besides."),
		otherPeople(),
	).About("The organization's people. It writes only if its own mode is manual or enforce.")
}

func teamKeys() shape.Shape {
	return shape.Object("teams",
		shape.Text("name").Cleaned(cleanTeamName).Require().About("The team's slug."),
		modeKey(),
		aboutKey(),
		shape.Text("description"),
		shape.Enum("privacy", "closed", "secret").About("A closed team is visible to all members. A new team is closed by default."),
		shape.Text("parent").Cleaned(cleanParentTeam).About(`The slug of the team above it, or "" for none.`),
		logins("maintainers"),
		logins("members").About("With neither this nor maintainers, membership is left alone."),
		otherPeople(),
		shape.Text("roles").Cleaned(cleanName).List().AtMost(100).About("Organization roles, such as security_manager."),
	).List().About("Teams, and who is in them.")
}

func (r *resolver) finishMembers(c control) { r.refuseTwoRoles(c, "owners") }

func (r *resolver) finishTeam(c control) {
	r.refuseTwoRoles(c, "maintainers")
	others := c.get("others").str()
	if others != "" && others != string(OthersKeep) && !c.has("members") && !c.has("maintainers") {
		r.warn(c.get("others").at, "others does nothing without members or maintainers: write members: [] for an empty team")
	}
}

// refuseTwoRoles refuses a login that is under members and under the key for a higher role.
func (r *resolver) refuseTwoRoles(c control, higher string) {
	isHigher := map[string]bool{}
	for _, login := range c.get(higher).strings() {
		isHigher[strings.ToLower(login)] = true
	}
	for _, login := range c.get("members").all() {
		if isHigher[strings.ToLower(login.str())] {
			r.fail(login.at, "%s is under %s too: keep one of the two", quote(login.str()), higher)
		}
	}
}

// checkTeamTree refuses a team that lies below itself. It makes parents and children closed, since GitHub nests no others.
func (r *resolver) checkTeamTree() {
	teams := map[string]*node{}
	for _, team := range r.merged.get("teams").all() {
		teams[nameOf(team)] = team
	}
	for _, team := range r.merged.get("teams").all() {
		parent := team.get("parent")
		if parent.str() == "" {
			continue
		}
		above := teams[parent.str()]
		r.needClosed(team)
		r.needClosed(above)
		for steps := 0; above != nil && above != team && steps < len(teams); steps++ {
			above = teams[above.get("parent").str()]
		}
		if above == team {
			r.fail(parent.at, "the team %s would lie below itself", quote(nameOf(team)))
		}
	}
}

func (r *resolver) needClosed(team *node) {
	if team.is(objectNode) && team.ensure("privacy", "closed").str() == "secret" {
		r.fail(team.get("privacy").at, "the team %s has a parent or a child, so it cannot be secret", quote(nameOf(team)))
	}
}

// namedTeams returns the slug of each team that a policy refers to, in order.
func namedTeams(resolved *node) (slugs []string) {
	resolved.walk(func(n *node) {
		switch n.key {
		case "team", "parent":
			slugs = append(slugs, n.str())
		case "teams": // a list of slugs, or a map from slugs to roles
			for _, child := range n.children {
				if child.key != "" {
					slugs = append(slugs, child.key)
				} else {
					slugs = append(slugs, child.str())
				}
			}
		case "reviewers":
			for _, reviewer := range n.strings() {
				if slug, isTeam := strings.CutPrefix(reviewer, "team:"); isTeam {
					slugs = append(slugs, slug)
				}
			}
		case "admins", "who":
			for _, principal := range n.strings() {
				_, slug, _ := strings.Cut(principal, "/")
				slugs = append(slugs, slug)
			}
		}
	})
	for i, slug := range slugs {
		slugs[i] = strings.ToLower(slug)
	}
	slices.Sort(slugs)
	return slices.DeleteFunc(slices.Compact(slugs), func(slug string) bool { return slug == "" })
}
