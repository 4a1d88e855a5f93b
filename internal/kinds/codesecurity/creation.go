package codesecurity

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github"
)

// create leaves what the policy does not state to each repository. GitHub's default would turn it off there.
// On a server, what no other configuration has is not sent, since one unknown field fails the request.
func create(want, example fields.Set) plan.Change {
	body := fields.Set{"description": "Managed by Plumbline"} // older servers insist on one
	for _, feature := range []string{
		"dependency_graph_autosubmit_action", "dependabot_alerts", "dependabot_security_updates",
		"dependabot_delegated_alert_dismissal", "code_scanning_default_setup", "secret_scanning",
		"secret_scanning_push_protection", "secret_scanning_delegated_bypass", "secret_scanning_validity_checks",
		"secret_scanning_non_provider_patterns", "secret_scanning_generic_secrets", "private_vulnerability_reporting",
	} {
		body[feature] = notSet
	}
	body = body.With(want)
	if example != nil {
		shown := withProducts(example, want)
		maps.DeleteFunc(body, func(path string, _ any) bool { return isFeature(path) && !shown.Has(path) })
	}
	change := plan.Change{
		Action: plan.Create, Part: partConfiguration, After: control.JSON(body), Diff: plan.Compare("", nil, map[string]any(want)),
	}
	if len(want.Only("advanced_security", "code_security", "secret_protection")) == 0 {
		change.Warnings = []string{
			"A configuration that does not state advanced_security has it disabled, which may turn it off where it is attached.",
		}
	}
	return change
}

// isFeature tells a feature's switch from the name, the description and the options, which GitHub may show only once set.
func isFeature(path string) bool {
	return path != "name" && path != "description" && !strings.Contains(path, ".")
}

// applyCreation makes the configuration. A server that had none to go by may refuse fields that it lacks, and is then
// asked once more without them. The next comparison reports those that the policy states.
func applyCreation(ctx context.Context, clients *control.Clients, s input, change plan.Change) (result applied, err error) {
	body, err := fields.Body(change)
	if err != nil {
		return result, err
	}
	created, err := github.Do[fields.Set](ctx, clients.GitHub, http.MethodPost, configurations(s.Org), body)
	if lacked := lackedFields(body, err); len(lacked) > 0 && clients.GitHub.Host().Server {
		result.Note = "The server refused the first request, so these were left out: " + strings.Join(lacked, ", ") + "."
		created, err = github.Do[fields.Set](ctx, clients.GitHub, http.MethodPost, configurations(s.Org), body.Without(lacked...))
	}
	result.Resource, result.Memory = strconv.FormatInt(idOf(created), 10), memory{ID: idOf(created)}
	return result, err
}

// lackedFields returns the fields that a refusal names as unknown, or else those that Enterprise Server 3.19 lacks.
func lackedFields(body fields.Set, err error) (lacked []string) {
	refusal, _ := errors.AsType[*github.Error](err)
	if refusal == nil || refusal.Status != http.StatusUnprocessableEntity {
		return nil
	}
	if !github.IsUnknownField(err) {
		return body.Only("dependency_graph_autosubmit_action", "secret_scanning_generic_secrets").Paths()
	}
	for _, path := range body.Paths() {
		field, _, _ := strings.Cut(path, ".")
		if strings.Contains(refusal.Message, strconv.Quote(field)) {
			lacked = append(lacked, path)
		}
	}
	return lacked
}
