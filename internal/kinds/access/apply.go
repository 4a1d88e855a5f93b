package access

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/roles"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/grants"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/internal/github"
)

// write is one change while it is made. A grant that the change lacks has the zero role.
type write struct {
	people.Directory
	in            input
	action        plan.Action
	before, after grant
	// isInvited is set if the change leaves its person with an open invitation.
	isInvited bool
}

func (kind) Apply(
	ctx context.Context, clients *control.Clients, in input, change plan.Change,
) (applied control.Applied[memory, live], err error) {
	w := &write{Directory: people.Directory{Clients: clients, Target: in.Target}, in: in, action: change.Action}
	for into, body := range map[*grant]json.RawMessage{&w.before: change.Before, &w.after: change.After} {
		if len(body) > 0 && json.Unmarshal(body, into) != nil {
			return applied, fmt.Errorf("the stored change to %s cannot be read", change.Control)
		}
	}
	w.after.Who, w.after.IsTeam = cmp.Or(w.after.Who, w.before.Who), w.after.IsTeam || w.before.IsTeam
	switch {
	case w.after.Hidden:
		err = &control.Problem{Status: plan.Unsupported, Message: "GitHub did not show the role that this change replaced."}
	case w.after.IsTeam:
		err = w.toTeam(ctx)
	default:
		err = w.toPerson(ctx)
	}
	if err != nil {
		return applied, err
	}
	applied.Memory = w.remembered()
	applied.Resource = applied.Memory.resource(in.Target)
	if w.isInvited && !w.after.Invited {
		applied.Note = w.after.Who.Name + " got a new invitation, and has access again only after accepting it."
	}
	return applied, nil
}

// body is the request that gives the new role. There GitHub says pull and push.
func (w *write) body() map[string]string {
	role := w.after.Role.Name
	return map[string]string{"permission": cmp.Or(map[string]string{"read": "pull", "write": "push"}[role], role)}
}

func (w *write) remove(ctx context.Context, path string) error {
	if err := w.Clients.GitHub.Send(ctx, http.MethodDelete, path, nil); !github.IsNotFound(err) {
		return err
	}
	return nil
}

func (w *write) toTeam(ctx context.Context) error {
	team := w.after.Who
	if team.ID == 0 {
		return &control.Problem{Status: plan.Pending, Passing: true, Message: "The team " + team.Name + " has yet to be made."}
	}
	slug, err := w.CurrentSlug(ctx, team)
	if err != nil {
		return err
	}
	org := w.in.Org.Login
	path := github.Path("/orgs/%s/teams/%s/repos/%s/%s", org, slug, org, w.in.Repo.Name)
	if w.action == plan.Delete {
		return w.remove(ctx, path)
	}
	return w.Clients.GitHub.Send(ctx, http.MethodPut, path, w.body())
}

func (w *write) toPerson(ctx context.Context) (err error) {
	if w.before.Invited || w.after.Invited || w.action == plan.Create {
		if isDone, err := w.toInvitation(ctx); isDone || err != nil {
			return err
		}
	}
	who := w.after.Who
	if who.ID < 0 {
		return w.overtaken()
	}
	// A pass for an event about the person has just listed them under this login.
	if w.action == plan.Create || !strings.EqualFold(w.in.Named, who.Name) {
		if who.Name, err = w.CurrentLogin(ctx, who); err != nil {
			return err
		}
	}
	path := w.in.Path() + github.Path("/collaborators/%s", who.Name)
	if w.action == plan.Delete {
		return w.remove(ctx, path)
	}
	sent, err := github.Do[invitation](ctx, w.Clients.GitHub, http.MethodPut, path, w.body())
	if sent.ID != 0 && (w.action == plan.Update || sent.Invitee.ID != who.ID) {
		// The person has lost the grant or the login since the plan, and a change of role must invite nobody.
		return cmp.Or(w.remove(ctx, w.invitationPath(sent)), w.overtaken())
	}
	w.isInvited = sent.ID != 0
	return people.ExplainRefusal(err, who)
}

// toInvitation changes the person's invitation, if they have one. isDone is false if the collaborator is still to be written.
func (w *write) toInvitation(ctx context.Context) (isDone bool, err error) {
	all, err := readInvitations(github.WithoutCache(ctx), w.Clients, w.in)
	i := slices.IndexFunc(all, func(i invitation) bool { return i.invitee().ID == w.after.Who.ID })
	switch {
	case i < 0:
		return false, err
	case all[i].Expired || w.action == plan.Delete:
		// GitHub sends no new invitation while a lapsed one is listed.
		return w.action == plan.Delete, w.remove(ctx, w.invitationPath(all[i]))
	}
	w.isInvited = true
	body := map[string]string{"permissions": w.after.Role.Plain().Name}
	return true, w.Clients.GitHub.Send(ctx, http.MethodPatch, w.invitationPath(all[i]), body)
}

func (w *write) invitationPath(i invitation) string {
	return w.in.Path() + github.Path("/invitations/%d", i.ID)
}

func (w *write) overtaken() error {
	return &control.Problem{Status: plan.Drifted, Passing: true,
		Message: "The access of " + w.after.Who.Name + " has changed since this was planned, so it was left alone."}
}

// remembered returns the memory after the write.
func (w *write) remembered() memory {
	m, who, key := w.in.Memory, w.after.Who, keyOf(w.after.IsTeam, w.after.Who)
	// A grant that was lowered to a ceiling, or that an undo brings back, is not the control's own.
	m.Owned = slices.DeleteFunc(slices.Clone(m.Owned), func(owned string) bool { return owned == key })
	for name := range w.in.Spec.Grants {
		isDeclared := keyOf(strings.HasPrefix(name, teamPrefix), w.in.OrgMemory.Accounts[name]) == key
		if isDeclared && !w.in.Removed && w.after.Role != (roles.Role{}) {
			m.Owned = append(m.Owned, key)
			break
		}
	}
	slices.Sort(m.Owned)
	if w.after.IsTeam {
		return m
	}

	m.People = slices.Clone(m.People)
	if i := slices.IndexFunc(m.People, func(d grants.Direct) bool { return d.Who.ID == who.ID }); i >= 0 && m.People[i].Outside {
		m.People[i].Role, m.People[i].Highest = w.after.Role, w.after.Role
	} else if i >= 0 {
		m.People = slices.Delete(m.People, i, i+1)
	}
	if w.isInvited || w.before.Invited {
		m.Quiet = ""
	}
	if w.isInvited {
		m.Invited = m.Invited.Sent(who.ID, w.in.Now)
	} else if w.action == plan.Delete {
		m.Invited = maps.Clone(m.Invited)
		delete(m.Invited, who.ID)
	}
	return m
}
