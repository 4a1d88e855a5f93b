package importer

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v4"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/shape"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

// flowWidth is the longest list or map, as JSON, that is written on one line.
const flowWidth = 80

// render writes the sections in the order of the reference, with an empty line before each and between its controls.
func (d *Draft) render(org, comment string) ([]byte, error) {
	out, err := renderHead(org, comment, nil)
	if err != nil {
		return nil, err
	}
	for _, section := range policy.Keys().Fields {
		for i, c := range d.in(section.Name) {
			text, err := renderControl(section, c)
			if err != nil {
				return nil, err
			}
			out = append(out, '\n')
			if i == 0 {
				out = append(out, section.Name+":\n"...)
			}
			out = append(out, text...)
		}
	}
	return out, nil
}

func renderHead(org, comment string, included []any) ([]byte, error) {
	out := bytes.NewBufferString(commented(comment, ""))
	head := Object{"version": 1.0, "mode": string(policy.Report), "orgs": []any{org}}
	if included != nil {
		head["include"] = included
	}
	err := writeYAML(out, block(nodeOf(head, policy.Keys())), "")
	return out.Bytes(), err
}

func renderControl(section shape.Shape, c Control) ([]byte, error) {
	out := bytes.NewBufferString(commented(c.Comment, "  "))
	node := block(nodeOf(c.Keys, itemOf(section)))
	if section.Kind == shape.KindList {
		node = &yaml.Node{Kind: yaml.SequenceNode, Content: []*yaml.Node{node}}
	}
	err := writeYAML(out, node, "  ")
	return out.Bytes(), err
}

func writeYAML(out *bytes.Buffer, node *yaml.Node, indent string) error {
	text, err := yaml.Dump(node, yaml.WithIndent(2), yaml.WithCompactSeqIndent(false), yaml.WithLineWidth(-1))
	for line := range strings.Lines(string(text)) {
		out.WriteString(indent + spellOut(line))
	}
	return err
}

// spellOut escapes the characters that a policy file may not hold, or that would reorder it for a reviewer.
// They occur only in double quotes and comments.
func spellOut(text string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.Is(unicode.Bidi_Control, r) || r == 0xFEFF || r >= 0xFFFD && r <= 0xFFFF {
			fmt.Fprintf(&out, `\u%04X`, r)
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

func commented(text, indent string) string {
	var out strings.Builder
	for line := range strings.Lines(text) {
		out.WriteString(strings.TrimRight(indent+"# "+spellOut(escape.Terminal(strings.TrimSuffix(line, "\n"))), " ") + "\n")
	}
	return out.String()
}

// withNotes ends the policy with the notes, as comments, if they fit.
func withNotes(text []byte, notes []Note) []byte {
	list := "\n" + commented(strings.TrimPrefix(ListNotes(notes), "\n"), "")
	if len(notes) == 0 || len(text)+len(list) > policy.MaxFileBytes {
		return text
	}
	return append(text, list...)
}

func block(node *yaml.Node) *yaml.Node {
	node.Style = 0
	return node
}

func nodeOf(value any, s shape.Shape) *yaml.Node {
	var short bool
	node := &yaml.Node{}
	switch value := value.(type) {
	case string:
		return textNode(value)
	case []any:
		node.Kind, short = yaml.SequenceNode, len(rulespec.Objects(value)) == 0
		for _, item := range value {
			node.Content = append(node.Content, nodeOf(item, itemOf(s)))
		}
		if s.Name == "rules" || s.Name == "bypass_actors" {
			for _, item := range node.Content {
				block(item)
			}
		}
	case Object:
		node.Kind, short = yaml.MappingNode, s.Name != "settings" && s.Name != "conditions"
		for _, key := range orderedKeys(value, s) {
			child := nodeOf(value[key], fieldOf(value, s, key))
			node.Content = append(node.Content, textNode(key), child)
			short = short && (child.Kind == yaml.ScalarNode || child.Style == yaml.FlowStyle)
		}
	default:
		return &yaml.Node{Kind: yaml.ScalarNode, Value: Identity(value)}
	}
	if short && len(Identity(value)) <= flowWidth {
		node.Style = yaml.FlowStyle
	}
	return node
}

// orderedKeys follows the reference, and ends with the keys that it lacks.
func orderedKeys(object Object, s shape.Shape) []string {
	order := shape.Names(s.Fields)
	rank := func(key string) int { return cmp.Or(slices.Index(order, key)+1, len(order)+1) }
	return slices.SortedFunc(maps.Keys(object), func(a, b string) int { return cmp.Or(rank(a)-rank(b), cmp.Compare(a, b)) })
}

var (
	bareText = regexp.MustCompile(`^[A-Za-z]([\w./ ()-]*[\w)])?$`)
	// yamlWord matches what some version of YAML takes for a switch or for null.
	yamlWord = regexp.MustCompile(`^(?i:y|n|yes|no|on|off|true|false|null)$`)
)

// textNode quotes every text that any reader of YAML could take for something else.
func textNode(text string) *yaml.Node {
	node := &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text}
	if !bareText.MatchString(text) || yamlWord.MatchString(text) {
		node.Style = yaml.DoubleQuotedStyle
	}
	return node
}
