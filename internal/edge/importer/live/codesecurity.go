package live

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control/importer"
)

const (
	configurationsPath = "/code-security/configurations"
	disabled           = "disabled"
	notSet             = "not_set"
)

// link ties a repository, or the new ones of some visibility, to a configuration.
type link struct {
	Status        string `json:"status"`
	DefaultFor    string `json:"default_for_new_repos"`
	Configuration entity `json:"configuration"`
}

func idOf(configuration object) int64 {
	id, _ := configuration["id"].(float64)
	return int64(id)
}

func isOwn(configuration object) bool { return configuration["target_type"] == "organization" }

// readConfigurations returns the org's own first, since one of those wins a name that two have.
func (m *Import) readConfigurations(ctx context.Context) []object {
	configurations, err := list[object](ctx, m, m.path(configurationsPath), "")
	if m.absent(err, "code security configurations") {
		return nil
	}
	order := func(c object) string { return fmt.Sprint(!isOwn(c), c["name"]) }
	slices.SortFunc(configurations, func(a, b object) int { return compareNames(order(a), order(b)) })
	return configurations
}

func (m *Import) readAttachment(ctx context.Context, path, repo string) int64 {
	const subject = "code security configuration"
	attachment, err := get[link](ctx, m, path+"/code-security-configuration")
	if m.failed(err, subject, repo) {
		return 0
	}
	switch attachment.Status {
	case "attached", "enforced", "enterprise_enforced", "attaching", "updating":
		return attachment.Configuration.ID
	case "failed":
		m.miss(importer.Omitted, subject, repo, fmt.Sprintf("GitHub failed to attach %q", attachment.Configuration.Name))
	}
	return 0
}

func (m *Import) addCodeSecurity(ctx context.Context, configurations []object) {
	if len(configurations) == 0 {
		return
	}
	defaults, err := get[[]link](ctx, m, m.path(configurationsPath+"/defaults"))
	m.failed(err, "code security configurations for new repositories", "")
	for _, configuration := range configurations {
		subject := fmt.Sprintf("code security configuration %q", configuration["name"])
		// What belongs to GitHub or the enterprise is only attached.
		keys := object{"name": configuration["name"]}
		if isOwn(configuration) {
			keys = m.featuresOf(configuration, subject)
		}
		const key = "default_for_new_repos"
		for _, entry := range defaults {
			switch {
			case entry.Configuration.ID != idOf(configuration) || entry.DefaultFor == "none":
			case keys[key] == nil:
				keys[key] = entry.DefaultFor
			case keys[key] != entry.DefaultFor:
				keys[key] = "all"
			}
		}
		attached := m.where(func(r *repo) bool { return r.configuration == idOf(configuration) })
		if isOwn(configuration) || len(attached) > 0 || keys[key] != nil {
			m.add("code_security", subject, m.selecting(keys, attached))
		}
	}
}

func (m *Import) featuresOf(configuration object, subject string) object {
	keys := importer.Known(configuration, "code_security")
	for key, value := range configuration {
		if value == "enabled" && keys[key] == nil {
			m.note(importer.Omitted, subject, "the policy has no key for %s", key)
		}
	}
	maps.DeleteFunc(keys, func(key string, value any) bool {
		return key != "name" && key != "dependency_graph" && (value == disabled || value == notSet)
	})
	return without(keys, object{
		"description": "", "enforcement": "enforced", "dependency_graph": "enabled",
		"dependency_graph_autosubmit_action_options": object{"labeled_runners": false},
		"code_scanning_options":                      object{"allow_advanced": false},
		"code_scanning_default_setup_options":        object{"runner_type": notSet},
		"secret_scanning_delegated_bypass_options":   object{"reviewers": []any{}},
	})
}
