package people

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/policy"
)

// namesShown is how many people a finding names before it counts the rest.
const namesShown = 50

// Roster is who the policy puts in the org, or in a team.
type Roster struct {
	// People has each person once, those with the higher role first.
	People []Wanted
	// Findings tells of the logins that stand for nobody, and of those that were renamed.
	Findings []plan.Finding

	roles map[int64]string
}

// Wanted is a person with the role that the policy gives them.
type Wanted struct {
	Membership
	// Login is the name in the policy, in lower case.
	Login string
}

// Roster finds the people on two lists of logins: those with a higher role, and the plain members. Finding someone who is
// among present costs no request.
func (d Directory) Roster(ctx context.Context, present map[int64]Membership, higherRole string, higher, members []string) (
	Roster, error,
) {
	var known Known
	for _, member := range present {
		known.Add(member.Account)
	}
	r := Roster{roles: map[int64]string{}}
	for i, login := range slices.Concat(higher, members) {
		found, err := d.User(ctx, login, known)
		if err != nil {
			return Roster{}, err
		}
		wanted := Wanted{Membership{Account: found.Account, Role: Member}, strings.ToLower(login)}
		if i < len(higher) {
			wanted.Role = higherRole
		}
		r.Findings = append(r.Findings, found.Findings...)
		if found.ID != 0 && r.roles[found.ID] == "" {
			r.People, r.roles[found.ID] = append(r.People, wanted), wanted.Role
		}
	}
	return r, nil
}

// WithDeclared adds to a team's people those whom the policy puts in it, or in a team below it.
func (d Directory) WithDeclared(ctx context.Context, slug string, present []plan.Account) ([]plan.Account, error) {
	var known Known
	known.Add(present...)
	for _, team := range d.Target.Policy.Teams {
		var err error
		if team.Parent != nil && *team.Parent == slug && team.Mode.Writes() {
			present, err = d.WithDeclared(ctx, team.Name, present)
		}
		if err != nil {
			return nil, err
		}
		if team.Name != slug || !team.Mode.Writes() {
			continue
		}
		for _, login := range slices.Concat(team.Maintainers, team.Members) {
			if known.byName[strings.ToLower(login)].ID != 0 {
				continue
			}
			found, err := d.User(ctx, login, known)
			if err != nil {
				return nil, err
			}
			if found.ID != 0 && !slices.Contains(present, found.Account) {
				present = append(present, found.Account)
			}
		}
	}
	return present, nil
}

// RoleOf returns the role that the policy gives a person, or "".
func (r Roster) RoleOf(id int64) string { return r.roles[id] }

// Others returns those among present whom the policy does not list, in order of login.
func (r Roster) Others(present map[int64]Membership) []Membership {
	return slices.DeleteFunc(Sorted(present), func(m Membership) bool { return r.roles[m.ID] != "" })
}

// Owned returns, in order, the people whom a control answers for: all that it has declared in a mode that writes, until
// they have left. A control that only reports takes nobody on, and lets go of whoever leaves its lists.
func (r Roster) Owned(mode policy.Mode, before []int64, present map[int64]Membership) []int64 {
	if !mode.Writes() {
		return slices.DeleteFunc(slices.Clone(before), func(id int64) bool { return r.roles[id] == "" })
	}
	owned := slices.DeleteFunc(slices.Clone(before), func(id int64) bool { return present[id].Role == "" })
	owned = slices.AppendSeq(owned, maps.Keys(r.roles))
	slices.Sort(owned)
	return slices.Compact(owned)
}

// IsRemoved reports whether a control takes out someone whom it does not list. owned comes from [Roster.Owned].
func IsRemoved(id int64, mode policy.Mode, others policy.Others, owned []int64) bool {
	_, wasListed := slices.BinarySearch(owned, id)
	return others == policy.OthersDelete || wasListed && mode.Writes()
}

// LoosensOthers is the control.Looser of the key `others`.
func LoosensOthers(before, after any) bool {
	return fields.Scale{"delete", "report", "keep"}.Loosens(before, after)
}

// Undeclared returns the finding for people who are in a place without being listed, if there are any.
func Undeclared(place string, names []string) []plan.Finding {
	if len(names) == 0 {
		return nil
	}
	return []plan.Finding{{Status: plan.Drifted, Message: fmt.Sprintf(
		"In %s but not in the policy: %s. List them, or remove them.", place, prose.List(names, namesShown))}}
}

// ChangeRole returns a change, without its bodies, that takes someone to a role in a team, or in the org if team is empty.
// An empty role takes them out.
func ChangeRole(now Membership, role, team string) plan.Change {
	change := plan.Change{Action: plan.Update, Part: now.Name}
	difference := plan.Difference{Path: Field(now.Name), Before: now.Role, After: role}
	access := plan.Access{Who: now.Account, InTeam: team, From: now.Role, To: role, Risk: plan.Grants}
	switch {
	case now.Role == "":
		change.Action, difference.Before = plan.Create, nil
	case role == "":
		change.Action, difference.After, access.Risk = plan.Delete, nil, plan.Removes
	case role == Member:
		access.Risk = plan.Removes
	}
	change.Diff = []plan.Difference{difference}
	return change.WithAccess(access)
}

// Field returns the path of the difference in a person's role.
func Field(login string) string { return "members." + login }

// Sorted returns people in order of login.
func Sorted(members map[int64]Membership) []Membership {
	return slices.SortedFunc(maps.Values(members), func(a, b Membership) int {
		return cmp.Or(cmp.Compare(strings.ToLower(a.Name), strings.ToLower(b.Name)), cmp.Compare(a.ID, b.ID))
	})
}

// Lists states people as a control's keys, for an import. keyOf gives the key for each role.
func Lists(members map[int64]Membership, keyOf map[string]string) map[string]any {
	keys := map[string]any{}
	for _, member := range Sorted(members) {
		logins, _ := keys[keyOf[member.Role]].([]any)
		keys[keyOf[member.Role]] = append(logins, member.Name)
	}
	return keys
}
