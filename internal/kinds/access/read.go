package access

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/roles"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/grants"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/facts"
	"github.com/plumbline-app/plumbline/policy"
)

// live is what GitHub has.
type live struct {
	// In the org: what the policy's names stand for, and what is wrong with any.
	names    memory
	findings []plan.Finding

	// In a repository. With peopleOnly, its teams were not read, and its invitations are as remembered.
	people, teams []grants.Direct
	invitations   []invitation
	peopleOnly    bool
	// These are read for the grantees that a change is about. A team that could not be read is missing.
	isMember, wasMember map[int64]bool
	teamPeople          map[string][]plan.Account
}

// invitation is GitHub's JSON for an invitation to a repository. It shows a custom role as its base.
type invitation struct {
	ID int64 `json:"id"`
	// Invitee is blank for someone who was invited by email.
	Invitee people.Entity `json:"invitee"`
	Role    string        `json:"permissions"`
	Sent    time.Time     `json:"created_at"`
	Expired bool          `json:"expired"`
}

// invitee gives someone without an account the invitation's id, negated.
func (i invitation) invitee() plan.Account {
	if i.Invitee.ID == 0 {
		return plan.Account{ID: -i.ID, Name: "invitation " + strconv.FormatInt(i.ID, 10)}
	}
	return i.Invitee.Account()
}

func (i invitation) role() roles.Role {
	if role, isBuiltIn := roles.BuiltIn(i.Role); isBuiltIn {
		return role
	}
	if i.Role == "triage_plus" {
		return roles.Role{Name: i.Role, Base: "triage"}
	}
	// A role that is not known must not pass under a ceiling.
	return roles.Role{Name: i.Role, Base: "maintain"}
}

func readInvitations(ctx context.Context, clients *control.Clients, in input) ([]invitation, error) {
	return github.List[invitation](ctx, clients.GitHub, in.Path()+"/invitations")
}

func readerOf(clients *control.Clients, in input) grants.Reader {
	return grants.Reader{Client: clients.GitHub, Org: in.Org.Login}
}

// concerns reports whether the control has anything to do in the repository.
func concerns(in input) bool {
	return in.Repo.MayBeIn(in.Spec.Repos) || len(in.Memory.Owned) > 0 || in.Unconfirmed != nil
}

// asked is a fingerprint of all that decides what the control wants of a repository.
func asked(in input) string {
	return control.Fingerprint([]any{in.Spec, in.OrgMemory, in.Mode, in.Removed, in.Superseded, in.Repo})
}

func (kind) Read(ctx context.Context, clients *control.Clients, in input) (l live, err error) {
	if in.Repo == nil {
		return readOrg(ctx, clients, in)
	}
	if _, err := in.Repo.In(in.Spec.Repos); err != nil || !concerns(in) {
		return l, err
	}
	reader := readerOf(clients, in)
	l.peopleOnly = isAboutPerson(in.Named) && in.Memory.Quiet == asked(in)
	var known []grants.Direct
	if l.peopleOnly {
		// A member's direct role can change beneath the one that is listed.
		known = slices.DeleteFunc(slices.Clone(in.Memory.People), func(d grants.Direct) bool {
			return !d.Outside && strings.EqualFold(d.Who.Name, in.Named)
		})
		l.invitations = slices.DeleteFunc(slices.Clone(in.Memory.Invitations), func(i invitation) bool {
			return strings.EqualFold(i.Invitee.Login, in.Named)
		})
	}
	if l.people, err = reader.People(ctx, in.Repo.Name, known); err != nil {
		return l, err
	}
	if !l.peopleOnly {
		if l.teams, err = reader.Teams(ctx, in.Repo.Name); err != nil {
			return l, err
		}
		if l.invitations, err = readInvitations(ctx, clients, in); err != nil {
			return l, err
		}
	}
	directory := people.Directory{Clients: clients, Target: in.Target}
	if err := l.noteMembers(ctx, directory, in); err != nil {
		return l, err
	}
	err = l.readGrantees(ctx, directory, in)
	return l, err
}

