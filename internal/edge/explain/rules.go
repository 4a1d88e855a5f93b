package explain

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

// Rule is what all rules of one type come to on the branch. Those that cannot be added up, such as two patterns, stay apart.
type Rule struct {
	Type       string         `json:"type"`
	Parameters map[string]any `json:"parameters"`
	// Sources has the names of Origins.
	Sources []string `json:"sources"`
	Origins []Origin `json:"origins"`
	// Settings are those of Parameters that ask for something.
	Settings []Setting `json:"settings"`
}

// Meaning words a rule whose type does not speak for itself, and is "" for any other.
func (r Rule) Meaning() string {
	return map[string]string{
		"creation": "the branch cannot be created", "update": "pushes and merges are restricted",
		"deletion": "the branch cannot be deleted", "non_fast_forward": "no force pushes",
		"pull_request": "changes need a pull request", "required_linear_history": "no merge commits",
		"required_signatures": "commits must be signed", "workflows": "workflows must pass",
	}[r.Type]
}

// Origin is one ruleset, or the classic rule, that has a rule.
type Origin struct {
	Source string        `json:"source"`
	Level  control.Level `json:"level"`
	// Control is empty if Plumbline does not manage the source.
	Control string `json:"control,omitempty"`
	Position
	Ask string `json:"ask"`
	// Bypass says who may bypass the rule. It is nil if that is not known, or not for this reader.
	Bypass []string `json:"bypass,omitzero"`
	// Exception is nil unless a waiver can lift the rule from this source.
	Exception *Exception `json:"exception,omitempty"`

	parameters            map[string]any
	showsBypass, previews bool
}

// WhoMayBypass returns a sentence, or "" if that is not for this reader.
func (o Origin) WhoMayBypass() string {
	switch {
	case !o.showsBypass:
		return ""
	case o.Bypass == nil:
		return "GitHub does not show who may bypass it."
	case len(o.Bypass) == 0:
		return "Nobody may bypass it."
	}
	return "May bypass it: " + strings.Join(o.Bypass, ", ") + "."
}

// Cause says in a few words why the source has the rule.
func (o Origin) Cause() string {
	switch {
	case o.Control == "" && o.previews:
		return "set on the " + string(o.Level) + ", and not in this policy"
	case o.Control == "":
		return "set on the " + string(o.Level) + ", not by Plumbline"
	case o.File == "":
		return "in " + o.Control + ", but the central policy does not state this rule"
	}
	return o.Where()
}

// Setting is one parameter in words, with the sources that decide it.
type Setting struct {
	Name    string   `json:"name"`
	Value   string   `json:"value"`
	Sources []string `json:"sources"`
	// Position is the line that states it, if one of Sources is the policy's.
	Position
}

func (x *explaining) addRules(ctx context.Context) {
	x.answer.rulesAreWhole = true
	var protections []control.Protection
	var adder control.RuleAdder
	for _, kind := range x.Kinds.All {
		if adds, is := control.As[control.RuleAdder](kind); is {
			adder = adds
		}
		protector, is := control.As[control.Protector](kind)
		if !is {
			continue
		}
		branch := control.Branch{
			Org: x.org.Login, OrgID: x.org.ID, Repo: x.repo, Name: x.answer.Branch,
			Granted: x.org.Permissions, WithBypass: x.ShowsBypass,
		}
		for _, state := range x.states {
			if x.controls[state.Control].Kind == kind.Describe().Name {
				branch.Owned = append(branch.Owned, control.Owned{Control: state.Control, Resource: state.Resource, Memory: state.Memory})
			}
		}
		found, err := protector.Protections(ctx, x.Installations.Client(x.org), branch)
		if err != nil {
			x.answer.rulesAreWhole = false
			x.unknown(err.Error())
		}
		protections = append(protections, found...)
	}
	for _, protection := range protections {
		if protection.Evaluates {
			x.answer.Evaluating = append(x.answer.Evaluating, protection.Name)
		}
		for _, rule := range protection.Rules {
			x.answer.Rules = addUp(adder, x.answer.Rules, rule, x.originOf(protection, rule))
		}
	}
	for i := range x.answer.Rules {
		x.answer.Rules[i].Settings = x.settingsOf(x.answer.Rules[i])
	}
	slices.SortStableFunc(x.answer.Rules, func(a, b Rule) int { return cmp.Compare(a.Type, b.Type) })
}

