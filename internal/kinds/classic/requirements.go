package classic

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
)

// rulesetRule is one of a ruleset's rules, with the parameters that classic protection has too.
type rulesetRule struct {
	Type       string     `json:"type"`
	Parameters parameters `json:"parameters"`
}

type parameters struct {
	Reviews       int  `json:"required_approving_review_count"`
	DismissStale  bool `json:"dismiss_stale_reviews_on_push"`
	CodeOwners    bool `json:"require_code_owner_review"`
	LastPush      bool `json:"require_last_push_approval"`
	Conversations bool `json:"required_review_thread_resolution"`
	Dismissals    struct {
		Enabled bool        `json:"enabled"`
		Actors  []dismisser `json:"allowed_actors"`
	} `json:"dismissal_restriction"`

	Checks       []requiredCheck `json:"required_status_checks"`
	Strict       bool            `json:"strict_required_status_checks_policy"`
	NotOnCreate  bool            `json:"do_not_enforce_on_create"`
	Environments []string        `json:"required_deployment_environments"`
	ForkSyncing  bool            `json:"update_allows_fetch_and_merge"`
}

// GitHub gives some ids as numbers and some as strings, and json.Number takes both.
type (
	dismisser struct {
		Type string      `json:"type"`
		ID   json.Number `json:"id"`
	}
	requiredCheck struct {
		Context string      `json:"context"`
		App     json.Number `json:"integration_id"`
	}
	bypassActor struct {
		Type string      `json:"actor_type"`
		ID   json.Number `json:"actor_id"`
		// Role is set instead in a part of a classic rule.
		Role string `json:"role"`
	}
)

// requirement is one thing that a classic rule does. Rulesets add up, so each requirement may be met by a different one.
type requirement struct {
	what     string
	ruleType string
	isMetBy  func(parameters) bool
	// exempt are those whom the classic rule lets past it.
	exempt []bypassActor
}

func (r rule) requirements() (all []requirement) {
	for _, part := range r.parts(byID()) {
		exempt := decoded[[]bypassActor](part.Bypass)
		for _, wanted := range decoded[[]rulesetRule](part.Rules) {
			split(wanted, func(applies bool, what string, isMetBy func(parameters) bool) {
				if applies {
					all = append(all, requirement{what, wanted.Type, isMetBy, exempt})
				}
			})
		}
	}
	return all
}

// split calls add for each thing that a rule of its type can ask for.
func split(wanted rulesetRule, add func(applies bool, what string, isMetBy func(parameters) bool)) {
	want, always := wanted.Parameters, func(parameters) bool { return true }
	switch wanted.Type {
	case "pull_request":
		add(want.Reviews == 0, "a pull request", always)
		add(want.Reviews > 0, prose.Count(want.Reviews, "approving review"),
			func(p parameters) bool { return p.Reviews >= want.Reviews })
		add(want.DismissStale, "dismissal of stale reviews", func(p parameters) bool { return p.DismissStale })
		add(want.CodeOwners, "a code owner's review", func(p parameters) bool { return p.CodeOwners })
		add(want.LastPush, "approval of the last push", func(p parameters) bool { return p.LastPush })
		add(want.Conversations, "resolved conversations", func(p parameters) bool { return p.Conversations })
		add(want.Dismissals.Enabled, "the limit on who dismisses reviews", func(p parameters) bool {
			isNew := func(who dismisser) bool { return !slices.Contains(want.Dismissals.Actors, who) }
			return p.Dismissals.Enabled && !slices.ContainsFunc(p.Dismissals.Actors, isNew)
		})
	case "required_status_checks":
		add(want.Strict, "up-to-date branches", func(p parameters) bool { return p.Strict && len(p.Checks) > 0 })
		for _, check := range want.Checks {
			add(true, check.String(), func(p parameters) bool { return slices.ContainsFunc(p.Checks, check.isMetBy) })
		}
	case "required_deployments":
		for _, name := range want.Environments {
			add(true, fmt.Sprintf("a deployment to %q", name), func(p parameters) bool { return slices.Contains(p.Environments, name) })
		}
	case "update":
		add(true, "the limit on pushes", func(p parameters) bool { return want.ForkSyncing || !p.ForkSyncing })
	default:
		add(true, cmp.Or(map[string]string{
			"non_fast_forward": "the ban on force pushes", "deletion": "the ban on deletion", "creation": "the limit on creation",
			"required_linear_history": "linear history", "required_signatures": "signed commits",
		}[wanted.Type], wanted.Type), always)
	}
}

func (c requiredCheck) String() string {
	if c.App == "" {
		return fmt.Sprintf("the check %q", c.Context)
	}
	return fmt.Sprintf("the check %q from App %s", c.Context, c.App)
}

func (c requiredCheck) isMetBy(other requiredCheck) bool {
	return other.Context == c.Context && (c.App == "" || other.App == c.App)
}

// exempts reports whether the classic rule lets a ruleset's bypass actor past it too. An org's owners are admins everywhere.
func (r requirement) exempts(a bypassActor) bool {
	isAdmin := a.Type == "OrganizationAdmin" || a.Type == "RepositoryRole" && a.ID.String() == fmt.Sprint(rulespec.Roles()["admin"])
	return slices.Contains(r.exempt, a) || isAdmin && slices.Contains(r.exempt, bypassActor{Role: "admin"})
}

// decoded gives a type to plain data that this package has built to fit it.
func decoded[T any](value any) (typed T) {
	if err := json.Unmarshal(control.JSON(value), &typed); err != nil {
		panic(fmt.Sprintf("%v is no %T: %v", value, typed, err))
	}
	return typed
}
