package safesettings

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/edge/importer/formats"
	"github.com/plumbline-app/plumbline/policy"
)

const restrictedRepos = "restrictedRepos"

// readRestriction finds which repositories safe-settings manages at all.
func (c *converter) readRestriction(server value) (err error) {
	restriction := c.org.root.Get(restrictedRepos)
	if restriction.IsNull() {
		restriction = server.Get(restrictedRepos)
	} else if overridden := server.Get(restrictedRepos); overridden != nil {
		c.omit(overridden, restrictedRepos, "the same key in the organization's settings overrides it")
	}
	include, exclude := restriction.Get("include"), restriction.Get("exclude")
	for _, field := range restriction.Fields() {
		if field != include && field != exclude {
			return formats.FaultAt(field, "restrictedRepos takes include and exclude, not %q", field.Key)
		}
	}
	switch {
	case restriction.IsNull() && server == nil:
		c.managed.Exclude = []string{"admin", ".github", "safe-settings"}
		c.Note(importer.Check, importer.Source{Subject: restrictedRepos}, "no deployment settings were found, so admin, .github and "+
			"safe-settings are excluded, as by default; if the server has that file, give it with --deployment-settings")
	case !restriction.IsMap():
		c.managed.Exclude, err = c.readNames(restriction)
	case !include.IsNull():
		if len(exclude.List()) > 0 {
			c.omit(exclude, "restrictedRepos.exclude", "safe-settings ignores it beside include")
		}
		c.managed.Include, err = c.readRestrictionPart(include)
		if isEmpty(c.managed) {
			c.omit(include, "repository, branches and repositories' rulesets", "an empty include leaves them no repository")
		}
	case !exclude.IsNull():
		c.managed.Exclude, err = c.readRestrictionPart(exclude)
	}
	return err
}

// claim is one of the ways in which a suborg gets repositories: by globs, by teams, or else by one property.
type claim struct {
	suborg   *layer
	at       value
	globs    []string
	teams    []string
	property string
	values   []string
}

func (c *converter) readClaims() error {
	for _, suborg := range c.suborgs {
		before, names := len(c.claims), suborg.root.Get("suborgrepos")
		globs, err := c.readSelection(names, "suborgrepos")
		if err != nil {
			return err
		}
		for _, other := range c.claims {
			for _, pattern := range texts(names) {
				if other.globs != nil && slices.Contains(texts(other.at), pattern) {
					return formats.FaultAt(names, "the suborg %s has %q too, which safe-settings refuses: keep it in one",
						other.suborg.name, pattern)
				}
			}
		}
		if len(globs) > 0 {
			byName := claim{suborg: suborg, at: names, globs: globs}
			c.claims = append(c.claims, byName)
			if isEmpty(c.within(c.managed, byName)) {
				c.omit(names, "suborgrepos", "restrictedRepos keeps safe-settings from these repositories")
			}
		}
		for _, entry := range suborg.root.Get("suborgproperties").List() {
			if !entry.IsMap() {
				return formats.FaultAt(entry, "an entry of suborgproperties must be a name and a value, such as `- tier: critical`")
			}
			for _, pair := range entry.Fields() {
				if len(texts(pair)) == 0 {
					return formats.FaultAt(pair, "the property %q has no value", pair.Key)
				}
				c.claims = append(c.claims, claim{suborg: suborg, at: pair, property: pair.Key, values: texts(pair)})
			}
		}
		if teams := suborg.root.Get(suborgTeams); len(teams.List()) > 0 {
			c.claimByTeams(suborg, teams)
		}
		if len(c.claims) == before && suborg.root != nil {
			c.omit(suborg.root, "the suborg", "none of suborgrepos, suborgproperties and suborgteams gives it a repository")
		}
	}
	for _, repo := range c.repos {
		if repo.root != nil && !c.manages(repo.name) {
			c.omit(repo.root, "the file", "restrictedRepos keeps safe-settings from this repository")
		}
	}
	return nil
}

