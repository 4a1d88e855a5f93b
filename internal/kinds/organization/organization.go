// Package organization is the control for an organization's own settings.
package organization

import (
	"context"
	"fmt"
	"net/http"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/shape/settingspec"
	"github.com/plumbline-app/plumbline/policy"
)

type (
	spec struct {
		Settings fields.Set `json:"settings,omitempty"`
		ReadOnly fields.Set `json:"read_only,omitempty"`
	}
	input   = control.Input[spec, struct{}]
	applied = control.Applied[struct{}, fields.Set]
	kind    struct{ rules fields.Rules }
)

// Driver returns the kind.
func Driver() control.Driver { return control.Drive(kind{rules()}) }

func (kind) Declared(org *policy.Org) []control.Declared[spec] {
	item := org.Organization
	if item == nil {
		return nil
	}
	access := "read"
	if len(item.Settings) > 0 {
		access = control.Access(item.Mode, "write")
	}
	return []control.Declared[spec]{{
		ID: "organization", Mode: item.Mode, Spec: spec{fields.Of(item.Settings), fields.Of(item.ReadOnly)},
		Needs: map[string]string{"organization_administration": access},
	}}
}

func (kind) Read(ctx context.Context, clients *control.Clients, s input) (fields.Set, error) {
	return github.Get[fields.Set](ctx, clients.GitHub, s.Path())
}

func (k kind) Diff(s input, live fields.Set) (v control.Result[struct{}]) {
	// Anyone may read an organization, but gets only its profile.
	if live["default_repository_permission"] == nil {
		v.Findings = []plan.Finding{{Status: plan.Unknown,
			Message: "GitHub did not show the organization's settings. Grant the App the organization permission Administration."}}
		return v
	}
	want := impliedCreation(s.Spec.Settings, live).With(s.Spec.Settings)
	if why := beyondPlan(want, live); why != "" {
		want = want.Without(creation()...)
		v.Findings = append(v.Findings, plan.Finding{Status: plan.Unsupported, Message: why})
	}
	want, refused := fields.Withhold(want, live, settingspec.Organization(want))
	v.Findings = append(v.Findings, refused...)
	changes, hidden := k.rules.Compare("", want, live)
	for _, path := range s.Spec.ReadOnly.Paths() {
		if live[path] == nil {
			hidden = append(hidden, path)
		} else if wanted := s.Spec.ReadOnly[path]; !fields.Same(live[path], wanted) {
			v.Findings = append(v.Findings, plan.Finding{Status: plan.Drifted, Link: s.Org.SettingsPage("%s", pageOf(path)), Message: fmt.Sprintf(
				"%s is %v, and the policy wants %v. No API changes it, but an owner can.", path, live[path], wanted)})
		}
	}
	v.Changes, v.Findings = changes, append(v.Findings, fields.Unsupported(hidden)...)
	v.Whole, v.Reach = true, reach(changes)
	return v
}

func (k kind) Apply(ctx context.Context, clients *control.Clients, s input, change plan.Change) (result applied, err error) {
	result.Note, err = k.rules.Write(change, func(body fields.Set) error {
		return clients.GitHub.Send(ctx, http.MethodPatch, s.Path(), body)
	})
	result.Relist = fields.Touches([]plan.Change{change}, "has_repository_projects", "web_commit_signoff_required", "members_can_fork_private_repositories")
	return result, err
}

// reach tells the repositories whose access or features the changes alter.
func reach(changes []plan.Change) func(control.Repo) bool {
	switch {
	case fields.Touches(changes, "default_repository_permission", "has_repository_projects", "web_commit_signoff_required",
		"deploy_keys_enabled_for_repositories", "secret_scanning_validity_checks_enabled"):
		return func(control.Repo) bool { return true }
	case fields.Touches(changes, "members_can_fork_private_repositories"):
		return func(repo control.Repo) bool { return repo.Visibility != "public" }
	}
	return nil
}

func pageOf(field string) string {
	switch field {
	case "two_factor_requirement_enabled":
		return "security"
	case "default_repository_branch":
		return "repository-defaults"
	}
	return "member_privileges"
}
