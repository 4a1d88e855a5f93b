package codesecurity

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/shape/settingspec"
)

const (
	enabled  = "enabled"
	disabled = "disabled"
	notSet   = "not_set"
)

func rules() fields.Rules {
	// Each group's features build on one another. The paid ones also build on the licence, and so share its group.
	dependencies := []string{
		"dependency_graph", "dependency_graph_autosubmit_action", "dependabot_alerts", "dependabot_security_updates",
		"dependabot_delegated_alert_dismissal",
	}
	paid := []string{
		"advanced_security", "code_security", "secret_protection", "code_scanning_default_setup",
		"code_scanning_delegated_alert_dismissal",
		"secret_scanning", "secret_scanning_push_protection", "secret_scanning_delegated_bypass", "secret_scanning_validity_checks",
		"secret_scanning_non_provider_patterns", "secret_scanning_generic_secrets", "secret_scanning_delegated_alert_dismissal",
		"secret_scanning_extended_metadata",
	}
	const reviewers = "secret_scanning_delegated_bypass_options.reviewers"
	const runnerType = "code_scanning_default_setup_options.runner_type"
	const runnerLabel = "code_scanning_default_setup_options.runner_label"
	scales := map[string]fields.Scale{"enforcement": {"enforced", "unenforced"}}
	for _, feature := range slices.Concat(dependencies, paid, []string{"private_vulnerability_reporting"}) {
		scales[feature] = fields.Scale{enabled, "code_security", "secret_protection", notSet, disabled}
	}
	return fields.Rules{
		Together: [][]string{dependencies, append(paid, reviewers), {runnerType, runnerLabel}},
		Along:    []string{runnerType, runnerLabel},
		Blank: fields.Set{
			"description": "", "dependabot_delegated_alert_dismissal": notSet, reviewers: []any{}, runnerType: notSet, runnerLabel: nil,
			"code_scanning_options.allow_advanced": false, "dependency_graph_autosubmit_action_options.labeled_runners": false,
		},
		Scales: scales,
	}
}

func configurations(org control.Org) string {
	return github.Path("/orgs/%s/code-security/configurations", org.Login)
}

func configurationAt(org control.Org, id int64) string {
	return fmt.Sprintf("%s/%d", configurations(org), id)
}

func idOf(configuration fields.Set) int64 {
	id, _ := configuration["id"].(float64)
	return int64(id)
}

func readOrg(ctx context.Context, clients *control.Clients, s input) (live state, err error) {
	listed, err := github.List[fields.Set](ctx, clients.GitHub, configurations(s.Org))
	// A server that once had configurations has not lost them: there a 404 is a failed read.
	if clients.Lacks(err) && s.Memory.ID == 0 {
		return readLegacyOrg(ctx, clients, s)
	}
	if err != nil {
		return live, err
	}
	live.configuration = find(listed, s)
	if clients.GitHub.Host().Server {
		for _, configuration := range listed {
			live.example = live.example.With(configuration)
		}
	}
	if owned, err := strconv.ParseInt(s.Resource, 10, 64); err == nil && idOf(live.configuration) != owned {
		// Missing from a list is not yet gone.
		if direct, err := github.Get[fields.Set](ctx, clients.GitHub, configurationAt(s.Org, owned)); err == nil {
			live.configuration = direct
		} else if !github.IsNotFound(err) {
			return live, err
		}
	}
	if s.Spec.Default != "" {
		live.defaults, err = github.Get[[]defaultEntry](ctx, clients.GitHub, configurations(s.Org)+"/defaults")
	}
	return live, err
}

// find picks the control's configuration: the one that it owns, or else one of its name, the organization's first.
func find(listed []fields.Set, s input) (found fields.Set) {
	for _, candidate := range listed {
		resource := strconv.FormatInt(idOf(candidate), 10)
		if resource == s.Resource {
			return candidate
		}
		name, _ := candidate["name"].(string)
		if strings.EqualFold(name, s.Spec.Name) && !slices.Contains(s.Taken, resource) && (found == nil || isOwn(candidate)) {
			found = candidate
		}
	}
	return found
}

func isOwn(configuration fields.Set) bool { return configuration["target_type"] == "organization" }

func (k kind) diffOrg(s input, live state) diffResult {
	v := diffResult{PerRepo: true, Memory: memory{ID: idOf(live.configuration)}}
	want := s.Spec.Settings.With(fields.Set{"name": s.Spec.Name})
	want, refused := fields.Withhold(want, live.configuration, settingspec.CodeSecurity(want))
	if len(refused) > 0 && (live.configuration == nil || s.Resource == "") {
		// Nothing is made or adopted that cannot be as the policy says. What is already owned is still repaired.
		return diffResult{Findings: refused}
	}
	if live.configuration == nil {
		v.Changes = []plan.Change{create(want, live.example)}
	} else {
		k.diffSettings(&v, s, want, live.configuration)
	}
	v.Findings = append(v.Findings, refused...)
	diffDefault(&v, s, live.defaults)
	return v
}

func (k kind) diffSettings(v *diffResult, s input, want, configuration fields.Set) {
	if !isOwn(configuration) {
		delete(want, "name")
	}
	changes, hidden := k.rules.Compare(partConfiguration, want, withProducts(configuration, want))
	v.Findings = fields.Unsupported(hidden)
	if !isOwn(configuration) {
		v.Findings = append(v.Findings, fields.Report(plan.Drifted,
			"This configuration belongs to GitHub or the enterprise, and differs in %s. "+
				"Change it there, or give this entry a name of its own.", fields.Differing(changes))...)
		return
	}
	v.Resource = strconv.FormatInt(v.Memory.ID, 10)
	for _, change := range changes {
		change.Resource, change.Adopts = v.Resource, s.Resource != v.Resource
		v.Changes = append(v.Changes, change)
	}
	if slices.ContainsFunc(fields.Differing(changes), func(path string) bool { return path != "name" && path != "description" }) {
		v.Reach = selection(s)
	}
}

// withProducts adds the two fields that GitHub takes but does not return. It folds them into advanced_security.
func withProducts(configuration, want fields.Set) fields.Set {
	products := fields.Set{}
	for _, product := range []string{"code_security", "secret_protection"} {
		switch licence := configuration["advanced_security"]; {
		case licence == enabled || licence == product:
			products[product] = enabled
		case want[product] == notSet:
			products[product] = notSet
		case licence != nil:
			products[product] = disabled
		}
	}
	return products.With(configuration)
}

func (k kind) applyConfiguration(ctx context.Context, clients *control.Clients, s input, change plan.Change) (
	result applied, err error,
) {
	if change.Action == plan.Create {
		return applyCreation(ctx, clients, s, change)
	}
	// The inverse of a creation may not know the id that the creation got.
	resource := change.Resource
	if resource == "" {
		resource = s.Resource
	}
	owned, err := strconv.ParseInt(resource, 10, 64)
	if err != nil {
		return result, &control.Problem{
			Status: plan.Drifted, Message: "The configuration that this change was made to no longer exists.",
		}
	}
	if change.Action == plan.Delete {
		return result, clients.GitHub.Send(ctx, http.MethodDelete, configurationAt(s.Org, owned), nil)
	}
	result = applied{Resource: resource, Memory: memory{ID: owned}}
	result.Note, err = k.rules.Write(change, func(body fields.Set) error {
		return clients.GitHub.Send(ctx, http.MethodPatch, configurationAt(s.Org, owned), body)
	})
	return result, err
}
