package repository

import (
	"encoding/json"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

func (kind) Describe() control.Descriptor {
	feature := func(actions, name string) control.AuditRule {
		return control.AuditRule{Actions: actions, Fields: statusPath(name)}
	}
	return control.Descriptor{
		Name: "repository", EditsRepo: true,
		Severity: policy.SeverityLow,
		Severities: map[string]policy.Severity{
			visibility: policy.SeverityCritical, "security_and_analysis": policy.SeverityHigh, alerts: policy.SeverityHigh,
			securityFixes: policy.SeverityMedium, privateReporting: policy.SeverityMedium, immutableReleases: policy.SeverityMedium,
			"allow_forking": policy.SeverityMedium, "pull_request_creation_policy": policy.SeverityMedium,
			// Other controls select repositories by these.
			properties: policy.SeverityMedium,
		},
		Events: []control.Event{{
			Name: "security_and_analysis", With: []string{"administration"}, Route: changedFeatures,
			// Apps that the first release set up lack this event, and work.
			IfMissing: "only a sweep finds changed security settings",
		}},
		Audit: []control.AuditRule{
			{Actions: "repo.access", Fields: "visibility"},
			{Actions: "repo.change_merge_setting", Fields: "allow_merge_commit allow_squash_merge allow_rebase_merge"},
			{
				Actions: "repository_vulnerability_alerts.enable repository_vulnerability_alerts.disable",
				Fields:  "vulnerability_alerts",
			},
			{Actions: "private_repository_forking", Fields: "allow_forking"},
			feature("repo.advanced_security_enabled repo.advanced_security_disabled", "advanced_security"),
			feature("repository_secret_scanning", "secret_scanning"),
			feature("repository_secret_scanning_push_protection", "secret_scanning_push_protection"),
			feature("repository_secret_scanning_non_provider_patterns", "secret_scanning_non_provider_patterns"),
			feature("repository_secret_scanning_automatic_validity_checks", "secret_scanning_validity_checks"),
			{Actions: "custom_property_value", Fields: properties + ".*"},
			{Actions: "repo.add_topic repo.remove_topic", Fields: topics},
		},
	}
}

func (kind) Covers(spec spec, repo control.Repo) (bool, error) { return repo.In(spec.Repos) }

func (kind) Weakens(before, after spec) []string {
	return control.Relaxed(before, after, map[string]control.Looser{
		"settings." + visibility: control.Widens, topics: control.Shrinks, properties + ".*": control.Changed,
	})
}

func statusPath(feature string) string { return security + feature + ".status" }

// changedFeatures names the security settings that an event tells of.
func changedFeatures(_ string, payload []byte) (trigger control.Trigger, _ error) {
	type features struct {
		ByName map[string]struct{ Status string } `json:"security_and_analysis"`
	}
	var event struct {
		Changes    struct{ From features }
		Repository features
	}
	// An event for one repository is far smaller, so a larger one is not worth taking apart. It is checked all the same.
	if len(payload) <= 1<<20 && json.Unmarshal(payload, &event) == nil {
		for name, was := range event.Changes.From.ByName {
			if was != event.Repository.ByName[name] {
				trigger.Fields = append(trigger.Fields, statusPath(name))
			}
		}
	}
	return trigger, nil
}
