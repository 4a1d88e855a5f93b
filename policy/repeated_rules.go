package policy

import (
	"fmt"
	"reflect"
	"slices"
)

// dropRepeatedRules removes each rule that adds nothing to another of its type: it has no parameters, or the same ones.
// Some of GitHub's exports have such a pair. It runs before the rules are checked, since the spare one may lack what is required.
func (c *checker) dropRepeatedRules(rules *node) {
	isBare := func(rule *node) bool {
		parameters := rule.get("parameters")
		isEmpty := parameters != nil && !parameters.is(scalarNode) && len(parameters.children) == 0
		return len(rule.children) == 1 || len(rule.children) == 2 && isEmpty
	}
	kept := map[string]*node{}
	for _, rule := range rules.children {
		ruleType := rule.get("type").str()
		if first := kept[ruleType]; ruleType != "" && (first == nil || isBare(first) && !isBare(rule)) {
			kept[ruleType] = rule
		}
	}
	rules.children = slices.DeleteFunc(rules.children, func(rule *node) bool {
		name := rule.get("type")
		other := kept[name.str()]
		if other == nil || other == rule || !isBare(rule) && !reflect.DeepEqual(rule.plain(), other.plain()) {
			return false
		}
		c.warn(name.at, "the rule %s is listed twice: the entry that adds nothing is passed over", quote(name.str()))
		return true
	})
}

// refuseRepeatedRule is for two rules of one type that differ. Those that an import has read from GitHub have no line.
func (c *checker) refuseRepeatedRule(name, first *node) {
	where := "listed twice, with different parameters"
	switch {
	case first.at.line == 0:
	case first.at.file == name.at.file:
		where = fmt.Sprintf("already on line %d", first.at.line)
	default:
		where = fmt.Sprintf("already at %s:%d", first.at.file, first.at.line)
	}
	c.fail(name.at, "the rule %s is %s: keep one of the two", quote(name.str()), where)
}
