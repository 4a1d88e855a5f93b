package teams

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/scratch"
	"github.com/plumbline-app/plumbline/internal/github"
)

const scratchBody = `{"name": "$NAME", "privacy": "closed"}`

func (kind) Selftest() []scratch.Check {
	makes, add := []scratch.Thing{scratch.Team()}, scratch.Team().Add(scratchBody)
	return []scratch.Check{
		{
			Name: scratch.RoundTrip, Makes: makes, Tamper: scratch.Team().Edit("PATCH", `{"description": "$NAME-2"}`),
			Policy: `teams: [{name: $NAME, description: $NAME, privacy: closed}]`,
		},
		{Name: "first-member", Makes: makes, Prepare: add, Probe: probeFirstMember},
		{Name: "edit-status", Makes: makes, Prepare: add, Probe: probeEditStatus},
		{Name: "group-mappings", Makes: makes, Prepare: add, Probe: probeGroupMappings},
		{Name: "member-roles", Probe: probeMemberRoles},
	}
}

func (unmanaged) Selftest() []scratch.Check {
	return scratch.Stray(`unmanaged: {teams: delete}`, scratch.Team(), scratch.Team().Add(scratchBody))
}

func probeFirstMember(ctx context.Context, o scratch.Org) (string, error) {
	members, err := o.List(ctx, "{org}/teams/$NAME/members", "")
	return scratch.Either(len(members) == 0, "An App's new team is empty.", "An App's new team starts with a member."), err
}

func probeEditStatus(ctx context.Context, o scratch.Org) (string, error) {
	err := o.Send(ctx, "PATCH {org}/teams/$NAME", `{"description": "$NAME"}`)
	return fmt.Sprintf("An edit of a team gets a %d.", o.LastStatus()), err
}

func probeGroupMappings(ctx context.Context, o scratch.Org) (string, error) {
	err := o.Send(ctx, "GET {org}/teams/$NAME/team-sync/group-mappings", "")
	switch {
	case strings.Contains(scratch.Message(err), "not accessible"):
		return "A team's groups are hidden from the App.", nil
	case github.IsPermanent(err):
		return "", scratch.Skip("The organization has no team synchronization.")
	}
	return "A team's groups are shown to the App.", err
}

// probeMemberRoles reads a team that is there, since the selftest puts nobody into one.
func probeMemberRoles(ctx context.Context, o scratch.Org) (string, error) {
	const mostTeams = 5
	all, err := o.List(ctx, "{org}/teams", "")
	for _, team := range all[:min(len(all), mostTeams)] {
		members, err := o.List(ctx, "{org}"+github.Path("/teams/%s/members", scratch.Text(team["slug"])), "")
		if err != nil {
			return "", err
		}
		if len(members) > 0 {
			return scratch.Either(members[0].Has("role"), "Members come with their role.", "Members come without their role."), nil
		}
	}
	return "", cmp.Or(err, scratch.Skip("No team with a member was found. Add one to have this tried."))
}
