package teams

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/internal/github"
)

// state is one part of a team, before or after a change: its settings, a person's role in it, or an organization role.
type state struct {
	// Team has no id if it did not exist when the change was planned.
	Team       plan.Account `json:"team"`
	Settings   *settings    `json:"settings,omitempty"`
	Person     plan.Account `json:"person,omitzero"`
	Role       string       `json:"role,omitempty"`
	OrgRole    int64        `json:"org_role,omitempty"`
	HasOrgRole bool         `json:"has_org_role,omitempty"`
}

// settings has only those that a change alters. A blank Parent is none.
type settings struct {
	Description *string       `json:"description,omitempty"`
	Privacy     string        `json:"privacy,omitempty"`
	Parent      *plan.Account `json:"parent,omitempty"`
}

// Unstated implements [control.Restorer]. A new parent changes people's access, so a rollback holds that instead.
func (kind) Unstated(in input, update plan.Change) plan.Change {
	var after state
	if json.Unmarshal(update.After, &after) != nil || after.Settings == nil {
		return update
	}
	if in.Spec.Description != nil {
		update, after.Settings.Description = update.WithoutDiff("description"), nil
	}
	if in.Spec.Privacy != "" {
		update, after.Settings.Privacy = update.WithoutDiff("privacy"), ""
	}
	update.After = control.JSON(after)
	return update
}

type writer struct{ people.Directory }

func (kind) Apply(ctx context.Context, clients *control.Clients, in input, change plan.Change) (applied, error) {
	var after state
	if err := json.Unmarshal(change.After, &after); err != nil {
		return applied{}, err
	}
	w, done := writer{people.Directory{Clients: clients, Target: in.Target}}, applied{Memory: in.Memory}
	done.Memory.Written = true
	if after.Settings != nil && change.Action == plan.Create {
		id, err := w.create(ctx, after.Team.Name, *after.Settings)
		done.Resource = resourceOf(id)
		return done, err
	}
	team, err := w.current(ctx, after.Team)
	if err != nil {
		return done, err
	}
	done.Resource = resourceOf(team.ID)
	switch {
	case after.Person.ID != 0:
		return done, w.setRole(ctx, team, after.Person, after.Role)
	case after.OrgRole != 0:
		path := in.Path() + github.Path("/organization-roles/teams/%s/%d", team.Name, after.OrgRole)
		if after.HasOrgRole {
			return done, clients.GitHub.Send(ctx, http.MethodPut, path, nil)
		}
		return done, clients.GitHub.Send(ctx, http.MethodDelete, path, nil)
	case change.Action == plan.Update:
		return done, w.update(ctx, team, *after.Settings)
	case done.Resource != in.Resource:
		return done, refuse("Plumbline no longer manages the team %s. Delete it on GitHub.", team.Name)
	}
	// Only the undo of its creation deletes a declared team.
	return applied{}, w.deleteTeam(ctx, team, nil)
}

// current returns a team under the slug that it has at this moment.
func (w writer) current(ctx context.Context, team plan.Account) (_ plan.Account, err error) {
	if team.ID != 0 {
		team.Name, err = w.CurrentSlug(ctx, team)
		return team, err
	}
	found, err := w.Team(github.WithoutCache(ctx), team.Name, people.Known{})
	if err == nil && found.ID == 0 {
		err = &control.Problem{Status: plan.Drifted, Passing: true, Message: "This waits until the team " + team.Name + " exists."}
	}
	return found.Account, err
}

// body returns the request for some settings.
func (w writer) body(ctx context.Context, s settings) (map[string]any, error) {
	body := map[string]any{}
	if s.Description != nil {
		body["description"] = *s.Description
	}
	if s.Privacy != "" {
		body["privacy"] = s.Privacy
	}
	if s.Parent == nil {
		return body, nil
	}
	if s.Parent.Name == "" {
		body["parent_team_id"] = nil
		return body, nil
	}
	parent, err := w.current(ctx, *s.Parent)
	body["parent_team_id"] = parent.ID
	return body, err
}

func (w writer) create(ctx context.Context, slug string, s settings) (id int64, err error) {
	body, err := w.body(ctx, s)
	if err != nil {
		return 0, err
	}
	body["name"] = slug
	made, err := github.Do[restTeam](ctx, w.Clients.GitHub, http.MethodPost, w.Target.Path()+"/teams", body)
	if err != nil || made.ID == 0 {
		return 0, err
	}
	// This comes first, since other controls may see the team at any moment.
	pin := w.Target.TeamPin(slug)
	if err := control.Accept(ctx, w.Clients.Pins, pin, made.ID); err != nil {
		return made.ID, err
	}
	if s.Parent != nil && made.Parent.ID == 0 {
		// GitHub drops a parent that the App did not create. If this fails too, the next comparison finds that.
		_ = w.update(ctx, made.team().Account, settings{Parent: s.Parent})
	}
	return made.ID, control.PinHolder(ctx, w.Clients.Pins, pin, made.ID)
}

func (w writer) update(ctx context.Context, team plan.Account, s settings) error {
	body, err := w.body(ctx, s)
	if err != nil {
		return err
	}
	return w.Clients.GitHub.Send(ctx, http.MethodPatch, teamPath(w.Directory, team.Name), body)
}

// setRole takes someone out of the team if role is empty.
func (w writer) setRole(ctx context.Context, team, who plan.Account, role string) error {
	inOrg, err := w.CurrentMembership(ctx, who)
	path := teamPath(w.Directory, team.Name) + github.Path("/memberships/%s", inOrg.Name)
	switch {
	case err != nil:
		return err
	case role == "":
		err = w.Clients.GitHub.Send(ctx, http.MethodDelete, path, nil)
	case !inOrg.IsActive():
		// GitHub would invite them to the org.
		return refuse("%s is not a member of the org, and needs a new invitation first. Only `members` sends those.", inOrg.Name)
	default:
		err = w.Clients.GitHub.Send(ctx, http.MethodPut, path, map[string]string{"role": role})
	}
	// Where GitHub hides from an App that a team is synchronized, this is the only sign of it.
	refusal, _ := errors.AsType[*github.Error](err)
	if github.IsForbidden(err) && !strings.Contains(refusal.Message, "not accessible") {
		return refuse("GitHub refuses to change who is in %s, as it does if the members come from an identity provider. "+
			"If they do, take them out of the policy. GitHub said: %s", team.Name, refusal.Message)
	}
	return err
}

// deleteTeam refuses if the team has a descendant that the plan did not name, since GitHub would delete that too.
func (w writer) deleteTeam(ctx context.Context, team plan.Account, planned map[int64]bool) error {
	for unread := []plan.Account{team}; len(unread) > 0; unread = unread[1:] {
		children, err := childrenOf(github.WithoutCache(ctx), w.Directory, unread[0].Name)
		if err != nil {
			return err
		}
		for _, child := range children {
			if !planned[child.ID] {
				return refuse("The team %s is kept, because deleting it would also delete %s.", team.Name, child.Name)
			}
			delete(planned, child.ID)
		}
		unread = append(unread, children...)
	}
	return w.Clients.GitHub.Send(ctx, http.MethodDelete, teamPath(w.Directory, team.Name), nil)
}
