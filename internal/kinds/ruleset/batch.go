package ruleset

import (
	"maps"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github/facts"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/policy"
)

// verified is what is remembered of a repository's ruleset that was found in line. GraphQL does not show all of a
// ruleset, so a batch is completed from this, and is believed if the whole then has the same digest.
type verified struct {
	// Digest covers the ruleset's id, its meaning, and when it was last updated.
	Digest string  `json:"digest"`
	Actors []actor `json:"actors,omitempty"`
	// Parameters has, for each type of rule, those that a batch does not show and that are not at their default.
	Parameters map[string]object `json:"parameters,omitempty"`
	// JustEdited is set if REST may have shown it within the second of its last edit, and a batch hides a part of it.
	JustEdited bool `json:"just_edited,omitempty"`
}

// verify takes a ruleset that was read no earlier than readAt. It returns nil if that does not say when it was last updated.
func verify(r stored, readAt time.Time) *verified {
	updated, err := time.Parse(time.RFC3339, r.UpdatedAt)
	if err != nil {
		return nil
	}
	rules := r.rules()
	v := &verified{Actors: r.BypassActors}
	for ruleType, parameters := range rules {
		hidden, defaults := maps.Clone(parameters), rulespec.WithDefaults(ruleType, nil)
		maps.DeleteFunc(hidden, func(name string, value any) bool {
			return isInBatch(ruleType, name) || hasKey(defaults, name) && same(value, defaults[name])
		})
		if len(hidden) == 0 {
			continue
		}
		if v.Parameters == nil {
			v.Parameters = map[string]object{}
		}
		v.Parameters[ruleType] = hidden
	}
	isPartlyHidden := len(v.Parameters) > 0 || slices.ContainsFunc(v.Actors, isUnnamed)
	// The margin is doubled, since GitHub's clock is not this machine's.
	v.JustEdited = isPartlyHidden && readAt.Sub(updated) < 2*control.EditPrecision
	// REST gives the time to the millisecond, and GraphQL to the second.
	v.Digest = control.Fingerprint([]any{r.ID, updated.Unix(), r.view(rules, nil)})
	return v
}

// complete returns the whole ruleset, or nil if it is not the one that was verified.
func (v *verified) complete(node rulesetNode) *stored {
	r, actors, whole := node.shown()
	if !whole || !showsAs(v.Actors, actors) {
		return nil
	}
	r.BypassActors = orEmpty(v.Actors)
	for _, rule := range r.Rules {
		maps.Copy(rule.Parameters, v.Parameters[rule.Type])
	}
	r.normalize()
	now := verify(r, time.Time{})
	if now == nil || now.Digest != v.Digest {
		return nil
	}
	return &r
}

// Selections implements [control.BatchReader]. Without the permission, REST hides the bypass actors, and that is a finding.
func (kind) Selections(spec policy.Ruleset, granted map[string]string) []facts.Selection {
	if fixedLevel(spec) == policy.LevelOrg || granted["administration"] != "write" {
		return nil
	}
	return []facts.Selection{wholeRulesets}
}

// FromBatch implements [control.BatchReader].
func (kind) FromBatch(s input, shown facts.Repo) (state, time.Duration) {
	level, err := levelOf(s)
	if err != nil || s.Memory.Verified == nil || isArchived(s.Target) {
		return state{}, 0
	}
	live, err := desiredInRepo(s, level)
	ids, known := s.OrgMemory.IDs.only(namesIn(s.Spec))
	nodes, whole := facts.Get[facts.List[rulesetNode]](shown, wholeRulesets)
	i := slices.IndexFunc(nodes, func(n rulesetNode) bool { return n.Name == s.Spec.Name })
	if err != nil || !live.wanted || !known || !whole || i < 0 {
		return state{}, 0
	}
	live.ids, live.current, live.verified = ids, s.Memory.Verified.complete(nodes[i]), s.Memory.Verified
	if live.current == nil || s.Resource == "" && !s.IsFree(live.current.resource()) {
		return state{}, 0
	}
	// GraphQL may hide a list of bypass actors by showing it empty. Only another ruleset's can prove that it does not.
	hidesNothing := len(s.Memory.Verified.Actors)+len(s.Memory.Verified.Parameters) == 0
	if hidesNothing && slices.ContainsFunc(nodes, rulesetNode.showsActors) {
		return live, control.TrustShown
	}
	return live, control.TrustHidden
}

// namesakeInBatch returns the id of the ruleset that has the control's name in a batch, or "" if it shows none.
func namesakeInBatch(s input) string {
	nodes, _ := facts.Get[facts.List[rulesetNode]](s.Batch, wholeRulesets)
	i := slices.IndexFunc(nodes, func(n rulesetNode) bool { return n.Name == s.Spec.Name })
	if i < 0 {
		return ""
	}
	return nodes[i].summary().resource()
}

// Selections implements [control.BatchReader].
func (unmanaged) Selections(unmanagedSpec, map[string]string) []facts.Selection {
	return []facts.Selection{rulesetNames}
}

// FromBatch implements [control.BatchReader].
func (unmanaged) FromBatch(in unmanagedInput, shown facts.Repo) ([]stored, time.Duration) {
	nodes, whole := facts.Get[facts.List[rulesetNode]](shown, rulesetNames)
	if !whole || slices.ContainsFunc(nodes, func(n rulesetNode) bool { return !isDeclared(in, n.summary()) }) {
		return nil, 0
	}
	return nil, control.TrustShown
}
