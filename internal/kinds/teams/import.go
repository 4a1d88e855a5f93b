package teams

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/internal/github"
)

const section = "teams"

// teamImport is the import of one org's teams.
type teamImport struct {
	people.Directory
	org *importer.Org
	// lacksSync is set once GitHub has declined to say whether a team follows an identity provider.
	lacksSync bool
}

// Import states each of the org's own teams, with its own members and its organization roles.
func (kind) Import(ctx context.Context, org *importer.Org) {
	im := &teamImport{org: org, Directory: people.Reading(org.Client, org.Login)}
	listed, err := importer.Read(ctx, org, func() ([]restTeam, error) { return listTeams(ctx, im.Directory) })
	if org.Denied(err, section) || len(listed) == 0 {
		return
	}
	roles, err := importer.Read(ctx, org, func() (map[int64][]any, error) { return im.rolesByTeam(ctx) })
	// GitHub refuses these reads where the roles are not enabled.
	if !github.IsRefused(err) {
		org.Denied(err, "the organization roles of teams")
	}
	slices.SortFunc(listed, func(a, b restTeam) int { return strings.Compare(a.Slug, b.Slug) })
	for _, team := range listed {
		subject := "team " + team.Slug
		if team.isEnterprises() {
			org.Note(importer.Omitted, subject, "it belongs to the enterprise")
			continue
		}
		keys := importer.Object{"name": team.Slug, "privacy": team.Privacy}
		if team.Description != "" {
			keys["description"] = team.Description
		}
		if team.Parent.ID != 0 {
			keys["parent"] = team.Parent.Slug
		}
		if roles[team.ID] != nil {
			keys["roles"] = roles[team.ID]
		}
		lists, err := importer.Read(ctx, org, func() (importer.Object, error) { return im.lists(ctx, team) })
		if !org.Failed(err, "the members of "+subject, "") {
			maps.Copy(keys, lists)
		}
		org.Add(section, subject, keys)
	}
}

func (im *teamImport) rolesByTeam(ctx context.Context) (map[int64][]any, error) {
	all, err := listOrgRoles(ctx, im.Directory)
	if err != nil {
		return nil, err
	}
	byTeam := map[int64][]any{}
	for _, role := range all {
		holders, err := holdersOf(ctx, im.Directory, role.ID)
		if err != nil {
			return nil, err
		}
		for _, id := range holders {
			byTeam[id] = append(byTeam[id], role.Name)
		}
	}
	return byTeam, nil
}

// lists returns the keys for a team's people, or none if an identity provider decides on them.
func (im *teamImport) lists(ctx context.Context, team restTeam) (importer.Object, error) {
	synced, err := followsLDAP(ctx, im.Directory, team.Slug)
	if err == nil && !synced && !im.lacksSync {
		var offered bool
		synced, offered, err = readGroups(ctx, im.Directory, team.Slug)
		im.lacksSync = !offered
	}
	if err != nil {
		return nil, err
	}
	if synced {
		im.org.Note(importer.Omitted, "the members of team "+team.Slug, "they come from an identity provider")
		return nil, nil
	}
	m, err := readMembers(ctx, im.Directory, team.team().Account)
	if len(m.unsure) > 0 {
		im.org.Note(importer.Check, "team "+team.Slug, "whoever is in a child team is left out, although they may be in this one too")
		maps.DeleteFunc(m.own, func(id int64, _ people.Membership) bool { return m.unsure[id] })
	}
	return people.Lists(m.own, map[string]string{people.Maintainer: "maintainers", people.Member: "members"}), err
}
