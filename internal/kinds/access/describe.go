package access

import (
	"encoding/json"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/roles"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/policy"
)

// A change's resource is a login, or ORG/SLUG for a team, as the audit log has them.
func (kind) Describe() control.Descriptor {
	return control.Descriptor{
		Name: name, Deletes: true, ChangesAccess: true, RecordsAccess: true, SweptSlowly: true,
		Severity: policy.SeverityHigh,
		Events: []control.Event{
			{Name: "member", Route: grantChanged},
			{Name: "team", Route: grantChanged},
			// These two only keep the record of who is in the org and its teams up to date.
			{Name: "membership"},
			{Name: "organization", Route: func(action string, _ []byte) (control.Trigger, error) {
				return control.Trigger{Ignore: action != "member_added" && action != "member_removed"}, nil
			}},
		},
		Audit: []control.AuditRule{
			{Actions: "repo.add_member repo.update_member repo.remove_member", Fields: control.AnyField, ResourceKey: "user"},
			{Actions: "repository_invitation", Fields: control.AnyField, ResourceKey: "invitee"},
			{
				Actions: "team.add_repository team.update_repository_permission team.remove_repository",
				Fields:  control.AnyField, ResourceKey: "team",
			},
			{Actions: "org.update_member org.update_default_repository_permission organization_role", OrgOnly: true},
		},
	}
}

func grantChanged(_ string, payload []byte) (control.Trigger, error) {
	var event struct {
		Member       people.Entity `json:"member"`
		Team         people.Entity `json:"team"`
		Organization people.Entity `json:"organization"`
		Repository   people.Entity `json:"repository"`
	}
	err := json.Unmarshal(payload, &event)
	switch {
	case event.Repository.ID == 0:
		return control.Trigger{InOrg: true}, err
	case event.Team.Slug != "":
		return control.Trigger{Resource: event.Organization.Login + "/" + event.Team.Slug}, err
	}
	return control.Trigger{Resource: event.Member.Login}, err
}

// isAboutPerson reports whether an event's resource is a login.
func isAboutPerson(resource string) bool { return resource != "" && !strings.Contains(resource, "/") }

// Weakens implements [control.Weakener]. A new grant shows in the plan, but a ban or a ceiling can go without any write.
func (kind) Weakens(before, after spec) []string {
	stated := func(s spec) policy.Access {
		a := policy.Access{Repos: s.Repos, Teams: map[string]string{}, Users: map[string]string{}, Others: s.Others}
		for grantee, role := range s.Grants {
			if slug, isTeam := strings.CutPrefix(grantee, teamPrefix); isTeam {
				a.Teams[slug] = role
			} else {
				a.Users[strings.TrimPrefix(grantee, userPrefix)] = role
			}
		}
		return a
	}
	unbanned := func(had, has any) bool { return had == policy.NoRole && has != policy.NoRole }
	return control.Relaxed(stated(before), stated(after), map[string]control.Looser{
		"teams.*": unbanned, "users.*": unbanned, "others.*": mayBeRaised,
	})
}

// mayBeRaised is the rule for a ceiling. Where a custom role stands is known only in an org.
func mayBeRaised(before, after any) bool {
	had, _ := before.(string)
	has, _ := after.(string)
	if had == "" || had == has || has == policy.NoRole {
		return false
	}
	was, wasBuiltIn := memory{}.role(had)
	now, isBuiltIn := memory{}.role(has)
	return !wasBuiltIn || !isBuiltIn || roles.Compare(now, was) > 0
}
