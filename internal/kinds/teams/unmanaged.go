package teams

import (
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/policy"
)

const unmanagedID = "unmanaged/teams"

// Unmanaged returns the kind that reports or deletes the teams that the policy does not declare.
func Unmanaged() control.Driver { return control.Drive[unmanagedSpec, struct{}, []stray](unmanaged{}) }

type unmanaged struct{}

type (
	unmanagedSpec    = control.Unmanaged[string]
	unmanagedInput   = control.Input[unmanagedSpec, struct{}]
	unmanagedApplied = control.Applied[struct{}, []stray]
)

// stray is a team that the policy does not declare.
type stray struct {
	people.Team
	// keptFor says why it is not deleted, if it is not.
	keptFor string
	// below has its descendants, and everyone the people of all these. Both are read only for the top of what is deleted.
	below, everyone []plan.Account
	isTop           bool
}

// deletion is the body of a change.
type deletion struct {
	Team  plan.Account   `json:"team"`
	Below []plan.Account `json:"below,omitempty"`
}

func (unmanaged) Describe() control.Descriptor {
	return control.Descriptor{
		Name: unmanagedID, Family: family, ChangesAccess: true,
		Severity: policy.SeverityLow,
		NoUndo:   "A deleted team's grants, mentions and child teams cannot be brought back.",
		Audit:    []control.AuditRule{{Actions: "team.create"}},
	}
}

func (unmanaged) Declared(org *policy.Org) []control.Declared[unmanagedSpec] {
	spec, mode := unmanagedSpec{Treatment: org.Unmanaged.Teams}, org.Mode
	switch spec.Treatment {
	case policy.UnmanagedDelete:
		spec.Spared = slices.Compact(slices.Sorted(slices.Values(slices.Concat(slugsOf(org), org.NamedTeams, idsIn(org)))))
	case policy.UnmanagedReport:
		mode = mode.AtMost(policy.Report)
	default:
		return nil
	}
	needs := map[string]string{"members": control.Access(mode, "write")}
	return []control.Declared[unmanagedSpec]{{ID: unmanagedID, Mode: mode, Spec: spec, Needs: needs}}
}

// idPrefix sets a team's id apart from the slugs among those that are spared.
const idPrefix = "#"

// idsIn returns the teams that the policy's rulesets name by id.
func idsIn(org *policy.Org) (names []string) {
	for _, ruleset := range org.Rulesets {
		for _, id := range ruleset.TeamIDs() {
			names = append(names, idPrefix+resourceOf(id))
		}
	}
	return names
}

func slugsOf(org *policy.Org) (slugs []string) {
	for _, team := range org.Teams {
		slugs = append(slugs, team.Name)
	}
	return slugs
}

func (unmanaged) Read(ctx context.Context, clients *control.Clients, in unmanagedInput) ([]stray, error) {
	d := people.Directory{Clients: clients, Target: in.Target}
	listed, err := listTeams(ctx, d)
	if err != nil {
		return nil, err
	}
	tree := map[int64]people.Team{}
	for _, one := range listed {
		if !one.isEnterprises() {
			tree[one.ID] = one.team()
		}
	}
	declared, err := findAll(ctx, d, tree, slugsOf(in.Policy))
	if err != nil {
		return nil, err
	}
	var strays []stray
	for id, team := range tree {
		if !declared[id] && !slices.Contains(in.Taken, resourceOf(id)) {
			strays = append(strays, stray{Team: team})
		}
	}
	slices.SortFunc(strays, func(a, b stray) int { return strings.Compare(a.Name, b.Name) })
	if in.Spec.Treatment != policy.UnmanagedDelete || len(strays) == 0 {
		return strays, nil
	}
	// While a newer policy is held, what either version names is spared.
	named, err := findAll(ctx, d, tree, slices.Concat(in.Spec.Spared, in.Policy.NamedTeams, idsIn(in.Policy)))
	if err == nil {
		err = spare(ctx, d, tree, strays, named)
	}
	if err == nil {
		err = readLosses(ctx, d, tree, strays)
	}
	return strays, err
}

// findAll returns the ids of the teams that some slugs or ids stand for, and of those that have such a slug now.
func findAll(ctx context.Context, d people.Directory, tree map[int64]people.Team, slugs []string) (map[int64]bool, error) {
	var known people.Known
	ids := map[int64]bool{}
	for id, team := range tree {
		known.Add(team.Account)
		ids[id] = slices.Contains(slugs, team.Name) || slices.Contains(slugs, idPrefix+resourceOf(id))
	}
	for _, slug := range slugs {
		if strings.HasPrefix(slug, idPrefix) {
			continue
		}
		found, err := d.Team(ctx, slug, known)
		if err != nil {
			return nil, err
		}
		ids[found.ID] = true
	}
	return ids, nil
}

