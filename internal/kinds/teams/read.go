package teams

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/internal/github"
)

// live is a team as GitHub has it, with what the names in its control stand for.
type live struct {
	found people.Found
	// team is blank if it does not exist. Its Members are read only if the control lists people.
	team     people.Team
	parent   people.Found
	declared people.Roster
	roles    []roleState
	// findings tells of the roles that could not be found.
	findings []plan.Finding

	// The rest is read only when something differs.

	// unsure has the members who may only be in a team below. everyone includes the members of those teams.
	unsure   map[int64]bool
	everyone []plan.Account
	// outsiders has the declared people who have not joined the org.
	outsiders map[int64]people.Membership
	synced    bool
	// adminOf names the repositories of which the team's members are admins, through it or its ancestors.
	adminOf []string
	// adminOfAll is set if an organization role makes them admins everywhere.
	adminOfAll bool
}

// roleState is an organization role that the control declares, or used to.
type roleState struct {
	orgRole
	wanted, held bool
}

type reader struct {
	people.Directory
	in input
}

func (r reader) readDirectly(ctx context.Context) (l live, err error) {
	if err := r.readTeam(ctx, &l); err != nil {
		return live{}, err
	}
	if err := r.acceptOwn(ctx, l.team); err != nil {
		return live{}, err
	}
	var m members
	if l.team.ID != 0 && listsPeople(r.in.Spec) {
		if m, err = readMembers(ctx, r.Directory, l.team.Account); err != nil {
			return live{}, err
		}
	}
	l.team.Members, l.unsure, l.everyone = m.own, m.unsure, m.everyone
	var known people.Known
	if l.team.Parent.ID != 0 {
		known.Add(l.team.Parent)
	}
	if err := r.readWanted(ctx, &l, known); err != nil {
		return live{}, err
	}
	if err := r.readMissingPeople(ctx, &l); err != nil {
		return live{}, err
	}
	if result := compare(r.in, l); !isInLine(result) {
		err = r.readConsequences(ctx, &l, result.Changes)
	}
	return l, err
}

// acceptOwn takes a team for Plumbline's own if the answer to its creation was lost.
func (r reader) acceptOwn(ctx context.Context, team people.Team) error {
	var sent state
	wasSent := json.Unmarshal(r.in.Unconfirmed, &sent) == nil && sent.Settings != nil
	if !wasSent || team.ID == 0 {
		return nil
	}
	return control.Accept(ctx, r.Clients.Pins, r.in.TeamPin(r.in.Spec.Name), team.ID)
}

func (r reader) readTeam(ctx context.Context, l *live) (err error) {
	if l.team, err = getTeam(ctx, r.Directory, r.in.Spec.Name); err != nil {
		return err
	}
	var known people.Known
	if l.team.ID != 0 {
		known.Add(l.team.Account)
	}
	if l.found, err = r.Team(ctx, r.in.Spec.Name, known); err != nil || l.found.ID == l.team.ID {
		return err
	}
	l.team = people.Team{}
	if l.found.ID != 0 {
		l.team, err = getTeam(ctx, r.Directory, l.found.Name)
	}
	if err == nil && l.team.ID != l.found.ID {
		return fmt.Errorf("the team %s was renamed while it was read", l.found.Name)
	}
	return err
}

// readWanted finds the parent, the people and the roles that the control names.
func (r reader) readWanted(ctx context.Context, l *live, teams people.Known) (err error) {
	spec := r.in.Spec
	if parentOf(spec) != "" {
		if l.parent, err = r.Team(ctx, *spec.Parent, teams); err != nil {
			return err
		}
	}
	if l.declared, err = r.Roster(ctx, l.team.Members, people.Maintainer, spec.Maintainers, spec.Members); err != nil {
		return err
	}
	if err := r.discountOwners(ctx, l); err != nil {
		return err
	}
	return r.readRoles(ctx, l)
}

// discountOwners takes an owner of the org for a plain member, unless declared as a maintainer. GitHub shows every owner
// as a maintainer, whatever role they were given.
func (r reader) discountOwners(ctx context.Context, l *live) error {
	isSurplus := func(m people.Membership) bool {
		return m.Role == people.Maintainer && l.declared.RoleOf(m.ID) != people.Maintainer
	}
	if !slices.ContainsFunc(slices.Collect(maps.Values(l.team.Members)), isSurplus) {
		return nil
	}
	owners, err := r.Owners(ctx)
	l.team.Members = maps.Clone(l.team.Members) // A batch's are shared.
	for _, owner := range owners {
		if member := l.team.Members[owner.ID]; isSurplus(member) {
			member.Role = people.Member
			l.team.Members[owner.ID] = member
		}
	}
	return err
}

func (r reader) readRoles(ctx context.Context, l *live) error {
	if err := r.findDeclaredRoles(ctx, l); err != nil {
		return err
	}
	for _, id := range slices.Sorted(maps.Keys(r.in.Memory.Roles)) {
		if !slices.ContainsFunc(l.roles, func(role roleState) bool { return role.ID == id }) {
			name := r.in.Memory.Roles[id]
			// A role that was renamed on GitHub is still the one that the policy means.
			isDeclared := slices.ContainsFunc(r.in.Spec.Roles, func(declared string) bool { return strings.EqualFold(declared, name) })
			l.roles = append(l.roles, roleState{orgRole: orgRole{ID: id, Name: name}, wanted: isDeclared})
		}
	}
	var existing []roleState
	for _, role := range l.roles {
		holders, err := holdersOf(ctx, r.Directory, role.ID)
		if github.IsRefused(err) {
			// The roles are listed, but not enabled for this org.
			l.lackRoles()
			return nil
		}
		if github.IsNotFound(err) && r.in.Memory.Roles[role.ID] != "" {
			continue
		}
		if err != nil {
			return err
		}
		role.held = slices.Contains(holders, l.team.ID)
		existing = append(existing, role)
	}
	l.roles = existing
	return nil
}

