package policy

import (
	"errors"
	"io"
	"strings"

	"go.yaml.in/yaml/v4"
)

func (p *parser) parseYAML() (documents []*node, ok bool) {
	decoder := yaml.NewDecoder(strings.NewReader(p.text))
	for !p.exhausted {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			p.failYAML(err)
			return nil, false
		}
		for _, content := range document.Content {
			if root := p.yamlValue(content, 0); !root.is(nullNode) {
				documents = append(documents, root)
			}
		}
	}
	return documents, true
}

func (p *parser) failYAML(err error) {
	fault, ok := errors.AsType[*yaml.LoadError](err)
	if !ok {
		p.fail(position{file: p.file}, "this is not valid YAML: %v", err)
		return
	}
	at, message := position{p.file, fault.Mark.Line, fault.Mark.Column}, fault.Message
	lines := strings.Split(p.text, "\n")
	line := lines[min(max(at.line, 1), len(lines))-1]
	indent := line[:len(line)-len(strings.TrimLeft(line, " \t\u00a0"))]
	switch {
	case strings.Contains(indent, "\t"):
		message += "; indent with spaces, not tabs"
	case strayText(p.text) != "":
		message += strayText(p.text)
	case strings.Contains(fault.ContextMsg+message, "alias"), strings.Contains(message, "anchor"):
		message += "; put quotes around a text that starts with * or &"
	case strings.Contains(message, "cannot start any token"), strings.Contains(message, "mapping values are not allowed"):
		message += `; check the indentation, and put quotes around a text that has ": " or starts with a symbol`
	case fault.ContextMark.Line > 0 && fault.ContextMark.Line != at.line:
		p.fail(at, "this is not valid YAML: %s, %s that starts on line %d", message, fault.ContextMsg, fault.ContextMark.Line)
		return
	}
	p.fail(at, "this is not valid YAML: %s", message)
}

func (p *parser) yamlValue(from *yaml.Node, depth int) *node {
	at := position{p.file, from.Line, from.Column}
	n := &node{at: at, keyAt: at}
	if !p.spend(at, depth, len(from.Value)) {
		return n
	}
	if from.Style&yaml.TaggedStyle != 0 && !strings.HasPrefix(from.Tag, "!!") || from.Tag == "!" {
		p.fail(at, "YAML reads %s as a tag: put quotes around a text that starts with !", quote(from.Tag))
		n.kind = faultyNode
		return n
	}
	switch from.Kind {
	case yaml.AliasNode:
		return p.yamlValue(from.Alias, depth)
	case yaml.SequenceNode:
		n.kind = listNode
		for _, item := range from.Content {
			n.children = append(n.children, p.yamlValue(item, depth+1))
		}
	case yaml.MappingNode:
		n.kind = objectNode
		p.yamlKeys(n, from.Content, depth)
	default:
		n.kind, n.text, n.value = scalarNode, from.Value, from.Value
		switch from.ShortTag() {
		case "!!null":
			n.kind, n.value = nullNode, nil
		case "!!bool":
			n.value = strings.EqualFold(from.Value, "true")
		case "!!int", "!!float":
			n.value = numberOrText(from.Value)
		}
	}
	return n
}

// yamlKeys fills an object. Its own keys win over merged ones, and an earlier merge over a later.
func (p *parser) yamlKeys(object *node, pairs []*yaml.Node, depth int) {
	var merged []*node
	for i := 0; i+1 < len(pairs) && !p.exhausted; i += 2 {
		key, value := p.yamlValue(pairs[i], depth+1), p.yamlValue(pairs[i+1], depth+1)
		switch {
		case key.is(listNode), key.is(objectNode):
			p.fail(key.at, "a key must be a text: put quotes around a text that starts with { or [")
		case pairs[i].ShortTag() != "!!merge":
			value.key, value.keyAt = key.text, key.at
			p.addKey(object, value)
		case value.is(listNode):
			merged = append(merged, value.children...)
		default:
			merged = append(merged, value)
		}
	}
	for _, from := range merged {
		if !from.is(objectNode) && !p.exhausted {
			p.fail(from.at, "<< takes a map or a list of maps, such as <<: *defaults")
			continue
		}
		for _, child := range from.children {
			if !object.has(child.key) {
				p.addKey(object, child)
			}
		}
	}
}
