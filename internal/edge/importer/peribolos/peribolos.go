// Package peribolos imports the configuration of peribolos, the tool with which Kubernetes manages its organizations.
// It works offline.
package peribolos

import (
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/edge/importer/formats"
	"github.com/plumbline-app/plumbline/policy"
)

type (
	object = importer.Object
	value  = *policy.Value
)

type converter struct {
	importer.Draft
	// roles has the organization roles of each team's slug, and slugs the teams that have been read.
	roles map[string][]any
	slugs map[string]bool
	// grants has the keys of an access entry for each repository.
	grants byRepo
}

// Import converts one organization's part of the file at path, or of the usual file in that directory.
func Import(path, org string) (importer.Result, error) {
	path, err := formats.Find(formats.Peribolos, path, "peribolos", "org", "config/"+org+"/org", org+"/org")
	if err != nil {
		return importer.Result{}, err
	}
	c := &converter{Draft: importer.Draft{Splits: true}, roles: map[string][]any{}, slugs: map[string]bool{}, grants: byRepo{}}
	config, err := c.load(path, org)
	if err != nil {
		return importer.Result{}, err
	}
	teams, err := c.teamsBeside(path)
	if err != nil {
		return importer.Result{}, err
	}
	c.addOrganization(config)
	c.addMembers(config)
	c.addTeams(slices.Concat(c.fields(config.Get("teams")), teams), config.Get("roles"))
	c.addRepos(config)
	return c.Finish(org, "Imported from peribolos.")
}

func (c *converter) omit(at value, subject, format string, args ...any) {
	c.Note(importer.Omitted, importer.At(at, subject), format, args...)
}

func (c *converter) check(at value, subject, format string, args ...any) {
	c.Note(importer.Check, importer.At(at, subject), format, args...)
}

// fields returns those of a map, and notes any other value.
func (c *converter) fields(v value) []value {
	if !v.IsMap() && len(v.List()) > 0 {
		c.omit(v, v.Key, "it must be a map")
	}
	return v.Fields()
}

// load returns the organization's keys. A file has them under orgs, or at its top as `peribolos --dump` writes them.
func (c *converter) load(path, org string) (config value, err error) {
	root, err := formats.ReadMap(path)
	if err != nil {
		return nil, err
	}
	orgs := root.Get("orgs")
	if orgs == nil {
		isTelling := func(field value) bool { return isSection(field.Key) || field.Key == "default_repository_permission" }
		if root.Get("teams").IsList() || root.Get("repository") != nil || root.Get("labels") != nil || root.Get("branches") != nil {
			return nil, fmt.Errorf("%s is no file of peribolos: use `plumbline import probot` if it is for one repository, "+
				"and `plumbline import safe-settings` if it is for all", path)
		}
		if !slices.ContainsFunc(root.Fields(), isTelling) {
			return nil, fmt.Errorf("%s has none of the keys of peribolos, such as orgs, admins or teams", path)
		}
		return root, nil
	}
	var names []string
	for _, field := range orgs.Fields() {
		names = append(names, field.Key)
		if strings.EqualFold(field.Key, org) && config == nil {
			config = field
		} else {
			c.omit(field, "orgs."+field.Key, "import it by itself, with --org")
		}
	}
	for _, field := range root.Fields() {
		if field != orgs {
			c.omit(field, field.Key, "peribolos reads only orgs")
		}
	}
	switch {
	case config == nil && len(names) > 0:
		return nil, formats.FaultAt(orgs, "the file has no organization called %s: give --org one of %s", org, prose.List(names, 10))
	case !config.IsMap():
		return nil, formats.FaultAt(orgs, "orgs must be a map in which %s has keys, such as admins and teams", org)
	}
	return config, nil
}

// teamsBeside reads the teams.yaml in each directory beside an org.yaml, which Kubernetes merges into it.
func (c *converter) teamsBeside(path string) (teams []value, err error) {
	if !strings.HasPrefix(filepath.Base(path), "org.") {
		return nil, nil
	}
	dir := filepath.Dir(path)
	names, _ := fs.Glob(os.DirFS(dir), "*/teams.yaml") // the pattern is valid
	for _, name := range names {
		root, err := formats.ReadMap(filepath.Join(dir, name))
		if err != nil {
			return nil, err
		}
		for _, field := range root.Fields() {
			if field.Key == "teams" {
				teams = append(teams, c.fields(field)...)
			} else {
				c.omit(field, field.Key, "only teams are read from this file")
			}
		}
	}
	return teams, nil
}

func isSection(key string) bool {
	return slices.Contains([]string{"admins", "members", "teams", "roles", "repos", "repo_defaults"}, key)
}

// addOrganization takes the keys that are no section, which have GitHub's names as the policy's do.
func (c *converter) addOrganization(config value) {
	known, _ := policy.Keys().Field("organization")
	all := importer.Control{Section: "organization", Keys: object{}, From: importer.Source{Subject: "the organization's settings"}}
	for _, field := range config.Fields() {
		_, isKnown := known.Field(field.Key)
		switch {
		case isSection(field.Key), field.IsNull():
		case !isKnown || field.Key == "mode":
			c.omit(field, field.Key, "this is no key that peribolos is known to read here")
		default:
			one, _ := c.Conform(all.Section, importer.At(field, field.Key), object{field.Key: field})
			maps.Copy(all.Keys, one.Keys)
		}
	}
	c.add(all.Section, all.From, all.Keys)
}

// add puts a control in the policy whole or not at all, since a part of a list of people would take the others' roles away.
func (c *converter) add(section string, from importer.Source, keys object) {
	if len(keys) == 0 {
		return
	}
	if control, ok := c.Conform(section, from, keys); ok {
		c.Add(control)
	} else {
		c.Note(importer.Omitted, from, "all of it is left out, for the faults listed with it")
	}
}