// lackRoles notes that the org has no organization roles.
func (l *live) lackRoles() {
	l.roles = nil
	l.findings = []plan.Finding{{Status: plan.Unsupported, Message: "GitHub has no organization roles here. Take out `roles`."}}
}

func (r reader) findDeclaredRoles(ctx context.Context, l *live) error {
	if len(r.in.Spec.Roles) == 0 {
		return nil
	}
	all, err := listOrgRoles(ctx, r.Directory)
	if r.Clients.Lacks(err) || github.IsUnsupported(err) || github.IsRefused(err) {
		l.lackRoles()
		return nil
	}
	for _, name := range r.in.Spec.Roles {
		i := slices.IndexFunc(all, func(role orgRole) bool { return strings.EqualFold(role.Name, name) })
		if i < 0 {
			l.findings = append(l.findings, drifted("The organization role %s does not exist. Create it, or correct the policy.", name))
		} else if role := (roleState{orgRole: all[i], wanted: true}); !slices.Contains(l.roles, role) {
			l.roles = append(l.roles, role)
		}
	}
	return err
}

// fullPage is the length from which a list may have had several pages, between which someone can slip.
const fullPage = 100

// readMissingPeople finds out how each declared person who is not in the team stands.
func (r reader) readMissingPeople(ctx context.Context, l *live) error {
	l.outsiders = map[int64]people.Membership{}
	for _, wanted := range l.declared.People {
		if l.team.Members[wanted.ID].Role != "" {
			continue
		}
		inOrg, err := r.Membership(ctx, wanted.Account)
		switch {
		case err != nil:
			return err
		case !inOrg.IsActive():
			l.outsiders[wanted.ID] = inOrg
		case len(l.everyone) >= fullPage && !slices.Contains(l.everyone, wanted.Account):
			path := teamPath(r.Directory, l.team.Name) + github.Path("/memberships/%s", wanted.Name)
			_, err := github.Get[struct{}](ctx, r.Clients.GitHub, path)
			if err == nil {
				return fmt.Errorf("the members of %s changed while they were read", l.team.Name)
			}
			if !github.IsNotFound(err) {
				return err
			}
		}
	}
	return nil
}

// readConsequences reads what a reviewer must be told of some changes, and whether they may be made at all.
func (r reader) readConsequences(ctx context.Context, l *live, changes []plan.Change) (err error) {
	var grants, concernsAll bool
	for _, change := range changes {
		for _, access := range change.Access {
			grants = grants || access.Risk == plan.Grants && access.InTeam != ""
			concernsAll = concernsAll || access.IsTeam
		}
	}
	if l.team.ID != 0 {
		l.synced, err = isSynced(ctx, r.Directory, l.team.Name)
	}
	if err == nil && l.team.ID != 0 && concernsAll && !listsPeople(r.in.Spec) {
		l.everyone, err = everyoneIn(ctx, r.Directory, l.team.Name)
	}
	if err == nil && grants && !r.in.Quick && !l.synced {
		err = r.readAdminOf(ctx, l)
	}
	return err
}

// readAdminOf goes by the parent that the team will have.
func (r reader) readAdminOf(ctx context.Context, l *live) error {
	everywhere, err := teamsThatAdministerAll(ctx, r.Directory)
	if err != nil {
		return err
	}
	team := l.team
	if r.in.Spec.Parent != nil {
		team.Parent = l.parent.Account
	}
	for seen := map[int64]bool{}; !seen[team.ID]; {
		seen[team.ID] = true
		own, err := r.readOwnAdminOf(ctx, team)
		l.adminOf = append(l.adminOf, own...)
		l.adminOfAll = l.adminOfAll || slices.Contains(everywhere, team.ID)
		if err == nil && team.Parent.ID != 0 {
			team, err = getTeam(ctx, r.Directory, team.Parent.Name)
		}
		if err != nil {
			return err
		}
	}
	slices.Sort(l.adminOf)
	l.adminOf = slices.Compact(l.adminOf)
	return nil
}

func (r reader) readOwnAdminOf(ctx context.Context, team people.Team) (names []string, err error) {
	if team.ID == 0 {
		return nil, nil
	}
	repos, err := github.List[struct {
		Name        string `json:"name"`
		Permissions struct {
			Admin bool `json:"admin"`
		} `json:"permissions"`
	}](ctx, r.Clients.GitHub, teamPath(r.Directory, team.Name)+"/repos")
	for _, repo := range repos {
		if repo.Permissions.Admin {
			names = append(names, repo.Name)
		}
	}
	return names, err
}

func drifted(format string, args ...any) plan.Finding {
	return plan.Finding{Status: plan.Drifted, Message: fmt.Sprintf(format, args...)}
}

func refuse(format string, args ...any) error {
	return &control.Problem{Status: plan.Drifted, Message: fmt.Sprintf(format, args...)}
}
