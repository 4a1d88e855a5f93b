package policy

import "github.com/plumbline-app/plumbline/internal/shape/rulespec"

// Level says where a ruleset or an OIDC template is set.
type Level string

// The levels. Only rulesets have [LevelAuto].
const (
	LevelAuto Level = "auto"
	LevelOrg  Level = "org"
	LevelRepo Level = "repo"
)

// Ruleset is the control ruleset/NAME. It is owned whole, so an absent list means an empty one.
type Ruleset struct {
	Name        string `json:"name"`
	Mode        Mode   `json:"mode"`
	Level       Level  `json:"level"`       // auto by default
	Target      string `json:"target"`      // branch (default), tag, push or repository
	Enforcement string `json:"enforcement"` // active (default), evaluate or disabled
	// Repos is nil when the ruleset is for every repository, or when Conditions selects them.
	Repos         *Selector `json:"repos,omitempty"`
	AllowStricter bool      `json:"allow_stricter,omitempty"`
	// Conditions is GitHub's JSON. It has ref_name exactly when the target is branch or tag, and, only if Repos is
	// nil, at most one of repository_name, repository_id and repository_property. Each include has its exclude beside
	// it, and ref patterns are complete: "refs/heads/main", not "main".
	Conditions   map[string]any `json:"conditions,omitempty"`
	BypassActors []BypassActor  `json:"bypass_actors,omitempty"`
	Rules        []Rule         `json:"rules,omitempty"`
}

// BypassActor is someone who may bypass a ruleset. Exactly one of Team, App, User, Role and ActorType is set.
type BypassActor struct {
	Team string `json:"team,omitempty"` // a team's slug in the organization
	App  string `json:"app,omitempty"`  // a GitHub App's slug
	User string `json:"user,omitempty"` // a login
	// Role is admin, maintain or write, in lower case, or else the name of a custom repository role.
	Role string `json:"role,omitempty"`
	// ActorType is GitHub's. ActorID is 0 for OrganizationAdmin, EnterpriseOwner and DeployKey, which have none.
	ActorType  string `json:"actor_type,omitempty"`
	ActorID    int64  `json:"actor_id,omitempty"`
	BypassMode string `json:"bypass_mode"` // always (default), pull_request or exempt
}

// Rule is one rule of a ruleset.
type Rule struct {
	Type string `json:"type"`
	// Parameters is GitHub's JSON as the policy states it: no defaults are filled in, and there are no nulls in known
	// parameters. In three places a name can stand in for an id, to be resolved in each organization:
	//
	//	required_status_checks[].app: SLUG    for integration_id
	//	workflows[].repository: NAME          for repository_id (a repository of that organization)
	//	required_reviewers[].team: SLUG       for reviewer: {id, type: Team}
	Parameters map[string]any `json:"parameters,omitempty"`
}

// TeamIDs returns the teams that the ruleset names by id, and not by slug.
func (r Ruleset) TeamIDs() (ids []int64) {
	for _, actor := range r.BypassActors {
		if actor.ActorType == "Team" {
			ids = append(ids, actor.ActorID)
		}
	}
	for _, rule := range r.Rules {
		ids = append(ids, rule.TeamIDs()...)
	}
	return ids
}

// TeamIDs returns the teams that the rule names by id: those that must review, and those that may dismiss reviews.
func (r Rule) TeamIDs() (ids []int64) {
	restriction, _ := r.Parameters["dismissal_restriction"].(map[string]any)
	actors := rulespec.Objects(restriction["allowed_actors"])
	for _, entry := range rulespec.Objects(r.Parameters["required_reviewers"]) {
		reviewer, _ := entry["reviewer"].(map[string]any)
		actors = append(actors, reviewer)
	}
	for _, actor := range actors {
		id, isNumber := actor["id"].(float64)
		if isNumber && actor["type"] == "Team" {
			ids = append(ids, int64(id))
		}
	}
	return ids
}
