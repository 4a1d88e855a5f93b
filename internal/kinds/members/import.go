package members

import (
	"context"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/control/people"
)

// Import lists the owners and the members, with those who are invited to be.
func (kind) Import(ctx context.Context, org *importer.Org) {
	d := people.Reading(org.Client, org.Login)
	l, err := importer.Read(ctx, org, func() (l live, err error) {
		if l.members, err = d.Members(ctx); err != nil {
			return live{}, err
		}
		err = l.readInvitations(ctx, d, nil)
		return l, err
	})
	if org.Denied(err, name) {
		return
	}
	keyOf := map[string]string{people.Owner: "owners", people.Member: "members"}
	if slices.ContainsFunc(l.invitations, func(i invitation) bool { return i.Invitee == 0 && i.role() == people.Owner }) {
		org.Note(importer.Check, name, "the owners are under members, since stating owners would cancel an owner's invitation by email")
		keyOf[people.Owner] = "members"
	}
	org.Add(name, name, people.Lists(l.members, keyOf))
}
