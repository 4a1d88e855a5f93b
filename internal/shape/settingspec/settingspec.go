// Package settingspec knows which settings GitHub refuses on every plan. It is pure, so that `validate` and the controls
// say the same. Values are what encoding/json decodes to.
package settingspec

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// Refusal is a setting that GitHub refuses.
type Refusal struct {
	Key string
	// Reason says what is refused and what to do, without a final stop.
	Reason string
}

// Organization examines an organization's settings.
func Organization(settings map[string]any) []Refusal { return longDescription(settings, 160) }

// CodeSecurity examines a code security configuration.
func CodeSecurity(settings map[string]any) []Refusal { return longDescription(settings, 255) }

func longDescription(settings map[string]any, most int) []Refusal {
	text, _ := settings["description"].(string)
	if utf8.RuneCountInString(text) <= most {
		return nil
	}
	return []Refusal{{"description", fmt.Sprintf("GitHub refuses a description of more than %d characters here: shorten it", most)}}
}

// Repository finds the settings of a repository that those of its organization rule out.
func Repository(settings, organization map[string]any) []Refusal {
	var all []Refusal
	for _, c := range []struct {
		key, orgKey string
		value       bool
	}{
		{"has_projects", "has_repository_projects", true},
		{"allow_forking", "members_can_fork_private_repositories", true},
		{"web_commit_signoff_required", "web_commit_signoff_required", false},
	} {
		if settings[c.key] == c.value && organization[c.orgKey] == !c.value {
			all = append(all, Refusal{c.key, fmt.Sprintf(
				"GitHub refuses %s: %t while the organization has %s: %t: change one of the two", c.key, c.value, c.orgKey, !c.value)})
		}
	}
	return all
}

// Property examines the whole definition of a custom property.
func Property(definition map[string]any) []Refusal {
	var all []Refusal
	valueType, _ := definition["value_type"].(string)
	if strings.HasSuffix(valueType, "_select") && isEmpty(definition["allowed_values"]) {
		all = append(all, Refusal{"value_type", "GitHub refuses a " + valueType + " property without allowed_values: list them"})
	}
	if definition["required"] == true && isEmpty(definition["default_value"]) && definition["require_explicit_values"] != true {
		all = append(all, Refusal{"required", "GitHub refuses a required property without a default_value: give one"})
	}
	return all
}

func isEmpty(value any) bool {
	list, isList := value.([]any)
	return value == nil || isList && len(list) == 0
}
