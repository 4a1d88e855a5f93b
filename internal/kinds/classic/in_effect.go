package classic

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

// Protections implements [control.Protector].
func (kind) Protections(ctx context.Context, client *github.Client, b control.Branch) ([]control.Protection, error) {
	// Without the permission, an empty list would prove nothing.
	if len(b.Granted) > 0 && b.Granted["administration"] == "" {
		return nil, errors.New("Classic branch protection could not be read: the App needs `administration: read`")
	}
	r := reader{client, b.Org, b.Repo.Name, b.Repo.ID}
	repo, err := r.repository(ctx)
	if err != nil {
		return nil, fmt.Errorf("Classic branch protection could not be read: %w", err)
	}
	winner, err := ruleFor(repo.rules, b.Name)
	if winner == nil {
		return nil, err
	}
	found := winner.asProtections()
	hasQueue, err := r.hasClassicQueue(ctx, winner.Pattern)
	if hasQueue {
		found = append(found, winner.protection(policy.Rule{Type: "merge_queue"}))
	} else if err != nil {
		err = fmt.Errorf("Whether classic branch protection has a merge queue could not be read: %w", err)
	}
	return found, err
}

// ruleFor returns the one classic rule that applies to a branch, or nil: the one with its name, or else the oldest that matches.
func ruleFor(rules []rule, branch string) (*rule, error) {
	if i := slices.IndexFunc(rules, func(r rule) bool { return r.Pattern == branch }); i >= 0 {
		return &rules[i], nil
	}
	for _, r := range slices.SortedFunc(slices.Values(rules), func(a, b rule) int { return cmp.Compare(a.Number, b.Number) }) {
		switch matches, isKnown := matchesBranch(r.Pattern, branch); {
		case !isKnown:
			return nil, fmt.Errorf("Whether the classic rule %q matches the branch is not known", r.Pattern)
		case matches:
			return &r, nil
		}
	}
	return nil, nil
}

func matchesBranch(pattern, branch string) (matches, isKnown bool) {
	if !strings.Contains(pattern, "**/") && !strings.ContainsAny(pattern, "{}") {
		matches, err := path.Match(strings.ReplaceAll(pattern, "[!", "[^"), branch)
		return matches, err == nil
	}
	matches = includes(pattern, branch)
	return matches, matches || !strings.ContainsAny(pattern+branch, `[]{}\`) || !mayOverlap(pattern, branch)
}

func (r rule) protection(rules ...policy.Rule) control.Protection {
	return control.Protection{Name: "classic protection (" + r.Pattern + ")", Level: control.OfRepo, Rules: rules}
}

// asProtections returns one protection for each set of people who are exempt from some of the rule.
func (r rule) asProtections() (all []control.Protection) {
	for _, part := range r.parts(spelling{bypass: byName().bypass, source: byID().source}) {
		found := r.protection()
		if !r.hidesActors() {
			found.Bypass = []string{}
			for _, actor := range decoded[[]map[string]string](part.Bypass) {
				for kind, name := range actor {
					found.Bypass = append(found.Bypass, kind+" "+name)
				}
			}
		}
		for _, rule := range decoded[[]policy.Rule](part.Rules) {
			// Unlike a ruleset, a classic rule can ask for resolved conversations without asking for a pull request.
			if rule.Type == "pull_request" && !r.RequireReviews {
				rule = policy.Rule{Type: "required_review_thread_resolution"}
			}
			found.Rules = append(found.Rules, rule)
		}
		all = append(all, found)
	}
	return all
}

// hasClassicQueue reports whether a branch has a merge queue that no ruleset asks for.
func (r reader) hasClassicQueue(ctx context.Context, pattern string) (bool, error) {
	if hasQueue, err := r.hasMergeQueue(ctx, pattern); !hasQueue || err != nil {
		return false, err
	}
	rules, err := github.List[struct {
		Type string `json:"type"`
	}](ctx, r.client, github.Path("/repos/%s/%s/rules/branches/%s", r.org, r.name, pattern))
	for _, rule := range rules {
		if rule.Type == "merge_queue" {
			return false, nil
		}
	}
	return err == nil, err
}
