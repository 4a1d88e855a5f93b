package simulator

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

type team struct {
	id                      int64
	org                     *Org
	name, slug, description string
	privacy                 string // closed or secret
	parent                  *team
	// members are its own, each a "member" or a "maintainer". Those who are only invited to the org are among them.
	members map[*account]string
	// synced is set when an identity provider decides who is in it, and enterprise when the enterprise owns it.
	synced, enterprise bool
	madeByApp          bool
	// ldapDN names the group of a server's LDAP directory that the team is synchronized with, if any.
	ldapDN string
	extras
}

var notInSlug = regexp.MustCompile(`[^a-z0-9_]+`)

func slugOf(name string) string {
	plain := strings.NewReplacer("ä", "a", "é", "e", "ö", "o", "ü", "u").Replace(fold(name))
	return cmp.Or(strings.Trim(notInSlug.ReplaceAllString(plain, "-"), "-"), "team")
}

func (o *Org) team(slug string) *team {
	return first(o.teams, func(t *team) bool { return strings.EqualFold(t.slug, slug) })
}

func (o *Org) teamByID(id int64) *team {
	return first(o.teams, func(t *team) bool { return t.id == id })
}

// ensureTeam returns the team with this name or slug, and creates a closed one if there is none.
func (o *Org) ensureTeam(name string) *team {
	t := cmp.Or(o.team(name), o.team(slugOf(name)))
	if t == nil {
		t = &team{id: o.sim.nextID(), org: o, name: name, slug: slugOf(name), privacy: "closed"}
		o.teams = append(o.teams, t)
		t.announce("created", nil, nil)
	}
	return t
}

// lineage returns the team, its parent, and so on to the top. A grant to any of them reaches the team's members.
func (t *team) lineage() []*team {
	var line []*team
	for ; t != nil; t = t.parent {
		line = append(line, t)
	}
	return line
}

// isWithin reports whether the team is the other one, or lies below it.
func (t *team) isWithin(other *team) bool {
	return t != nil && (t == other || t.parent.isWithin(other))
}

func (t *team) children() []*team {
	return filtered(t.org.teams, func(other *team) bool { return other.parent == t })
}

// withDescendants returns the team and all teams below it.
func (t *team) withDescendants() []*team {
	return filtered(t.org.teams, func(other *team) bool { return other.isWithin(t) })
}

// AddTeam creates the team unless it exists, adds the members to it and to the org, and returns its id.
func (o *Org) AddTeam(name string, members ...string) int64 {
	defer o.sim.writing()()
	return o.ensureTeam(name).add("member", members)
}

// AddMaintainer is AddTeam for the team's maintainers.
func (o *Org) AddMaintainer(name string, maintainers ...string) int64 {
	defer o.sim.writing()()
	return o.ensureTeam(name).add("maintainer", maintainers)
}

// AddChildTeam is AddTeam for a team below another, which is created too unless it exists.
func (o *Org) AddChildTeam(parent, name string, members ...string) int64 {
	defer o.sim.writing()()
	above, t := o.ensureTeam(parent), o.ensureTeam(name)
	t.parent = above
	return t.add("member", members)
}

// AddSyncedTeam is AddTeam for a team whose members come from an identity provider.
func (o *Org) AddSyncedTeam(name string, members ...string) int64 {
	defer o.sim.writing()()
	t := o.ensureTeam(name)
	t.synced = true
	return t.add("member", members)
}

// AddLDAPTeam is AddSyncedTeam on a server that uses LDAP. There only the team's ldap_dn tells of it.
func (o *Org) AddLDAPTeam(name string, members ...string) int64 {
	defer o.sim.writing()()
	t := o.ensureTeam(name)
	t.synced, t.ldapDN = true, "cn="+t.slug+",ou=teams,dc=example,dc=com"
	return t.add("member", members)
}

// AddEnterpriseTeam brings a team of the enterprise into the org, with its members. Its slug is "ent:" and the name.
func (o *Org) AddEnterpriseTeam(name string, members ...string) int64 {
	defer o.sim.writing()()
	t := &team{id: o.sim.nextID(), org: o, name: name, slug: "ent:" + slugOf(name), privacy: "closed", enterprise: true}
	o.teams = append(o.teams, t)
	return t.add("member", members)
}

