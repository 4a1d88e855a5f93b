package policy

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/internal/shape"
)

// commentKey matches keys that mean nothing, such as $schema, _comment, or an x-defaults that holds anchors.
var commentKey = regexp.MustCompile(`^([$_#]|x-|//)`)

// conform checks n against s and puts it in canonical form, in place. What it refuses becomes a faultyNode.
func (c *checker) conform(n *node, s *shape.Shape) {
	if n.is(nullNode) && s.Null == shape.NullIsEmpty {
		n.kind = objectNode
	}
	if key, ok := shortKey(s); ok && n.is(scalarNode) {
		value := *n
		value.key = key
		n.kind, n.value, n.children = objectNode, nil, []*node{&value}
	}
	switch {
	case n.is(faultyNode):
	case c.hasTooManyProblems(n.at.file):
		n.kind, n.children = faultyNode, nil
	case n.is(nullNode):
		c.refuse(n, n.keyAt, "%s has no value: %s", s.Name, emptyAdvice(n, s))
	case s.Kind == shape.KindList && isEdit(n, s):
		c.conformEdit(n, s)
	case s.Kind == shape.KindList:
		c.conformList(n, s)
	case s.Kind == shape.KindObject && n.is(objectNode):
		c.conformObject(n, s)
	case s.Kind != shape.KindObject && n.is(scalarNode):
		c.conformScalar(n, s)
	default:
		c.mismatch(n, s)
	}
}

func (c *checker) refuse(n *node, at position, format string, args ...any) {
	c.fail(at, format, args...)
	n.kind, n.value, n.children = faultyNode, nil, nil
}

func (c *checker) mismatch(n *node, s *shape.Shape) {
	found := map[nodeKind]string{scalarNode: quote(n.text), listNode: "a list", objectNode: "a map"}[n.kind]
	if n.is(objectNode) && s.Kind == shape.KindText {
		found += `: put quotes around a text that has ": " or starts with {`
	}
	c.refuse(n, n.at, "%s must be %s, not %s", s.Name, expectation(s), found)
}

func expectation(s *shape.Shape) string {
	switch {
	case s.Enum != nil:
		return either(s.Enum)
	case s.Kind == shape.KindInt && s.Min == s.Max:
		return fmt.Sprintf("%.0f", s.Min)
	case s.Kind == shape.KindInt && s.Max == shape.MaxInt:
		return fmt.Sprintf("a whole number from %g up", s.Min)
	case s.Kind == shape.KindInt:
		return fmt.Sprintf("a whole number from %.0f to %.0f", s.Min, s.Max)
	case s.Kind == shape.KindNumber:
		return fmt.Sprintf("a number from %g to %g", s.Min, s.Max)
	case len(s.Fields) > 0:
		return fmt.Sprintf("a map with keys such as %s", s.Fields[0].Name)
	}
	return map[shape.Kind]string{shape.KindText: "a text", shape.KindBool: "true or false", shape.KindObject: "a map"}[s.Kind]
}

func emptyAdvice(n *node, s *shape.Shape) string {
	switch {
	case n.key == "":
		return "remove the empty entry, or put quotes around null if it is a name"
	case s.Required:
		return "fill it in"
	case s.Kind == shape.KindList && !s.NonEmpty:
		return "list something, write [] for none, or remove the key"
	}
	return "fill it in, or remove the key"
}

func (c *checker) conformList(n *node, s *shape.Shape) {
	if !n.is(listNode) {
		only := *n
		only.key = ""
		n.kind, n.value, n.children = listNode, nil, []*node{&only}
	}
	if s.NonEmpty && len(n.children) == 0 {
		c.refuse(n, n.at, "%s needs at least one entry", s.Name)
	}
	if s.Max > 0 && len(n.children) > int(s.Max) {
		c.refuse(n, n.at, "%s can have at most %.0f entries", s.Name, s.Max)
	}
	if s.Item.Cases != nil {
		c.dropRepeatedRules(n)
	}
	for _, item := range n.children {
		if isEdit(item, s) {
			c.refuse(item, item.at, "add and remove are not entries of %s: write them in place of the list, with no - or [ ]", s.Name)
		}
		c.conform(item, s.Item)
	}
}

func (c *checker) conformScalar(n *node, s *shape.Shape) {
	word := strings.ToLower(strings.TrimSpace(n.text))
	switch {
	case s.Kind == shape.KindBool:
		n.value = slices.Contains([]string{"true", "yes", "on"}, word)
		if n.value == false && !slices.Contains([]string{"false", "no", "off"}, word) {
			c.mismatch(n, s)
		}
	case s.Kind != shape.KindText:
		number, err := strconv.ParseFloat(word, 64)
		n.value = number
		inRange := number >= s.Min && number <= s.Max
		if err != nil || !inRange || s.Kind == shape.KindInt && number != math.Trunc(number) {
			c.mismatch(n, s)
		}
	case s.Enum != nil:
		n.value = closest(word, s.Enum, 0)
		if n.value == "" {
			c.refuse(n, n.at, "%s cannot be %s: %s", s.Name, quote(n.text), advise(n.text, s.Enum))
		}
	case s.Clean != nil:
		text, err := s.Clean(strings.TrimSpace(n.text))
		n.value = text
		if err != nil {
			c.refuse(n, n.at, "%s: %v", s.Name, err)
		}
	default:
		n.value = n.text
		if s.Required && word == "" {
			c.refuse(n, n.at, "%s is empty: fill it in", s.Name)
		}
	}
	if s.Name != "description" && s.Name != "message" {
		c.warnIfPasted(n, s.Name)
	}
}

