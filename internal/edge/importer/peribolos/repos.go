package peribolos

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/edge/importer/formats"
)

// byRepo gathers an entry for each repository, by its name in lower case.
type byRepo map[string]*repoEntry

type repoEntry struct {
	// at is where the repository is first named.
	at   value
	keys object
}

// add joins a map to the one that the repository's entry has under a key.
func (b byRepo) add(repo value, key string, fields any) {
	name := strings.ToLower(repo.Key)
	if b[name] == nil {
		b[name] = &repoEntry{repo, object{}}
	}
	added, _ := fields.(object)
	maps.Copy(importer.Ensure(b[name].keys, key, object{}), added)
}

// grant remembers the role of a team or a person in the repository that repo's key names.
func (c *converter) grant(repo value, key, who string, role value) {
	from := importer.At(role, fmt.Sprintf("the role of %q in %q", who, repo.Key))
	if control, ok := formats.Grant(&c.Draft, from, key, who, role); ok {
		c.grants.add(repo, key, control.Keys[key])
	}
}

func (c *converter) addRepos(config value) {
	defaults, settings := c.fields(config.Get("repo_defaults")), byRepo{}
	if len(defaults) > 0 {
		c.check(config.Get("repo_defaults"), "repo_defaults", "they were given only to the repositories under repos")
	}
	for _, repo := range c.fields(config.Get("repos")) {
		inherited := slices.DeleteFunc(slices.Clone(defaults), func(field value) bool { return !repo.Get(field.Key).IsNull() })
		for _, field := range slices.Concat(inherited, c.fields(repo)) {
			key, subject := field.Key, "repos."+repo.Key+"."+field.Key
			if key == "private" {
				key = "visibility"
			}
			switch {
			case field.IsNull():
			case key == "collaborators":
				for _, role := range c.fields(field) {
					c.grant(repo, "users", strings.TrimPrefix(role.Key, "@"), role)
				}
			case !formats.IsSetting(key):
				c.omit(field, subject, "%s", formats.WhyNotSetting(key))
			default:
				if control, ok := formats.Setting(&c.Draft, key, field, subject); ok {
					settings.add(repo, "settings", control.Keys["settings"])
				}
			}
		}
	}
	if repos := config.Get("repos"); len(repos.Fields()) > 0 {
		c.check(repos, "repos", "peribolos creates those that are missing, and Plumbline creates no repositories")
	}
	if len(c.grants) > 0 {
		c.Note(importer.Check, importer.Source{Subject: "roles in repositories"}, "peribolos removes those that it does not list, "+
			"and the policy keeps them; to remove them too, add an entry of access with `others: {teams: none}`, "+
			"and for collaborators `members: none, outside: none`")
	}
	c.addEntries("repositories", settings)
	c.addEntries("access", c.grants)
}

// addEntries makes one entry for the repositories that are alike, named after the first.
func (c *converter) addEntries(section string, repos byRepo) {
	var entries []*repoEntry
	for _, name := range slices.Sorted(maps.Keys(repos)) {
		// A selector would read * and ? as wildcards.
		if entry := repos[name]; importer.IsGlob(name) && !strings.ContainsAny(name, "*?") {
			entries = append(entries, entry)
		} else {
			c.omit(entry.at, fmt.Sprintf("repository %q", entry.at.Key), "no repository can have this name")
		}
	}
	for _, alike := range importer.Group(entries, func(e *repoEntry) string { return importer.Identity(e.keys) }) {
		var names []string
		for _, entry := range alike {
			names = append(names, entry.at.Key)
		}
		keys := alike[0].keys
		keys["name"], keys["repos"] = names[0], object{"include": names}
		c.add(section, importer.At(alike[0].at, section+" of "+importer.ListOf(names)), keys)
	}
}
