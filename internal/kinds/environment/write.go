package environment

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/collection"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

const maxReviewers = 6

// writer makes one change to an environment, which can take several requests.
type writer struct {
	client  *github.Client
	address string
	// now is the environment as GitHub last showed it. Its id is zero until it exists.
	now environment
	// planLacks is set once GitHub has refused the rules because of the org's plan.
	planLacks bool
}

// put sets as much of a change as GitHub takes. What it does not take is a note if anything else changed, and otherwise a
// refusal, which the loop reports and tries again only with back-off.
func put(ctx context.Context, change collection.Write[environment]) (environment, string, error) {
	w := writer{client: change.Clients.GitHub, address: change.Address}
	if change.Current != nil {
		w.now = *change.Current
	}
	before := w.now.item()
	// A PUT may reset what it leaves out, so it repeats all that does not change.
	after := before.Fields.With(change.Item.Fields)
	want := w.now.rules().with(change.Item)
	if err := w.setRules(ctx, want, branchPolicyOf(after)); err != nil {
		return w.now, "", err
	}
	var refusal error
	if w.now.BranchPolicy.Custom && len(change.Item.Fields.Only(branchesField, tagsField)) > 0 {
		refusal = w.setPatterns(ctx, after)
		if refusal != nil && !github.IsRefused(refusal) {
			return w.now, "", refusal
		}
	}
	refusal = errors.Join(refusal, w.notKept(want))
	if refusal == nil || reflect.DeepEqual(before, w.now.item()) {
		return w.now, "", refusal
	}
	return w.now, refusal.Error(), nil
}

// with returns the rules with the fields of an item set.
func (r rules) with(item collection.Item) rules {
	if item.Fields.Has(reviewersField) {
		r.Reviewers = []reviewer{}
		for _, name := range texts(item.Fields[reviewersField]) {
			if who := newReviewer(name, item.IDs[name]); !who.isIn(r.Reviewers) {
				r.Reviewers = append(r.Reviewers, who)
			}
		}
	}
	if prevents, isSet := item.Fields[selfReviewField].(bool); isSet {
		r.PreventSelfReview = prevents
	}
	if minutes, isSet := item.Fields[timerField].(float64); isSet {
		r.WaitTimer = int(minutes)
	}
	if bypasses, isSet := item.Fields[bypassField].(bool); isSet {
		r.CanAdminsBypass = &bypasses
	}
	r.PreventSelfReview = r.PreventSelfReview && len(r.Reviewers) > 0
	return r
}

func branchPolicyOf(set fields.Set) branchPolicy {
	_, isList := set[branchesField].([]any)
	return branchPolicy{Custom: isList, Protected: set[branchesField] == policy.ProtectedBranches}
}

// setRules never leaves an environment without reviewers by accident. GitHub drops those who lack access, so a list that is
// wholly new is first tried beside the old one, which stays if none of the new ones does.
func (w *writer) setRules(ctx context.Context, want rules, branches branchPolicy) error {
	old := w.now.rules().Reviewers
	if len(old) > 0 && len(want.Reviewers) > 0 && !w.hasAnyOf(want.Reviewers) {
		trial := want
		trial.Reviewers = slices.Concat(want.Reviewers[:min(len(want.Reviewers), maxReviewers-1)], old)
		trial.Reviewers = trial.Reviewers[:min(len(trial.Reviewers), maxReviewers)]
		if err := w.send(ctx, trial, branches); err != nil {
			return err
		}
		if !w.hasAnyOf(want.Reviewers) {
			want.Reviewers = old
		}
	}
	err := w.send(ctx, want, branches)
	if isRefusedFor(err, "at least one reviewer") {
		// GitHub has dropped them all, and then refuses prevent_self_review.
		want.PreventSelfReview = false
		err = w.send(ctx, want, branches)
	}
	w.planLacks = isRefusedFor(err, "billing plan")
	switch {
	case !w.planLacks:
		return err
	case w.now.rules().areDefaults():
		return w.send(ctx, rules{}, branches)
	}
	// The rules are from before the plan was lowered. GitHub refuses a PUT with them, and one without could erase them.
	return &control.Problem{Status: plan.Unsupported, Message: "The environment has protection rules that the organization's " +
		"plan lacks, and any change could erase them. Upgrade to GitHub Enterprise, or remove them on GitHub."}
}