// addUp adds one source's rule to those in effect.
func addUp(adder control.RuleAdder, rules []Rule, added policy.Rule, origin Origin) []Rule {
	for i := range rules {
		rule := &rules[i]
		if rule.Type != added.Type {
			continue
		}
		sum, exists := adder.AddUp(policy.Rule{Type: rule.Type, Parameters: rule.Parameters}, added)
		if !exists {
			continue
		}
		rule.Parameters = sum.Parameters
		// A classic rule can come to the same rule twice, such as by a lock and by a limit on pushes.
		last := rule.Origins[len(rule.Origins)-1]
		if last.Source != origin.Source || last.Level != origin.Level {
			rule.Sources, rule.Origins = append(rule.Sources, origin.Source), append(rule.Origins, origin)
		} else if !slices.Equal(last.Bypass, origin.Bypass) {
			rule.Origins = append(rule.Origins, origin)
		}
		return rules
	}
	first := Rule{Type: added.Type, Parameters: map[string]any{}, Sources: []string{origin.Source}, Origins: []Origin{origin}}
	maps.Copy(first.Parameters, added.Parameters)
	return append(rules, first)
}

func (x *explaining) originOf(protection control.Protection, rule policy.Rule) Origin {
	origin := Origin{
		Source: protection.Name, Level: protection.Level, Ask: whoCanChange(protection.Level), parameters: rule.Parameters,
		showsBypass: x.ShowsBypass, previews: x.Policy != nil,
	}
	if x.ShowsBypass {
		origin.Bypass = protection.Bypass
	}
	c, isManaged := x.controls[protection.Control]
	if !isManaged {
		return origin
	}
	origin.Control, origin.Ask = declaredID(c), x.askAbout(c)
	origin.Position = positionOf(x.locate(origin.Control, "rules."+rule.Type))
	lifter, lifts := control.LifterOf(x.Kinds.All, c.ID)
	if lifts && c.Writes() && slices.Contains(lifter.Rules(c.Accepted.Spec), rule.Type) {
		origin.Exception = x.exceptionTo(c, rule.Type)
	}
	return origin
}

func (x *explaining) settingsOf(rule Rule) []Setting {
	settings, defaults := []Setting{}, rulespec.WithDefaults(rule.Type, map[string]any{})
	for _, name := range slices.Sorted(maps.Keys(rule.Parameters)) {
		value := rule.Parameters[name]
		if asksNothing(value, defaults[name]) {
			continue
		}
		setting := Setting{Name: name, Value: display(value)}
		_, isList := value.([]any)
		for _, origin := range rule.Origins {
			// Every source with a part of a list shares in it. Any other value is decided by those that have it.
			own := origin.parameters[name]
			if asksNothing(own, defaults[name]) || !isList && display(own) != setting.Value {
				continue
			}
			setting.Sources = append(setting.Sources, origin.Source)
			// After drift, or under a hold, the policy's line may state another value than GitHub's.
			stated := x.locate(origin.Control, "rules."+rule.Type+"."+name)
			if setting.File == "" && (stated.Value == "" || stated.Value == setting.Value) {
				setting.Position = positionOf(stated)
			}
		}
		if setting.Sources == nil {
			setting.Sources = rule.Sources
		}
		settings = append(settings, setting)
	}
	return settings
}

// asksNothing reports whether a parameter is as it would be if nobody had set it.
func asksNothing(value, byDefault any) bool {
	if byDefault != nil {
		return value == nil || display(rulespec.Unordered(value)) == display(rulespec.Unordered(byDefault))
	}
	return value == nil || value == false || display(value) == "none"
}

// display words a value. An entry of a list, such as a check, is given by those of its fields that are set.
func display(value any) string {
	var parts []string
	switch value := value.(type) {
	case []any:
		for _, entry := range value {
			parts = append(parts, display(entry))
		}
		return cmp.Or(strings.Join(parts, ", "), "none")
	case map[string]any:
		for _, name := range slices.Sorted(maps.Keys(value)) {
			if !asksNothing(value[name], nil) {
				parts = append(parts, name+": "+display(value[name]))
			}
		}
		if parts == nil {
			return "none"
		}
		return "{" + strings.Join(parts, ", ") + "}"
	case float64:
		return string(control.JSON(value))
	}
	return fmt.Sprint(value)
}