// noteMembers remembers which of the declared people have their grants as members of the org.
func (l *live) noteMembers(ctx context.Context, directory people.Directory, in input) error {
	isDeclared := map[int64]bool{}
	for grantee := range in.Spec.Grants {
		if strings.HasPrefix(grantee, userPrefix) {
			isDeclared[in.OrgMemory.Accounts[grantee].ID] = true
		}
	}
	for _, d := range l.people {
		if !isDeclared[d.Who.ID] {
			continue
		}
		if err := directory.NoteMember(ctx, d.Who, !d.Outside); err != nil {
			return err
		}
	}
	return nil
}

// readGrantees reads what a change must say of its grantee: who is in a team, and whether a person will be invited.
func (l *live) readGrantees(ctx context.Context, directory people.Directory, in input) error {
	l.isMember, l.wasMember, l.teamPeople = map[int64]bool{}, map[int64]bool{}, map[string][]plan.Account{}
	for _, change := range compare(in, *l).Changes {
		var err error
		switch access := change.Access[0]; {
		case access.IsTeam:
			err = l.readTeamPeople(ctx, directory, in, access)
		case change.Action == plan.Create:
			err = l.readMembership(ctx, directory, access.Who)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// readTeamPeople adds, for a team that gains something, those whom the policy is about to put in it.
func (l *live) readTeamPeople(ctx context.Context, directory people.Directory, in input, access plan.Access) (err error) {
	var members []plan.Account
	if access.Who.ID != 0 {
		members, err = readerOf(directory.Clients, in).TeamMembers(ctx, access.Who.Name)
	}
	if err == nil && access.Risk == plan.Grants {
		members, err = directory.WithDeclared(ctx, access.Who.Name, members)
	}
	if err == nil {
		l.teamPeople[access.Who.Name] = members
	} else if !control.IsLasting(err) {
		return err
	}
	return nil
}

func (l *live) readMembership(ctx context.Context, directory people.Directory, who plan.Account) error {
	membership, err := directory.CurrentMembership(ctx, who)
	// That the person no longer exists is for the write to report, so that it stops nothing else.
	if _, isGone := errors.AsType[*control.Problem](err); err != nil && !isGone {
		return err
	}
	l.isMember[who.ID] = membership.IsActive()
	l.wasMember[who.ID], err = directory.WasMember(ctx, who)
	return err
}

// Selections implements [control.BatchReader]. GraphQL shows neither a repository's teams nor its invitations, so a batch
// can vouch only for an entry that neither could violate.
func (kind) Selections(s spec, _ map[string]string) []facts.Selection {
	if !s.isOnlyAboutCollaborators() {
		return nil
	}
	return []facts.Selection{grants.Selection}
}

func (e entry) isOnlyAboutCollaborators() bool {
	for grantee, role := range e.Grants {
		if strings.HasPrefix(grantee, teamPrefix) || role == policy.NoRole {
			return false
		}
	}
	return e.Others.Teams == "" && e.Others.Outside == ""
}

// FromBatch implements [control.BatchReader]. The grants must be as REST last showed them.
func (kind) FromBatch(in input, shown facts.Repo) (live, time.Duration) {
	names, whole := grants.InBatch(shown)
	remembered := map[plan.Account]string{}
	for _, d := range in.Memory.People {
		remembered[d.Who] = d.Role.Name
	}
	if !whole || !in.Spec.isOnlyAboutCollaborators() || in.Memory.Quiet != asked(in) || !maps.Equal(names, remembered) {
		return live{}, 0
	}
	return live{people: in.Memory.People, invitations: in.Memory.Invitations, peopleOnly: true}, control.TrustHidden
}

// record returns the grants for the journal.
func (l live) record() *roles.Record {
	record := &roles.Record{Grants: grants.Of(slices.Concat(l.people, l.teams))}
	if l.peopleOnly {
		record.Skipped = []roles.Source{roles.Team}
	}
	return record
}
