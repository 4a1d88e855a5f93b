package safesettings

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
)

// addLabels makes one entry of labels for each selection that shares some labels.
func (c *converter) addLabels() {
	labels := list{key: "labels", noun: "label", id: "name", removal: "add `others: delete` to the entries of labels"}
	c.addTogether(c.convertList(labels, c.label), "labels", func(variants []variant) object {
		return object{"labels": c.joinLabels(variants)}
	})
}

// labelsOf returns the labels of a layer, which are a list, or a list under include.
func (c *converter) labelsOf(section value) value {
	if section.Get("include") == nil && section.Get("exclude") == nil {
		return section
	}
	for _, field := range section.Fields() {
		if field.Key != "include" {
			c.omit(field, "labels."+field.Key, "a policy spares no label by a pattern; declare those that must stay")
		}
	}
	return section.Get("include")
}

// label returns a control with just one label.
func (c *converter) label(e entry) []importer.Control {
	keys := e.take("name", "color", "description")
	if old := cmp.Or(e.Get("oldname"), e.Get("current_name")); !old.IsNull() {
		keys["was"] = old
	}
	if renamed := e.Get("new_name"); !renamed.IsNull() {
		keys["name"], keys["was"] = renamed, keys["name"]
	}
	c.omitOthers(e, "color", "description", "oldname", "current_name", "new_name")
	return c.conform("labels", e, object{"name": "label", "labels": []any{keys}})
}

// joinLabels lists the labels of one entry. An old name can belong to only one of them, and not if it is still in use.
func (c *converter) joinLabels(variants []variant) (labels []any) {
	labelOf := func(v variant) object {
		one, _ := v.Keys["labels"].([]any)
		label, _ := one[0].(object)
		return label
	}
	taken := map[string]bool{}
	key := func(name any) string { return strings.ToLower(fmt.Sprint(name)) }
	for _, v := range variants {
		taken[key(labelOf(v)["name"])] = true
	}
	for _, v := range variants {
		label := labelOf(v)
		was, _ := label["was"].([]any)
		for _, old := range was {
			if taken[key(old)] && key(old) != key(label["name"]) {
				c.Note(importer.Omitted, v.From, "its old name %q belongs to another label", old)
				label = importer.Without(label, object{"was": was})
			}
			taken[key(old)] = true
		}
		labels = append(labels, label)
	}
	return labels
}
