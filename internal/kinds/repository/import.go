package repository

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/github"
)

const securityKey = "security_and_analysis"

func (kind) Import(ctx context.Context, o *importer.Org) {
	defined := importableProperties(ctx, o)
	read := func(r *importer.Repo) importer.Object { return readSettings(ctx, o, r, defined) }
	importer.ReadRepos(o, read, func(byRepo map[*importer.Repo]importer.Object) { importSettings(o, byRepo) })
}

func settingDefaults() importer.Object {
	return importer.Object{
		"has_issues": true, "has_projects": true, "has_wiki": true, "has_pull_requests": true, "pull_request_creation_policy": "all",
		"is_template": false, "allow_forking": false, "web_commit_signoff_required": false, "has_discussions": false,
		alerts: false, securityFixes: false, privateReporting: false, immutableReleases: false,
		"allow_squash_merge": true, "allow_merge_commit": true, "allow_rebase_merge": true, "allow_auto_merge": false,
		"allow_update_branch": false, "delete_branch_on_merge": false,
		"squash_merge_commit_title": "COMMIT_OR_PR_TITLE", "squash_merge_commit_message": "COMMIT_MESSAGES",
		"merge_commit_title": "MERGE_MESSAGE", "merge_commit_message": "PR_TITLE",
	}
}

// readSettings returns a repository's settings that are not at their defaults.
func readSettings(ctx context.Context, o *importer.Org, r *importer.Repo, defined map[string]any) importer.Object {
	live, err := importer.Get[importer.Object](ctx, o, r.Path)
	if o.Failed(err, "settings", r.Name) {
		return nil
	}
	if live["allow_merge_commit"] == nil {
		o.Miss(importer.Unread, "merge settings", r.Name, "GitHub did not show them (needs contents=write)")
	}
	shown := fields.Of(live)
	for _, t := range toggles {
		state := t.among(shown)
		if state == nil && t.appliesTo(r.Visibility) {
			state, err = importer.Read(ctx, o, func() (fields.Set, error) { return t.read(ctx, o.Client, r.Path) })
			if !github.IsNotFound(err) {
				o.Failed(err, strings.ReplaceAll(t.key, "_", " "), r.Name)
			}
		}
		maps.Copy(live, state)
	}
	settings := importer.Without(importer.Known(live, "repositories", "settings"), settingDefaults())
	for _, key := range []string{"visibility", "description", "homepage", "use_squash_pr_title_as_default"} {
		delete(settings, key)
	}
	if live["visibility"] == "public" {
		delete(settings, "allow_forking") // it cannot be otherwise
	}
	settings[topics], settings[properties] = live[topics], readValues(ctx, o, r, live, defined)
	return settings
}

// importableProperties returns the default value of each property that only the organization edits, by name.
func importableProperties(ctx context.Context, o *importer.Org) map[string]any {
	all, _ := importer.Get[[]importer.Object](ctx, o, o.Path("/properties/schema")) // The import of definitions notes a failure.
	defaults := map[string]any{}
	for _, d := range all {
		name := fmt.Sprint(d["property_name"])
		if d["values_editable_by"] == "org_and_repo_actors" {
			o.Note(importer.Omitted, "repositories' values of the property "+name, "their own admins choose them")
		} else {
			defaults[name] = d["default_value"]
		}
	}
	return defaults
}

// readValues returns a repository's values of the defined properties, where they are not the default.
func readValues(ctx context.Context, o *importer.Org, r *importer.Repo, live, defined importer.Object) importer.Object {
	values, isShown := live["custom_properties"].(importer.Object)
	if !isShown && len(defined) > 0 {
		list, err := importer.Get[[]propertyValue](ctx, o, r.Path+"/properties/values")
		o.Failed(err, "values of custom properties", r.Name)
		values = importer.Object{}
		for _, v := range list {
			values[v.Name] = v.Value
		}
	}
	own := importer.Object{}
	for name, value := range values {
		if usual, isDefined := defined[name]; isDefined && value != nil && !fields.Same(value, usual) {
			own[name] = anyList(propertyValue{Value: value}.texts())
		}
	}
	return own
}

// setting is one value that some repositories have. A security feature, a topic and a property are each a setting of its own.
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
		keys := importer.Object{"name": o.Draft.FreeName("repositories", entryName(o, entry), "")}
		var stated []string
		for _, s := range entry {
			s.addTo(keys)
			stated = append(stated, s.key)
		}
		slices.Sort(stated)
		subject := strings.Join(slices.Compact(stated), ", ") + " of " + importer.ListOf(importer.NamesOf(entry[0].repos))
		o.Add("repositories", subject, o.Selecting(keys, entry[0].repos))
	}
}

// addTo puts the setting among the keys of an entry.
func (s setting) addTo(keys importer.Object) {
	switch s.key {
	case topics:
		added, _ := keys[topics].([]any)
		keys[topics] = append(added, s.value)
	case properties:
		importer.Ensure(keys, properties, importer.Object{})[s.feature] = s.value
	case securityKey:
		settings := importer.Ensure(keys, "settings", importer.Object{})
		importer.Ensure(settings, securityKey, importer.Object{})[s.feature] = s.value
	default:
		importer.Ensure(keys, "settings", importer.Object{})[s.key] = s.value
	}
}

// settingsOf leaves out the features that the repository's code security configuration decides.
func settingsOf(r *importer.Repo, values importer.Object) []setting {
	decided := func(feature string) bool { return slices.Contains(r.Decided, feature) }
	var settings []setting
	add := func(key, feature string, value any) {
		settings = append(settings, setting{key, feature, value, []*importer.Repo{r}})
	}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		t, isToggle := toggleOf(key)
		if key != securityKey && key != topics && key != properties && (!isToggle || !decided(t.feature)) {
			add(key, "", values[key])
		}
	}
	own, _ := values[properties].(importer.Object)
	for _, name := range slices.Sorted(maps.Keys(own)) {
		add(properties, name, own[name])
	}
	for _, topic := range texts(values[topics]) {
		add(topics, "", topic)
	}
	features, _ := values[securityKey].(importer.Object)
	for _, feature := range slices.Sorted(maps.Keys(features)) {
		if state, _ := features[feature].(importer.Object); state["status"] != "disabled" && !decided(feature) {
			add(securityKey, feature, state)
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
	case first.key == properties:
		name = first.feature + "_" + strings.Join(texts(first.value), "_")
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
