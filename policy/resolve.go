package policy

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/shape"
)

// section is a key of the policy that holds controls.
type section struct {
	key string
	// prefix starts the ids of a list's items. A section without one is a single control, whose id is its key.
	prefix string
	// finish checks a merged control as a whole, and fills in what follows from its other keys.
	finish func(*resolver, control)
}

func sections() []section {
	return []section{
		{"rulesets", "ruleset", (*resolver).finishRuleset},
		{"oidc", "", (*resolver).finishOIDC},
		{"registries", "registry", (*resolver).finishRegistry},
		{"organization", "", (*resolver).finishOrganization},
		{"actions", "", (*resolver).finishActions},
		{"properties", "property", (*resolver).finishProperty},
		{"repositories", "repository", (*resolver).finishRepository},
		{"code_security", "code_security", nil},
		{"members", "", (*resolver).finishMembers},
		{"teams", "team", (*resolver).finishTeam},
		{"labels", "labels", (*resolver).finishLabels},
		{"deploy_keys", "deploy_keys", (*resolver).finishDeployKeys},
		{"access", "access", (*resolver).finishAccess},
		{"autolinks", "autolink", (*resolver).finishAutolink},
		{"environments", "environment", (*resolver).finishEnvironment},
		{"variables", "variable", (*resolver).finishVariable},
		{"secrets", "secret", (*resolver).finishSecret},
		{"webhooks", "webhook", (*resolver).finishWebhook},
		{"files", "file", (*resolver).finishFile},
		{"classic_protection", "", nil},
		{"apps", "", (*resolver).finishApps},
		{"credentials", "", (*resolver).finishCredentials},
		{"tokens", "", (*resolver).finishTokens},
		{"attestations", "", nil},
		{"checks", "check", (*resolver).finishCheck},
		{"audit", "", nil},
		{"alerts", "alert", (*resolver).finishAlert},
	}
}

func (s section) in(part *node) *node { return s.holder(part).get(s.key) }

// holder returns the map that has the section's key.
func (s section) holder(part *node) *node {
	if s.key == "alerts" {
		return part.get("audit")
	}
	return part
}

// control is one control's keys in a policy or an override.
type control struct {
	*node
	id      string
	section section
}

func controlsOf(part *node) []control {
	var controls []control
	for _, s := range sections() {
		if found := s.in(part); s.prefix == "" && found.is(objectNode) {
			controls = append(controls, control{found, s.key, s})
		} else if s.prefix != "" {
			for _, item := range found.all() {
				if item.is(objectNode) {
					controls = append(controls, control{item, s.prefix + "/" + item.get("name").str(), s})
				}
			}
		}
	}
	return controls
}

func namedLists(part *node) []*node {
	var lists []*node
	for _, s := range sections() {
		if list := s.in(part); s.prefix != "" && list != nil {
			lists = append(lists, list)
		}
	}
	return lists
}

// nameOf returns what identifies an item of a named list. Letter case does not.
func nameOf(item *node) string { return strings.ToLower(item.get("name").str()) }

// resolver works out the policy of the organizations that share a set of overrides.
type resolver struct {
	*checker
	// compiled remembers the result for each expression, which is too slow to compile again for every set.
	compiled map[[2]string]error
	// merged is the policy in hand, and base is what it was before the overrides.
	merged, base *node
	// replacements are the plain lists that its overrides gave, and dropped is what it lacks because of them.
	replacements []replacement
	dropped      []Dropped
}

func newResolver(c *checker) *resolver {
	return &resolver{checker: c, compiled: map[[2]string]error{}}
}

// resolve returns a copy of base with the overrides merged, defaults filled in and modes resolved.
func (r *resolver) resolve(base *node, overrides []*override) *node {
	r.base, r.merged = base, base.clone()
	r.replacements, r.dropped = nil, nil
	for _, o := range overrides {
		r.apply(o)
	}
	r.warnOfDropped()
	controls := controlsOf(r.merged)
	for _, c := range controls {
		if c.section.finish != nil {
			c.section.finish(r, c)
		}
	}
	fillDefaults(r.merged, &policyShape)
	resolveModes(r.merged, controls, overrides)
	r.capEmergencies()
	r.checkRegistryAddresses()
	r.checkOrgValues()
	r.checkTeamTree()
	r.orderRepositories()
	r.checkSelectors(controls)
	r.warnOfTooManyRulesets()
	r.warnOfRefusedSettings()
	return r.merged
}

