package safesettings

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
)

// addLabels makes one entry of labels for each selection that shares some labels.
func (c *converter) addLabels() {
	stated := map[*layer]map[string]value{}
	var names []string
	for _, l := range c.layers() {
		stated[l] = map[string]value{}
		for _, entry := range c.labelsOf(l) {
			name := strings.ToLower(strings.TrimSpace(entry.Get("name").Text()))
			stated[l][name] = merge(stated[l][name], entry)
			if !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
	}
	var variants []variant
	for _, name := range names {
		says := func(l *layer) value { return stated[l][name] }
		for _, part := range c.repoGroups(says) {
			if control, ok := c.label(part.merged(says)); ok {
				variants = append(variants, variant{control, part.repos, part.owner(says)})
			}
		}
	}
	selection := func(v variant) string { return importer.Identity(v.repos) }
	for _, entry := range importer.Group(c.inPolicyTerms(joined(variants)), selection) {
		v := entry[0]
		v.Keys = object{"name": c.FreeName(v.Section, cmp.Or(v.owner.name, "defaults"), ""), "labels": c.joinLabels(entry)}
		v.From.Subject = "labels"
		c.add(v)
	}
}

// labelsOf returns a layer's labels, which are a list, or a list under include.
func (c *converter) labelsOf(l *layer) []value {
	list := l.root.Get("labels")
	if list.IsNull() {
		return nil
	}
	c.check(list, "labels", "safe-settings deletes the labels that it does not list, and the policy keeps them; see `others`")
	if list.IsMap() {
		for _, field := range list.Fields() {
			if field.Key != "include" {
				c.omit(field, "labels."+field.Key, "a policy spares no label by a pattern; declare those that must stay")
			}
		}
		list = list.Get("include")
	}
	return slices.DeleteFunc(slices.Clone(list.List()), func(entry value) bool {
		nameless := entry.Get("name").Text() == ""
		if nameless {
			c.omit(entry, "labels", "an entry must be a map with a name")
		}
		return nameless
	})
}

// label returns a control with just one label.
func (c *converter) label(entry value) (importer.Control, bool) {
	if entry.IsNull() {
		return importer.Control{}, false
	}
	subject, keys := fmt.Sprintf("label %q", entry.Get("name").Text()), object{}
	for _, field := range entry.Fields() {
		switch {
		case field.IsNull():
		case field.Key == "name" || field.Key == "color" || field.Key == "description":
			keys[field.Key] = field
		case field.Key == "oldname" || field.Key == "current_name":
			keys["was"] = field
		default:
			c.omit(field, subject, "%s is no key of a label in a policy, and was passed over", field.Key)
		}
	}
	return c.Conform("labels", importer.At(entry, subject), object{"name": "label", "labels": []any{keys}})
}

// joinLabels lists the labels of one entry. An old name can belong to only one of them, and not if it is still in use.
func (c *converter) joinLabels(entry []variant) (list []any) {
	labelOf := func(v variant) object {
		one, _ := v.Keys["labels"].([]any)
		label, _ := one[0].(object)
		return label
	}
	taken := map[string]bool{}
	key := func(name any) string { return strings.ToLower(fmt.Sprint(name)) }
	for _, v := range entry {
		taken[key(labelOf(v)["name"])] = true
	}
	for _, v := range entry {
		label := labelOf(v)
		was, _ := label["was"].([]any)
		for _, old := range was {
			if taken[key(old)] && key(old) != key(label["name"]) {
				c.Note(importer.Omitted, v.From, "its old name %q belongs to another label", old)
				label = importer.Without(label, object{"was": was})
			}
			taken[key(old)] = true
		}
		list = append(list, label)
	}
	return list
}
