package classic

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/github"
)

// rulesPerPage keeps the query at one point, with its four lists in each rule. maxPages ends a list that would not end.
const rulesPerPage, maxPages = 25, 40

const rulesQuery = `query ClassicRules($org: String!, $repo: String!, $first: Int!, $after: String) {
  repository(owner: $org, name: $repo) {
    id databaseId
    branchProtectionRules(first: $first, after: $after) {
      pageInfo { hasNextPage endCursor }
      nodes {
        id databaseId pattern isAdminEnforced allowsForcePushes allowsDeletions requiresLinearHistory requiresCommitSignatures
        lockBranch lockAllowsFetchAndMerge requiresConversationResolution requiresApprovingReviews requiredApprovingReviewCount
        dismissesStaleReviews requiresCodeOwnerReviews requireLastPushApproval restrictsReviewDismissals requiresStatusChecks
        requiresStrictStatusChecks requiresDeployments requiredDeploymentEnvironments restrictsPushes blocksCreations
        requiredStatusChecks { context app { ...app } }
        pushAllowances` + allowanceFields + `
        reviewDismissalAllowances` + allowanceFields + `
        bypassPullRequestAllowances` + allowanceFields + `
        bypassForcePushAllowances` + allowanceFields + `
      }
    }
  }
}
fragment app on App { __typename id databaseId name: slug }
fragment team on Team { __typename id databaseId name: slug }
fragment user on User { __typename id databaseId name: login }`

const allowanceFields = `(first: 100) { nodes { actor { ...app ...team ...user } } pageInfo { hasNextPage } }`

const queueQuery = `query MergeQueue($org: String!, $repo: String!, $branch: String!) {
  repository(owner: $org, name: $repo) { mergeQueue(branch: $branch) { id } }
}`

// reader reads one repository.
type reader struct {
	client    *github.Client
	org, name string
	id        int64
}

// repository is what GraphQL shows of one.
type repository struct {
	nodeID string
	rules  []rule
}

func (r repository) rule(pattern string) (rule, bool) {
	i := slices.IndexFunc(r.rules, func(has rule) bool { return has.Pattern == pattern })
	if i < 0 {
		return rule{}, false
	}
	return r.rules[i], true
}

var errIncomplete = errors.New("GitHub's list of classic rules is not whole")

func (r reader) repository(ctx context.Context) (found repository, err error) {
	variables := object{"org": r.org, "repo": r.name, "first": rulesPerPage}
	for range maxPages {
		var data struct {
			Repository struct {
				ID                    string
				DatabaseID            int64
				BranchProtectionRules struct {
					Nodes    []rule
					PageInfo struct {
						HasNextPage bool
						EndCursor   string
					}
				}
			}
		}
		if err := r.client.Query(ctx, rulesQuery, variables, &data); err != nil {
			return repository{}, err
		}
		shown, page := data.Repository, data.Repository.BranchProtectionRules
		if shown.DatabaseID != r.id {
			return repository{}, fmt.Errorf("the name %s now belongs to another repository", r.name)
		}
		if page.Nodes == nil || slices.ContainsFunc(page.Nodes, func(node rule) bool { return node.ID == "" }) {
			break
		}
		found = repository{shown.ID, append(found.rules, page.Nodes...)}
		if !page.PageInfo.HasNextPage {
			return found, nil
		}
		variables["after"] = page.PageInfo.EndCursor
	}
	return repository{}, errIncomplete
}

// defaultBranch asks REST, since GraphQL shows a private repository's only to an App that may read its contents.
func (r reader) defaultBranch(ctx context.Context) (string, error) {
	repo, err := github.Get[struct {
		DefaultBranch string `json:"default_branch"`
	}](ctx, r.client, github.Path("/repos/%s/%s", r.org, r.name))
	return repo.DefaultBranch, err
}

// hasMergeQueue reports whether a rule may have a merge queue. GitHub shows a queue by branch, and not whether a classic rule
// or a ruleset asks for it. A rule with wildcards cannot have one.
func (r reader) hasMergeQueue(ctx context.Context, pattern string) (bool, error) {
	if !isExact(pattern) {
		return false, nil
	}
	var data struct {
		Repository struct{ MergeQueue *struct{} }
	}
	err := r.client.Query(ctx, queueQuery, object{"org": r.org, "repo": r.name, "branch": pattern}, &data)
	return data.Repository.MergeQueue != nil, err
}

// environmentForProtectedBranches names an environment whose deployments are limited to protected branches, if there is one.
func (r reader) environmentForProtectedBranches(ctx context.Context) (string, error) {
	environments, err := github.ListIn[struct {
		Name     string `json:"name"`
		Branches struct {
			Protected bool `json:"protected_branches"`
		} `json:"deployment_branch_policy"`
	}](ctx, r.client, github.Path("/repos/%s/%s/environments", r.org, r.name), "environments")
	for _, environment := range environments {
		if environment.Branches.Protected {
			return environment.Name, nil
		}
	}
	return "", err
}

func (r ruleset) protectsBranches() bool {
	return r.Enforcement == "active" && (r.Target == "branch" || r.Target == "")
}

// rulesets returns the active rulesets for the repository's branches, at every level.
func (r reader) rulesets(ctx context.Context) (active []ruleset, err error) {
	path := github.Path("/repos/%s/%s/rulesets", r.org, r.name)
	listed, err := github.List[ruleset](ctx, r.client, path+"?includes_parents=true")
	if github.IsUnsupported(err) {
		return nil, nil // The plan has no rulesets here.
	}
	if err != nil {
		return nil, err
	}
	for _, summary := range listed {
		if !summary.protectsBranches() {
			continue
		}
		whole, err := r.ruleset(ctx, path, summary)
		if github.IsNotFound(err) && isTrial(summary) {
			continue // The last stage deletes it just when the classic rules are judged.
		}
		if err != nil {
			return nil, err
		}
		if whole.protectsBranches() {
			active = append(active, whole)
		}
	}
	return active, nil
}

// ruleset asks the org for one of its own, since the repository's address hides the bypass actors of what it inherits.
func (r reader) ruleset(ctx context.Context, inRepo string, summary ruleset) (ruleset, error) {
	if summary.SourceType == "Organization" {
		whole, err := github.Get[ruleset](ctx, r.client, github.Path("/orgs/%s/rulesets/%d", r.org, summary.ID))
		if !github.IsForbidden(err) && !github.IsNotFound(err) {
			return whole, err
		}
	}
	whole, err := github.Get[ruleset](ctx, r.client, inRepo+github.Path("/%d?includes_parents=true", summary.ID))
	if summary.SourceType != "Repository" && len(whole.Bypass) == 0 {
		whole.Bypass = nil
	}
	return whole, err
}
