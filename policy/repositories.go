package policy

import (
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/shape"
)

var checkTopic = matching(`[a-z0-9][a-z0-9-]{0,49}`, "a topic: use at most 50 letters, digits and hyphens, but no hyphen first")

func cleanTopic(text string) (string, error) { return checkTopic(strings.ToLower(text)) }

func repositoryKeys() shape.Shape {
	return named("repositories",
		selectorKeys(),
		repositorySettings(),
		shape.Text("topics").Cleaned(cleanTopic).List().AtMost(20).About("Topics to add. A repository's other topics stay."),
		filled("properties").List().AtMost(200).Map().About("Values of custom properties. [] takes a value away."),
	).List().About("Settings, topics and property values for the selected repositories.")
}

func (r *resolver) finishRepository(c control) {
	if !c.has("topics") && !c.has("properties") {
		r.need(c, "settings")
	}
	settings := c.get("settings")
	is := func(key string, value bool) bool { return settings.has(key) && settings.get(key).value == value }
	if is("allow_merge_commit", false) && is("allow_squash_merge", false) && is("allow_rebase_merge", false) {
		r.fail(settings.keyAt, "GitHub needs at least one way to merge: allow merge commits, squashing or rebasing")
	}
	if is("automated_security_fixes", true) && is("vulnerability_alerts", false) {
		r.fail(settings.get("automated_security_fixes").keyAt, "automated_security_fixes needs vulnerability_alerts, which is false")
	}
	seen := map[string]bool{}
	for _, values := range c.get("properties").all() {
		name := strings.ToLower(values.key)
		if _, err := cleanPropertyName(values.key); err != nil {
			r.fail(values.keyAt, "properties: %v", err)
		} else if seen[name] {
			r.fail(values.keyAt, "the property %s is set twice: letter case does not tell names apart", quote(values.key))
		}
		seen[name] = true
		if c.get("mode").str() != string(Off) {
			r.checkPropertyValues(values)
		}
	}
}

// checkPropertyValues holds what an entry sets against the property's definition, if the policy has that.
func (r *resolver) checkPropertyValues(values *node) {
	definitions := r.merged.get("properties").all()
	i := slices.IndexFunc(definitions, func(d *node) bool { return nameOf(d) == strings.ToLower(values.key) })
	if i < 0 || !values.is(listNode) || definitions[i].get("mode").str() == string(Off) {
		return
	}
	definition, name := definitions[i], quote(values.key)
	if len(values.children) > 1 && definition.get("value_type").str() != "multi_select" {
		r.fail(values.at, "%s takes one value: only a multi_select property can have several", name)
	}
	if len(values.children) == 0 && definition.has("required") && definition.get("required").value == true {
		r.fail(values.at, "%s is required, so its value cannot be taken away", name)
	}
	allowed := allowedValues(definition)
	for _, value := range values.children {
		if value.is(scalarNode) && allowed != nil && !slices.Contains(allowed, value.str()) {
			r.fail(value.at, "%s is not an allowed value of %s: %s", quote(value.str()), name, advise(value.str(), allowed))
		}
	}
}

// valuesIn words each topic and property in some keys of an entry or of its selector, such as `the topic "prod"`.
func valuesIn(keys *node) (all []string) {
	for _, topic := range keys.get("topics").strings() {
		all = append(all, "the topic "+quote(strings.ToLower(topic)))
	}
	for _, values := range slices.Concat(keys.get("properties").all(), keys.get("exclude_properties").all()) {
		all = append(all, "the property "+quote(strings.ToLower(values.key)))
	}
	return all
}

// orderRepositories puts each entry after those that set a topic or a property by which it selects. It refuses entries
// that have no such order, since what they set could change what they select for ever.
func (r *resolver) orderRepositories() {
	list := r.merged.get("repositories")
	setters := map[string][]*node{}
	for _, entry := range list.all() {
		for _, value := range valuesIn(entry) {
			if entry.get("mode").str() != string(Off) {
				setters[value] = append(setters[value], entry)
			}
		}
	}
	if len(setters) == 0 {
		return
	}
	var ordered, path []*node
	isPlaced := map[*node]bool{}
	var place func(entry *node)
	place = func(entry *node) {
		if isPlaced[entry] {
			return
		}
		path = append(path, entry)
		for _, value := range valuesIn(entry.get("repos")) {
			for _, setter := range setters[value] {
				if start := slices.Index(path, setter); start >= 0 {
					r.refuseCircle(path[start:], value)
				} else {
					place(setter)
				}
			}
		}
		path, ordered, isPlaced[entry] = path[:len(path)-1], append(ordered, entry), true
	}
	for _, entry := range list.children {
		place(entry)
	}
	list.children = ordered
}

// refuseCircle reports entries of which the last selects by a value that the first sets.
func (r *resolver) refuseCircle(circle []*node, value string) {
	var names []string
	for _, entry := range circle {
		names = append(names, quote(entry.get("name").str()))
	}
	at, last := circle[len(circle)-1].get("repos").keyAt, names[len(names)-1]
	if len(circle) == 1 {
		r.fail(at, "%s selects by %s, which it sets itself: select by something else", last, value)
		return
	}
	r.fail(at, "the entries %s go in a circle, each selecting by what another sets: have %s select by something other than %s",
		strings.Join(names, ", "), last, value)
}

// derivedProperties returns the names, in lower case, of the properties that an entry sets by a selector which a
// repository's own admins may be able to satisfy. Such a property is no safer than that selector.
func derivedProperties(resolved *node) (names []string) {
	mayBeEdited := func(key *node) bool { return key.key != "visibility" && key.key != "fork" }
	for _, entry := range resolved.get("repositories").all() {
		if entry.get("mode").str() == string(Off) || !slices.ContainsFunc(entry.get("repos").all(), mayBeEdited) {
			continue
		}
		for _, values := range entry.get("properties").all() {
			names = append(names, strings.ToLower(values.key))
		}
	}
	return names
}
