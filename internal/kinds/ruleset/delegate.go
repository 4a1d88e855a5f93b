package ruleset

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

// mostOwn leaves the central policy most of the 75 rulesets that GitHub allows.
const mostOwn = 25

// ownRulesets are those that an org declares in its own repository.
type ownRulesets []policy.Ruleset

func (kind) Plural() string { return "rulesets" }

func (kind) LoadOwn(files fs.FS) (control.OwnPolicy, policy.Problems) {
	own, problems := policy.LoadDelegated(files)
	if len(own) > mostOwn {
		message := fmt.Sprintf("an org can add at most %d rulesets", mostOwn)
		problems = append(problems, policy.Problem{File: "plumbline.yml", Line: 1, Column: 1, Message: message})
	}
	return ownRulesets(own), problems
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
		all = append(all, control.OwnControl{ID: idOf(spec), Name: spec.Name, Mode: spec.Mode})
	}
	return all
}

func (own ownRulesets) AddTo(central *policy.Org, isTaken func(id string) bool) (_ *policy.Org, ids []string) {
	merged := *central
	merged.Rulesets = slices.Clone(central.Rulesets)
	for _, spec := range own {
		sameName := func(other policy.Ruleset) bool { return strings.EqualFold(other.Name, spec.Name) }
		if !slices.ContainsFunc(central.Rulesets, sameName) && !isTaken(idOf(spec)) {
			spec.Mode = spec.Mode.AtMost(central.Mode)
			merged.Rulesets, ids = append(merged.Rulesets, spec), append(ids, idOf(spec))
		}
	}
	return &merged, ids
}
