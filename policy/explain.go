package policy

import (
	"cmp"
	"encoding/json"
	"strconv"
	"strings"
)

// Origin says where one value of a control came from. A default has no File and no Line.
type Origin struct {
	Key   string `json:"key"`
	Value string `json:"value"`
	File  string `json:"file"`
	Line  int    `json:"line"`
}

// Explain says where each value of a control came from, in one organization. Keys are paths such as
// "rules.pull_request.required_approving_review_count". It returns nil if the organization has no such control.
func (p *Policy) Explain(org, control string) []Origin {
	if !p.Manages(org) {
		return nil
	}
	for _, c := range controlsOf(p.resolve(p.index.overrideSetOf(org)).merged) {
		if strings.EqualFold(c.id, control) {
			return appendOrigins(nil, "", c.node)
		}
	}
	return nil
}

func appendOrigins(origins []Origin, key string, n *node) []Origin {
	if len(n.children) == 0 || n.is(listNode) && !n.children[0].is(objectNode) {
		return append(origins, Origin{Key: key, Value: display(n), File: n.keyAt.file, Line: n.keyAt.line})
	}
	for i, child := range n.children {
		switch {
		case key == "rules":
			origins = appendRuleOrigins(origins, child)
		case n.is(listNode):
			origins = appendOrigins(origins, key+"["+strconv.Itoa(i)+"]", child)
		default:
			origins = appendOrigins(origins, strings.TrimPrefix(key+"."+child.key, "."), child)
		}
	}
	return origins
}

func appendRuleOrigins(origins []Origin, rule *node) []Origin {
	key := "rules." + rule.get("type").str()
	if parameters := rule.get("parameters"); parameters != nil {
		return appendOrigins(origins, key, parameters)
	}
	return append(origins, Origin{Key: key, Value: "on", File: rule.at.file, Line: rule.at.line})
}

func display(n *node) string {
	if text, ok := n.value.(string); ok {
		return text
	}
	if !n.is(listNode) {
		data, _ := json.Marshal(n.plain())
		return string(data)
	}
	entries := make([]string, len(n.children))
	for i, child := range n.children {
		entries[i] = display(child)
	}
	return "[" + strings.Join(entries, ", ") + "]"
}

// Locate returns a function that finds where a key of one of an organization's controls is written. A key is a path
// such as "repos", "rules.pull_request" or "rules.pull_request.required_approving_review_count", and "" is the control
// itself. The result has no File for a default, and is zero for what the policy lacks. Only a scalar has a Value.
func (p *Policy) Locate(org string) func(control, key string) Origin {
	controls := map[string]*node{}
	if p.Manages(org) {
		merged := p.resolve(p.index.overrideSetOf(org)).merged
		for _, c := range controlsOf(merged) {
			controls[c.id] = c.node
		}
		for _, treatment := range merged.get("unmanaged").all() {
			controls["unmanaged/"+treatment.key] = treatment
		}
	}
	return func(control, key string) Origin {
		n := controls[control]
		for step := range strings.FieldsFuncSeq(key, func(r rune) bool { return r == '.' }) {
			n = n.step(step)
		}
		if n == nil {
			return Origin{}
		}
		at := cmp.Or(n.keyAt, n.at)
		origin := Origin{Key: key, File: at.file, Line: at.line}
		if n.is(scalarNode) {
			origin.Value = display(n)
		}
		return origin
	}
}

// step returns a key of an object, a list's rule of a type, or a rule's parameter.
func (n *node) step(name string) *node {
	if !n.is(listNode) {
		return cmp.Or(n.get("parameters").get(name), n.get(name))
	}
	for _, item := range n.children {
		if item.get("type").str() == name {
			return item
		}
	}
	return nil
}
