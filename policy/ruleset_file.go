package policy

import (
	"io/fs"
	"path"
	"slices"
	"strings"
)

// expandFiles replaces each item that has a file with the rulesets in that file.
func (l *loader) expandFiles(list *node) {
	if !list.is(listNode) {
		return
	}
	var expanded []*node
	for _, item := range list.children {
		file := item.take("file")
		if file == nil {
			expanded = append(expanded, item)
			continue
		}
		rulesets := l.chooseByName(l.readRulesets(file), item.get("name"))
		if len(rulesets) == 0 {
			expanded = append(expanded, &node{kind: faultyNode, at: item.at})
		}
		for _, ruleset := range rulesets {
			ruleset.setLayer(item.layer - 1)
			for _, beside := range item.children {
				beside.walk(func(n *node) { l.spend(item.at, 0, len(n.text)) })
				switch {
				case l.exhausted:
				case ruleset.has(beside.key):
					l.replaceKey(ruleset, beside.clone())
				default:
					ruleset.set(beside.clone()) // An edit of what the file lacks is for the policy before the override.
				}
			}
			expanded = append(expanded, ruleset)
		}
	}
	list.children = expanded
}

// chooseByName picks one of a file's several rulesets, since they cannot all take the name beside the file.
func (l *loader) chooseByName(rulesets []*node, name *node) []*node {
	if len(rulesets) < 2 || !name.is(scalarNode) {
		return rulesets
	}
	var names []string
	for _, ruleset := range rulesets {
		names = append(names, ruleset.get("name").str())
		if strings.EqualFold(ruleset.get("name").str(), name.str()) {
			return []*node{ruleset}
		}
	}
	l.fail(name.at, "the file has several rulesets, and none is named %s: %s", quote(name.str()), advise(name.str(), names))
	return nil
}

func (l *loader) readRulesets(file *node) []*node {
	if !file.is(scalarNode) || l.exhausted {
		return nil
	}
	name, err := l.readBeside(file.str())
	if err != nil {
		l.fail(file.at, "cannot read %s: %s", quote(file.str()), whyUnreadable(err))
		return nil
	}
	return l.rulesetsIn(parse(l.budget, name, l.files[name]))
}

// readBeside adds a file of the policy's directory to l.files, and returns its name there.
func (l *loader) readBeside(written string) (string, error) {
	dir, relative := path.Dir(l.entry), path.Clean(strings.ReplaceAll(written, `\`, "/"))
	name := path.Join(dir, relative)
	switch _, read := l.files[name]; {
	case !fs.ValidPath(relative) || isAbsolute(relative):
		return "", errOutside
	case read:
		return name, nil
	case len(l.files) >= maxFiles:
		return "", errTooManyFiles
	}
	if err := l.source.confine(dir, relative); err != nil {
		return "", err
	}
	data, err := l.source.read(name)
	if err == nil {
		l.files[name] = data
	}
	return name, err
}

// rulesetsIn returns the rulesets of a file: each document is one, a list of them, or a list under "rulesets".
func (l *loader) rulesetsIn(documents []*node) []*node {
	var items []*node
	for _, document := range documents {
		switch wrapped := document.get("rulesets"); {
		case document.has("repository_ruleset"):
			l.fail(document.at, "this is a webhook payload, not a ruleset file: export the ruleset from its settings page")
			return nil
		case isPolicy(document):
			l.fail(document.at, "this is a policy, not a ruleset file")
			return nil
		case wrapped.is(listNode):
			items = append(items, wrapped.children...)
		case document.is(listNode):
			items = append(items, document.children...)
		default:
			items = append(items, document)
		}
	}
	if len(items) == 0 && documents != nil {
		l.fail(documents[0].at, "the file has no rulesets")
	}
	return slices.DeleteFunc(items, func(item *node) bool { return !l.conformFromFile(item) })
}

func (l *loader) conformFromFile(item *node) bool {
	switch {
	case !slices.ContainsFunc([]string{"name", "rules", "target", "enforcement", "conditions"}, item.has):
		l.fail(item.at, "this is not a ruleset, which has a name and rules")
	case item.has("id") && !item.has("rules"):
		l.fail(item.at, "this is a summary without rules, as GitHub's lists give: export the ruleset itself, or fetch it by its id")
	case item.has("file"):
		l.fail(item.get("file").keyAt, "a ruleset file cannot name another file")
	default:
		l.conform(item, &rulesetShape)
		return true
	}
	return false
}