var curlyQuoted = regexp.MustCompile(`^[“„‘].*[”“’]$`)

// warnIfPasted tells of what a web page or a word processor leaves in a text. A branch or a check that is spelt so
// looks right, and never matches.
func (c *checker) warnIfPasted(n *node, name string) {
	text, _ := n.value.(string)
	if i := strings.IndexAny(text, "\u00a0\u00ad\u200b\u202f\u2060"); i >= 0 {
		c.warn(n.at, "%s has the invisible character %U, which counts as part of it: type the text again", name, []rune(text[i:])[0])
	} else if curlyQuoted.MatchString(text) {
		c.warn(n.at, "%s is in curly quotes, which count as part of it: use straight ones", name)
	}
}

func (c *checker) conformObject(n *node, s *shape.Shape) {
	if s.Item != nil {
		for _, child := range n.children {
			named := *s.Item
			named.Name = quote(child.key)
			c.conform(child, &named)
		}
		return
	}
	if s.Fields == nil && !s.Open {
		return // nothing is known of its keys
	}
	if s.Cases != nil {
		s = c.chooseCase(n, s)
	}
	for _, child := range slices.Clone(n.children) {
		field, known := s.Field(child.key)
		switch {
		case known && child.is(nullNode) && field.Null == shape.NullIsAbsent,
			commentKey.MatchString(child.key), slices.Contains(s.Ignored, child.key):
			n.take(child.key)
		case known:
			c.conform(child, &field)
		default:
			c.unknownKey(n, child, s)
		}
	}
	c.checkPresence(n, s)
}

func (c *checker) unknownKey(object, child *node, s *shape.Shape) {
	unused := slices.DeleteFunc(shape.Names(s.Fields), object.has)
	key, meant := child.key, suggest(child.key, unused)
	switch hint := keyHint(s.Name, key); {
	case s.Open && nearMiss(key, unused) == "":
		c.warn(child.keyAt, "%s is not a known key of %s: it is sent as it is, and GitHub may drop it", quote(key), s.Name)
		return
	case hint != "":
		c.refuse(child, child.keyAt, "%s cannot be set in %s: %s", key, s.Name, hint)
	case meant != "":
		c.refuse(child, child.keyAt, "unknown key %s in %s: did you mean %q?", quote(key), s.Name, meant)
		child.key = meant
	default:
		c.refuse(child, child.keyAt, "unknown key %s in %s: %s", quote(key), s.Name, advise(key, shape.Names(s.Fields)))
	}
}

// checkPresence wants each required key, and no more than one way of saying the same thing.
func (c *checker) checkPresence(n *node, s *shape.Shape) {
	for i := range s.Fields {
		field := &s.Fields[i]
		ways := alternatives(s, field.Name)
		stated := slices.DeleteFunc(slices.Clone(ways), func(key string) bool { return !n.has(key) })
		if len(stated) > 1 {
			c.fail(n.get(stated[1]).keyAt, "%s and %s say the same thing in two ways: keep one", stated[0], stated[1])
		}
		if len(stated) == 0 && field.Required && field.Default == nil {
			c.fail(n.at, "%s needs %s", s.Name, either(ways))
		}
	}
}

// alternatives returns the keys that stand for key, and key itself.
func alternatives(s *shape.Shape, key string) []string {
	var keys []string
	for i := range s.Fields {
		if s.Fields[i].StandsFor == key {
			keys = append(keys, s.Fields[i].Name)
		}
	}
	return append(keys, key)
}

// chooseCase returns the shape of a rule of this type. The parameters of an unknown type pass through unchecked.
func (c *checker) chooseCase(rule *node, s *shape.Shape) *shape.Shape {
	chosen, written, types := *s, rule.get("type"), shape.Names(s.Cases)
	if !written.is(scalarNode) {
		return s
	}
	switch parameters, known := shape.Find(s.Cases, closest(written.text, types, 0)); {
	case known:
		written.text = parameters.Name
		parameters.Name = "parameters"
		chosen.Fields = []shape.Shape{s.Fields[0], parameters}
		if !rule.has("parameters") || rule.get("parameters").is(nullNode) {
			parameters.Name = "the rule " + written.text
			c.checkPresence(&node{at: rule.at}, &parameters)
		}
	case nearRuleType(written.text, types) != "":
		c.refuse(written, written.at, "unknown rule type %s: did you mean %q?", quote(written.text), nearRuleType(written.text, types))
	default:
		c.warn(written.at, "%s is not a known rule type: it is sent as it is, and GitHub may refuse it", quote(written.text))
	}
	return &chosen
}

// fillDefaults adds the defaults of s, at any depth. A rule's parameters stay as they were stated.
func fillDefaults(n *node, s *shape.Shape) {
	if n.is(listNode) && s.Item != nil {
		for _, item := range n.children {
			fillDefaults(item, s.Item)
		}
	}
	if !n.is(objectNode) {
		return
	}
	for i := range s.Fields {
		field := &s.Fields[i]
		if field.Default != nil {
			n.ensure(field.Name, field.Default)
		}
		fillDefaults(n.get(field.Name), field)
	}
}
