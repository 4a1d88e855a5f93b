package policy

import (
	"slices"
	"strings"
)

// override is one entry of overrides.
type override struct {
	orgs    *node
	ceiling *node
	patch   *node
	// ownModes has the ids, in lower case, of the controls whose mode the override sets.
	ownModes map[string]bool
}

func newOverride(part *node) *override {
	o := &override{orgs: part.take("orgs"), ceiling: part.take("mode"), patch: part, ownModes: map[string]bool{}}
	for _, c := range controlsOf(part) {
		o.ownModes[strings.ToLower(c.id)] = c.has("mode")
	}
	return o
}

// merge applies patch to an object: maps merge, named items have their keys replaced, and all else is replaced.
func merge(object, patch *node) {
	for _, given := range patch.children {
		switch current := object.get(given.key); {
		case current.is(objectNode) && given.is(objectNode):
			merge(current, given)
		case current.is(listNode) && given.is(listNode) && isNamedList(given.key):
			mergeItems(current, given)
		default:
			object.set(given)
		}
	}
}

func isNamedList(key string) bool {
	return slices.ContainsFunc(sections(), func(s section) bool { return s.key == key && s.prefix != "" })
}

func mergeItems(list, patch *node) {
	byName := map[string]*node{}
	for _, item := range list.children {
		byName[nameOf(item)] = item
	}
	for _, given := range patch.children {
		item := byName[nameOf(given)]
		if item == nil || !given.has("name") {
			list.children = append(list.children, given)
			continue
		}
		for _, child := range given.children {
			if child.key != "name" {
				item.set(child)
			}
		}
	}
}

// resolveModes gives every control its mode: its own or the one that it inherits, under the overrides' ceilings.
func resolveModes(merged *node, controls []control, overrides []*override) {
	top := merged.get("mode")
	for _, c := range controls {
		mode := c.get("mode")
		switch {
		case mode != nil:
		case c.section.key == "credentials":
			mode = lower(top, nodeOf("mode", string(Report)))
		case c.section.key == "alerts":
			c.set(merged.get("audit").get("mode"))
			continue
		default:
			mode = top
		}
		c.set(underCeilings(mode, strings.ToLower(c.id), overrides))
	}
	merged.set(underCeilings(top, "", overrides))
}

func underCeilings(mode *node, id string, overrides []*override) *node {
	for _, o := range overrides {
		if o.ceiling != nil && !o.ownModes[id] {
			mode = lower(mode, o.ceiling)
		}
	}
	return mode
}

func lower(mode, ceiling *node) *node {
	if own := Mode(mode.str()); own.AtMost(Mode(ceiling.str())) != own {
		return ceiling
	}
	return mode
}
