package safesettings

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/policy"
)

func variableList() list {
	return list{
		key: "variables", noun: "variable", id: "name",
		removal: "add `unmanaged: {variables: delete}`, which reaches every repository and the organization's own variables",
	}
}

func (c *converter) addVariables() {
	c.addEach(c.convertList(variableList(), func(e entry) []importer.Control {
		return c.variable(e, object{"level": string(policy.LevelRepo)})
	}))
}

// variable converts a repository's variable or an environment's. The keys say which.
func (c *converter) variable(e entry, keys object) []importer.Control {
	c.omitOthers(e, "value")
	maps.Copy(keys, e.take("value"))
	keys["name"] = strings.ToUpper(e.name)
	return c.conform("variables", e, keys)
}

func (c *converter) addEnvironments() {
	c.addEach(c.convertList(list{
		key: "environments", noun: "environment", id: "name",
		removal: "add `unmanaged: {environments: delete}`, which reaches every repository",
	}, c.environment))
}

// environment returns the environment, and then its variables.
func (c *converter) environment(e entry) []importer.Control {
	c.omitOthers(e, "wait_timer", "prevent_self_review", "can_admins_bypass", "reviewers", "deployment_branch_policy", "variables")
	c.Note(importer.Check, importer.Source{Subject: "environments"},
		"%s resets the timer, reviewers and branches that an entry does not state, and the policy leaves them alone", c.tool)
	keys := e.take("name", "wait_timer", "prevent_self_review", "can_admins_bypass")
	if reviewers := e.Get("reviewers"); len(reviewers.List()) > 0 {
		c.omit(reviewers, e.subject, "its reviewers are given by id, and are left as they are on GitHub, "+
			"so where it is missing it would be made without any; `plumbline import org` finds their names")
	} else if reviewers.IsList() {
		keys["reviewers"] = []any{}
	}
	if refs := e.Get("deployment_branch_policy"); refs != nil {
		maps.Copy(keys, c.deployingRefs(refs, e.subject))
	}
	controls := c.conform("environments", e, keys)
	if controls == nil {
		c.omit(e.value, e.subject, "the whole environment is left out, for the faults listed with it")
		return nil
	}
	for _, variable := range c.entriesOf(variableList(), e.Get("variables")) {
		controls = append(controls, c.variable(variable, object{"environment": e.name})...)
	}
	return controls
}

// deployingRefs returns the keys for the branches and tags that may deploy, or none if it cannot tell them.
func (c *converter) deployingRefs(refs value, subject string) object {
	custom := cmp.Or(refs.Get("custom_branch_policies"), refs.Get("custom_branches"))
	protected, _ := refs.Get("protected_branches").Switch()
	for _, field := range refs.Fields() {
		if field != custom && field.Key != "protected_branches" {
			c.omit(field, subject, "%s is no key of deployment_branch_policy, and was passed over", field.Key)
		}
	}
	switch {
	case refs.IsNull():
		return object{"branches": policy.AllBranches}
	case protected:
		if custom.IsList() {
			c.omit(custom, subject, "%s was passed over, since GitHub takes either that or protected_branches", custom.Key)
		}
		return object{"branches": policy.ProtectedBranches}
	case !custom.IsList():
		c.omit(refs, subject, "deployment_branch_policy needs protected_branches: true, or a list of patterns")
		return nil
	}
	patterns := map[string][]any{"branch": {}, "tag": {}}
	for _, rule := range custom.List() {
		kind, names := cmp.Or(rule.Get("type").Text(), "branch"), cmp.Or(rule.Get("names"), rule.Get("name"), rule)
		for _, name := range texts(names) {
			// A policy would take these two for its own words, and let other branches deploy.
			isWord := kind == "branch" && (name == policy.AllBranches || name == policy.ProtectedBranches)
			if patterns[kind] == nil || name == "" || isWord {
				c.omit(rule, subject, "a policy cannot say this pattern, so what may deploy is left as it is on GitHub")
				return nil
			}
			if !slices.Contains(patterns[kind], any(name)) {
				patterns[kind] = append(patterns[kind], name)
			}
		}
	}
	return object{"branches": patterns["branch"], "tags": patterns["tag"]}
}
