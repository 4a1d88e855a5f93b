// Package organization is the control for an organization's own settings.
package organization

import (
	"fmt"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/shape/settingspec"
	"github.com/plumbline-app/plumbline/policy"
)

type (
	spec struct {
		Settings fields.Set `json:"settings,omitempty"`
		ReadOnly fields.Set `json:"read_only,omitempty"`
	}
	kind struct{ fields.Settings[spec] }
)

// Driver returns the kind.
func Driver() control.Driver {
	return control.Drive(kind{fields.Settings[spec]{
		Endpoints: []fields.Endpoint{{}}, // the organization's own address, with all its fields
		Rules:     rules(), Want: wanted, Reach: reach,
		Relist: []string{"has_repository_projects", "web_commit_signoff_required", "members_can_fork_private_repositories"},
	}})
}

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

func wanted(in control.Input[spec, struct{}], live fields.Set) (want fields.Set, findings []plan.Finding) {
	// Anyone may read an organization, but gets only its profile.
	if live["default_repository_permission"] == nil {
		return nil, []plan.Finding{{Status: plan.Unknown,
			Message: "GitHub did not show the organization's settings. Grant the App the organization permission Administration."}}
	}
	want = impliedCreation(in.Spec.Settings, live).With(in.Spec.Settings)
	if why := beyondPlan(want, live); why != "" {
		want = want.Without(creation()...)
		findings = append(findings, plan.Finding{Status: plan.Unsupported, Message: why})
	}
	want, refused := fields.Withhold(want, live, settingspec.Organization(want))
	findings = append(findings, refused...)
	for _, path := range in.Spec.ReadOnly.Paths() {
		if value := in.Spec.ReadOnly[path]; live[path] == nil {
			want[path] = value // A field that GitHub does not show is reported as unsupported, and never sent.
		} else if !fields.Same(live[path], value) {
			findings = append(findings, plan.Finding{Status: plan.Drifted, Setting: path, Link: in.Org.SettingsPage("%s", pageOf(path)),
				Message: fmt.Sprintf("%s is %v, and the policy wants %v. No API changes it, but an owner can.", path, live[path], value)})
		}
	}
	return want, findings
}

// Unstated implements [control.Restorer].
func (k kind) Unstated(in control.Input[spec, struct{}], update plan.Change) plan.Change {
	earlier, _ := fields.Body(update) // A change without a body implies nothing.
	return k.Rules.Without(update, impliedCreation(in.Spec.Settings, earlier).With(in.Spec.Settings))
}

// reach tells the repositories whose access or features the changes alter.
func reach(changes []plan.Change) func(control.Repo) bool {
	switch {
	case fields.Touches(changes, "default_repository_permission", "has_repository_projects", "web_commit_signoff_required",
		"deploy_keys_enabled_for_repositories", "secret_scanning_validity_checks_enabled"):
		return control.EveryRepo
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
