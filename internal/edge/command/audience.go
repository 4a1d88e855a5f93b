package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/edge/authority"
)

// audience is a set of kinds of people.
type audience int

const (
	justWriters audience = 1 << iota
	justRepoAdmins
	justOwners
	admins
	asker // of the waiver that the command names
	emergencyContacts

	// Each of these includes those with more authority.
	owners     = justOwners | admins
	repoAdmins = justRepoAdmins | owners
	writers    = justWriters | owners
)

// group is one kind of person, and how to tell that a command's author is one.
type group struct {
	audience
	name, brief string
	has         func(context.Context, *call) (bool, error)
}

func groups() []group {
	hasAccess := func(least authority.Access) func(context.Context, *call) (bool, error) {
		return func(ctx context.Context, c *call) (bool, error) {
			access, err := c.Authority.Access(ctx, c.env.Org(), c.repo, c.Author)
			return access >= least, err
		}
	}
	return []group{
		{justWriters, "people with write access to this repository", "writers", hasAccess(authority.Write)},
		{justRepoAdmins, "this repository's admins", "repository admins", hasAccess(authority.RepoAdmin)},
		{justOwners, "the org's owners", "owners", func(ctx context.Context, c *call) (bool, error) {
			role, err := c.Authority.Role(ctx, c.env.Org(), c.Author)
			return role == authority.Owner, err
		}},
		{admins, "the policy's admins", "the policy's admins", func(ctx context.Context, c *call) (bool, error) {
			return c.Authority.IsAdmin(ctx, c.env.Org(), c.Author)
		}},
		{asker, "whoever asked for the waiver", "the asker", func(ctx context.Context, c *call) (bool, error) {
			waiver, err := c.Waivers.Open(ctx, c.env.Store.Queries, c.org(), c.id)
			return waiver.AskerID == c.Author.ID, err
		}},
		{emergencyContacts, "the emergency contacts", "emergency contacts", func(ctx context.Context, c *call) (bool, error) {
			return c.Authority.IsAmong(ctx, c.env.Org(), c.env.OrgPolicy().Waivers.Emergency.Who, c.Author)
		}},
	}
}

func (a audience) String() string {
	var names []string
	for _, g := range groups() {
		if a&g.audience != 0 {
			names = append(names, g.name)
		}
	}
	return and(names)
}

// brief leaves out those who are included for having more authority.
func (a audience) brief() string {
	var names []string
	for _, g := range groups() {
		if a&g.audience != 0 && (len(names) == 0 || g.audience > admins) {
			names = append(names, g.brief)
		}
	}
	return and(names)
}

func and(names []string) string {
	if last := len(names) - 1; last > 0 {
		return strings.Join(names[:last], ", ") + " and " + names[last]
	}
	return strings.Join(names, "")
}

// errUnestablished marks a failure to learn who the author is.
var errUnestablished = errors.New("the author's authority could not be established")

// is reports whether the author is in an audience. A group that cannot be read matters only if no other has them.
func (c *call) is(ctx context.Context, a audience) (bool, error) {
	var failure error
	for _, g := range groups() {
		if a&g.audience == 0 {
			continue
		}
		has, err := g.has(ctx, c)
		if has {
			return true, nil
		}
		failure = cmp.Or(failure, err)
	}
	if failure != nil {
		return false, fmt.Errorf("%w: %w", errUnestablished, failure)
	}
	return false, nil
}

// require refuses an author who is not in an audience, and says who is.
func (c *call) require(ctx context.Context, a audience, what string) error {
	if is, err := c.is(ctx, a); is || err != nil {
		return err
	}
	return refusal(fmt.Sprintf("Only %s may %s.%s", a, what, c.whoAreAdmins(ctx)))
}

// requireNamedAdmins refuses a verb that reaches every org, if the policy's admins are just each org's owners.
func (c *call) requireNamedAdmins(ctx context.Context) error {
	if !c.verb.allOrgs {
		return nil
	}
	_, p, err := c.Revisions.Policy(ctx)
	if err != nil || len(p.Admins) > 0 {
		return err
	}
	return refusal(fmt.Sprintf("`%s` reaches every org, so as a slash command it needs `admins` that the policy names. "+
		"The policy names none. The operator can run `plumbline %[1]s`.", c.verb.name))
}

// whoAreAdmins names the admins without notifying them, where details may be given.
func (c *call) whoAreAdmins(ctx context.Context) string {
	_, p, err := c.Revisions.Policy(ctx)
	switch {
	case err != nil || c.isPublic():
		return ""
	case len(p.Admins) == 0:
		return " The policy's admins are the org's owners."
	}
	var names []string
	for _, admin := range p.Admins {
		names = append(names, escape.Code(admin.String()))
	}
	return " The policy's admins are " + prose.List(names, 10) + "."
}
