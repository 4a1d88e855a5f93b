package repository

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/github"
)

const securityKey = "security_and_analysis"

func (kind) Import(ctx context.Context, o *importer.Org) {
	read := func(r *importer.Repo) importer.Object { return readSettings(ctx, o, r.Path, r.Name) }
	importer.ReadRepos(o, read, func(byRepo map[*importer.Repo]importer.Object) { importSettings(o, byRepo) })
}

func settingDefaults() importer.Object {
	return importer.Object{
		"has_issues": true, "has_projects": true, "has_wiki": true, "has_pull_requests": true, "pull_request_creation_policy": "all",
		"is_template": false, "allow_forking": false, "web_commit_signoff_required": false, alerts: false,
		"allow_squash_merge": true, "allow_merge_commit": true, "allow_rebase_merge": true, "allow_auto_merge": false,
		"allow_update_branch": false, "delete_branch_on_merge": false,
		"squash_merge_commit_title": "COMMIT_OR_PR_TITLE", "squash_merge_commit_message": "COMMIT_MESSAGES",
		"merge_commit_title": "MERGE_MESSAGE", "merge_commit_message": "PR_TITLE",
	}
}

// readSettings returns a repository's settings that are not at their defaults.
func readSettings(ctx context.Context, o *importer.Org, path, repo string) importer.Object {
	live, err := importer.Get[importer.Object](ctx, o, path)
	if o.Failed(err, "settings", repo) {
		return nil
	}
	if live["allow_merge_commit"] == nil {
		o.Miss(importer.Unread, "merge settings", repo, "GitHub did not show them (needs contents=write)")
	}
	_, err = importer.Get[struct{}](ctx, o, path+"/vulnerability-alerts")
	if !github.IsNotFound(err) && !o.Failed(err, "vulnerability alerts", repo) {
		live[alerts] = true
	}
	settings := importer.Without(importer.Known(live, "repositories", "settings"), settingDefaults())
	for _, key := range []string{"visibility", "description", "homepage", "use_squash_pr_title_as_default"} {
		delete(settings, key)
	}
	if live["visibility"] == "public" {
		delete(settings, "allow_forking") // it cannot be otherwise
	}
	return settings
}

// setting is one value that some repositories have. A security feature is a setting of its own.
type setting struct {
	key, feature string
	value        any
	repos        []*importer.Repo
}

// importSettings makes one entry for each set of repositories that shares some settings.
func importSettings(o *importer.Org, byRepo map[*importer.Repo]importer.Object) {
	if len(o.Repos) > 0 {
		o.Note(importer.Omitted, "repositories' descriptions, homepages and visibility",
			"they describe each repository, and are no rule")
	}
	var all []setting
	for _, r := range o.Repos {
		all = append(all, settingsOf(r, byRepo[r])...)
	}
	var shared []setting
	for _, group := range importer.Group(all, func(s setting) string { return s.key + s.feature + importer.Identity(s.value) }) {
		for _, other := range group[1:] {
			group[0].repos = append(group[0].repos, other.repos...)
		}
		shared = append(shared, group[0])
	}
	entries := importer.Group(shared, func(s setting) string { return importer.Identity(importer.NamesOf(s.repos)) })
	slices.SortStableFunc(entries, func(a, b []setting) int { return len(b[0].repos) - len(a[0].repos) })
	for _, entry := range entries {
		values := importer.Object{}
		for _, s := range entry {
			if s.feature == "" {
				values[s.key] = s.value
			} else {
				importer.Ensure(values, securityKey, importer.Object{})[s.feature] = s.value
			}
		}
		name := o.Draft.FreeName("repositories", entryName(o, entry), "")
		subject := strings.Join(slices.Sorted(maps.Keys(values)), ", ") + " of " + importer.ListOf(importer.NamesOf(entry[0].repos))
		o.Add("repositories", subject, o.Selecting(importer.Object{"name": name, "settings": values}, entry[0].repos))
	}
}

// settingsOf leaves out the features that the repository's code security configuration decides.
func settingsOf(r *importer.Repo, values importer.Object) []setting {
	decided := func(feature string) bool { return slices.Contains(r.Decided, feature) }
	var settings []setting
	for _, key := range slices.Sorted(maps.Keys(values)) {
		if key != securityKey && (key != alerts || !decided("dependabot_alerts")) {
			settings = append(settings, setting{key: key, value: values[key], repos: []*importer.Repo{r}})
		}
	}
	features, _ := values[securityKey].(importer.Object)
	for _, feature := range slices.Sorted(maps.Keys(features)) {
		if state, _ := features[feature].(importer.Object); state["status"] != "disabled" && !decided(feature) {
			settings = append(settings, setting{securityKey, feature, state, []*importer.Repo{r}})
		}
	}
	return settings
}

// entryName names an entry after its repositories where that is short, and otherwise after its first setting.
func entryName(o *importer.Org, entry []setting) string {
	first := entry[0]
	switch {
	case len(first.repos) == len(o.Repos):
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