func (w *writer) hasAnyOf(reviewers []reviewer) bool {
	return slices.ContainsFunc(w.now.rules().Reviewers, func(who reviewer) bool { return who.isIn(reviewers) })
}

func isRefusedFor(err error, words string) bool {
	return github.IsRefused(err) && strings.Contains(err.Error(), words)
}

// send makes a PUT, unless that would change nothing.
func (w *writer) send(ctx context.Context, want rules, branches branchPolicy) error {
	has := w.now.rules()
	if w.now.ID != 0 && len(has.differences(want)) == 0 && branches == w.now.BranchPolicy {
		return nil
	}
	var body struct {
		*rules
		BranchPolicy *branchPolicy `json:"deployment_branch_policy"`
	}
	// A plan that lacks the rules refuses them even at their defaults.
	if !has.areDefaults() || !want.areDefaults() {
		body.rules = &want
	}
	if branches != (branchPolicy{}) {
		body.BranchPolicy = &branches
	}
	answer, err := github.Do[environment](ctx, w.client, http.MethodPut, w.address, body)
	if err != nil {
		return err
	}
	if answer.BranchPolicy.Custom {
		answer.patterns = w.now.patterns
	}
	w.now = answer
	return nil
}

// setPatterns adds before it deletes, because an environment without any pattern may let every branch deploy.
func (w *writer) setPatterns(ctx context.Context, set fields.Set) error {
	var want []pattern
	for _, name := range texts(set[branchesField]) {
		want = append(want, pattern{Name: name, Type: branchType})
	}
	for _, name := range texts(set[tagsField]) {
		want = append(want, pattern{Name: name, Type: tagType})
	}
	// Patterns from an earlier time may have come back with the PUT.
	listed, err := withPatterns(github.WithoutCache(ctx), w.client, w.address, w.now)
	if err != nil {
		return err
	}
	w.now = listed
	for _, p := range want {
		if p.isIn(w.now.patterns) {
			continue
		}
		err := w.client.Send(ctx, http.MethodPost, w.address+patternsPath, p)
		if err != nil && !isDuplicate(err) {
			return err
		}
		w.now.patterns = append(w.now.patterns, p)
	}
	for _, p := range listed.patterns {
		if p.isIn(want) {
			continue
		}
		err := w.client.Send(ctx, http.MethodDelete, w.address+patternsPath+github.Path("/%d", p.ID), nil)
		if err != nil && !github.IsNotFound(err) {
			return err
		}
		w.now.patterns = slices.DeleteFunc(slices.Clone(w.now.patterns), func(other pattern) bool { return other == p })
	}
	return nil
}

func (p pattern) isIn(list []pattern) bool {
	return slices.ContainsFunc(list, func(other pattern) bool { return other.Type == p.Type && other.Name == p.Name })
}

func isDuplicate(err error) bool {
	answer, is := errors.AsType[*github.Error](err)
	return is && answer.Status == http.StatusSeeOther
}

// notKept says which of the rules GitHub has refused or dropped, or returns nil.
func (w *writer) notKept(want rules) error {
	has := w.now.rules()
	lost := has.differences(want)
	if len(lost) == 0 {
		return nil
	}
	var dropped []string
	for _, who := range want.Reviewers {
		if !who.isIn(has.Reviewers) {
			dropped = append(dropped, who.name)
		}
	}
	if len(dropped) > 0 && !w.planLacks && !slices.Contains(lost, timerField) {
		return &control.Problem{Status: plan.Drifted, Message: fmt.Sprintf(
			"GitHub did not keep %s under reviewers. It drops a reviewer that lacks access to the repository: "+
				"grant that, or name another.", strings.Join(dropped, ", "))}
	}
	return &control.Problem{Status: plan.Unsupported, Message: fmt.Sprintf(
		"GitHub does not offer %s here. A private repository needs GitHub Enterprise for that: upgrade, or take it out of the policy.",
		strings.Join(lost, ", "))}
}
