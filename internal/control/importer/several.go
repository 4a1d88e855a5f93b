package importer

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/policy"
)

// Join returns the policy that organizations already meet, once each has been read. What they all have alike is at its
// top, and the rest is in overrides.
func Join(orgs ...*Org) (Result, error) {
	var logins []string
	for _, o := range orgs {
		logins = append(logins, o.Login)
	}
	d := &orgs[0].Draft
	if len(orgs) > 1 {
		d = joinDrafts(orgs)
	}
	d.Splits = true
	return d.finish(logins, "Imported from "+prose.List(logins, namesShown)+
		". A setting at GitHub's default is not stated, and so is left alone.\n"+
		"Not read: files, the secrets of repositories and environments, and what Plumbline has no control for.")
}

func joinDrafts(orgs []*Org) *Draft {
	d := &Draft{}
	var all []Control
	for _, o := range orgs {
		// Two organizations' secrets may differ, and one's must never be sent to the other's host.
		// With a single underscore, acme's EU_TOKEN and acme-eu's TOKEN would get one name.
		prefix := strings.ToUpper(strings.ReplaceAll(o.Login, "-", "_")) + "__"
		if prefix[0] <= '9' {
			prefix = "ORG_" + prefix // A secret's name starts with no digit.
		}
		ownSecrets := strings.NewReplacer(secretSetting, secretSetting+prefix).Replace
		for note := range o.Draft.notes {
			note.Subject = o.Login + ": " + note.Subject
			d.Note(note.Kind, note.Source, "%s", ownSecrets(note.Message))
		}
		for _, c := range o.Draft.controls {
			if secret, has := c.Keys["secret"].(string); has {
				c.Keys["secret"] = prefix + secret
			}
			c.orgs, c.From.Subject, c.Comment = []string{o.Login}, o.Login+": "+c.From.Subject, ownSecrets(c.Comment)
			all = append(all, c)
		}
	}
	for _, namesakes := range Group(all, Control.id) {
		if len(namesakes) == len(orgs) {
			namesakes = d.share(namesakes)
		}
		for _, alike := range Group(namesakes, func(c Control) string { return Identity(c.Keys) }) {
			c := alike[0]
			for _, other := range alike[1:] {
				c.orgs = append(c.orgs, other.orgs...)
			}
			d.controls = append(d.controls, c)
		}
	}
	return d
}

const secretSetting = "PLUMBLINE_SECRET_" //nolint:gosec // the start of a setting's name

// share adds the keys on which all organizations agree as a control, if they make one, and returns what each has besides.
// An override can replace a key but not take one away, so a key that any of them lacks stays out.
func (d *Draft) share(namesakes []Control) (rest []Control) {
	base := namesakes[0]
	base.orgs, base.Keys = nil, maps.Clone(base.Keys)
	for _, c := range namesakes {
		maps.DeleteFunc(base.Keys, func(key string, value any) bool { return Identity(value) != Identity(c.Keys[key]) })
	}
	if len(base.unnamed()) == 0 {
		return namesakes
	}
	// Without a selector, the control would reach every repository of an organization that is added later.
	lacksSelector := func(c Control) bool { return c.Keys["repos"] == nil }
	if lacksSelector(base) && !slices.ContainsFunc(namesakes, lacksSelector) {
		if !base.isInList() {
			return namesakes // Its overrides would be merged into the selector, and not replace it.
		}
		base.Keys["repos"] = namesakes[0].Keys["repos"]
	}
	if _, problems := policy.Conform(base.Section, base.Keys); problems.Err() != nil {
		return namesakes
	}
	for _, c := range namesakes {
		c.Keys = Without(c.Keys, base.unnamed())
		if c.Comment != base.Comment {
			base.Comment = ""
		}
		if len(c.unnamed()) > 0 {
			rest = append(rest, c)
		}
	}
	d.controls = append(d.controls, base)
	return rest
}

// unnamed returns a control's keys, but for the name that it has in a list.
func (c Control) unnamed() Object {
	if !c.isInList() {
		return c.Keys
	}
	return Without(c.Keys, Object{"name": c.Name()})
}

// inOrder returns the controls as they are written: by section, at first those for all organizations, and then each
// override, the widest first.
func (d *Draft) inOrder() []Control {
	place := map[string]int{}
	for i, section := range policy.Keys().Fields {
		place[section.Name] = i
	}
	return slices.SortedStableFunc(slices.Values(d.controls), func(a, b Control) int {
		return cmp.Or(cmp.Compare(min(len(a.orgs), 1), min(len(b.orgs), 1)), cmp.Compare(len(b.orgs), len(a.orgs)),
			slices.CompareFunc(a.orgs, b.orgs, CompareNames), cmp.Compare(place[a.Section], place[b.Section]))
	})
}
