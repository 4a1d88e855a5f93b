package ruleset

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

// mostOwn leaves the central policy most of the 75 rulesets that GitHub allows.
const mostOwn = 25

// ownRulesets are those that an org declares in its own repository.
type ownRulesets []ownRuleset

type ownRuleset struct {
	policy.Ruleset
	About *policy.About `json:"about,omitempty"`
}

func (kind) Plural() string { return "rulesets" }

func (kind) LoadOwn(files fs.FS) (control.OwnPolicy, policy.Problems) {
	var own ownRulesets
	loaded, problems := policy.LoadDelegatedOrg(files)
	if loaded == nil {
		return own, problems
	}
	for _, spec := range loaded.Rulesets {
		entry := ownRuleset{Ruleset: spec}
		if about, isStated := loaded.About[idOf(spec)]; isStated {
			entry.About = &about
		}
		own = append(own, entry)
	}
	if len(own) > mostOwn {
		message := fmt.Sprintf("an org can add at most %d rulesets", mostOwn)
		problems = append(problems, policy.Problem{File: "plumbline.yml", Line: 1, Column: 1, Message: message})
	}
	return own, problems
}

func (kind) DecodeOwn(stored json.RawMessage) (control.OwnPolicy, error) {
	var own ownRulesets
	if len(stored) == 0 {
		return own, nil
	}
	err := json.Unmarshal(stored, &own)
	return own, err
}

func (own ownRulesets) Controls() (all []control.OwnControl) {
	for _, spec := range own {
		all = append(all, control.OwnControl{ID: idOf(spec.Ruleset), Name: spec.Name, Mode: spec.Mode})
	}
	return all
}

func (own ownRulesets) Explain(id string) (values []policy.Origin) {
	i := slices.IndexFunc(own, func(entry ownRuleset) bool { return idOf(entry.Ruleset) == id })
	if i < 0 {
		return nil
	}
	var stated map[string]any
	_ = json.Unmarshal(control.JSON(own[i]), &stated) // It has just been encoded.
	rules := map[string]any{}
	for _, rule := range own[i].Rules {
		if rules[rule.Type] = "on"; len(rule.Parameters) > 0 {
			rules[rule.Type] = rule.Parameters
		}
	}
	stated["rules"] = rules
	for _, field := range plan.Compare("", nil, stated) {
		text, isText := field.After.(string)
		if !isText {
			text = string(control.JSON(field.After))
		}
		values = append(values, policy.Origin{Key: field.Path, Value: text})
	}
	return values
}

func (own ownRulesets) AddTo(central *policy.Org, isTaken func(id string) bool) (_ *policy.Org, ids []string) {
	merged := *central
	merged.Rulesets = slices.Clone(central.Rulesets)
	merged.About = map[string]policy.About{}
	maps.Copy(merged.About, central.About)
	for _, entry := range own {
		spec := entry.Ruleset
		sameName := func(other policy.Ruleset) bool { return strings.EqualFold(other.Name, spec.Name) }
		if !slices.ContainsFunc(central.Rulesets, sameName) && !isTaken(idOf(spec)) {
			spec.Mode = spec.Mode.AtMost(central.Mode)
			merged.Rulesets, ids = append(merged.Rulesets, spec), append(ids, idOf(spec))
			if entry.About != nil {
				merged.About[idOf(spec)] = *entry.About
			}
		}
	}
	return &merged, ids
}
