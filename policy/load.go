package policy

import (
	"errors"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/shape"
)

// Load reads the policy whose entry file is name. With "" it looks for plumbline.yml or plumbline.yaml.
// The policy is nil exactly when some problem is not a warning.
func Load(fsys fs.FS, name string) (*Policy, Problems) { return load(fsSource{fsys}, name) }

// LoadFiles loads a policy again from its [Policy.Files] and [Policy.Name].
func LoadFiles(files map[string][]byte, name string) (*Policy, Problems) {
	return load(memorySource(files), name)
}

// ValidateFile checks a policy or a ruleset file, whichever name is.
func ValidateFile(fsys fs.FS, name string) Problems {
	l := newLoader(fsSource{fsys})
	documents := l.readEntry(name)
	switch {
	case documents == nil:
	case isEntryName(path.Base(l.entry)) || isPolicy(documents[0]):
		l.policy(documents)
	default:
		rulesets := &node{kind: listNode, key: "rulesets", children: l.rulesetsIn(documents)}
		l.checkNames(rulesets)
		newResolver(l.checker).resolve(&node{kind: objectNode, children: []*node{rulesets}}, nil)
	}
	return l.problems()
}

// LoadDelegated reads the rulesets of an organization's own plumbline.yml, which has only version, mode and rulesets.
// Their modes are the file's own: the caller caps them. They are nil when some problem is not a warning.
func LoadDelegated(fsys fs.FS) ([]Ruleset, Problems) {
	own, problems := LoadDelegatedOrg(fsys)
	if own == nil {
		return nil, problems
	}
	return own.Rulesets, problems
}

// LoadDelegatedOrg is like [LoadDelegated], and also gives what the file says about its rulesets. Only [Org.Rulesets] and
// [Org.About] are of use.
func LoadDelegatedOrg(fsys fs.FS) (*Org, Problems) {
	l := newLoader(fsSource{fsys})
	root := l.root(l.readEntry(""), &delegatedShape)
	if root == nil {
		return nil, l.problems()
	}
	l.prepare(root, 0)
	resolved := newResolver(l.checker).resolve(root, nil)
	if l.failed() {
		return nil, l.problems()
	}
	return decode(resolved), l.problems()
}

func load(from source, name string) (*Policy, Problems) {
	l := newLoader(from)
	policy := l.policy(l.readEntry(name))
	return policy, quoteLines(l.problems(), l.files)
}

// loader reads the files of one policy.
type loader struct {
	*budget
	source source
	entry  string
	files  map[string][]byte
	// listings has the names in each directory that include has searched.
	listings map[string][]string
}

func newLoader(from source) *loader {
	return &loader{budget: &budget{checker: &checker{}}, source: from, files: map[string][]byte{}, listings: map[string][]string{}}
}

func entryNames() []string { return []string{"plumbline.yml", "plumbline.yaml"} }

func isEntryName(name string) bool { return slices.Contains(entryNames(), name) }

// isPolicy tells a policy from a ruleset file, even when it lacks some of its keys.
func isPolicy(root *node) bool {
	if !root.is(objectNode) || root.has("name") || root.has("rules") {
		return false
	}
	return slices.ContainsFunc(root.children, func(child *node) bool {
		_, known := policyShape.Field(strings.ToLower(child.key))
		return known && child.key != "rulesets"
	})
}

func (l *loader) readEntry(name string) []*node {
	candidates := []string{path.Clean(name)}
	if name == "" {
		candidates = entryNames()
	}
	for _, candidate := range candidates {
		data, err := l.source.read(candidate)
		switch {
		case name == "" && errors.Is(err, fs.ErrNotExist):
			continue
		case err != nil:
			l.fail(position{file: candidate}, "cannot read the file: %s", whyUnreadable(err))
			return nil
		case l.entry != "":
			l.fail(position{file: candidate}, "there is also a %s: keep one of the two", l.entry)
			return nil
		}
		l.entry, l.files[candidate] = candidate, data
	}
	if l.entry == "" {
		l.fail(position{file: candidates[0]}, "there is no %s here: `plumbline init` writes one", either(candidates))
		return nil
	}
	return parse(l.budget, l.entry, l.files[l.entry])
}

// root returns the one document of an entry file, in canonical form.
func (l *loader) root(documents []*node, s *shape.Shape) *node {
	if documents == nil {
		return nil
	}
	root := documents[0]
	if len(documents) > 1 {
		l.fail(documents[1].at, "a second document starts here: a policy is one document")
	}
	if !isPolicy(root) && (root.is(listNode) || root.has("rules")) {
		l.fail(root.at, "this is not a policy, which starts with version: 1; a policy takes a ruleset file as `file:` under rulesets")
		return nil
	}
	l.conform(root, s)
	if !root.is(objectNode) {
		return nil
	}
	return root
}

// prepare makes the policy's top, or an override, ready to be merged. Its rank is its place among them.
func (l *loader) prepare(part *node, rank int) {
	part.setLayer(2*rank + 1)
	l.expandFiles(part.get("rulesets"))
	l.readSources(part.get("files"))
	for _, list := range namedLists(part) {
		l.checkNames(list)
		if rank > 0 && list.is(listNode) && len(list.children) == 0 {
			l.fail(list.at, "an empty %s in an override is ambiguous: switch an item off by its name, with mode: off", list.key)
		}
	}
}

func (l *loader) checkNames(list *node) {
	if len(list.all()) > MaxControls {
		l.exhausted = true
		l.refuse(list, list.all()[MaxControls].at, "%s has more than %d entries", list.key, MaxControls)
	}
	seen := map[string]*node{}
	for _, item := range list.all() {
		name := item.get("name")
		if item.is(objectNode) && name == nil && list.key == "rulesets" {
			l.fail(item.at, "a ruleset needs a name or a file")
		}
		if !name.is(scalarNode) {
			continue
		}
		if first := seen[nameOf(item)]; first != nil {
			l.fail(name.at, "%s already has %s, at %s:%d", list.key, quote(first.str()), first.at.file, first.at.line)
		}
		seen[nameOf(item)] = name
	}
}

func (l *loader) policy(documents []*node) *Policy {
	root := l.root(documents, &policyShape)
	if root == nil {
		return nil
	}
	l.include(root)
	p := &Policy{Name: l.entry, Files: l.files, base: root}
	p.setOrgs(root.take("orgs").strings())
	overrides := root.take("overrides").all()
	exceptions := root.take("exceptions").all()
	routes := root.take("notify")
	l.prepare(root, 0)
	mentioned := map[string]bool{}
	for i, part := range overrides {
		if part.is(objectNode) && !l.exhausted {
			removals := takeRemovals(part)
			l.prepare(part, i+1)
			p.addOverride(newOverride(part, removals, mentioned))
		}
	}
	if l.exhausted {
		return nil
	}
	p.check(l.checker)
	p.Rollout, p.Notify = p.readRollout(l.checker), l.readRoutes(routes)
	if !l.failed() {
		p.addExceptions(l.checker, exceptions, time.Now())
	}
	if l.failed() {
		return nil
	}
	for _, text := range root.get("admins").strings() {
		var admin Principal
		_ = admin.UnmarshalText([]byte(text)) // conform has checked it
		p.Admins = append(p.Admins, admin)
	}
	return p
}
