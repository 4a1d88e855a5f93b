package policy

import (
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/shape"
)

type position struct {
	file         string
	line, column int
}

type nodeKind int

const (
	nullNode nodeKind = iota
	scalarNode
	listNode
	objectNode
	// editNode is {add, remove} in the place of a list. None is left once the overrides are merged.
	editNode
	// faultyNode holds the place of a value that was refused, so that it is not reported again as missing.
	faultyNode
)

// node is a value that remembers where it was written. A nil node is an absent value, and can be read like any other.
type node struct {
	kind     nodeKind
	key      string // in an object
	text     string // a scalar as it was written
	value    any    // a scalar as string, bool or float64
	children []*node
	list     *shape.Shape // of the list that an edit changes

	at, keyAt position // zero for a default
	// layer orders the sources of a merged value: a ruleset file, the policy, then each override's files and itself.
	layer int
}

// nodeOf makes a default from a decoded JSON value.
func nodeOf(key string, value any) *node {
	n := &node{key: key, layer: -1}
	switch value := value.(type) {
	case []any:
		n.kind = listNode
		for _, item := range value {
			n.children = append(n.children, nodeOf("", item))
		}
	case map[string]any:
		n.kind = objectNode
		for _, name := range slices.Sorted(maps.Keys(value)) {
			n.children = append(n.children, nodeOf(name, value[name]))
		}
	default:
		n.kind, n.value = scalarNode, value
	}
	return n
}

func (n *node) is(kind nodeKind) bool { return n != nil && n.kind == kind }

func (n *node) all() []*node {
	if n == nil {
		return nil
	}
	return n.children
}

func (n *node) get(key string) *node {
	for _, child := range n.all() {
		if child.key == key {
			return child
		}
	}
	return nil
}

func (n *node) has(key string) bool { return n.get(key) != nil }

func (n *node) str() string {
	if n == nil {
		return ""
	}
	text, _ := n.value.(string)
	return text
}

func (n *node) strings() []string {
	var texts []string
	for _, child := range n.all() {
		if child.is(scalarNode) {
			texts = append(texts, child.str())
		}
	}
	return texts
}

// set adds child to an object, or replaces the one with its key.
func (n *node) set(child *node) {
	if i := slices.Index(n.children, n.get(child.key)); i >= 0 {
		n.children[i] = child
		return
	}
	n.children = append(n.children, child)
}

// ensure returns the child with that key, after adding it as a default if there was none.
func (n *node) ensure(key string, value any) *node {
	if !n.has(key) {
		n.set(nodeOf(key, value))
	}
	return n.get(key)
}

// take removes a child and returns it.
func (n *node) take(key string) *node {
	child := n.get(key)
	if child != nil {
		n.children = slices.DeleteFunc(n.children, func(other *node) bool { return other == child })
	}
	return child
}

func (n *node) clone() *node {
	copied := *n
	copied.children = make([]*node, len(n.children))
	for i, child := range n.children {
		copied.children[i] = child.clone()
	}
	return &copied
}

// bare returns a copy without the children.
func (n *node) bare() *node {
	copied := *n
	copied.children = nil
	return &copied
}

func (n *node) walk(visit func(*node)) {
	visit(n)
	for _, child := range n.children {
		child.walk(visit)
	}
}

func (n *node) setLayer(layer int) { n.walk(func(each *node) { each.layer = layer }) }

func (n *node) size() (count int) {
	n.walk(func(*node) { count++ })
	return count
}

// plain returns the value in the types that encoding/json decodes to.
func (n *node) plain() any {
	switch n.kind {
	case listNode:
		list := make([]any, len(n.children))
		for i, child := range n.children {
			list[i] = child.plain()
		}
		return list
	case objectNode:
		object := make(map[string]any, len(n.children))
		for _, child := range n.children {
			object[child.key] = child.plain()
		}
		return object
	default:
		return n.value
	}
}
