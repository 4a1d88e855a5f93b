package importer

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"math"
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

// render writes the whole policy as one file.
func (d *Draft) render(orgs []string, comment string) ([]byte, error) {
	out, err := renderHead(orgs, comment, nil)
	if err != nil {
		return nil, err
	}
	texts, err := renderControls(d.inOrder(), math.MaxInt)
	for _, text := range texts {
		out = append(append(out, '\n'), text...)
	}
	return out, err
}

// renderControls writes controls under their sections and overrides, with an empty line between them. It starts another
// text when one would reach size.
func renderControls(controls []Control, size int) (texts [][]byte, err error) {
	var previous Control
	for _, c := range controls {
		section, _ := policy.Keys().Field(c.Section)
		text, err := renderControl(section, c)
		if err != nil {
			return nil, err
		}
		last := len(texts) - 1
		if last < 0 || len(texts[last])+len(text) >= size {
			texts, last, previous = append(texts, nil), last+1, Control{}
		}
		out := bytes.NewBuffer(texts[last])
		if out.Len() > 0 {
			out.WriteByte('\n')
		}
		if c.orgs != nil && previous.orgs == nil {
			out.WriteString("overrides:\n")
		}
		startsOverride := !slices.Equal(c.orgs, previous.orgs)
		if startsOverride {
			override := block(nodeOf(Object{"orgs": anyOf(c.orgs)}, shape.Shape{}))
			if err := writeYAML(out, &yaml.Node{Kind: yaml.SequenceNode, Content: []*yaml.Node{override}}, "  "); err != nil {
				return nil, err
			}
		}
		if startsOverride || c.Section != previous.Section {
			out.WriteString(c.indent() + c.Section + ":\n")
		}
		out.Write(text)
		texts[last], previous = out.Bytes(), c
	}
	return texts, nil
}

// indent returns what stands before the key of the control's section.
func (c Control) indent() string {
	if c.orgs != nil {
		return "    "
	}
	return ""
}

func anyOf(texts []string) (list []any) {
	for _, text := range texts {
		list = append(list, text)
	}
	return list
}

func renderHead(orgs []string, comment string, included []any) ([]byte, error) {
	out := bytes.NewBufferString(commented(comment, ""))
	head := Object{"version": 1.0, "mode": string(policy.Report), "orgs": anyOf(orgs)}
	if included != nil {
		head["include"] = included
	}
	err := writeYAML(out, block(nodeOf(head, policy.Keys())), "")
	return out.Bytes(), err
}

func renderControl(section shape.Shape, c Control) ([]byte, error) {
	out := bytes.NewBufferString(commented(c.Comment, c.indent()+"  "))
	node := block(nodeOf(c.Keys, itemOf(section)))
	if section.Kind == shape.KindList {
		node = &yaml.Node{Kind: yaml.SequenceNode, Content: []*yaml.Node{node}}
	}
	err := writeYAML(out, node, c.indent()+"  ")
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
