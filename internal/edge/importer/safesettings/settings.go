package safesettings

import (
	"cmp"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/policy"
)

const alerts = "vulnerability_alerts"

// addSettings makes one entry of repositories for each selection that shares some settings.
func (c *converter) addSettings() {
	stated := map[*layer]map[string]value{}
	keys := map[string]bool{}
	for _, l := range c.layers() {
		stated[l] = c.settingsOf(l)
		for key := range stated[l] {
			keys[key] = true
		}
	}
	var variants []variant
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		says := func(l *layer) value { return stated[l][key] }
		for _, part := range c.repoGroups(says) {
			if control, ok := c.setting(key, part.merged(says)); ok {
				variants = append(variants, variant{control, part.repos, part.owner(says)})
			}
		}
	}
	entries := importer.Group(c.inPolicyTerms(joined(variants)), func(v variant) string { return importer.Identity(v.repos) })
	order := c.layers()
	slices.SortStableFunc(entries, func(a, b []variant) int {
		return slices.Index(order, a[0].owner) - slices.Index(order, b[0].owner)
	})
	for _, entry := range entries {
		settings := object{}
		for _, v := range entry {
			one, _ := v.Keys["settings"].(object)
			maps.Copy(settings, one)
		}
		v := entry[0]
		v.Keys = object{"name": c.FreeName(v.Section, cmp.Or(v.owner.name, "defaults"), ""), "settings": settings}
		v.From.Subject = "repository"
		c.add(v)
	}
}

// setting returns a control with just one setting. Null takes back what an earlier layer says.
func (c *converter) setting(key string, stated value) (importer.Control, bool) {
	if stated.IsNull() {
		return importer.Control{}, false
	}
	from := importer.At(stated, "repository."+stated.Key)
	var setting any = stated
	if key == "visibility" {
		private, isSwitch := stated.Switch()
		switch {
		case stated.Key == "private" && !isSwitch:
			c.Note(importer.Omitted, from, "it must be true or false")
			return importer.Control{}, false
		case stated.Key == "private" && private:
			setting = []any{"private", "internal"}
		case stated.Key == "private" || stated.Text() == "public":
			c.Note(importer.Omitted, from, "Plumbline never makes a repository more visible")
			return importer.Control{}, false
		}
	}
	return c.Conform("repositories", from, object{"name": key, "settings": object{key: setting}})
}

// settingsOf returns a layer's settings under the policy's keys, and notes those that have none.
func (c *converter) settingsOf(l *layer) map[string]value {
	repository, settings := l.root.Get("repository"), map[string]value{}
	if !repository.IsNull() && !repository.IsMap() {
		// Quoting shows a pasted no-break space, which makes one text of a key and its value.
		c.omit(repository, "repository", "it must be a map, not %q", cmp.Or(repository.Text(), "a list"))
	}
	entry, _ := policy.Keys().Field("repositories")
	known, _ := entry.Item.Field("settings")
	for _, field := range repository.Fields() {
		_, isKnown := known.Field(field.Key)
		switch {
		case isKnown:
			settings[field.Key] = field
		case field.Key == "private":
			settings["visibility"] = cmp.Or(repository.Get("visibility"), field)
		case field.Key == "security" && field.IsMap():
			for _, feature := range field.Fields() {
				if feature.Key == "enableVulnerabilityAlerts" {
					settings[alerts] = feature
				} else {
					c.omit(feature, "repository.security."+feature.Key, "set it in a configuration under code_security")
				}
			}
		case field.Key == "name" && field.Text() == l.name, field.Key == "org":
		default:
			c.omit(field, "repository."+field.Key, "%s", whyNotSetting(field.Key))
		}
	}
	return settings
}

func whyNotSetting(key string) string {
	switch key {
	case "name", "oldname", "archived", "default_branch":
		return "Plumbline never renames or archives a repository, or moves its default branch"
	case "force_create", "template", "auto_init", "gitignore_template", "license_template":
		return "Plumbline creates no repositories"
	}
	return "the policy has no such setting"
}
