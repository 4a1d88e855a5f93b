// Package classic is the kind classic_protection. It reports classic branch protection, and deletes the rules whose work
// active rulesets do in full.
package classic

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/facts"
	"github.com/plumbline-app/plumbline/policy"
)

const name = "classic_protection"

// Driver returns the kind. It must run after the kinds that write rulesets.
func Driver() control.Driver { return control.Drive(kind{}) }

type (
	kind    struct{}
	input   = control.Input[spec, struct{}]
	applied = control.Applied[struct{}, live]
)

type spec struct {
	Repos *policy.Selector `json:"repos,omitempty"`
}

// live is a repository's classic rules, and how each stands.
type live struct {
	isSelected bool
	rules      []judged
}

type judged struct {
	rule
	verdict
	// later is the verdict once GitHub's rulesets are as the policy wants them.
	later verdict
	// isForeseen is set if later has been taken as the verdict.
	isForeseen    bool
	hasMergeQueue bool
	// environment names one that only protected branches may deploy to.
	environment string
}

func (kind) Declared(org *policy.Org) []control.Declared[spec] {
	stated := org.ClassicProtection
	if stated == nil {
		return nil
	}
	// Even a report needs write access, without which GitHub hides who may bypass a ruleset.
	needs := map[string]string{"administration": "write", "organization_administration": "write", "actions": "read"}
	return []control.Declared[spec]{{
		ID: name, Mode: stated.Mode, Spec: spec{stated.Repos}, Needs: control.WithSelector(needs, stated.Repos),
	}}
}

func (kind) Covers(s spec, repo control.Repo) (bool, error) { return repo.In(s.Repos) }

func readerFor(clients *control.Clients, in input) reader {
	return reader{clients.GitHub, in.Org.Login, in.Repo.Name, in.Repo.ID}
}

func (kind) Read(ctx context.Context, clients *control.Clients, in input) (live, error) {
	if in.Repo == nil || in.Removed {
		return live{}, nil
	}
	isSelected, err := in.Repo.In(in.Spec.Repos)
	if !isSelected {
		return live{}, err
	}
	r := readerFor(clients, in)
	rules, err := assess(ctx, r, in.Target)
	if err != nil {
		return live{}, explained(err)
	}
	if !in.InForce && in.Mode.Writes() {
		foresee(rules)
	}
	return live{true, rules}, explained(readDependents(ctx, r, rules))
}

// assess reads a repository's classic rules and, if it has any, what covers them.
func assess(ctx context.Context, r reader, target control.Target) ([]judged, error) {
	repo, err := r.repository(ctx)
	if err != nil || len(repo.rules) == 0 {
		return nil, err
	}
	defaultBranch, err := r.defaultBranch(ctx)
	if err != nil {
		return nil, err
	}
	active, err := r.rulesets(ctx)
	if err != nil {
		return nil, err
	}
	active = slices.DeleteFunc(active, func(rs ruleset) bool { return willBeDeleted(rs, target) })
	return each(repo.rules, func(found rule) judged {
		now, later := coverage{active, defaultBranch}, coverage{afterRollout(active, target, found), defaultBranch}
		return judged{rule: found, verdict: now.judge(found), later: later.judge(found)}
	}), nil
}

// readDependents reads, for the rules that are covered, what else depends on them.
func readDependents(ctx context.Context, r reader, rules []judged) error {
	if !slices.ContainsFunc(rules, judged.isCovered) {
		return nil
	}
	environment, err := r.environmentForProtectedBranches(ctx)
	for i := 0; i < len(rules) && err == nil; i++ {
		if rules[i].isCovered() {
			rules[i].environment = environment
			rules[i].hasMergeQueue, err = r.hasMergeQueue(ctx, rules[i].Pattern)
		}
	}
	return err
}

// explained turns a failure of GraphQL into a finding, since REST cannot stand in for it here.
func explained(err error) error {
	_, isQueryError := errors.AsType[*github.QueryError](err)
	if !isQueryError && !errors.Is(err, github.ErrNoGraphQL) {
		return err
	}
	return &control.Problem{Status: plan.Unknown, Message: fmt.Sprintf(
		"Classic branch protection can be read whole only through GraphQL, so nothing is known or deleted here. (%v)", err)}
}