// need reports the keys that a control lacks.
func (r *resolver) need(c control, keys ...string) {
	keys = slices.DeleteFunc(slices.Clone(keys), c.has)
	if len(keys) == 0 {
		return
	}
	// An override that misspells an item's name makes a new item, which then lacks nearly everything.
	hint := ""
	if items := c.section.in(r.base).all(); c.section.prefix != "" && c.layer > 1 {
		if slices.ContainsFunc(items, func(item *node) bool { return item.is(faultyNode) }) {
			return
		}
		var names []string
		for _, item := range items {
			names = append(names, item.get("name").str())
		}
		hint = ", since nothing before this override has that name"
		if meant := suggest(c.get("name").str(), names); meant != "" {
			hint += ": did you mean " + quote(meant) + "?"
		}
	}
	r.fail(c.at, "%s needs %s%s", quote(c.id), strings.Join(keys, " and "), hint)
}

// resolveExclusive deals with two keys that exclude each other. The one from the later layer wins, since an override or a key
// beside a file has no other way to remove one. Within a layer it is an error.
func (r *resolver) resolveExclusive(first, second keyIn, why string) {
	a, b := first.object.get(first.key), second.object.get(second.key)
	switch {
	case a == nil || b == nil || a.is(faultyNode) || b.is(faultyNode):
	case a.layer < b.layer:
		first.object.take(first.key)
	case b.layer < a.layer:
		second.object.take(second.key)
	default:
		r.fail(b.keyAt, "%s %s", second.key, why)
	}
}

type keyIn struct {
	object *node
	key    string
}

// ruleOut deals with a key that the value of cause leaves no room for. It is dropped if cause came in a later layer.
func (r *resolver) ruleOut(c control, key, cause string) {
	switch stated := c.get(key); {
	case stated == nil || stated.is(faultyNode):
	case stated.layer < c.get(cause).layer:
		c.take(key)
	default:
		r.fail(stated.keyAt, "%s does not go with %s: %s", key, cause, c.get(cause).str())
	}
}

// imply makes key be value when any of the causes is stated.
func (r *resolver) imply(c control, key, value string, causes ...string) {
	for _, cause := range causes {
		if stated := c.get(key).str(); stated != value {
			r.resolveExclusive(keyIn{c.node, key}, keyIn{c.node, cause}, fmt.Sprintf("needs %s: %s, not %s", key, value, stated))
		}
	}
	if slices.ContainsFunc(causes, c.has) {
		c.ensure(key, value)
	}
}

// decode turns a valid, resolved policy into its typed form.
func decode(resolved *node) *Org {
	resolved = resolved.clone()
	if organization := resolved.get("organization"); organization != nil {
		group(organization, "settings", organizationSettings())
		group(organization, "read_only", organizationReadOnly())
	}
	for _, configuration := range resolved.get("code_security").all() {
		group(configuration, "settings", codeSecuritySettings())
	}
	for _, repository := range resolved.get("repositories").all() {
		settings := repository.get("settings")
		for _, key := range []string{"visibility", "vulnerability_alerts"} {
			if settings.has(key) {
				repository.set(settings.take(key))
			}
		}
		if len(settings.all()) == 0 {
			repository.take("settings")
		}
	}
	org := typed[Org](resolved)
	org.NamedTeams, org.DerivedProperties = namedTeams(resolved), derivedProperties(resolved)
	org.About = aboutOf(controlsOf(resolved))
	for _, c := range controlsOf(resolved) {
		if c.has("repos") {
			selection := typed[Selection](c.node)
			selection.Control = c.id
			org.Selections = append(org.Selections, selection)
		}
	}
	return &org
}

func typed[T any](resolved *node) (value T) {
	data, err := json.Marshal(resolved.plain())
	if err == nil {
		err = json.Unmarshal(data, &value)
	}
	if err != nil {
		panic("policy: the description of the keys disagrees with the types: " + err.Error())
	}
	return value
}

// group moves some keys of an object into an object of their own.
func group(object *node, key string, fields []shape.Shape) {
	for _, name := range shape.Names(fields) {
		if object.has(name) {
			object.ensure(key, map[string]any{}).set(object.take(name))
		}
	}
}
