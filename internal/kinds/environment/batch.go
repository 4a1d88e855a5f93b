package environment

import (
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/people"
	"github.com/plumbline-app/plumbline/internal/github/facts"
)

const (
	namesSelection = "environments(first: 100) { nodes { id: databaseId name } pageInfo { hasNextPage } }"
	// Nested lists multiply the cost of a query, so these are short. A repository that has more is read by REST.
	rulesSelection = `environments(first: 10) { nodes { databaseId name
		protectionRules(first: 3) { nodes { timeout preventSelfReview
			reviewers(first: 6) {
				nodes { type: __typename ... on Team { id: databaseId slug } ... on User { id: databaseId login } }
				pageInfo { hasNextPage } }
		} pageInfo { hasNextPage } }
	} pageInfo { hasNextPage } }`
)

// node is an environment as rulesSelection shows it.
type node struct {
	DatabaseID      int64
	Name            string
	ProtectionRules facts.List[struct {
		Timeout           int
		PreventSelfReview bool
		Reviewers         facts.List[people.Entity]
	}]
}

// isShown reports whether GraphQL has all the fields that an entry states. It lacks the patterns and the admins' bypass, and
// nothing there moves when they are edited.
func isShown(s spec) bool {
	return len(s.Items[0].Fields.Only(branchesField, tagsField, bypassField)) == 0
}

// Selections implements [control.BatchReader].
func (k kind) Selections(s spec, granted map[string]string) []facts.Selection {
	if !isShown(s) || k.Collection.Selections(s, granted) == nil {
		return nil
	}
	return []facts.Selection{rulesSelection}
}

// FromBatch implements [control.BatchReader]. It knows a reviewer only by the name and the id that REST last found together.
func (kind) FromBatch(in input, shown facts.Repo) (live, time.Duration) {
	nodes, whole := facts.Get[facts.List[node]](shown, rulesSelection)
	if _, err := in.Repo.In(in.Spec.Repos); err != nil || !whole || !isShown(in.Spec) {
		return live{}, 0
	}
	found, listed := live{reviewers: map[string]plan.Account{}}, map[string]reviewer{}
	for _, n := range nodes {
		e := n.environment()
		found.environments = append(found.environments, e)
		for _, who := range e.rules().Reviewers {
			listed[who.name] = who
		}
	}
	for _, stated := range texts(in.Spec.Items[0].Fields[reviewersField]) {
		who := listed[stated]
		if who.ID == 0 || who.ID != in.Memory.IDs[stated] {
			return live{}, 0
		}
		found.reviewers[stated] = who.account()
	}
	return found, control.TrustShown
}

func (n node) environment() environment {
	e := environment{ID: n.DatabaseID, Name: n.Name}
	for _, shown := range n.ProtectionRules {
		rule := protectionRule{WaitTimer: shown.Timeout, PreventSelfReview: shown.PreventSelfReview}
		for _, who := range shown.Reviewers {
			rule.Reviewers = append(rule.Reviewers, listedReviewer{Type: who.Type, Reviewer: who})
		}
		e.ProtectionRules = append(e.ProtectionRules, rule)
	}
	return e
}
