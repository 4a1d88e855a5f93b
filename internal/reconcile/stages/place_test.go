package stages_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/kinds/ruleset"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const mainID, trialID = "ruleset/main", "ruleset/main (next)"

// orgWithAdmittedRuleset returns an org whose ruleset has a new version, which changes the org itself.
func orgWithAdmittedRuleset() stages.Org {
	spec := control.JSON(policy.Ruleset{Name: "main", Enforcement: "active"})
	org := stages.Org{Kinds: control.NewIndex([]control.Driver{ruleset.Driver()}), NewestRepo: 50}
	org.Name, org.Listed = "acme", true
	org.Controls = []store.Control{{
		ID: mainID, Kind: "ruleset", Accepted: &store.Version{Digest: "old"}, Staging: &store.Staging{},
		Candidate: &store.Version{Revision: revision, Mode: policy.Enforce, Spec: spec, Digest: "new", Staged: true},
	}}
	org.States = map[string]store.State{mainID: {Candidate: &store.Assessment{Version: "new", Memory: []byte(`{"level":"org"}`)}}}
	return org
}

func describe(t *testing.T, controls []store.Control) string {
	words := []string{controls[0].Accepted.Digest}
	if staging := controls[0].Staging; staging != nil && len(staging.Share.Parts) > 0 {
		words = append(words, fmt.Sprintf("new on %d%%", staging.Share.Parts[0].Percent))
	}
	for _, trial := range controls[1:] {
		var spec policy.Ruleset
		if err := json.Unmarshal(trial.Accepted.Spec, &spec); err != nil || trial.ID != trialID || spec.Name != "main (next)" {
			t.Errorf("the trial is %+v (%v)", trial, err)
		}
		if trial.Accepted.Removed {
			spec.Enforcement = "removed"
		}
		words = append(words, "trial "+spec.Enforcement)
	}
	return strings.Join(words, ", ")
}

func TestPlace(t *testing.T) {
	for name, c := range map[string]struct {
		// The org is placed at from, then edited, and then placed at to.
		from, to int
		edit     func(*stages.Org)
		want     string
	}{
		"not reached":      {labs, labs, nil, "old"},
		"in evaluate":      {labs, trial, nil, "old, trial evaluate"},
		"on a share":       {trial, canary, nil, "old, trial active"},
		"not yet updated":  {canary, rest, nil, "new, trial active"},
		"a new repository": {labs, labs, func(o *stages.Org) { o.NewestRepo++ }, "old, trial active"},
		"updated": {canary, rest, func(o *stages.Org) {
			o.States[mainID] = store.State{Assessment: store.Assessment{Version: "new"}}
		}, "new, trial removed"},
		"withdrawn": {canary, canary, func(o *stages.Org) {
			o.Controls[0].Candidate, o.Controls[0].Staging = nil, nil
		}, "old, trial removed"},
		"replaced": {canary, canary, func(o *stages.Org) {
			o.Controls[0] = rollout.Propose(o.Controls[0], store.Version{Revision: revision + 1, Mode: policy.Enforce})
		}, "old, trial removed"},
		"unreadable for now": {canary, canary, func(o *stages.Org) { o.States[mainID].Candidate.Unread = true }, "old, trial active"},
		"evaluate is refused": {trial, trial, func(o *stages.Org) {
			refused := plan.Plan{Findings: []plan.Finding{{Status: plan.Unsupported}}}
			o.States[trialID] = store.State{Assessment: store.Assessment{Version: o.Controls[1].Accepted.Digest, Plan: refused}}
		}, "old, trial removed"},
		"only in repositories": {labs, canary, func(o *stages.Org) { o.States[mainID].Candidate.Settled = true }, "old, new on 5%"},
		"awaits its values":    {labs, canary, func(o *stages.Org) { o.AwaitsValues = map[string]bool{mainID: true} }, "old"},
		"a narrow App":         {labs, canary, func(o *stages.Org) { o.Selected = true }, "old"},
	} {
		org := orgWithAdmittedRuleset()
		org.Controls = org.Place(map[int64]stages.Rollout{revision: at(c.from, stages.Rolling)})
		if c.edit != nil {
			c.edit(&org)
		}
		if got := describe(t, org.Place(map[int64]stages.Rollout{revision: at(c.to, stages.Rolling)})); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
