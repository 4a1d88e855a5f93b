package safesettings

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/edge/importer/formats"
)

// addSettings makes one entry of repositories for each selection that shares some settings or topics.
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
		for _, part := range c.exclusiveGroups(says) {
			// Null takes back what an earlier layer says.
			if setting := part.merged(says); !setting.IsNull() {
				if control, ok := formats.Setting(&c.Draft, key, setting, "repository."+setting.Key); ok {
					variants = append(variants, variant{control, part.repos, part.owner(says)})
				}
			}
		}
	}
	c.addTogether(c.inPolicyTerms(joined(append(variants, c.topics()...))), "repository", joinKeys)
}

// settingsOf returns a layer's settings under the policy's keys, and notes those that have none.
func (c *converter) settingsOf(l *layer) map[string]value {
	repository, settings := l.root.Get("repository"), map[string]value{}
	if !repository.IsNull() && !repository.IsMap() {
		// Quoting shows a pasted no-break space, which makes one text of a key and its value.
		c.omit(repository, "repository", "it must be a map, not %q", cmp.Or(repository.Text(), "a list"))
	}
	for _, field := range repository.Fields() {
		switch {
		case formats.IsSetting(field.Key):
			settings[field.Key] = field
		case field.Key == "private":
			settings["visibility"] = cmp.Or(repository.Get("visibility"), field)
		case field.Key == "security" && field.IsMap():
			c.readSecurity(field, settings)
		case c.tool == formats.Probot && (field.Key == "enable_vulnerability_alerts" || field.Key == "enable_automated_security_fixes"):
			settings[strings.TrimPrefix(field.Key, "enable_")] = field
		case field.Key == "name" && field.Text() == l.name, field.Key == "org", field.Key == "topics":
		default:
			c.omit(field, "repository."+field.Key, "%s", formats.WhyNotSetting(field.Key))
		}
	}
	return settings
}

func (c *converter) readSecurity(security value, settings map[string]value) {
	for _, feature := range security.Fields() {
		switch feature.Key {
		case "enableVulnerabilityAlerts":
			settings["vulnerability_alerts"] = feature
		case "enableAutomatedSecurityFixes":
			settings["automated_security_fixes"] = feature
		default:
			c.omit(feature, "repository.security."+feature.Key, "set it in a configuration under code_security")
		}
	}
}

// topics reads a list, or one text with commas.
func (c *converter) topics() (variants []variant) {
	const subject = "repository.topics"
	says := func(l *layer) value { return l.root.Get("repository").Get("topics") }
	for _, part := range c.repoGroups(says) {
		stated := part.merged(says)
		if stated.IsNull() {
			continue
		}
		c.Note(importer.Check, importer.Source{Subject: subject}, "%s removes the other topics, and a policy only adds", c.tool)
		var topics []any
		for _, item := range stated.List() {
			if item.IsMap() || item.IsList() {
				c.omit(item, subject, "a topic must be a text")
			}
			for topic := range strings.SplitSeq(strings.ToLower(item.Text()), ",") {
				topic = strings.TrimSpace(topic)
				if topic == "" || slices.Contains(topics, any(topic)) {
					continue
				}
				if _, ok := c.Conform("repositories", importer.At(item, subject), object{"name": "topics", "topics": topic}); ok {
					topics = append(topics, topic)
				}
			}
		}
		if len(topics) == 0 {
			continue
		}
		if control, ok := c.Conform("repositories", importer.At(stated, subject), object{"name": "topics", "topics": topics}); ok {
			variants = append(variants, variant{control, part.repos, part.owner(says)})
		}
	}
	return variants
}

// addPropertyValues gives each property entries of its own, since a policy refuses an entry that selects by what it sets.
func (c *converter) addPropertyValues() {
	properties := list{key: "custom_properties", noun: "property", id: "name", otherID: "property_name"}
	c.addEach(c.convertList(properties, func(e entry) []importer.Control {
		c.omitOthers(e, "value")
		name, stated := strings.ToLower(e.name), e.Get("value")
		var values any = stated
		switch {
		case stated == nil && len(e.unknown()) > 0:
			c.omit(e.value, e.subject, "it has no value")
			return nil
		case stated.Text() == "" && !stated.IsList() && !stated.IsMap():
			values = []any{}
		}
		return c.conform("repositories", e, object{"name": name, "properties": object{name: values}})
	}))
}
