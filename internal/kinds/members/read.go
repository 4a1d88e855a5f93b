package members

import (
	"context"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/internal/github"
)

type live struct {
	// members has everyone who has joined or is invited, by id.
	members  map[int64]people.Membership
	declared people.Roster
	// invitations has the open ones. One by email has no Invitee.
	invitations []invitation
}

type invitation struct {
	ID      int64     `json:"id"`
	Login   string    `json:"login"`
	Email   string    `json:"email"`
	Role    string    `json:"role"`
	Created time.Time `json:"created_at"`
	Invitee int64     `json:"-"`
}

// role is empty for an invitation that makes nobody a member, such as a billing manager's.
func (i invitation) role() string {
	return map[string]string{"admin": people.Owner, "direct_member": people.Member, "reinstate": people.Member}[i.Role]
}

func (kind) Read(ctx context.Context, clients *control.Clients, in input) (l live, err error) {
	d := people.Directory{Clients: clients, Target: in.Target}
	if l.members, err = d.Members(ctx); err != nil {
		return live{}, err
	}
	if err := l.readInvitations(ctx, d, in.Memory.Invitees); err != nil {
		return live{}, err
	}
	l.declared, err = d.Roster(ctx, l.members, people.Owner, in.Spec.Owners, in.Spec.Members)
	if err != nil {
		return live{}, err
	}
	// Someone who seems to be missing may have slipped between two pages.
	for _, wanted := range l.declared.People {
		if l.members[wanted.ID].Role != "" {
			continue
		}
		if err := l.readMembership(ctx, d, wanted.Membership); err != nil {
			return live{}, err
		}
	}
	// No list shows who is a member through the enterprise, and so cannot be removed.
	for _, other := range l.declared.Others(l.members) {
		if !other.IsActive() || !isLeaving(in, other) {
			continue
		}
		if err := l.readMembership(ctx, d, other); err != nil {
			return live{}, err
		}
	}
	return l, nil
}

func (l *live) readMembership(ctx context.Context, d people.Directory, of people.Membership) error {
	now, err := d.Membership(ctx, of.Account)
	delete(l.members, of.ID)
	if now.Role != "" {
		l.members[of.ID] = now
	}
	return err
}

// listInvitations returns none for an org without invitations, such as one of managed users.
func listInvitations(ctx context.Context, d people.Directory, list string) ([]invitation, error) {
	all, err := github.List[invitation](ctx, d.Clients.GitHub, d.Target.Path()+"/"+list)
	if github.IsNotFound(err) {
		return nil, nil
	}
	return all, err
}

func (l *live) readInvitations(ctx context.Context, d people.Directory, invitees map[int64]int64) error {
	open, err := listInvitations(ctx, d, "invitations")
	if err != nil {
		return err
	}
	for _, i := range open {
		if i.role() == "" {
			continue
		}
		i.Invitee = invitees[i.ID]
		if i.Invitee == 0 && i.Login != "" {
			holder, err := d.HolderOf(ctx, i.Login)
			if err != nil {
				return err
			}
			i.Invitee = holder.ID
		}
		l.invitations = append(l.invitations, i)
		if i.Invitee != 0 && !l.members[i.Invitee].IsActive() {
			who := people.Entity{ID: i.Invitee, Login: i.Login}.Account()
			l.members[who.ID] = people.Membership{Account: who, Role: i.role(), Invited: true}
		}
	}
	return nil
}
