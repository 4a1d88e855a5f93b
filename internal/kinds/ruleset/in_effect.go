package ruleset

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

// branchRule is an active rule, as GitHub lists it for a branch.
type branchRule struct {
	Type       string `json:"type"`
	Parameters object `json:"parameters"`
	Ruleset    int64  `json:"ruleset_id"`
	SourceType string `json:"ruleset_source_type"`
}

// Protections implements [control.Protector]. GitHub itself says which rules reach the branch.
func (kind) Protections(ctx context.Context, client *github.Client, b control.Branch) ([]control.Protection, error) {
	rules, err := github.List[branchRule](ctx, client, github.Path("/repos/%s/%s/rules/branches/%s", b.Org, b.Repo.Name, b.Name))
	if github.IsUnsupported(err) {
		return nil, nil // On this plan, no ruleset applies to the repository.
	} else if err != nil {
		return nil, fmt.Errorf("The rulesets could not be read: %w", err)
	}
	path := rulesetsPath(b.Org, b.Repo.Name)
	listed, failure := github.List[stored](ctx, client, path+"?includes_parents=true")
	names := map[int64]string{}
	var evaluating []control.Protection
	for _, ruleset := range listed {
		names[ruleset.ID] = ruleset.Name
		if ruleset.Enforcement == "evaluate" {
			evaluating = append(evaluating, control.Protection{Name: ruleset.Name, Evaluates: true})
		}
		isListed := slices.ContainsFunc(rules, func(r branchRule) bool { return r.Ruleset == ruleset.ID })
		if ruleset.Target != rulespec.Push || ruleset.Enforcement != "active" || isListed || b.Repo.Visibility == "public" {
			continue
		}
		// Unless the repository is public, a push ruleset binds every branch, and the branch's list may lack it.
		whole, err := github.Get[stored](ctx, client, path+github.Path("/%d?includes_parents=true", ruleset.ID))
		failure = errors.Join(failure, err)
		for _, rule := range whole.Rules {
			rules = append(rules, branchRule{rule.Type, rule.Parameters, ruleset.ID, ruleset.SourceType})
		}
	}
	if failure != nil {
		failure = fmt.Errorf("The rulesets' names, or their rules for pushes, could not be read: %w", failure)
	}
	actors := &planNames{client: client, org: control.Org{ID: b.OrgID, Login: b.Org}, byID: map[actorID]string{}}
	bypass := func(rule branchRule) []string { return whoMayBypass(ctx, actors, b, rule) }
	return append(byRuleset(rules, names, b.Owned, bypass), evaluating...), failure
}

// whoMayBypass reads a rule's ruleset at its own level, since GitHub shows the actors only there, and only to those who may
// edit it. It returns nil if they are not shown.
func whoMayBypass(ctx context.Context, names *planNames, b control.Branch, rule branchRule) []string {
	path := map[string]string{
		"Organization": github.Path("/orgs/%s/rulesets", b.Org), "Repository": rulesetsPath(b.Org, b.Repo.Name),
	}[rule.SourceType]
	if path == "" || !b.WithBypass {
		return nil
	}
	whole, err := github.Get[stored](ctx, names.client, path+github.Path("/%d", rule.Ruleset))
	if err != nil || whole.BypassActors == nil {
		return nil
	}
	whole.normalize()
	who := []string{}
	for _, a := range whole.BypassActors {
		who = append(who, names.nameActors(ctx, directory{}.describe(a)+" ("+cmp.Or(a.Mode, "always")+")"))
	}
	slices.Sort(who)
	return who
}

func byRuleset(
	rules []branchRule, names map[int64]string, owned []control.Owned, bypass func(branchRule) []string,
) (all []control.Protection) {
	index := map[int64]int{}
	for _, rule := range rules {
		if _, isKnown := index[rule.Ruleset]; !isKnown {
			index[rule.Ruleset] = len(all)
			all = append(all, control.Protection{
				Name:  cmp.Or(names[rule.Ruleset], fmt.Sprint("ruleset ", rule.Ruleset)),
				Level: control.Level(strings.ToLower(rule.SourceType)), Control: ownerOf(rule.Ruleset, owned), Bypass: bypass(rule),
			})
		}
		rulespec.NumberIDs(object{"rules": []any{object{"type": rule.Type, "parameters": rule.Parameters}}})
		found := &all[index[rule.Ruleset]]
		found.Rules = append(found.Rules, policy.Rule{Type: rule.Type, Parameters: rule.Parameters})
	}
	return all
}

// ownerOf goes by the id, since anyone can give a ruleset the name of one of the policy's.
func ownerOf(id int64, owned []control.Owned) string {
	for _, o := range owned {
		isRemainder := slices.ContainsFunc(convert[memory](o.Memory).Remainders, func(r remainder) bool { return r.ID == id })
		if o.Resource == strconv.FormatInt(id, 10) || isRemainder {
			return o.Control
		}
	}
	return ""
}

// AddUp implements [control.RuleAdder].
func (kind) AddUp(a, b policy.Rule) (policy.Rule, bool) {
	sum := joinedKeys(a.Parameters, b.Parameters)
	for name, value := range sum {
		x, y := a.Parameters[name], b.Parameters[name]
		if _, isFlag := value.(bool); isFlag {
			x, y = cmp.Or[any](x, false), cmp.Or[any](y, false)
		}
		combine := orderOf(name)
		_, isList := value.([]any)
		switch {
		case same(x, y):
		case combine == nil:
			return policy.Rule{}, false
		case x == nil:
			sum[name] = y
		case y == nil:
			sum[name] = x
		case name == "allowed_merge_methods":
			sum[name] = onlyInBoth(x, y)
		case isList:
			sum[name] = union(x, y)
		default:
			sum[name] = combine(x, y)
		}
	}
	return policy.Rule{Type: a.Type, Parameters: sum}, true
}

// union joins two lists of requirements, and leaves out each entry that another makes needless.
func union(a, b any) []any {
	first, _ := a.([]any)
	second, _ := b.([]any)
	all := []any{}
	for _, entry := range slices.Concat(first, second) {
		if !slices.ContainsFunc(all, func(kept any) bool { return tightens(kept, entry) }) {
			all = append(slices.DeleteFunc(all, func(kept any) bool { return tightens(entry, kept) }), entry)
		}
	}
	return all
}
