package policy

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/shape"
)

// editable returns s as an override has it: each list in it can also be an edit, {add, remove}. Those two keys are the
// Fields of the list's shape. The entries of a plain list hold no edits, since they replace all that was there.
func editable(s shape.Shape) shape.Shape {
	if s.Kind == shape.KindList {
		added := editable(*s.Item)
		s.Fields = []shape.Shape{
			listOf("add", added).About("Entries to add. Of one that is already there, only the given keys change."),
			listOf("remove", removable(*s.Item)).About("Entries to take out, before any is added."),
		}
		if isNamedList(&s) {
			s.Item = &added
		}
		return s
	}
	if s.Item != nil {
		item := editable(*s.Item)
		s.Item = &item
	}
	s.Fields, s.Cases = slices.Clone(s.Fields), slices.Clone(s.Cases)
	for i, field := range s.Fields {
		s.Fields[i] = editable(field)
	}
	for i, parameters := range s.Cases {
		// The rule may already have its required parameters. They are asked for once it is merged.
		s.Cases[i] = editable(parameters)
		for j := range s.Cases[i].Fields {
			s.Cases[i].Fields[j].Required = false
		}
	}
	return s
}

func listOf(key string, item shape.Shape) shape.Shape {
	list := item.List()
	list.Name = key
	return list
}

// isNamedList reports whether s is a list of controls.
func isNamedList(s *shape.Shape) bool {
	_, hasName := s.Item.Field("name")
	_, hasMode := s.Item.Field("mode")
	return hasName && hasMode
}

// identifyingKeys returns the keys that tell the maps of a list apart.
func identifyingKeys(item *shape.Shape) []string {
	switch item.Name {
	case "rules":
		return []string{"type"}
	case "required_status_checks":
		return []string{"context"}
	case "code_scanning_tools":
		return []string{"tool"}
	case "workflows":
		return []string{"path", "repository", "repository_id"}
	case "bypass_actors":
		return []string{"team", "app", "user", "role", "actor_type", "actor_id"}
	case "required_reviewers":
		return []string{"team", "reviewer"}
	}
	if _, hasName := item.Field("name"); hasName {
		return []string{"name"}
	}
	required := slices.DeleteFunc(slices.Clone(item.Fields), func(field shape.Shape) bool { return !field.Required })
	return shape.Names(required)
}

const removedEntry = "an entry of remove"

// removable describes an entry of remove, which has only the keys that identify it.
func removable(item shape.Shape) shape.Shape {
	if item.Kind != shape.KindObject {
		return item
	}
	entry, keys := shape.Object(removedEntry), identifyingKeys(&item)
	for _, key := range keys {
		field, _ := item.Field(key)
		field.Required = field.Required || len(keys) == 1
		entry = entry.With(field)
	}
	return entry
}

// shortKey returns the only key of an entry of remove, whose value can then stand for the entry, as in remove: [deletion].
func shortKey(entry *shape.Shape) (key string, ok bool) {
	if entry.Name != removedEntry || len(entry.Fields) != 1 {
		return "", false
	}
	return entry.Fields[0].Name, true
}

// isEdit tells an edit of the list s, even a misspelt one, from a single entry that stands for a list of one.
func isEdit(n *node, s *shape.Shape) bool {
	isEditKey := func(child *node) bool { return nearMiss(child.key, []string{"add", "remove"}) != "" }
	return n.is(objectNode) && slices.ContainsFunc(n.children, isEditKey) && !slices.ContainsFunc(shape.Names(s.Item.Fields), n.has)
}

// conformEdit checks an edit of the list s, and makes it an editNode.
func (c *checker) conformEdit(n *node, s *shape.Shape) {
	if s.Fields == nil {
		c.refuse(n, n.at, "%s must be a plain list here: add and remove are for overrides, "+
			"and not for the entries of a list that is replaced whole", s.Name)
		return
	}
	edit := shape.Object(s.Name, s.Fields...)
	c.conformObject(n, &edit)
	n.kind, n.list = editNode, s
	if s.Item.Kind != shape.KindObject || isNamedList(s) {
		return
	}
	seen := map[string]*node{}
	for _, entry := range n.get("add").all() {
		id := identity(entry, s)
		if first := seen[id]; first != nil && id != "" {
			c.fail(entry.at, "add already has %s, on line %d: keep one of the two", quote(id), first.at.line)
		}
		seen[id] = entry
	}
}
