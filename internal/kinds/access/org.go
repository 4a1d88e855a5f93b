package access

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/people"
)

// readOrg finds what the names of the entry and of its peers stand for. The repositories go by that.
func readOrg(ctx context.Context, clients *control.Clients, in input) (l live, err error) {
	entries := append([]entry{in.Spec.entry}, in.Spec.Peers...)
	if in.Superseded || in.Removed {
		entries = append(entries, peersOf(in.Spec.entry, entriesOf(in.Policy.Access))...)
	}
	reader := readerOf(clients, in)
	if l.names.Base, _, err = reader.BasePermission(ctx); err != nil {
		return l, err
	}
	if namesCustomRole(entries) {
		if l.names.Custom, err = reader.CustomRoles(ctx); err != nil {
			return l, err
		}
	}
	for _, role := range in.Spec.roleNames() {
		if _, exists := l.names.role(role); !exists {
			l.findings = append(l.findings, plan.Finding{Status: plan.Drifted, Message: fmt.Sprintf(
				"The role %q does not exist in this org. Create it, or correct the policy.", role)})
		}
	}

	grantees := map[string]string{}
	for _, e := range entries {
		maps.Copy(grantees, e.Grants)
	}
	l.names.Accounts = map[string]plan.Account{}
	f := finder{Directory: people.Directory{Clients: clients, Target: in.Target}, remembered: in.Memory.Accounts}
	for _, grantee := range slices.Sorted(maps.Keys(grantees)) {
		found, err := f.find(ctx, grantee)
		if err != nil {
			return l, err
		}
		slug, isTeam := strings.CutPrefix(grantee, teamPrefix)
		switch {
		case found.ID != 0:
			l.names.Accounts[grantee] = found.Account
		case found.Taken:
			l.names.Accounts[grantee] = plan.Account{ID: nobody}
		case isTeam && f.MakesTeam(slug):
			// Its grants are planned ahead, so that a preview shows them.
			l.names.Accounts[grantee], found.Findings = plan.Account{Name: slug}, nil
		}
		if in.Spec.Grants[grantee] != "" {
			l.findings = append(l.findings, found.Findings...)
		}
	}
	return l, nil
}

// finder finds grantees, with as few requests as a poll can make do with.
type finder struct {
	people.Directory
	remembered map[string]plan.Account
	teams      *people.Known
}

func (f *finder) find(ctx context.Context, grantee string) (people.Found, error) {
	if login, isUser := strings.CutPrefix(grantee, userPrefix); isUser {
		// A person is looked up once. A rename shows in the lists of collaborators, and a write checks the login.
		pinned, err := f.Clients.Pins.Get(ctx, grantee)
		if err != nil {
			return people.Found{}, err
		}
		var known people.Known
		if pinned > 0 && f.remembered[grantee].ID == pinned {
			known.Add(f.remembered[grantee])
		}
		return f.User(ctx, login, known)
	}
	if f.teams == nil {
		teams, err := f.Accounts(ctx, "/teams")
		if err != nil {
			return people.Found{}, err
		}
		f.teams = &people.Known{}
		f.teams.Add(teams...)
	}
	return f.Team(ctx, strings.TrimPrefix(grantee, teamPrefix), *f.teams)
}
