package classic

import (
	"cmp"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/protection"
	"github.com/plumbline-app/plumbline/internal/github/facts"
)

type object = map[string]any

// rule is a classic rule as GraphQL shows it.
type rule struct {
	ID string `json:"id"`
	// Number grows with each new rule, and so tells which is older.
	Number int64 `json:"databaseId"`
	settings
	Checks []struct {
		Context string
		App     *actor
	} `json:"requiredStatusChecks"`
	Pushers      allowances `json:"pushAllowances"`
	Dismissers   allowances `json:"reviewDismissalAllowances"`
	ReviewExempt allowances `json:"bypassPullRequestAllowances"`
	ForcePushers allowances `json:"bypassForcePushAllowances"`
}

// settings are the fields that GraphQL reads and writes under the same names.
type settings struct {
	Pattern              string   `json:"pattern"`
	EnforceAdmins        bool     `json:"isAdminEnforced,omitempty"`
	AllowForcePushes     bool     `json:"allowsForcePushes,omitempty"`
	AllowDeletions       bool     `json:"allowsDeletions,omitempty"`
	LinearHistory        bool     `json:"requiresLinearHistory,omitempty"`
	Signatures           bool     `json:"requiresCommitSignatures,omitempty"`
	Lock                 bool     `json:"lockBranch,omitempty"`
	AllowForkSyncing     bool     `json:"lockAllowsFetchAndMerge,omitempty"`
	ResolveConversations bool     `json:"requiresConversationResolution,omitempty"`
	RequireReviews       bool     `json:"requiresApprovingReviews,omitempty"`
	ReviewCount          *int     `json:"requiredApprovingReviewCount,omitempty"`
	DismissStale         bool     `json:"dismissesStaleReviews,omitempty"`
	CodeOwners           bool     `json:"requiresCodeOwnerReviews,omitempty"`
	LastPush             bool     `json:"requireLastPushApproval,omitempty"`
	RestrictDismissals   bool     `json:"restrictsReviewDismissals,omitempty"`
	RequireChecks        bool     `json:"requiresStatusChecks,omitempty"`
	StrictChecks         bool     `json:"requiresStrictStatusChecks"` // stated, since a new rule may start with it on
	RequireDeployments   bool     `json:"requiresDeployments,omitempty"`
	Environments         []string `json:"requiredDeploymentEnvironments,omitempty"`
	RestrictPushes       bool     `json:"restrictsPushes,omitempty"`
	BlockCreations       bool     `json:"blocksCreations,omitempty"`
}

// allowances is one of a rule's lists of actors. GitHub may show a null in place of an App.
type allowances facts.List[struct{ Actor *actor }]

// UnmarshalJSON fails for a list that is not whole.
func (a *allowances) UnmarshalJSON(data []byte) error {
	return (*facts.List[struct{ Actor *actor }])(a).UnmarshalJSON(data)
}

// actor is a User, a Team or an App.
type actor struct {
	Type   string `json:"__typename"`
	NodeID string `json:"id"`
	ID     int64  `json:"databaseId"`
	Name   string `json:"name"`
}

// shown returns the actors that GitHub names, in a fixed order.
func (a allowances) shown() (actors []actor) {
	for _, allowance := range a {
		if allowance.Actor != nil {
			actors = append(actors, *allowance.Actor)
		}
	}
	slices.SortFunc(actors, func(a, b actor) int { return cmp.Compare(a.NodeID, b.NodeID) })
	return actors
}

func (r rule) hidesActors() bool {
	all := slices.Concat(r.Pushers, r.Dismissers, r.ReviewExempt, r.ForcePushers)
	return len(all.shown()) < len(all)
}

// creation is the input that makes a rule again, but for the repository. A change holds it for undo.
type creation struct {
	settings
	Checks       []createdCheck `json:"requiredStatusChecks,omitempty"`
	Pushers      []string       `json:"pushActorIds,omitempty"`
	Dismissers   []string       `json:"reviewDismissalActorIds,omitempty"`
	ReviewExempt []string       `json:"bypassPullRequestActorIds,omitempty"`
	ForcePushers []string       `json:"bypassForcePushActorIds,omitempty"`
}