func (t *team) add(role string, logins []string) int64 {
	for _, login := range logins {
		a := t.org.sim.user(login)
		put(&t.members, a, role)
		if t.org.members[a].role == "" {
			t.org.members[a] = membership{role: "member", indirect: t.enterprise}
		}
	}
	return t.id
}

// RenameTeam changes a team's name and slug.
func (o *Org) RenameTeam(from, to string) {
	defer o.sim.writing()()
	t := o.team(from)
	changes := object{"name": object{"from": t.name}}
	t.name, t.slug = to, slugOf(to)
	t.announce("edited", object{"changes": changes}, nil)
}

// DeleteTeam removes a team, and the teams below it.
func (o *Org) DeleteTeam(slug string) {
	defer o.sim.writing()()
	o.team(slug).remove(nil)
}

func (t *team) remove(sender *account) {
	for _, gone := range t.withDescendants() {
		t.org.teams = without(t.org.teams, gone)
		for _, role := range t.org.orgRoles() {
			role.teams = without(role.teams, gone)
		}
		gone.announce("deleted", nil, sender)
	}
}

// A TeamState is what a team is like. The zero value stands for no team.
type TeamState struct {
	ID                         int64 `json:"-"`
	Name, Description, Privacy string
	Parent                     string            // a slug
	Members                    map[string]string // its own, by login: "member" or "maintainer", as GitHub shows it
	Roles                      []string          // the org roles that it was given itself
}

// Team returns the team with this slug.
func (o *Org) Team(slug string) TeamState {
	defer o.sim.reading()()
	if t := o.team(slug); t != nil {
		return t.state()
	}
	return TeamState{}
}

func (t *team) state() TeamState {
	state := TeamState{ID: t.id, Name: t.name, Description: t.description, Privacy: t.privacy}
	if t.parent != nil {
		state.Parent = t.parent.slug
	}
	for a := range t.members {
		put(&state.Members, a.login, t.roleOf(a))
	}
	for _, role := range t.org.orgRoles() {
		if slices.Contains(role.teams, t) {
			state.Roles = append(state.Roles, role.name)
		}
	}
	return state
}

func (o *Org) recordTeams(record recorder) {
	for _, t := range o.teams {
		record("teams/"+t.slug, t.state())
	}
}

// announce sends a team event. A nil sender is Owner.
func (t *team) announce(action string, fields object, sender *account) {
	payload := func() object { return merged(fields, object{"team": t.json()}) }
	t.org.emit(event{name: "team", action: action, sender: sender, fields: payload})
}

func (t *team) url() string {
	return fmt.Sprintf("%s/organizations/%d/team/%d", t.org.sim.APIURL, t.org.ID, t.id)
}

func (t *team) briefJSON() object {
	owner := "organization"
	if t.enterprise {
		owner = "enterprise"
	}
	return object{
		"id": t.id, "node_id": nodeID("T", t.id), "name": t.name, "slug": t.slug, "description": orNull(t.description),
		"type": owner, "privacy": t.privacy, "notification_setting": "notifications_enabled", "permission": "pull",
		"url": t.url(), "html_url": t.org.sim.URL + "/orgs/" + t.org.login + "/teams/" + t.slug,
		"members_url": t.url() + "/members{/member}", "repositories_url": t.url() + "/repos",
	}
}

func (t *team) json() object {
	out := t.briefJSON()
	out["parent"] = nil
	if t.parent != nil {
		out["parent"] = t.parent.briefJSON()
	}
	return out
}

func (t *team) fullJSON() object {
	out := t.json()
	if t.ldapDN != "" {
		out["ldap_dn"] = t.ldapDN
	}
	return merged(out, object{
		"members_count": len(t.everyone()), "repos_count": 0, "created_at": longAgo, "updated_at": longAgo,
		"organization": merged(t.org.publicJSON(), object{"description": ""}),
	})
}
