// Package classic is the kind classic_protection. It reports classic branch protection, and deletes the rules whose work
// active rulesets do in full.
package classic

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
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
	hasMergeQueue bool
	// environment names one that only protected branches may deploy to.
	environment string
}

func (j judged) isCovered() bool { return len(j.lacks) == 0 }

func (kind) Declared(org *policy.Org) []control.Declared[spec] {
	stated := org.ClassicProtection
	if stated == nil {
		return nil
	}
	// Even a report needs write access, without which GitHub hides who may bypass a ruleset.
	needs := map[string]string{"administration": "write", "organization_administration": "write", "actions": "read"}
	declared := control.Declared[spec]{
		ID: name, Mode: stated.Mode, Spec: spec{stated.Repos}, Needs: control.WithSelector(needs, stated.Repos),
	}
	if stated.Mode.Writes() {
		declared.Warnings = []string{"A classic rule is deleted once active rulesets cover it. " +
			"That includes rulesets which are yet to be written, so a plan may not list every deletion."}
	}
	return []control.Declared[spec]{declared}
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
	rules, err := assessForDeletion(ctx, readerFor(clients, in), in.Policy)
	return live{true, rules}, explained(err)
}

// assess reads a repository's classic rules and, if it has any, what covers them.
func assess(ctx context.Context, r reader, org *policy.Org) ([]judged, error) {
	repo, err := r.repository(ctx)
	if err != nil || len(repo.rules) == 0 {
		return nil, err
	}
	active, err := r.rulesets(ctx)
	if err != nil {
		return nil, err
	}
	cover := coverage{slices.DeleteFunc(active, func(rs ruleset) bool { return willBeDeleted(rs, org) }), repo.defaultBranch}
	return each(repo.rules, func(found rule) judged { return judged{rule: found, verdict: cover.judge(found)} }), nil
}

// assessForDeletion also reads, for the rules that are covered, what else depends on them.
func assessForDeletion(ctx context.Context, r reader, org *policy.Org) ([]judged, error) {
	rules, err := assess(ctx, r, org)
	if !slices.ContainsFunc(rules, judged.isCovered) {
		return rules, err
	}
	environment, err := r.environmentForProtectedBranches(ctx)
	for i := 0; i < len(rules) && err == nil; i++ {
		if rules[i].isCovered() {
			rules[i].environment = environment
			rules[i].hasMergeQueue, err = r.hasMergeQueue(ctx, rules[i].Pattern)
		}
	}
	if err != nil {
		return nil, err
	}
	return rules, nil
}

// willBeDeleted reports whether the policy wants a ruleset gone, so that it must not count as cover.
func willBeDeleted(rs ruleset, org *policy.Org) bool {
	isDeclared := slices.ContainsFunc(org.Rulesets, func(spec policy.Ruleset) bool { return strings.EqualFold(spec.Name, rs.Name) })
	return org.Unmanaged.Rulesets == policy.UnmanagedDelete && !isDeclared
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
	case !j.isCovered():
		return plan.Drifted, subject + "is not covered by active rulesets. They lack " + prose.List(j.lacks, maxListed) + "."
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
	}
	return plan.OK, ""
}

func deletion(j judged) plan.Change {
	warning := "The rule restricts nothing, so no ruleset is needed in its place."
	if len(j.by) > 0 {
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
