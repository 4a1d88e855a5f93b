// Package safesettings imports the configuration of github/safe-settings, and that of Probot Settings, of which it began
// as a fork. It works offline, and runs no script.
package safesettings

import (
	"cmp"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/edge/importer/formats"
	"github.com/plumbline-app/plumbline/policy"
)

type (
	object = importer.Object
	value  = *policy.Value
)

// layer is one file: the org's, a suborg's or a repository's.
type layer struct {
	// name is the file's, without its ending. The org's is empty.
	name   string
	isRepo bool
	root   value
}

type converter struct {
	importer.Draft
	tool           formats.Tool
	org            *layer
	suborgs, repos []*layer
	// managed selects the repositories that safe-settings may touch, and claims those of each suborg, in order.
	managed policy.Selector
	claims  []claim
	// selectsByName is set once a list of repositories has been read that has letters in it.
	selectsByName bool
}

// Import converts the configuration at path, which is settings.yml or a directory that holds it.
// deployment names the server's deployment-settings.yml. Without it, one is looked for beside the configuration.
func Import(path, deployment, org string) (importer.Result, error) {
	c := &converter{tool: formats.SafeSettings}
	server, err := c.load(path, deployment)
	if err != nil {
		return importer.Result{}, err
	}
	if err := cmp.Or(c.readRestriction(server), c.readClaims()); err != nil {
		return importer.Result{}, err
	}
	for _, field := range server.Fields() {
		if field.Key != restrictedRepos {
			c.omitKey(field)
		}
	}
	c.convert()
	c.noteLetterCase()
	return c.Finish(org, "Imported from safe-settings.")
}

// sections returns the keys that convert carries over from any layer.
func sections() []string {
	return []string{
		"repository", "branches", "rulesets", "labels", "teams", "collaborators", "autolinks", "environments", "variables",
		"custom_properties",
	}
}

func isSection(field value) bool {
	return whyNot(field.Key) != "" || slices.Contains(sections(), field.Key)
}

func (c *converter) convert() {
	for _, l := range c.layers() {
		c.omitOtherKeys(l)
	}
	c.addOrgRulesets()
	c.addBranches()
	c.addRepoRulesets()
	c.addSettings()
	c.addPropertyValues()
	c.addLabels()
	c.addAccess()
	c.addAutolinks()
	c.addEnvironments()
	c.addVariables()
}

func (c *converter) layers() []*layer { return slices.Concat([]*layer{c.org}, c.suborgs, c.repos) }

func (c *converter) omit(at value, subject, format string, args ...any) {
	c.Note(importer.Omitted, importer.At(at, subject), format, args...)
}

func (c *converter) check(at value, subject, format string, args ...any) {
	c.Note(importer.Check, importer.At(at, subject), format, args...)
}

func (c *converter) omitOtherKeys(l *layer) {
	carried := sections()
	switch {
	case l == c.org:
		carried = append(carried, restrictedRepos)
	case !l.isRepo:
		carried = append(carried, "suborgrepos", "suborgteams", "suborgproperties", "ruleset_scope")
	}
	for _, field := range l.root.Fields() {
		if !slices.Contains(carried, field.Key) {
			c.omitKey(field)
		}
	}
}

func (c *converter) omitKey(field value) {
	c.omit(field, field.Key, "%s", cmp.Or(whyNot(field.Key), "this is no key that "+string(c.tool)+" is known to read here"))
}

// whyNot says why one of safe-settings' top-level keys has no counterpart.
func whyNot(key string) string {
	switch key {
	case "milestones", "custom_repository_roles", "app_installations":
		return "Plumbline does not manage " + key
	case "validator":
		return "write the pattern as one of the policy's checks, with repo.name.matches()"
	case "configvalidators", "overridevalidators":
		return "scripts are neither run nor converted"
	case "centralized_ruleset_bypass_actors":
		return "add these to bypass_actors in each ruleset, or enforcing it takes them away"
	case "disable_plugins", "additive_plugins":
		return "the sections were converted as if this were absent, so see that you want them"
	}
	return ""
}

// entryNames returns the names in a list of all the layers, once each. It notes the entries that have none.
func (c *converter) entryNames(list string, layers []*layer) []string {
	var names []string
	for _, l := range layers {
		for _, entry := range l.root.Get(list).List() {
			if name := entry.Get("name").Text(); name == "" {
				c.omit(entry, list, "an entry must be a map with a name")
			} else if !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
	}
	return names
}

// entry returns what a layer's list says under a name.
func (l *layer) entry(list, name string) (found value) {
	for _, entry := range l.root.Get(list).List() {
		if entry.Get("name").Text() == name {
			found = merge(found, entry)
		}
	}
	return found
}

// merge lays one value over another as safe-settings does: maps merge, lists grow, and anything else is replaced.
func merge(under, over value) value {
	if over == nil {
		return under
	}
	merged := *over
	switch {
	case under.IsList() && over.IsList():
		merged.Items = slices.Concat(under.Items, over.Items)
	case under.IsMap() && over.IsMap():
		merged.Items = nil
		for _, field := range under.Items {
			merged.Items = append(merged.Items, merge(field, over.Get(field.Key)))
		}
		for _, field := range over.Items {
			if under.Get(field.Key) == nil {
				merged.Items = append(merged.Items, field)
			}
		}
	}
	return &merged
}

// isExternal reports whether a check's name is the placeholder for whatever checks are set by hand.
func isExternal(context value) bool {
	return strings.EqualFold(context.Text(), "{{EXTERNALLY_DEFINED}}")
}
