package environment

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control/collection"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	patternsPath           = "/deployment-branch-policies"
	teamPrefix, userPrefix = "team:", "user:"
	branchType, tagType    = "branch", "tag"
)

// environment is an environment as GitHub gives it.
type environment struct {
	ID              int64            `json:"id"`
	Name            string           `json:"name"`
	ProtectionRules []protectionRule `json:"protection_rules"`
	// CanAdminsBypass is not in GitHub's reference, so a server may not show it.
	CanAdminsBypass *bool `json:"can_admins_bypass"`
	// BranchPolicy is null, and so zero, if every branch and tag may deploy.
	BranchPolicy branchPolicy `json:"deployment_branch_policy"`

	// patterns have a route of their own.
	patterns []pattern
}

// protectionRule has the fields of every type of rule.
type protectionRule struct {
	WaitTimer         int              `json:"wait_timer"`
	PreventSelfReview bool             `json:"prevent_self_review"`
	Reviewers         []listedReviewer `json:"reviewers"`
}

type listedReviewer struct {
	Type     string        `json:"type"`
	Reviewer people.Entity `json:"reviewer"`
}

type branchPolicy struct {
	Protected bool `json:"protected_branches"`
	Custom    bool `json:"custom_branch_policies"`
}

type pattern struct {
	ID   int64  `json:"id,omitempty"`
	Name string `json:"name"`
	Type string `json:"type"`
}

// rules is the part of an environment that a private repository has only on the Enterprise plan, as a PUT takes it.
type rules struct {
	Reviewers         []reviewer `json:"reviewers"`
	PreventSelfReview bool       `json:"prevent_self_review"`
	WaitTimer         int        `json:"wait_timer"`
	CanAdminsBypass   *bool      `json:"can_admins_bypass,omitempty"`
}

type reviewer struct {
	Type string `json:"type"`
	ID   int64  `json:"id"`
	// name is as the policy spells it, such as "team:release".
	name string
}

func newReviewer(name string, id int64) reviewer {
	if prefixOf(name) == teamPrefix {
		return reviewer{Type: "Team", ID: id, name: name}
	}
	return reviewer{Type: "User", ID: id, name: name}
}

func prefixOf(name string) string {
	if strings.HasPrefix(name, teamPrefix) {
		return teamPrefix
	}
	return userPrefix
}

func (r reviewer) account() plan.Account {
	return plan.Account{ID: r.ID, Name: strings.TrimPrefix(r.name, prefixOf(r.name))}
}

func (r reviewer) isIn(list []reviewer) bool {
	return slices.ContainsFunc(list, func(other reviewer) bool { return other.Type == r.Type && other.ID == r.ID })
}

func (e environment) rules() rules {
	all := rules{Reviewers: []reviewer{}, CanAdminsBypass: e.CanAdminsBypass}
	for _, rule := range e.ProtectionRules {
		all.WaitTimer = max(all.WaitTimer, rule.WaitTimer)
		all.PreventSelfReview = all.PreventSelfReview || rule.PreventSelfReview
		for _, listed := range rule.Reviewers {
			who := listed.Reviewer.Account()
			all.Reviewers = append(all.Reviewers, newReviewer(strings.ToLower(listed.Type+":"+who.Name), who.ID))
		}
	}
	slices.SortFunc(all.Reviewers, func(a, b reviewer) int { return cmp.Compare(a.name, b.name) })
	return all
}

func (r rules) adminsBypass() bool { return r.CanAdminsBypass == nil || *r.CanAdminsBypass }

// differences names the fields in which two sets of rules differ.
func (r rules) differences(other rules) (names []string) {
	isExtra := func(who reviewer) bool { return !who.isIn(r.Reviewers) || !who.isIn(other.Reviewers) }
	for field, differs := range map[string]bool{
		reviewersField:  slices.ContainsFunc(slices.Concat(r.Reviewers, other.Reviewers), isExtra),
		selfReviewField: r.PreventSelfReview != other.PreventSelfReview,
		timerField:      r.WaitTimer != other.WaitTimer,
		bypassField:     r.adminsBypass() != other.adminsBypass(),
	} {
		if differs {
			names = append(names, field)
		}
	}
	slices.Sort(names)
	return names
}

func (r rules) areDefaults() bool { return len(r.differences(rules{})) == 0 }

func (e environment) item() collection.Item {
	r, names, ids := e.rules(), []any{}, map[string]int64{}
	for _, who := range r.Reviewers {
		names, ids[who.name] = append(names, who.name), who.ID
	}
	set := fields.Set{
		reviewersField: names, selfReviewField: r.PreventSelfReview, timerField: float64(r.WaitTimer),
		branchesField: e.patternsOf(branchType), tagsField: e.patternsOf(tagType),
	}
	if r.CanAdminsBypass != nil {
		set[bypassField] = *r.CanAdminsBypass
	}
	switch {
	case e.BranchPolicy.Protected:
		set[branchesField] = policy.ProtectedBranches
	case !e.BranchPolicy.Custom:
		set[branchesField], set[tagsField] = policy.AllBranches, policy.AllBranches
	}
	return collection.Item{ID: strconv.FormatInt(e.ID, 10), Name: e.Name, Fields: set, IDs: ids}
}

func (e environment) patternsOf(refType string) []any {
	names := []any{}
	for _, p := range e.patterns {
		if p.Type == refType {
			names = append(names, p.Name)
		}
	}
	return names
}

// withPatterns reads the patterns of an environment that has them.
func withPatterns(ctx context.Context, client *github.Client, address string, e environment) (environment, error) {
	if !e.BranchPolicy.Custom {
		return e, nil
	}
	listed, err := github.ListIn[pattern](ctx, client, address+patternsPath, "branch_policies")
	for i := range listed {
		// A server from before the patterns for tags gives no type.
		listed[i].Type = cmp.Or(listed[i].Type, branchType)
	}
	slices.SortFunc(listed, func(a, b pattern) int { return cmp.Compare(a.Name, b.Name) })
	e.patterns = listed
	return e, err
}