type createdCheck struct {
	Context string `json:"context"`
	AppID   string `json:"appId"`
}

func (r rule) creation() creation {
	ids := func(list allowances) []string { return each(list.shown(), func(a actor) string { return a.NodeID }) }
	made := creation{
		settings: r.settings, Pushers: ids(r.Pushers), Dismissers: ids(r.Dismissers), ReviewExempt: ids(r.ReviewExempt),
		ForcePushers: ids(r.ForcePushers),
	}
	for _, check := range r.Checks {
		// Without "any", GitHub would tie the check to the App that last reported it.
		made.Checks = append(made.Checks, createdCheck{check.Context, cmp.Or(check.App, &actor{NodeID: "any"}).NodeID})
	}
	slices.SortFunc(made.Checks, func(a, b createdCheck) int {
		return cmp.Or(cmp.Compare(a.Context, b.Context), cmp.Compare(a.AppID, b.AppID))
	})
	return made
}

// spelling is how a ruleset refers to an actor, and to the App of a check.
type spelling struct{ bypass, source func(actor) object }

// byID spells actors as GitHub's rulesets do.
func byID() spelling {
	return spelling{
		bypass: func(a actor) object {
			return object{"actor_type": strings.Replace(a.Type, "App", "Integration", 1), "actor_id": a.ID}
		},
		source: func(a actor) object { return object{"integration_id": a.ID} },
	}
}

// byName spells actors as a policy does.
func byName() spelling {
	named := func(a actor) object { return object{strings.ToLower(a.Type): a.Name} }
	return spelling{bypass: named, source: named}
}

// parts returns the rulesets that do what the rule does. An actor that GitHub hides is exempt from none of them.
func (r rule) parts(spell spelling) []protection.Part {
	actors := func(list allowances) []any { return each(list.shown(), func(a actor) any { return spell.bypass(a) }) }
	c := protection.Classic{
		EnforceAdmins: r.EnforceAdmins, AllowDeletions: r.AllowDeletions, LinearHistory: r.LinearHistory, Signatures: r.Signatures,
		Lock: r.Lock, AllowForkSyncing: r.AllowForkSyncing, ResolveConversations: r.ResolveConversations,
		RestrictPushes: r.RestrictPushes, BlockCreations: r.BlockCreations, Pushers: actors(r.Pushers),
		AllowForcePushes: r.AllowForcePushes && len(r.ForcePushers) == 0, ForcePushers: actors(r.ForcePushers),
		StrictChecks: r.StrictChecks,
	}
	// GitHub may keep the values below a switch that is off.
	if r.RequireDeployments {
		c.Deployments = r.Environments
	}
	if r.RequireChecks {
		c.Checks = r.requiredChecks(spell)
	}
	if r.RequireReviews {
		c.Reviews = &protection.Reviews{
			Count: cmp.Or(r.ReviewCount, new(0)), DismissStale: r.DismissStale, CodeOwners: r.CodeOwners, LastPush: r.LastPush,
			RestrictDismissals: r.RestrictDismissals, Exempt: actors(r.ReviewExempt),
		}
		for _, a := range r.Dismissers.shown() {
			// A ruleset knows an App here by its installation, which a classic rule does not show.
			if a.Type != "App" {
				c.Reviews.Dismissers = append(c.Reviews.Dismissers, object{"type": a.Type, "id": a.ID})
			}
		}
	}
	return c.Parts()
}

func (r rule) requiredChecks(spell spelling) (checks []any) {
	for _, check := range r.Checks {
		entry := object{}
		if check.App != nil {
			entry = spell.source(*check.App)
		}
		entry["context"] = check.Context
		checks = append(checks, entry)
	}
	return checks
}

// overrides reports whether r may apply to a branch in place of other. Only one classic rule applies to a branch: the one with
// its exact name, or else the oldest that matches.
func (r rule) overrides(other rule) bool {
	return !isExact(other.Pattern) && (isExact(r.Pattern) || r.Number < other.Number) && mayOverlap(r.Pattern, other.Pattern)
}

func each[T, U any](items []T, convert func(T) U) (converted []U) {
	for _, item := range items {
		converted = append(converted, convert(item))
	}
	return converted
}
