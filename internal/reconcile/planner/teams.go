package planner

import (
	"context"
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// SelectedTeams returns the slugs of the teams by which some controls select repositories, in either of their versions.
func SelectedTeams(controls ...store.Control) (slugs []string) {
	for _, c := range controls {
		for _, version := range []*store.Version{c.Accepted, c.Candidate} {
			if version != nil && version.Mode != policy.Off {
				slugs = append(slugs, control.SelectedTeams(version.Spec)...)
			}
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(slugs)))
}

// ReadTeam reads the repositories of the team that a slug stands for, and pins the slug to it if pin is set. A failure is
// part of the result. The error is one that all work in the org must wait for.
func (e *Planner) ReadTeam(ctx context.Context, org store.Org, p *policy.Org, slug string, pin bool) (control.TeamRepos, error) {
	directory := people.Directory{
		Clients: &control.Clients{GitHub: e.Installations.Client(org), Pins: storedPins{store: e.Store, readOnly: !pin}},
		Target:  control.Target{Org: control.Org{ID: org.ID, Login: org.Login}, Policy: p},
	}
	var repos control.TeamRepos
	team, err := directory.Team(ctx, slug, people.Known{})
	pins, name := directory.Clients.Pins, directory.Target.TeamPin(slug)
	var pinned int64
	var isLate bool
	switch {
	case err != nil:
	case team.ID == 0:
		pinned, err = pins.Get(ctx, name)
	default:
		isLate, err = control.IsLatecomer(ctx, pins, name, team.ID)
	}
	switch {
	case err != nil:
	case isLate:
		// Whoever made it would decide which repositories get a secret, or keep a protection.
		repos.Failure = fmt.Sprintf("The team %s was created after the selection named it, and not by Plumbline. "+
			"Check its repositories, and run `plumbline unpin %s`.", slug, name)
	case team.ID != 0:
		repos.IDs, err = e.Installations.ReposOf(org).TeamRepos(ctx, team.Name)
	case pinned <= 0 && directory.MakesTeam(slug):
		// It starts without repositories. One that was seen before may only be hidden, and must not empty the selection.
		repos.IDs = []int64{}
	default:
		repos.Failure = "The selection names the team " + slug + ", which does not exist. Correct the policy, or create the team."
	}
	if MustWait(err) {
		return repos, err
	}
	if err != nil {
		repos.Failure = fmt.Sprintf("The selection depends on the repositories of the team %s, which could not be read. "+
			"If this lasts, run `plumbline doctor`. (%v)", slug, err)
	}
	return repos, nil
}

// readTeams reads the teams by which some controls select repositories, and stores nothing.
func (e *Planner) readTeams(ctx context.Context, org store.Org, p *policy.Org, controls []store.Control) (
	_ control.Teams, err error,
) {
	teams := control.Teams{}
	for _, slug := range SelectedTeams(controls...) {
		if teams[slug], err = e.ReadTeam(ctx, org, p, slug, false); err != nil {
			return nil, err
		}
	}
	return teams, nil
}

// withTeams returns the repositories, ready to be selected by team.
func withTeams(teams control.Teams, repos ...control.Repo) []control.Repo {
	if len(teams) == 0 {
		return repos
	}
	repos = slices.Clone(repos)
	for i := range repos {
		repos[i].Teams = teams
	}
	return repos
}

// unreadTeams returns a finding for each team in the version's selection that could not be read.
func (ev *Evaluation) unreadTeams() (findings []plan.Finding) {
	for _, slug := range control.SelectedTeams(ev.Version.Spec) {
		if failure := ev.Teams[slug].Failure; failure != "" {
			findings = append(findings, plan.Finding{Place: ev.Input.Place(), Status: plan.Unknown, Message: failure})
		}
	}
	return findings
}
