package classic

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
)

func (kind) Apply(ctx context.Context, clients *control.Clients, in input, change plan.Change) (applied, error) {
	ctx, r := github.WithoutCache(ctx), readerFor(clients, in)
	if change.Action == plan.Delete {
		return applied{}, explained(remove(ctx, r, in, change))
	}
	note, err := restore(ctx, r, change)
	return applied{Note: note}, explained(err)
}

// remove decides again from a fresh read, since the plan may be minutes old and a ruleset may have changed meanwhile.
func remove(ctx context.Context, r reader, in input, change plan.Change) error {
	var planned creation
	if err := json.Unmarshal(change.Before, &planned); err != nil {
		return err
	}
	all, err := assess(ctx, r, in.Target)
	i := slices.IndexFunc(all, func(j judged) bool { return j.Pattern == planned.Pattern })
	if i < 0 {
		return err
	}
	if err := readDependents(ctx, r, all); err != nil {
		return err
	}
	if status, why := whyKept(in, all[i], all); why != "" {
		return &control.Problem{Status: status, Message: why}
	}
	if !all[i].equals(planned) {
		return &control.Problem{Status: plan.Drifted, Passing: true,
			Message: fmt.Sprintf("The classic rule %q has been edited since its deletion was planned.", planned.Pattern)}
	}
	return r.client.Mutate(ctx, github.DeleteBranchProtectionRule, object{"branchProtectionRuleId": all[i].ID})
}

func (r rule) equals(other creation) bool {
	return control.Fingerprint(r.creation()) == control.Fingerprint(other)
}

// restore makes a deleted rule again. The note says how the result differs from the rule as it was.
func restore(ctx context.Context, r reader, change plan.Change) (note string, err error) {
	var request struct {
		creation
		RepositoryID string `json:"repositoryId"`
	}
	if err := json.Unmarshal(change.After, &request); err != nil {
		return "", err
	}
	before, err := r.repository(ctx)
	if err != nil {
		return "", err
	}
	if _, exists := before.rule(request.Pattern); exists {
		return "", &control.Problem{Status: plan.Drifted, Message: fmt.Sprintf("There is a classic rule %q again.", request.Pattern)}
	}
	request.RepositoryID = before.nodeID
	if err := r.client.Mutate(ctx, github.CreateBranchProtectionRule, request); err != nil {
		return "", err
	}
	// The rule exists by now, so a failed read is only noted.
	after, _ := r.repository(ctx)
	restored, isShown := after.rule(request.Pattern)
	older := slices.IndexFunc(before.rules, func(other rule) bool { return !isExact(other.Pattern) && other.overrides(restored) })
	switch {
	case !isShown:
		return "The rule could not be read back. Check it on GitHub.", nil
	case !restored.equals(request.creation):
		return "GitHub did not take all of the rule. It leaves out people, teams and Apps that have lost their access.", nil
	case older >= 0:
		return fmt.Sprintf("The rule is now the newest, so %q applies where both match.", before.rules[older].Pattern), nil
	}
	return "", nil
}
