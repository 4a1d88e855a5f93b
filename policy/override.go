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
	// onlyRetunes has those that an earlier override adds, and of which this one sets only the mode. An organization
	// that does not get the earlier override has nothing to switch off.
	onlyRetunes map[string]bool
}

// newOverride adds the ids of the override's controls to mentioned, which has those of the earlier overrides.
func newOverride(part *node, mentioned map[string]bool) *override {
	o := &override{
		orgs: part.take("orgs"), ceiling: part.take("mode"), patch: part,
		ownModes: map[string]bool{}, onlyRetunes: map[string]bool{},
	}
	for _, c := range controlsOf(part) {
		id := strings.ToLower(c.id)
		o.ownModes[id] = c.has("mode")
		o.onlyRetunes[id] = mentioned[id] && c.has("mode") && len(c.children) == 2
		mentioned[id] = true
	}
	return o
}

// applyTo merges the override into a policy: maps merge, named items have their keys replaced, and all else is replaced.
func (o *override) applyTo(merged *node) {
	patch := o.patch.clone()
	present := map[string]*node{}
	for _, c := range controlsOf(merged) {
		present[strings.ToLower(c.id)] = c.node
	}
	for _, given := range controlsOf(patch) {
		id, list := strings.ToLower(given.id), given.section.in(patch)
		if given.section.prefix != "" && (present[id] != nil || o.onlyRetunes[id]) {
			list.children = slices.DeleteFunc(list.children, func(item *node) bool { return item == given.node })
			replaceKeys(present[id], given.node)
		}
	}
	mergeMaps(merged, patch, namedLists(patch))
}

func replaceKeys(item, given *node) {
	for _, child := range given.children {
		if item != nil && child.key != "name" {
			item.set(child)
		}
	}
}

// mergeMaps merges patch into object. The lists in additions hold new items, and so add to what is there.
func mergeMaps(object, patch *node, additions []*node) {
	for _, given := range patch.children {
		switch current := object.get(given.key); {
		case current.is(objectNode) && given.is(objectNode):
			current.layer = given.layer
			mergeMaps(current, given, additions)
		case current.is(listNode) && given.is(listNode) && slices.Contains(additions, given):
			current.children = append(current.children, given.children...)
		default:
			object.set(given)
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
		case slices.Contains([]string{"credentials", "tokens", "deploy_keys", "members", "classic_protection"}, c.section.key):
			// What they delete cannot be restored, or is a protection that Plumbline did not make.
			mode = lower(top, nodeOf("mode", string(Report)))
		case c.section.key == "alerts":
			c.set(merged.get("audit").get("mode"))
			continue
		default:
			mode = top
		}
		if slices.Contains([]string{"apps", "attestations", "checks"}, c.section.key) {
			mode = lower(mode, nodeOf("mode", string(Report))) // they have nothing to write
		}
		c.set(underCeilings(mode, strings.ToLower(c.id), overrides))
	}
	merged.set(underCeilings(top, "", overrides))
	merged.set(nodeOf("ceiling", underCeilings(nodeOf("mode", string(Enforce)), "", overrides).str()))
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
