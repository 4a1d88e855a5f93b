package policy

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/shape"
)

const includedFile = "an included file"

func includeKey() shape.Shape {
	patterns := shape.Text("include").Cleaned(cleanPathGlob).List()
	patterns.Max = maxIncludes
	return patterns.About("More files of controls and overrides: paths or globs inside the policy's directory.")
}

// includedKeys describes an included file. What governs the whole policy stays in the entry file, where reviewers look for it.
func includedKeys() shape.Shape {
	included := shape.Object(includedFile)
	for _, key := range append(shape.Names(controlKeys()), "overrides", "exceptions") {
		field, _ := policyShape.Field(key)
		included = included.With(field)
	}
	return included
}

func cleanPathGlob(text string) (string, error) {
	pattern := path.Clean(strings.ReplaceAll(text, `\`, "/"))
	switch {
	case text == "" || pattern == ".":
		return "", errors.New("name a file or a glob, such as teams/*.yml")
	case !fs.ValidPath(pattern) || isAbsolute(pattern):
		return "", fmt.Errorf("%s is outside the policy's directory", quote(text))
	case strings.Contains(pattern, "**") || strings.ContainsAny(pattern, "[{"):
		return "", fmt.Errorf("%s: the only wildcards are * and ?, and neither crosses a /: list each form, as in [a/*.yml, a/*/*.yml]",
			quote(text))
	case strings.Count(pattern, "/") >= maxDepth:
		return "", fmt.Errorf("the path is more than %d levels deep", maxDepth)
	}
	return pattern, nil
}

// include joins to the policy's top the files that its patterns match, in path order.
func (l *loader) include(root *node) {
	matchedBy := map[string]*node{}
	for _, pattern := range root.take("include").all() {
		if !pattern.is(scalarNode) {
			continue
		}
		names, err := l.match(pattern.str())
		switch {
		case err != nil:
			l.fail(pattern.at, "cannot look for %s: %s", quote(pattern.str()), whyUnreadable(err))
		case len(names) == 0:
			l.fail(pattern.at, "%s matches no file to include: correct it, or remove it", quote(pattern.str()))
		}
		for _, name := range names {
			matchedBy[name] = pattern
		}
	}
	for _, relative := range slices.Sorted(maps.Keys(matchedBy)) {
		name, err := l.readBeside(relative)
		if err != nil {
			l.fail(matchedBy[relative].at, "cannot read %s: %s", quote(relative), whyUnreadable(err))
			if errors.Is(err, errTooManyFiles) {
				return
			}
		} else if !l.exhausted {
			l.join(root, l.readIncluded(name))
		}
	}
}

// match returns the paths that fit a pattern, other than the entry file. A path without a wildcard fits whether or not it exists.
func (l *loader) match(pattern string) ([]string, error) {
	found, afterWildcard := []string{"."}, false
	for segment := range strings.SplitSeq(pattern, "/") {
		afterWildcard = afterWildcard || isGlob(segment)
		if !afterWildcard {
			found[0] = path.Join(found[0], segment)
			continue
		}
		var deeper []string
		for _, dir := range found {
			names, err := l.listBeside(dir)
			if err != nil {
				return nil, err
			}
			for _, name := range names {
				if fitsSegment(segment, name) {
					deeper = append(deeper, path.Join(dir, name))
				}
			}
		}
		found = deeper
	}
	return slices.DeleteFunc(found, func(name string) bool { return name == path.Base(l.entry) }), nil
}

// fitsSegment passes over hidden names, as a shell does: editors, macOS and Kubernetes keep files of their own under them.
func fitsSegment(segment, name string) bool {
	if !isGlob(segment) {
		return name == segment
	}
	return MatchGlob(segment, name) && (!strings.HasPrefix(name, ".") || strings.HasPrefix(segment, "."))
}

// listBeside returns the names in a directory below the policy's, and none if there is no such directory.
func (l *loader) listBeside(relative string) ([]string, error) {
	if names, listed := l.listings[relative]; listed {
		return names, nil
	}
	if len(l.listings) >= maxListings {
		return nil, fmt.Errorf("the globs can search at most %d places", maxListings)
	}
	var names []string
	dir := path.Dir(l.entry)
	err := l.source.confine(dir, relative)
	if err == nil {
		names, err = l.source.list(path.Join(dir, relative))
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	l.listings[relative] = names
	return names, nil
}

// readIncluded returns the keys of an included file, in canonical form. A ruleset file counts as a list of rulesets.
func (l *loader) readIncluded(name string) *node {
	documents := parse(l.budget, name, l.files[name])
	if documents == nil {
		return nil
	}
	top := documents[0]
	if top.has("rules") || top.is(listNode) && len(top.children) > 0 && top.children[0].has("rules") {
		rulesets := &node{kind: listNode, key: "rulesets", at: top.at, keyAt: top.at, children: l.rulesetsIn(documents)}
		return &node{kind: objectNode, children: []*node{rulesets}}
	}
	if len(documents) > 1 {
		l.fail(documents[1].at, "a second document starts here: an included file is one document")
	}
	if top.is(listNode) || top.has("name") {
		l.fail(top.at, "an included file must say what kind of control it holds: put this under a key such as repositories")
		return nil
	}
	l.conform(top, &includedShape)
	return top
}

// join adds the keys of an included file to the policy's top. Lists add up, and anything else can be stated once.
func (l *loader) join(root, included *node) {
	for _, given := range included.all() {
		switch stated := root.get(given.key); {
		case given.is(faultyNode) || stated.is(faultyNode):
		case stated == nil:
			root.set(given)
		case stated.is(listNode):
			stated.children = append(stated.children, given.children...)
		default:
			l.fail(given.keyAt, "%s is already set, at %s:%d: keep one of the two", given.key, stated.keyAt.file, stated.keyAt.line)
		}
	}
}
