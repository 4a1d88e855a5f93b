// Package people has what the kinds that give access share: finding the person or team that a name in the policy stands
// for, and keeping track of invitations.
//
// A name is pinned to the id that had it first, for all controls alike. So a rename is followed, and whoever takes the
// freed name gets nothing.
package people

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
)

// Entity is GitHub's JSON for a user or a team, as far as it says who that is.
type Entity struct {
	ID    int64  `json:"id"`
	Login string `json:"login"`
	Slug  string `json:"slug"`
	Type  string `json:"type"`
}

// Account returns its id with its login or slug.
func (e Entity) Account() plan.Account { return plan.Account{ID: e.ID, Name: cmp.Or(e.Login, e.Slug)} }

// Known has people, or teams, that GitHub has just listed. Finding one of them costs no request. The zero value is empty.
type Known struct {
	byName map[string]plan.Account
	byID   map[int64]plan.Account
}

// Add notes more accounts.
func (k *Known) Add(accounts ...plan.Account) {
	if k.byID == nil {
		k.byName, k.byID = map[string]plan.Account{}, map[int64]plan.Account{}
	}
	for _, account := range accounts {
		k.byName[strings.ToLower(account.Name)], k.byID[account.ID] = account, account
	}
}

// Found is what a name in the policy stands for. Its account has the name of today, and is blank if there is none.
type Found struct {
	plan.Account
	// Taken is set if another account has the name that the policy uses.
	Taken bool
	// Findings says that there is no such account, or notes that it was renamed. Otherwise it is empty.
	Findings []plan.Finding
}

// Directory finds people and teams for one control in one place.
type Directory struct {
	Clients *control.Clients
	Target  control.Target
}

// Reading returns a directory for a caller outside any control, such as an import. It lists people, and finds no names.
func Reading(client *github.Client, org string) Directory {
	return Directory{Clients: &control.Clients{GitHub: client}, Target: control.Target{Org: control.Org{Login: org}}}
}

// User finds the person that a login stands for.
func (d Directory) User(ctx context.Context, login string, known Known) (Found, error) {
	lookup := d.lookup(ctx, known, login, github.Path("/users/%s", login), userPath)
	lookup.Pin = "user:" + login
	return d.find(ctx, lookup, "user", login)
}

// HolderOf returns who has a login now, for a login that comes from GitHub and not from the policy.
func (d Directory) HolderOf(ctx context.Context, login string) (plan.Account, error) {
	return d.read(ctx, github.Path("/users/%s", login))
}

// Team finds the team that a slug stands for.
func (d Directory) Team(ctx context.Context, slug string, known Known) (Found, error) {
	lookup := d.lookup(ctx, known, slug, github.Path("/orgs/%s/teams/%s", d.Target.Org.Login, slug), d.teamPath)
	lookup.Pin, lookup.Replaceable = d.Target.TeamPin(slug), true
	return d.find(ctx, lookup, "team", slug)
}

// MakesTeam reports whether the policy creates a team if that does not exist.
func (d Directory) MakesTeam(slug string) bool {
	for _, team := range d.Target.Policy.Teams {
		if team.Name == slug {
			return team.Mode.Writes()
		}
	}
	return false
}

// CurrentLogin returns the login that a person has at this moment. GitHub's paths take names, and a name may have changed
// hands since a change was planned, so call it before each write.
func (d Directory) CurrentLogin(ctx context.Context, who plan.Account) (string, error) {
	return d.currentName(ctx, "user", who, userPath(who.ID))
}

// CurrentSlug is CurrentLogin for a team.
func (d Directory) CurrentSlug(ctx context.Context, team plan.Account) (string, error) {
	return d.currentName(ctx, "team", team, d.teamPath(team.ID))
}

func userPath(id int64) string { return github.Path("/user/%d", id) }

func (d Directory) teamPath(id int64) string {
	return github.Path("/organizations/%d/team/%d", d.Target.Org.ID, id)
}

func (d Directory) currentName(ctx context.Context, noun string, was plan.Account, path string) (string, error) {
	now, err := d.read(github.WithoutCache(ctx), path)
	if err == nil && now.ID == 0 {
		err = &control.Problem{Status: plan.Drifted, Message: fmt.Sprintf("The %s %s no longer exists.", noun, was.Name)}
	}
	return now.Name, err
}

// read returns a blank account if GitHub has none at the path. An organization has a login too, and is no user.
func (d Directory) read(ctx context.Context, path string) (plan.Account, error) {
	entity, err := github.Get[Entity](ctx, d.Clients.GitHub, path)
	if github.IsNotFound(err) || entity.Login != "" && entity.Type == "Organization" {
		return plan.Account{}, nil
	}
	return entity.Account(), err
}

func (d Directory) lookup(ctx context.Context, known Known, name, path string, pathOfID func(int64) string) Lookup {
	orRead := func(listed plan.Account, path string) (plan.Account, error) {
		if listed.ID != 0 {
			return listed, nil
		}
		return d.read(ctx, path)
	}
	return Lookup{
		ByName: func() (plan.Account, error) { return orRead(known.byName[strings.ToLower(name)], path) },
		ByID:   func(id int64) (plan.Account, error) { return orRead(known.byID[id], pathOfID(id)) },
	}
}

func (d Directory) find(ctx context.Context, lookup Lookup, noun, name string) (Found, error) {
	id, err := d.Clients.Pins.Get(ctx, lookup.Pin)
	if err != nil {
		return Found{}, err
	}
	if id == control.Unpinned {
		id = 0
	}
	meant, taken, err := lookup.Follow(ctx, d.Clients.Pins, id)
	if err != nil {
		return Found{}, err
	}
	var stranger string
	if taken {
		stranger = fmt.Sprintf(" Another %s has the name %s now, and gets nothing unless you run `plumbline unpin %s`.",
			noun, name, lookup.Pin)
	}
	found := Found{Account: meant, Taken: taken}
	switch {
	case meant.ID == 0:
		found.Findings = []plan.Finding{{Status: plan.Drifted, Message: fmt.Sprintf(
			"The %s %s does not exist, or no longer does. Correct the policy.%s", noun, name, stranger)}}
	case !strings.EqualFold(meant.Name, name):
		found.Findings = []plan.Finding{{Status: plan.OK, Message: fmt.Sprintf(
			"The %s %s was renamed to %s, and is followed by id. Update the policy.%s", noun, name, meant.Name, stranger)}}
	}
	return found, nil
}
