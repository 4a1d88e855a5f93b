package plan

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
)

// roleChanges gathers what a plan's changes do to people's roles, so that it can be told person by person.
type roleChanges struct {
	list  []*roleChange
	byKey map[roleKey]*roleChange
}

// roleChange is one change of role, and the repositories in which it is made.
type roleChange struct {
	roleKey
	// holders has the logins of those whose role it is. A team whose members are not known stands for itself.
	holders []string
	// repos has the first few of repoCount.
	repos     []string
	repoCount int
}

type roleKey struct {
	org, person, team string
	inTeam, from, to  string
	inRepos, reported bool
	risk              Risk
}

func (all *roleChanges) add(c Change) {
	for _, a := range c.Access {
		key := roleKey{
			org: c.Org, person: a.Who.Name, inTeam: a.InTeam, from: a.From, to: a.To,
			inRepos: c.Repo != "", reported: c.Mode == "report", risk: a.Risk,
		}
		if a.IsTeam {
			key.person, key.team = "", a.Who.Name
		}
		role := all.byKey[key]
		if role == nil {
			if all.byKey == nil {
				all.byKey = map[roleKey]*roleChange{}
			}
			role = &roleChange{roleKey: key, holders: holdersOf(a)}
			all.byKey[key], all.list = role, append(all.list, role)
		}
		role.repoCount++
		if key.inRepos && len(role.repos) < namesShown {
			role.repos = append(role.repos, c.Repo)
		}
	}
}

func holdersOf(a Access) (names []string) {
	for _, person := range a.Affected() {
		names = append(names, person.Name)
	}
	if len(names) == 0 {
		return []string{"whoever is in " + a.Who.Name}
	}
	return names
}

// words says what happens to one of the holders. quote makes a name safe to show.
func (r *roleChange) words(quote func(string) string) string {
	var text string
	switch {
	case r.from == "":
		text = "gains " + quote(r.to)
	case r.to == "":
		text = "loses " + quote(r.from)
	default:
		text = "goes from " + quote(r.from) + " to " + quote(r.to)
	}
	switch {
	case r.inTeam != "":
		text += " in the team " + quote(r.inTeam)
	case r.inRepos:
		text += " on " + quoteAll(r.repos, r.repoCount, quote)
	default:
		text += " in the org"
	}
	if r.team != "" && r.team != r.inTeam {
		text += " through " + quote(r.team)
	}
	if r.reported {
		text += " (only reported)"
	}
	return text
}

// quoteAll lists names, and counts those of a total that are not among them.
func quoteAll(names []string, total int, quote func(string) string) string {
	quoted := make([]string, len(names))
	for i, name := range names {
		quoted[i] = quote(name)
	}
	text := strings.Join(quoted, ", ")
	if total > len(names) {
		text += " and " + prose.Number(total-len(names)) + " more"
	}
	return text
}

// peopleGroup is the people of one org to whom exactly the same happens.
type peopleGroup struct {
	org     string
	names   []string
	clauses []string
	loses   bool
}

// byPerson returns the groups in order of org. Those who lose something come first, and so does what they lose.
func (all *roleChanges) byPerson(quote func(string) string) []*peopleGroup {
	type person struct{ org, name string }
	lossesFirst := func(a, b *roleChange) int { return trueFirst(a.risk == Removes, b.risk == Removes) }
	people := map[person]*peopleGroup{}
	for _, role := range slices.SortedStableFunc(slices.Values(all.list), lossesFirst) {
		clause := role.words(quote)
		for _, name := range role.holders {
			key := person{role.org, name}
			if people[key] == nil {
				people[key] = &peopleGroup{org: role.org, names: []string{name}, loses: role.risk == Removes}
			}
			people[key].clauses = append(people[key].clauses, clause)
		}
	}
	var groups []*peopleGroup
	alike := map[string]*peopleGroup{}
	for _, one := range slices.SortedFunc(maps.Values(people), func(a, b *peopleGroup) int {
		return cmp.Or(cmp.Compare(a.org, b.org), trueFirst(a.loses, b.loses), cmp.Compare(a.names[0], b.names[0]))
	}) {
		key := one.org + "\x00" + strings.Join(slices.Sorted(slices.Values(one.clauses)), "\x00")
		if group := alike[key]; group != nil {
			group.names = append(group.names, one.names...)
			continue
		}
		alike[key], groups = one, append(groups, one)
	}
	return groups
}

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

// words returns who the group is and what happens to each, cut to a few of both unless whole is set.
func (g *peopleGroup) words(quote func(string) string, whole bool) (who, what string) {
	names, clauses := g.names, g.clauses
	if !whole {
		names, clauses = names[:min(len(names), namesShown)], clauses[:min(len(clauses), namesShown)]
	}
	what = strings.Join(clauses, "; ")
	if more := len(g.clauses) - len(clauses); more > 0 {
		what += "; and " + prose.Count(more, "more change")
	}
	if len(g.names) > 1 {
		what = "each " + what
	}
	return quoteAll(names, len(g.names), quote), what
}

const peopleHead = "### People\n\nSomeone who loses a role may still have access through another.\n\n"

func (m markdown) people(roles *roleChanges) (entries []entry) {
	for _, g := range roles.byPerson(escape.Code) {
		who, what := g.words(escape.Code, m.whole)
		entries = append(entries, entry{text: "- " + who + " in " + escape.Code(g.org) + ": " + what + "\n", count: len(g.names)})
	}
	return entries
}

// people returns a block for each org in which someone's role changes.
func (t text) people(roles *roleChanges) (blocks []*block) {
	for _, g := range roles.byPerson(escape.Terminal) {
		if len(blocks) == 0 || blocks[len(blocks)-1].org != g.org {
			head := indented(2, t.Color.Paint(escape.Bold, "By person"))
			blocks = append(blocks, &block{org: g.org, head: []string{head}, step: 1, noun: "more line"})
		}
		b := blocks[len(blocks)-1]
		who, what := g.words(escape.Terminal, t.All)
		b.body, b.length = append(b.body, indented(6, t.Color.Paint(escape.Bold, who+":"), what)), b.length+1
	}
	return blocks
}
