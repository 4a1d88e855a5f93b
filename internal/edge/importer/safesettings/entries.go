package safesettings

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/policy"
)

// list describes a section whose entries are merged by a name, and in which the tool removes whatever is not listed.
type list struct {
	key, noun string
	// id is the key that names an entry, and otherID is a later word for it.
	id, otherID string
	// removal says how a policy removes the unlisted ones too. It is empty if a policy cannot.
	removal string
	// addsUp is set if two controls may say different things of the same entry in one repository.
	addsUp bool
}

// entry is one entry of a list, as some repositories have it once the layers are merged.
type entry struct {
	value
	name, subject string
	list          list
}

func (l list) entry(stated value) entry {
	name := cmp.Or(stated.Get(l.id).Text(), stated.Get(l.otherID).Text())
	return entry{stated, name, fmt.Sprintf("%s %q", l.noun, name), l}
}

// take returns those of the keys that the entry states.
func (e entry) take(keys ...string) object {
	taken := object{}
	for _, key := range keys {
		if field := e.Get(key); !field.IsNull() {
			taken[key] = field
		}
	}
	return taken
}

// unknown returns the fields that are neither among the keys, nor name the entry, nor select repositories for it.
func (e entry) unknown(keys ...string) []value {
	known := append([]string{e.list.id, e.list.otherID, "include", "exclude"}, keys...)
	return slices.DeleteFunc(slices.Clone(e.Fields()), func(field value) bool {
		return field.IsNull() || slices.Contains(known, field.Key)
	})
}

func (c *converter) omitOthers(e entry, keys ...string) {
	for _, field := range e.unknown(keys...) {
		c.omit(field, e.subject, "a policy has no counterpart of %s, which was passed over", field.Key)
	}
}

// conform returns one control, or none if a policy cannot hold it.
func (c *converter) conform(section string, e entry, keys object) []importer.Control {
	if control, ok := c.Conform(section, importer.At(e.value, e.subject), keys); ok {
		return []importer.Control{control}
	}
	return nil
}

// convertList converts each entry once for each group of repositories in which it differs.
func (c *converter) convertList(l list, convert func(entry) []importer.Control) []variant {
	c.noteRemoval(l)
	stated := map[*layer]map[string]value{}
	var names []string
	for _, layer := range c.layers() {
		section := layer.root.Get(l.key)
		if l.key == "labels" {
			section = c.labelsOf(section)
		}
		stated[layer] = map[string]value{}
		for _, e := range c.entriesOf(l, section) {
			name := strings.ToLower(e.name)
			stated[layer][name] = e.value
			if !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
	}
	groups := c.exclusiveGroups
	if l.addsUp {
		groups = c.repoGroups
	}
	var variants []variant
	for _, name := range names {
		says := func(l *layer) value { return stated[l][name] }
		for _, part := range groups(says) {
			e := l.entry(part.merged(says))
			if e.value == nil {
				continue
			}
			repos, err := c.narrowed(part.repos, e.value, l.key)
			if err != nil {
				c.omit(e.value, e.subject, "%v", err)
			} else if !isEmpty(repos) {
				for _, control := range convert(e) {
					variants = append(variants, variant{control, repos, part.owner(says)})
				}
			}
		}
	}
	return c.inPolicyTerms(joined(variants))
}

// entriesOf returns the entries of one list. Those of the same name are merged, and those with none are noted.
func (c *converter) entriesOf(l list, section value) (entries []entry) {
	index := map[string]int{}
	for _, stated := range section.List() {
		e := l.entry(stated)
		i, isRepeated := index[strings.ToLower(e.name)]
		switch {
		case e.name == "":
			c.omit(stated, l.key, "an entry must be a map with a %s", l.id)
		case isRepeated:
			entries[i].value = merge(entries[i].value, stated)
			if len(entries[i].take("include", "exclude")) > 0 {
				c.check(stated, e.subject, "it is listed twice, and the two were merged, with their include and exclude")
			}
		default:
			index[strings.ToLower(e.name)], entries = len(entries), append(entries, e)
		}
	}
	return entries
}

// noteRemoval says once, where the list first appears, that the policy keeps what the list lacks.
func (c *converter) noteRemoval(l list) {
	for _, layer := range c.layers() {
		if section := layer.root.Get(l.key); !section.IsNull() {
			advice := ""
			if l.removal != "" {
				advice = "; to remove them too, " + l.removal
			}
			c.check(section, l.key, "%s removes those that it does not list, and the policy keeps them%s", c.tool, advice)
			return
		}
	}
}

// narrowed applies an entry's own include and exclude.
func (c *converter) narrowed(repos policy.Selector, entry value, list string) (policy.Selector, error) {
	if include := entry.Get("include"); !include.IsNull() {
		globs, err := c.readSelection(include, "include in "+list)
		if err != nil {
			return repos, err
		}
		repos = c.within(repos, claim{at: include, globs: globs})
	}
	globs, err := c.readSelection(entry.Get("exclude"), "exclude in "+list)
	return except(repos, claim{globs: globs}), err
}
