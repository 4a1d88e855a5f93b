package coverage

import (
	"encoding/json"
	"maps"
	"slices"
	"sync"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// rules is all that an org's coverage depends on, apart from its repositories.
type rules struct {
	org      *planner.PlaceState
	controls []rule
	// digest changes when any repository's coverage may have. versions has the part of it that the policy gives each control.
	digest   string
	versions map[string]string
	// teams has the slugs of those that could be read.
	teams []string
}

// rule is one control. Where a stage has reached a repository, staged counts in place of inForce.
type rule struct {
	store.Control
	inForce, staged *selection
	// waits says why the control has not come into force, if it has not.
	waits string
	// lacks is set if GitHub does not offer the feature to the org.
	lacks bool
}

// selection is one version of a control. explain returns nil if that concerns the org as a whole.
type selection struct {
	*store.Version
	explain func() func(control.Repo) (bool, string, error)
}

const (
	leftPolicy = "the control left the policy"
	planLacks  = "the org's plan or the server lacks the feature here"
)

// IsNeeded reports whether any of an org's controls selects repositories, so that they must be listed for the record.
func IsNeeded(kinds *control.Index, controls []store.Control) bool {
	return slices.ContainsFunc(controls, func(c store.Control) bool {
		return c.Latest().Mode != policy.Off && kinds.Kind(c.Kind).Selection(c.Latest().Spec) != nil
	})
}

// rulesOf decodes no control until a repository is judged, since it runs after each poll.
func rulesOf(org *planner.PlaceState) *rules {
	r := &rules{org: org, versions: map[string]string{}}
	var inputs []json.RawMessage
	for _, c := range org.Controls {
		inOrg, wasRead := org.OrgStates[c.ID]
		selectionOf := func(version *store.Version) *selection {
			return &selection{version, sync.OnceValue(func() func(control.Repo) (bool, string, error) {
				return org.Planner.Kinds.Kind(c.Kind).Explain(version.Spec, inOrg.Memory)
			})}
		}
		one := rule{Control: c, lacks: inOrg.Lacks}
		switch {
		case c.TrialOf != "" || !wasRead:
			continue
		case c.Accepted != nil:
		case inOrg.Candidate != nil && inOrg.Candidate.Lacks:
			one.lacks = true
		case c.Hold != "":
			one.waits = "the control waits for `apply`"
		case c.Staging != nil:
			one.waits = "the control waits for a later stage"
		default:
			continue // Its first version is being planned.
		}
		version := c.Accepted
		if version == nil {
			version = c.Candidate
		}
		one.inForce = selectionOf(version)
		parts := []json.RawMessage{control.JSON([]string{version.Digest, string(rollout.ModeOf(c, version)), one.waits})}
		if c.Staging != nil {
			one.staged = selectionOf(c.Candidate)
			parts = append(parts, control.JSON(c.Candidate.Digest), control.JSON(c.Staging.Share))
		}
		r.controls, r.versions[c.ID] = append(r.controls, one), control.Fingerprint(parts)
		// PerRepo stands for what a kind remembers of the org. Most of that changes often, and has no bearing.
		inputs = append(inputs, control.JSON([]bool{one.lacks, inOrg.PerRepo && org.HasSetters}))
	}
	failures := map[string]string{}
	for _, slug := range slices.Sorted(maps.Keys(org.Teams)) {
		if failures[slug] = org.Teams[slug].Failure; failures[slug] == "" {
			r.teams = append(r.teams, slug)
		}
	}
	r.digest = control.Fingerprint(append(inputs, control.JSON(r.versions), control.JSON(failures), org.SetterInputs()))
	return r
}

// judge returns how each control that selects repositories stands to one.
func (r *rules) judge(recorded store.RecordedRepo) []store.Coverage {
	repo := r.org.WithSetters(repoWith(recorded.ID, recorded.Facts, r.org.Teams))
	all := make([]store.Coverage, 0, len(r.controls))
	for i := range r.controls {
		one := &r.controls[i]
		if state, why := one.judge(repo, slices.Contains(recorded.Lacks, one.ID)); state != "" {
			all = append(all, store.Coverage{Control: one.ID, State: state, Why: prose.Cut(why, longestMessage)})
		}
	}
	return all
}

func (one *rule) judge(repo control.Repo, lacksHere bool) (_ store.CoverageState, why string) {
	version, waits := one.inForce, one.waits
	if one.staged != nil {
		// A repository that cannot be placed keeps the earlier version.
		if reached, _ := one.Staging.Share.Has(repo); reached {
			version, waits = one.staged, ""
		}
	}
	explain := version.explain()
	if explain == nil {
		return "", ""
	}
	selected, why, err := explain(repo)
	switch {
	case !selected && err == nil:
		return store.Unselected, why
	case version.Removed:
		return store.NotInForce, leftPolicy
	case rollout.ModeOf(one.Control, version.Version) == policy.Off:
		return store.NotInForce, "the control is off"
	case waits != "":
		return store.NotInForce, waits
	case err != nil:
		return store.CoverageUnknown, err.Error()
	case repo.Archived:
		return store.Archived, "it is archived"
	case one.lacks || lacksHere:
		return store.Unsupported, planLacks
	}
	return store.Covered, why
}

// revisionOf returns the revision that last changed a control, given how the record knew it before.
func (r *rules) revisionOf(id string, before map[string]string) int64 {
	c, exists := r.org.Control(id)
	switch {
	case !exists || before[id] == r.versions[id]:
		return r.org.Revision.Number
	case c.Accepted == nil || c.Staging != nil:
		return c.Candidate.Revision
	}
	return c.Accepted.Revision
}
