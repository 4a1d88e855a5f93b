package policy

import (
	"cmp"
	"slices"
	"strings"
)

// override is one entry of overrides.
type override struct {
	orgs    *node
	ceiling *node
	patch   *node
	// removals has the edits of lists of controls, by section. What they add is in patch.
	removals map[string]*node
	// ownModes has the ids, in lower case, of the controls whose mode the override sets.
	ownModes map[string]bool
	// onlyRetunes has those that an earlier override adds or removes, and of which this one sets only mode or about.
	// An organization that lacks the control has nothing to switch off.
	onlyRetunes map[string]bool
}

// newOverride adds the ids of the override's controls to mentioned, which has those of the earlier overrides.
func newOverride(part *node, removals map[string]*node, mentioned map[string]bool) *override {
	o := &override{
		orgs: part.take("orgs"), ceiling: part.take("mode"), patch: part, removals: removals,
		ownModes: map[string]bool{}, onlyRetunes: map[string]bool{},
	}
	for _, c := range controlsOf(part) {
		id := strings.ToLower(c.id)
		o.ownModes[id] = c.has("mode")
		o.onlyRetunes[id] = mentioned[id] && len(c.children) > 1 && !slices.ContainsFunc(c.children, func(key *node) bool {
			return !slices.Contains([]string{"name", "mode", "about"}, key.key)
		})
		mentioned[id] = true
	}
	for _, s := range sections() {
		for _, item := range removals[s.key].get("remove").all() {
			mentioned[s.prefix+"/"+nameOf(item)] = true
		}
	}
	return o
}

// takeRemovals makes a plain list of each edit of a list of controls, since such a list adds in any case. It returns the
// edits by section, for what they remove.
func takeRemovals(part *node) map[string]*node {
	removals := map[string]*node{}
	for _, s := range sections() {
		list := s.in(part)
		if !list.is(editNode) {
			continue
		}
		removals[s.key] = list.clone()
		if added := list.get("add"); added != nil {
			list.kind, list.children = added.kind, added.children
		} else {
			s.holder(part).take(s.key)
		}
	}
	return removals
}

// apply merges an override into the policy in hand: maps merge, named items have their keys replaced, edits change their
// lists, and all else is replaced.
func (r *resolver) apply(o *override) {
	for _, s := range sections() {
		if edit := o.removals[s.key]; edit != nil {
			r.removeEntries(cmp.Or(s.in(r.merged), &node{}), edit)
		}
	}
	patch := o.patch.clone()
	present, names := map[string]control{}, map[string][]string{}
	for _, c := range controlsOf(r.merged) {
		present[strings.ToLower(c.id)] = c
		names[c.section.key] = append(names[c.section.key], c.get("name").str())
	}
	for _, given := range controlsOf(patch) {
		id, key := strings.ToLower(given.id), given.section.key
		current, exists := present[id]
		r.noteReplacements(current, given.node)
		if given.section.prefix == "" {
			continue
		}
		// With a misspelt name, an edit would make a new control of only what it adds.
		edits := holdsEdit(given.node)
		if edits {
			r.noteReference(reference{given.at, given.get("name").str(), key, "change"}, exists, names[key])
		}
		if exists || edits || o.onlyRetunes[id] {
			list := given.section.in(patch)
			list.children = slices.DeleteFunc(list.children, func(item *node) bool { return item == given.node })
		}
		for _, child := range given.children {
			if exists && child.key != "name" {
				r.replaceKey(current.node, child)
			}
		}
	}
	r.mergeMaps(r.merged, patch, namedLists(patch))
}

// replaceKey sets one key of a named item. A map that holds an edit is merged instead, or adding to repos.exclude would
// drop repos.include. So is about, or naming whom to ask would drop the severity.
func (c *checker) replaceKey(item, given *node) {
	if holdsEdit(given) || given.key == "about" {
		c.mergeMaps(item, &node{children: []*node{given}}, nil)
	} else {
		item.set(given)
	}
}

// mergeMaps merges patch into object. The lists in additions hold new items, and so add to what is there.
func (c *checker) mergeMaps(object, patch *node, additions []*node) {
	var edits []*node
	for _, given := range patch.children {
		switch current := object.get(given.key); {
		case given.is(editNode):
			edits = append(edits, given)
		case current.is(objectNode) && given.is(objectNode):
			current.layer = given.layer
			c.mergeMaps(current, given, additions)
		case current.is(listNode) && given.is(listNode) && slices.Contains(additions, given):
			current.children = append(current.children, given.children...)
		case given.is(objectNode) && holdsEdit(given):
			// An edit that only removes must leave no empty map behind: an empty repos selects everything.
			made := given.bare()
			c.mergeMaps(made, given, additions)
			if len(made.children) > 0 && !current.is(faultyNode) {
				object.set(made)
			}
		default:
			object.set(given)
		}
	}
	// Edits come last, since the keys beside a list can decide what its absence means.
	for _, edit := range edits {
		c.applyEdit(object, edit)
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
