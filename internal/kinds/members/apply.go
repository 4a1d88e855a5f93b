package members

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/internal/github"
)

// state is one person's place in the org, before or after a change.
type state struct {
	Who plan.Account `json:"who,omitzero"`
	// EmailInvitation is the id of an invitation that names no account.
	EmailInvitation int64  `json:"email_invitation,omitempty"`
	Role            string `json:"role,omitempty"`
	// Joined is set in the state that a plan found, for someone who was a member and not only invited.
	Joined bool `json:"joined,omitempty"`
	// Owners, for a demotion, has the declared owners, of whom one must be active. An undo has none, and any other will do.
	Owners []int64 `json:"owners,omitempty"`
}

func refuse(format string, args ...any) error {
	return &control.Problem{Status: plan.Drifted, Message: fmt.Sprintf(format, args...)}
}

func (kind) Apply(ctx context.Context, clients *control.Clients, in input, change plan.Change) (applied, error) {
	var before, after state
	if err := errors.Join(json.Unmarshal(change.Before, &before), json.Unmarshal(change.After, &after)); err != nil {
		return applied{}, err
	}
	d, done := people.Directory{Clients: clients, Target: in.Target}, applied{Memory: in.Memory}
	if after.EmailInvitation != 0 && after.Role != "" {
		return done, refuse("Plumbline does not invite by email. Send the invitation again on GitHub.")
	}
	if after.EmailInvitation != 0 {
		return done, deleteInvitation(ctx, d, after.EmailInvitation)
	}
	now, err := d.CurrentMembership(ctx, after.Who)
	if err != nil || now.Role == after.Role {
		return done, err
	}
	if err := check(ctx, d, now, before, after); err != nil {
		return done, err
	}
	path := in.Path() + github.Path("/memberships/%s", now.Name)
	if after.Role == "" && now.IsActive() {
		// A grant that the policy still has for them must not invite them straight back.
		if err := d.NoteMember(ctx, now.Account, true); err != nil {
			return done, err
		}
	}
	if after.Role == "" {
		return done, clients.GitHub.Send(ctx, http.MethodDelete, path, nil)
	}
	if now.Role == "" {
		if err := deleteLapsedInvitations(ctx, d, now.Name); err != nil {
			return done, err
		}
	}
	role := map[string]string{people.Owner: "admin", people.Member: "member"}[after.Role]
	answer, err := github.Do[struct {
		State string `json:"state"`
	}](ctx, clients.GitHub, http.MethodPut, path, map[string]string{"role": role})
	if now.Role == "" && answer.State == "pending" {
		done.Memory.Invitations = in.Memory.Invitations.Sent(now.ID, in.Now)
		if after.Joined {
			done.Note = now.Name + " gets a new invitation, and is not a member again until they accept it."
		}
	}
	return done, people.ExplainRefusal(err, now.Account)
}

// check refuses a change that would do more now than was planned, or could leave the org without an owner.
func check(ctx context.Context, d people.Directory, now people.Membership, before, after state) error {
	switch {
	case now.Role != before.Role:
		return refuse("The role of %s has changed since this was planned.", now.Name)
	case now.IsActive() && after.Role == "" && !before.Joined:
		return refuse("%s has accepted the invitation. To remove them from the org, take them out of the policy and use `apply`.",
			now.Name)
	case !now.IsActive() || now.Role != people.Owner:
		return nil
	}
	owners, err := d.Owners(github.WithoutCache(ctx))
	remains := slices.ContainsFunc(owners, func(owner plan.Account) bool {
		return owner.ID != now.ID && (after.Owners == nil || slices.Contains(after.Owners, owner.ID))
	})
	if err != nil || remains {
		return err
	}
	return refuse("%s stays an owner until another declared owner is active.", now.Name)
}

// deleteLapsedInvitations clears the way for a new invitation, which GitHub may refuse while it lists a failed one.
func deleteLapsedInvitations(ctx context.Context, d people.Directory, login string) error {
	failed, err := listInvitations(ctx, d, "failed_invitations")
	for _, i := range failed {
		if err == nil && strings.EqualFold(i.Login, login) {
			err = deleteInvitation(ctx, d, i.ID)
		}
	}
	return err
}

func deleteInvitation(ctx context.Context, d people.Directory, id int64) error {
	err := d.Clients.GitHub.Send(ctx, http.MethodDelete, d.Target.Path()+github.Path("/invitations/%d", id), nil)
	if github.IsNotFound(err) {
		return nil
	}
	return err
}
