package policy

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/shape"
)

// Access is the control access/NAME: the direct grants of the selected repositories.
//
// A role is read, triage, write, maintain, admin, the name of a custom role, or [NoRole].
type Access struct {
	Name  string    `json:"name"`
	Mode  Mode      `json:"mode"`
	Repos *Selector `json:"repos,omitempty"`
	// Teams has the role of each slug, and Users that of each login.
	Teams  map[string]string `json:"teams,omitempty"`
	Users  map[string]string `json:"users,omitempty"`
	Others Ceilings          `json:"others,omitzero"`
}

// Ceilings has the highest role that a direct grant may give if no entry declares it. An empty one touches nothing.
type Ceilings struct {
	Teams   string `json:"teams,omitempty"`
	Members string `json:"members,omitempty"`
	Outside string `json:"outside,omitempty"`
}

// NoRole stands for having no direct grant.
const NoRole = "none"

var (
	cleanRoleName     = matching(`[^\p{Cc}]{1,100}`, "a role: write read, triage, write, maintain, admin, none or a custom role")
	cleanGranteeTeam  = matching(`(ent:)?\w[\w.-]{0,199}`, "a team's slug as it appears in GitHub's addresses, without the org or @")
	cleanGranteeLogin = matching(`\w[\w-]{0,99}`, "a login: write it without @")
)

func accessKeys() shape.Shape {
	role := func(name string) shape.Shape { return shape.Text(name).Cleaned(cleanRole) }
	return named("access",
		selectorKeys(),
		role("teams").Map().About("The role of each team, by slug: read, triage, write, maintain, admin, a custom role, or none."),
		role("users").Map().About("The role of each person, by login."),
		shape.Object("others", role("teams"), role("members"), role("outside")).
			About("Ceilings for the direct grants that no entry declares. One that is left out touches nothing."),
	).List().About("Who has a direct grant on the selected repositories.")
}

func cleanRole(text string) (string, error) {
	word := strings.ToLower(text)
	word = cmp.Or(map[string]string{"pull": "read", "push": "write"}[word], word)
	if slices.Contains([]string{NoRole, "read", "triage", "write", "maintain", "admin"}, word) {
		return word, nil
	}
	// Elsewhere `others` takes these words, and here they would pass for custom roles.
	if slices.Contains([]Others{OthersKeep, OthersReport, OthersDelete}, Others(word)) {
		return "", fmt.Errorf("%s is not a role: write the highest role that is allowed, or none", quote(text))
	}
	return cleanRoleName(text)
}

func (r *resolver) finishAccess(c control) {
	r.warnIfNothingToCheck(c, "teams", "users", "others")
	r.checkGrantees(c.get("teams"), cleanGranteeTeam)
	r.checkGrantees(c.get("users"), cleanGranteeLogin)
}

// checkGrantees checks the keys of a map of roles. Letter case does not tell two of them apart.
func (r *resolver) checkGrantees(grants *node, clean func(string) (string, error)) {
	if !grants.is(objectNode) {
		return
	}
	seen := map[string]*node{}
	for _, grant := range grants.children {
		if _, err := clean(grant.key); err != nil {
			r.fail(grant.keyAt, "%s: %v", grants.key, err)
		}
		name := strings.ToLower(grant.key)
		if first := seen[name]; first != nil {
			r.fail(grant.keyAt, "%s already has a role as %s: spell the two alike, or keep one", quote(grant.key), quote(first.key))
		}
		seen[name] = grant
	}
}
