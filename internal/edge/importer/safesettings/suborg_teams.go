package safesettings

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/edge/importer/formats"
)

// A selector can ask for a team's repositories, but cannot leave them out. So unlike the other groups of repositories, one
// that goes by teams overlaps the group that its repositories would be in without the suborg.

const suborgTeams = "suborgteams"

func (c *converter) claimByTeams(suborg *layer, teams value) {
	byTeams := claim{suborg: suborg, at: teams}
	for _, name := range texts(teams) {
		byTeams.teams = append(byTeams.teams, formats.Slug(name))
	}
	c.claims = append(c.claims, byTeams)
	c.check(teams, suborgTeams, "the policy selects the repositories in which these teams have a role of their own; "+
		"one that is in a later suborg too gets the entries of both")
}

// overlap is how a group relates to the one that it overlaps, for one subject.
type overlap int

const (
	none        overlap = iota // it overlaps no group, or that group says nothing
	repeats                    // its suborg makes no difference
	contradicts                // its suborg overrides another file
)

// suborg returns the suborg of a group that goes by teams.
func (c repoGroup) suborg() *layer { return c.layers[1] }

func (c repoGroup) overlap(says func(*layer) value) overlap {
	if c.repos.Teams == nil {
		return none
	}
	without := repoGroup{layers: slices.Delete(slices.Clone(c.layers), 1, 2)}.merged(says)
	switch {
	case says(c.suborg()) == nil || without != nil && same(without, c.merged(says)):
		return repeats
	case without == nil:
		return none
	}
	return contradicts
}

// same reports whether two values are written alike.
func same(a, b value) bool {
	return a.Key == b.Key && a.Text() == b.Text() && slices.EqualFunc(a.Items, b.Items, same)
}