// ancestorsOf returns the ids of a team's parent, of its parent, and so on.
func ancestorsOf(tree map[int64]people.Team, id int64) (ids []int64) {
	for above := tree[id].Parent.ID; above != 0 && !slices.Contains(ids, above); above = tree[above].Parent.ID {
		ids = append(ids, above)
	}
	return ids
}

// spare marks the strays that must stay, and among the rest those that are not below another.
func spare(ctx context.Context, d people.Directory, tree map[int64]people.Team, strays []stray, named map[int64]bool) error {
	doomed := map[int64]*stray{}
	for i := range strays {
		s := &strays[i]
		if named[s.ID] {
			s.keptFor = "the policy refers to it"
			continue
		}
		synced, err := isSynced(ctx, d, s.Name)
		if err != nil {
			return err
		}
		if synced {
			s.keptFor = "its members come from an identity provider"
			continue
		}
		doomed[s.ID] = s
	}
	for id := range tree {
		if doomed[id] != nil {
			continue
		}
		for _, above := range ancestorsOf(tree, id) {
			if doomed[above] != nil {
				doomed[above].keptFor = "deleting it would delete a team below it that must stay"
			}
		}
	}
	for _, s := range doomed {
		parent := doomed[s.Parent.ID]
		s.isTop = s.keptFor == "" && (parent == nil || parent.keptFor != "")
	}
	return nil
}

func readLosses(ctx context.Context, d people.Directory, tree map[int64]people.Team, strays []stray) (err error) {
	for i := range strays {
		top := &strays[i]
		if !top.isTop {
			continue
		}
		for _, other := range strays {
			if slices.Contains(ancestorsOf(tree, other.ID), top.ID) {
				top.below = append(top.below, other.Account)
			}
		}
		if top.everyone, err = everyoneIn(ctx, d, top.Name); err != nil {
			return err
		}
	}
	return nil
}

func (unmanaged) Diff(in unmanagedInput, strays []stray) (result control.Result[struct{}]) {
	for _, s := range strays {
		switch {
		case in.Spec.Treatment != policy.UnmanagedDelete:
			result.Findings = append(result.Findings, drifted("The team %s is not in the policy. Declare it or delete it.", s.Name))
		case s.keptFor != "":
			result.Findings = append(result.Findings,
				drifted("The team %s is not in the policy, and is kept because %s. Declare it.", s.Name, s.keptFor))
		case s.isTop:
			result.Changes = append(result.Changes, s.deletion())
		}
	}
	return result
}

func (s stray) deletion() plan.Change {
	change := plan.Change{
		Action: plan.Delete, Resource: resourceOf(s.ID), Part: s.Name, Before: control.JSON(deletion{s.Account, s.below}),
		Diff:     []plan.Difference{{Path: "name", Before: s.Name}},
		Warnings: []string{"Deleting a team ends all its grants, and cannot be undone. " + forkWarning},
	}
	var below []string
	for _, team := range s.below {
		below = append(below, team.Name)
	}
	if below != nil {
		change.Diff = append(change.Diff, plan.Difference{Path: "child_teams", Before: below})
		change.Warnings = append(change.Warnings, "Its child teams are deleted with it: "+prose.List(below, namesShown)+".")
	}
	return change.WithAccess(plan.Access{
		Who: s.Account, IsTeam: true, People: s.everyone, InTeam: s.Name, From: people.Member, Risk: plan.Removes,
	})
}

func (unmanaged) Apply(
	ctx context.Context, clients *control.Clients, in unmanagedInput, change plan.Change,
) (done unmanagedApplied, err error) {
	var planned deletion
	if err := json.Unmarshal(change.Before, &planned); err != nil {
		return done, err
	}
	w := writer{people.Directory{Clients: clients, Target: in.Target}}
	team, err := w.current(ctx, planned.Team)
	if err != nil {
		return done, err
	}
	if team != planned.Team {
		return done, refuse("The team %s was renamed to %s after its deletion was planned.", planned.Team.Name, team.Name)
	}
	below := map[int64]bool{}
	for _, child := range planned.Below {
		below[child.ID] = true
	}
	return done, w.deleteTeam(ctx, team, below)
}
