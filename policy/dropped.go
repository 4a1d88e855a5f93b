package policy

import (
	"cmp"
	"slices"
	"strings"
)

// Dropped is a rule or an allowed pattern that an organization lacks because an override replaces its list whole.
type Dropped struct {
	// Control is the control's id, and List is rules or patterns_allowed.
	Control, List string
	// Entry is the rule's type, or the pattern.
	Entry string
}

// replacement is a plain list in an override, with the names of the earlier entries that it leaves out.
type replacement struct {
	control control
	list    *node
	leftOut []string
}

// noteReplacements is called before given is merged into current.
func (r *resolver) noteReplacements(current control, given *node) {
	for _, key := range []string{"rules", "patterns_allowed"} {
		if list := given.get(key); list.is(listNode) {
			kept := entryNamesOf(list)
			r.replacements = append(r.replacements, replacement{current, list, lacking(entryNamesOf(current.get(key)), kept)})
		}
	}
}

// warnOfDropped is called once all overrides are merged, since a later one may bring an entry back.
func (r *resolver) warnOfDropped() {
	for _, each := range r.replacements {
		key, id := each.list.key, each.control.id
		names := lacking(each.leftOut, entryNamesOf(each.control.get(key)))
		if len(names) == 0 || slices.Contains(entryNamesOf(each.list), "") {
			continue
		}
		var shown []string
		for _, name := range names {
			r.dropped = append(r.dropped, Dropped{id, key, name})
			shown = append(shown, quote(name))
		}
		if len(shown) > maxDroppedShown {
			shown = append(shown[:maxDroppedShown], "…")
		}
		r.warn(each.list.keyAt, "this list replaces all %s of %s, and so drops %s: write %s: {add: [...]} to keep the rest, "+
			"and name under remove what is meant to go", key, quote(id), strings.Join(shown, ", "), key)
	}
}

// entryNamesOf returns the types of rules, or else the texts in the list. What was refused has an empty name.
func entryNamesOf(list *node) (names []string) {
	for _, entry := range list.all() {
		names = append(names, cmp.Or(entry.get("type"), entry).str())
	}
	return names
}

// lacking returns the names that are not in kept, in any letter case.
func lacking(names, kept []string) []string {
	isKept := map[string]bool{"": true}
	for _, name := range kept {
		isKept[strings.ToLower(name)] = true
	}
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return isKept[strings.ToLower(name)] })
}
