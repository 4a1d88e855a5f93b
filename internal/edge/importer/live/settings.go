package live

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/github"
)

const (
	security = "security_and_analysis"
	alerts   = "vulnerability_alerts"
)

func settingDefaults() object {
	return object{
		"has_issues": true, "has_projects": true, "has_wiki": true, "has_pull_requests": true, "pull_request_creation_policy": "all",
		"is_template": false, "allow_forking": false, "web_commit_signoff_required": false, alerts: false,
		"allow_squash_merge": true, "allow_merge_commit": true, "allow_rebase_merge": true, "allow_auto_merge": false,
		"allow_update_branch": false, "delete_branch_on_merge": false,
		"squash_merge_commit_title": "COMMIT_OR_PR_TITLE", "squash_merge_commit_message": "COMMIT_MESSAGES",
		"merge_commit_title": "MERGE_MESSAGE", "merge_commit_message": "PR_TITLE",
	}
}

// readSettings returns a repository's settings that are not at their defaults.
func (m *Import) readSettings(ctx context.Context, path, repo string) object {
	fields, err := get[object](ctx, m, path)
	if m.failed(err, "settings", repo) {
		return nil
	}
	if fields["allow_merge_commit"] == nil {
		m.miss(importer.Unread, "merge settings", repo, "GitHub did not show them (needs contents=write)")
	}
	_, err = get[struct{}](ctx, m, path+"/vulnerability-alerts")
	if !github.IsNotFound(err) && !m.failed(err, "vulnerability alerts", repo) {
		fields[alerts] = true
	}
	settings := without(importer.Known(fields, "repositories", "settings"), settingDefaults())
	for _, key := range []string{"visibility", "description", "homepage", "use_squash_pr_title_as_default"} {
		delete(settings, key)
	}
	if fields["visibility"] == "public" {
		delete(settings, "allow_forking") // it cannot be otherwise
	}
	return settings
}

// setting is one value that some repositories have. A security feature is a setting of its own.
type setting struct {
	key, feature string
	value        any
	repos        []*repo
}

// addSettings makes one entry for each set of repositories that shares some settings.
func (m *Import) addSettings(configurations []object) {
	if len(m.repos) > 0 {
		m.note(importer.Omitted, "repositories' descriptions, homepages and visibility", "they describe each repository, and are no rule")
	}
	var all []setting
	for _, r := range m.repos {
		all = append(all, settingsOf(r, configurations)...)
	}
	var shared []setting
	for _, group := range importer.Group(all, func(s setting) string { return s.key + s.feature + importer.Identity(s.value) }) {
		for _, other := range group[1:] {
			group[0].repos = append(group[0].repos, other.repos...)
		}
		shared = append(shared, group[0])
	}
	entries := importer.Group(shared, func(s setting) string { return importer.Identity(namesOf(s.repos)) })
	slices.SortStableFunc(entries, func(a, b []setting) int { return len(b[0].repos) - len(a[0].repos) })
	for _, entry := range entries {
		values := object{}
		for _, s := range entry {
			if s.feature == "" {
				values[s.key] = s.value
			} else {
				ensure(values, security, object{})[s.feature] = s.value
			}
		}
		name := m.draft.FreeName("repositories", m.entryName(entry), "")
		subject := strings.Join(slices.Sorted(maps.Keys(values)), ", ") + " of " + listOf(namesOf(entry[0].repos))
		m.add("repositories", subject, m.selecting(object{"name": name, "settings": values}, entry[0].repos))
	}
}

// settingsOf leaves out the features that the repository's code security configuration decides.
func settingsOf(r *repo, configurations []object) []setting {
	decided := func(feature string) bool {
		return slices.ContainsFunc(configurations, func(c object) bool {
			return idOf(c) == r.configuration && c[feature] != nil && c[feature] != notSet
		})
	}
	var settings []setting
	for _, key := range slices.Sorted(maps.Keys(r.settings)) {
		if key != security && (key != alerts || !decided("dependabot_alerts")) {
			settings = append(settings, setting{key: key, value: r.settings[key], repos: []*repo{r}})
		}
	}
	features, _ := r.settings[security].(object)
	for _, feature := range slices.Sorted(maps.Keys(features)) {
		if state, _ := features[feature].(object); state["status"] != disabled && !decided(feature) {
			settings = append(settings, setting{security, feature, state, []*repo{r}})
		}
	}
	return settings
}

// entryName names an entry after its repositories where that is short, and otherwise after its first setting.
func (m *Import) entryName(entry []setting) string {
	first := entry[0]
	switch {
	case len(first.repos) == len(m.repos):
		return "all"
	case len(first.repos) == 1:
		return first.repos[0].Name
	}
	name := strings.TrimPrefix(strings.TrimPrefix(first.key, "has_"), "allow_")
	switch {
	case first.feature != "":
		name = first.feature
	case first.value == false:
		name = "no_" + name
	case first.value != true:
		name = fmt.Sprint(name, "_", first.value)
	}
	if len(entry) > 1 {
		name += "_and_more"
	}
	return strings.ToLower(strings.ReplaceAll(name, "_", "-"))
}
