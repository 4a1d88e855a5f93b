package safesettings

import (
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/policy"
)

// withPolicyNames returns a ruleset whose bypass actors and reviewers are named as a policy names them.
// Whatever is not a plain case is left as it is, for the policy's checks to refuse.
func (c *converter) withPolicyNames(v value, subject string) value {
	copied := *v
	copied.Items = nil
	for _, item := range v.Items {
		item = c.withPolicyNames(item, subject)
		switch v.Key {
		case "bypass_actors":
			c.nameActor(item, subject)
		case "required_reviewers":
			nameReviewer(item)
		}
		copied.Items = append(copied.Items, item)
	}
	return &copied
}

// nameActor turns {name: ops, actor_type: Team} into {team: ops}.
func (c *converter) nameActor(actor value, subject string) {
	name, kind := actor.Get("name"), actor.Get("actor_type")
	keys := map[string]string{"team": "team", "user": "user", "integration": "app", "repositoryrole": "role"}
	key := keys[strings.ToLower(kind.Text())]
	if name.IsNull() {
		drop(actor, name)
		return
	}
	if key == "" || !actor.Get("actor_id").IsNull() {
		return
	}
	name.Key = key
	drop(actor, kind, actor.Get("actor_id"))
	if role := strings.ToLower(name.Text()); key == "role" && (role == "write" || role == "maintain") {
		c.check(name, subject, "safe-settings uses another id for the role %s, so the plan may show a change", role)
	}
}

// nameReviewer turns {reviewer: {slug: ops, type: Team}} into {team: ops}.
func nameReviewer(entry value) {
	reviewer := entry.Get("reviewer")
	slug, kind := reviewer.Get("slug"), reviewer.Get("type")
	if slug.IsNull() || !reviewer.Get("id").IsNull() || !kind.IsNull() && !strings.EqualFold(kind.Text(), "Team") {
		return
	}
	slug.Key = "team"
	drop(entry, reviewer)
	entry.Items = append(entry.Items, slug)
}

func drop(from value, fields ...value) {
	from.Items = slices.DeleteFunc(from.Items, func(field *policy.Value) bool { return slices.Contains(fields, field) })
}