func (c *converter) manages(repo string) bool {
	return (c.managed.Include == nil || anyCovers(c.managed.Include, repo)) && !anyCovers(c.managed.Exclude, repo)
}

func texts(list value) []string {
	var all []string
	for _, entry := range list.List() {
		all = append(all, entry.Text())
	}
	return all
}

// repoGroup is a set of repositories to which the same layers apply, the org's first.
type repoGroup struct {
	repos  policy.Selector
	layers []*layer
}

// merged lays what each layer says over what those before it say.
func (c repoGroup) merged(says func(*layer) value) (merged value) {
	for _, l := range c.layers {
		merged = merge(merged, says(l))
	}
	return merged
}

// owner returns the last layer that says something.
func (c repoGroup) owner(says func(*layer) value) *layer {
	for _, l := range slices.Backward(c.layers) {
		if says(l) != nil {
			return l
		}
	}
	return c.layers[0]
}

// repoGroups divides the managed repositories as finely as one subject needs. In safe-settings a repository's file beats
// its suborg, which beats the org. A policy has no such order, so each selector leaves out the narrower ones.
// It is for controls that add up, such as rulesets: see suborg_teams.go.
func (c *converter) repoGroups(says func(*layer) value) []repoGroup {
	return slices.DeleteFunc(c.allGroups(says), func(part repoGroup) bool {
		if part.overlap(says) == contradicts {
			c.check(says(part.suborg()), suborgTeams, "a policy cannot leave out repositories by team, so these also get what "+
				"this overrides: rules and topics add up, and the higher role wins")
		}
		return part.overlap(says) == repeats
	})
}

// exclusiveGroups is repoGroups for a subject of which a repository can have only one value.
func (c *converter) exclusiveGroups(says func(*layer) value) []repoGroup {
	return slices.DeleteFunc(c.allGroups(says), func(part repoGroup) bool {
		if part.overlap(says) == contradicts {
			c.omit(says(part.suborg()), suborgTeams, "a policy cannot leave out repositories by team, so this cannot override "+
				"another file's value; give them a custom property, list it under suborgproperties, and import again")
		}
		return part.overlap(says) != none
	})
}

func (c *converter) allGroups(says func(*layer) value) []repoGroup {
	claims := c.claimsThatMatter(says)
	var ofRepos, ofSuborgs []repoGroup
	rest := c.managed
	for _, repo := range c.repos {
		if says(repo) != nil && c.manages(repo.name) {
			inSuborgs, alone := c.divide(policy.Selector{Include: []string{repo.name}}, claims)
			for _, part := range append(inSuborgs, repoGroup{alone, []*layer{c.org}}) {
				ofRepos = append(ofRepos, repoGroup{part.repos, append(part.layers, repo)})
			}
			rest = except(rest, claim{globs: []string{repo.name}})
		}
	}
	ofSuborgs, rest = c.divide(rest, claims)
	all := slices.Concat([]repoGroup{{rest, []*layer{c.org}}}, ofSuborgs, ofRepos)
	return slices.DeleteFunc(all, func(part repoGroup) bool { return isEmpty(part.repos) })
}

// claimsThatMatter are those of the suborgs that say something, and the earlier ones that may take their repositories.
func (c *converter) claimsThatMatter(says func(*layer) value) []claim {
	var claims []claim
	for _, candidate := range slices.Backward(c.claims) {
		shadows := func(later claim) bool {
			return candidate.globs == nil || later.globs == nil || len(overlapping(candidate.globs, later.globs)) > 0
		}
		if says(candidate.suborg) != nil || slices.ContainsFunc(claims, shadows) {
			claims = slices.Insert(claims, 0, candidate)
		}
	}
	return claims
}

// divide gives each repository to the first claim that fits it, and returns those that are left.
func (c *converter) divide(repos policy.Selector, claims []claim) (cells []repoGroup, rest policy.Selector) {
	for _, next := range claims {
		cells = append(cells, repoGroup{c.within(repos, next), []*layer{c.org, next.suborg}})
		repos = except(repos, next)
	}
	return cells, repos
}
