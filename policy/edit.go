package policy

import (
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/shape"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
)

func holdsEdit(n *node) bool { return n.is(editNode) || slices.ContainsFunc(n.children, holdsEdit) }

// identity is equal for two entries of a list that mean the same thing, and is fit to show.
func identity(entry *node, list *shape.Shape) string {
	if list.Item.Kind != shape.KindObject {
		return comparableText(entry, list.Item)
	}
	keys := identifyingKeys(list.Item)
	var parts []string
	for _, key := range keys {
		value := entry.get(key)
		if value == nil || key == "actor_id" && !rulespec.ActorHasID(entry.get("actor_type").str()) {
			continue
		}
		field, _ := list.Item.Field(key)
		if len(keys) == 1 {
			return comparableText(value, &field)
		}
		parts = append(parts, key+": "+comparableText(value, &field))
	}
	return strings.Join(parts, ", ")
}

// comparableText puts a name in lower case, and a ref in its short form. Case counts in refs, paths and other free text.
func comparableText(n *node, s *shape.Shape) string {
	switch {
	case n.is(faultyNode):
		return ""
	case s.Clean != nil && !slices.Contains([]string{"branches", "tags", "allowed_values", "default_value"}, s.Name):
		return strings.ToLower(display(n))
	}
	return strings.TrimPrefix(strings.TrimPrefix(display(n), rulespec.RefPrefix(rulespec.Branch)), rulespec.RefPrefix(rulespec.Tag))
}

// applyEdit changes the list that object has under the edit's key.
func (c *checker) applyEdit(object, edit *node) {
	s, list, added := edit.list, object.get(edit.key), edit.get("add").all()
	switch {
	case list.is(faultyNode):
		return
	case list != nil:
	case s.Default != nil:
		list = nodeOf(edit.key, s.Default)
	case len(added) == 0:
		c.removeEntries(&node{}, edit)
		return
	case startsEmpty(object, edit):
		list = &node{kind: listNode, key: edit.key}
	default:
		c.refuse(edit, edit.keyAt, "nothing before this override lists %s, and leaving it out does not mean none: "+
			"write the whole list in place of add", s.Name)
		object.set(edit)
		return
	}
	list.at, list.keyAt, list.layer = edit.at, edit.keyAt, edit.layer
	object.set(list)
	c.removeEntries(list, edit)
	c.addEntries(list, edit)
	switch {
	case len(list.children) == 0 && (s.NonEmpty || object.key == "repos" && !startsEmpty(object, edit)):
		c.refuse(list, edit.keyAt, "this leaves %s empty, and it needs at least one entry", s.Name)
	case s.Max > 0 && len(list.children) > int(s.Max):
		c.refuse(list, edit.keyAt, "this gives %s %d entries, and it can have at most %.0f", s.Name, len(list.children), s.Max)
	}
}

// startsEmpty reports whether a list that object leaves out counts as an empty one. For many it means "all" or "leave
// it alone", and adding one entry would then take the place of every repository, or of a team's other members.
func startsEmpty(object, edit *node) bool {
	switch {
	case object.key == "parameters" || object.key == "exclude_properties":
		return true
	case object.key == "repos":
		return edit.key == "exclude"
	case edit.list.Name == "patterns_allowed":
		return !object.has("allowed_actions") || object.get("allowed_actions").str() == "selected"
	}
	return slices.Contains([]string{"bypass_actors", "except", "deny_scopes", "always_hold", "who", "topics", "was"}, edit.list.Name)
}

func (c *checker) removeEntries(list, edit *node) {
	var present []string
	isPresent, removed := map[string]bool{}, map[string]bool{}
	for _, entry := range list.all() {
		id := identity(entry, edit.list)
		present, isPresent[id] = append(present, id), true
	}
	for _, entry := range edit.get("remove").all() {
		id := identity(entry, edit.list)
		removed[id] = true
		c.noteReference(reference{entry.at, id, edit.list.Name, "remove"}, isPresent[id], present)
	}
	list.children = slices.DeleteFunc(list.children, func(entry *node) bool { return removed[identity(entry, edit.list)] })
}

func (c *checker) addEntries(list, edit *node) {
	s, present := edit.list, map[string]*node{}
	for _, entry := range list.children {
		present[identity(entry, s)] = entry
	}
	for _, given := range edit.get("add").all() {
		id := identity(given, s)
		if present[id] == nil {
			present[id] = given.bare()
			list.children = append(list.children, present[id])
		}
		if given.is(objectNode) && present[id].is(objectNode) {
			c.mergeEntry(present[id], given, s.Item)
		}
	}
}

func (c *checker) mergeEntry(entry, given *node, s *shape.Shape) {
	for _, field := range s.Fields {
		// A check's app takes the place of its integration_id, and the other way round.
		if ways := alternatives(s, field.Name); len(ways) > 1 && slices.ContainsFunc(ways, given.has) {
			entry.children = slices.DeleteFunc(entry.children, func(child *node) bool { return slices.Contains(ways, child.key) })
		}
	}
	c.mergeMaps(entry, given, nil)
	if parameters, isRule := shape.Find(s.Cases, entry.get("type").str()); isRule && !entry.get("parameters").is(faultyNode) {
		parameters.Name = "the rule " + parameters.Name
		c.checkPresence(&node{at: given.at, children: entry.get("parameters").all()}, &parameters)
	}
}

// reference is where an override names an entry that must be in a list already, in order to remove or change it.
type reference struct {
	at               position
	name, list, verb string
}

// lookup is what became of a reference. It is a mistake only if no organization has the entry, since an earlier
// override may have added or removed it for some of them.
type lookup struct {
	found bool
	among []string
}

func (c *checker) noteReference(ref reference, found bool, among []string) {
	if c.references == nil {
		c.references = map[reference]lookup{}
	}
	if _, noted := c.references[ref]; found || !noted {
		c.references[ref] = lookup{found, among}
	}
}

// refuseUnmetReferences comes last. It is silent after another error, which may be why an entry is missing.
func (c *checker) refuseUnmetReferences() {
	if c.failed() {
		return
	}
	var unmet []reference
	for ref, result := range c.references {
		if !result.found {
			unmet = append(unmet, ref)
		}
	}
	for _, ref := range unmet {
		message := fmt.Sprintf("there is no %s in %s to %s", quote(ref.name), ref.list, ref.verb)
		if len(unmet) <= maxSuggestedReferences {
			if meant := suggest(ref.name, c.references[ref].among); meant != "" {
				message += ": did you mean " + quote(meant) + "?"
			}
		}
		c.fail(ref.at, "%s", message)
	}
}