func (kind) Diff(in input, l live) (result control.Result[struct{}]) {
	result.PerRepo, result.Skip = in.Repo == nil && !in.Removed, in.Repo != nil && !l.isSelected
	for _, j := range l.rules {
		status, why := whyKept(in, j, l.rules)
		if why == "" {
			result.Changes = append(result.Changes, deletion(j))
			continue
		}
		result.Findings = append(result.Findings, plan.Finding{
			Status: status, Message: why, Link: in.Org.Web + github.Path("/%s/%s/settings/branches", in.Org.Login, in.Repo.Name),
		})
	}
	return result
}

// maxListed is how many missing requirements or rulesets a sentence names before it counts the rest.
const maxListed = 20

// whyKept returns the finding for a rule that must not be deleted, or "".
func whyKept(in input, j judged, all []judged) (plan.Status, string) {
	subject := fmt.Sprintf("The classic rule %q ", j.Pattern)
	// A rule that is deleted hands its branches to the next that matches, which could lock them.
	next := slices.IndexFunc(all, func(other judged) bool { return j.overrides(other.rule) && !other.isCovered() })
	switch {
	case j.isHidden:
		return plan.Unknown, subject + "may or may not be covered by active rulesets. In doubt: " + prose.List(j.lacks, maxListed) + "."
	case !j.isCovered() && j.later.isCovered():
		return plan.Drifted, subject + "will be covered once the policy's rulesets are written. Until then the active ones lack " +
			prose.List(j.lacks, maxListed) + "."
	case !j.isCovered():
		return plan.Drifted, subject + "is not covered by active rulesets. They lack " + prose.List(j.lacks, maxListed) + "."
	case !j.later.isCovered():
		return plan.Drifted, subject + "is covered only until the policy's rulesets are written. They lack " +
			prose.List(j.later.lacks, maxListed) + "."
	case j.hasMergeQueue:
		return plan.Drifted, subject + "may have a merge queue, which GitHub's API can neither read nor restore. " +
			"Rulesets cover the rest. Delete it by hand once a ruleset has the queue."
	case j.environment != "":
		return plan.Drifted, subject + fmt.Sprintf("is covered, but the environment %q takes deployments from protected branches, "+
			"and without classic rules that may mean any branch. Name its branches first.", j.environment)
	case j.hidesActors():
		return plan.Drifted, subject + "is covered, but names an App that GitHub hides, so it could not be restored. Delete it by hand."
	case next >= 0:
		return plan.Drifted, subject + fmt.Sprintf("is covered, but without it the classic rule %q, which is not, would apply instead.",
			all[next].Pattern)
	case in.ReliedOnIsWaived:
		return plan.Drifted, subject + "is covered, but is kept while a waiver of a ruleset is in force here."
	case in.Superseded:
		return plan.Drifted, subject + "is covered, but is kept until the newest version of this control is in force."
	}
	return plan.OK, ""
}

func deletion(j judged) plan.Change {
	warning := "The rule restricts nothing, so no ruleset is needed in its place."
	switch {
	case j.isForeseen:
		warning = "It is deleted only once these rulesets are written, and cover all that it does: " +
			prose.List(j.by, maxListed) + "."
	case len(j.by) > 0:
		warning = "Active rulesets cover all that it does: " + prose.List(j.by, maxListed) + "."
	}
	made := j.creation()
	return plan.Change{
		Action: plan.Delete, Resource: j.Pattern, Part: j.Pattern, Before: control.JSON(made),
		Diff: plan.Compare("", decoded[object](made), nil), Warnings: []string{warning},
	}
}

// anyRule asks only whether a repository has a classic rule. Most have none, and the others are read one by one.
const anyRule facts.Selection = "branchProtectionRules(first: 1) { nodes { pattern } pageInfo { hasNextPage } }"

func showsNoRule(shown facts.Repo) bool {
	rules, isWhole := facts.Get[facts.List[struct{}]](shown, anyRule)
	return isWhole && len(rules) == 0
}

// Selections implements [control.BatchReader].
func (kind) Selections(_ spec, granted map[string]string) []facts.Selection {
	if len(granted) > 0 && granted["administration"] == "" {
		return nil
	}
	return []facts.Selection{anyRule}
}

// FromBatch implements [control.BatchReader].
func (kind) FromBatch(in input, shown facts.Repo) (live, time.Duration) {
	if isSelected, _ := in.Repo.In(in.Spec.Repos); !isSelected || !showsNoRule(shown) {
		return live{}, 0
	}
	return live{isSelected: true}, control.TrustShown
}
