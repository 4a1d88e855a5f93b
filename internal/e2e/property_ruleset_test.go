package e2e

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

// propertyRuleset draws a ruleset in GitHub's JSON, which a policy takes too.
func propertyRuleset(t *rapid.T, name string) map[string]any {
	type object = map[string]any
	rules := append(propertySome(t,
		object{"type": "non_fast_forward"},
		object{"type": "required_signatures"},
		object{"type": "update", "parameters": object{"update_allows_fetch_and_merge": propertyChance(t, 2)}},
		object{"type": "pull_request", "parameters": object{
			"required_approving_review_count": propertyPick(t, 0, 1, 2), "dismiss_stale_reviews_on_push": propertyChance(t, 2),
			"require_code_owner_review": false, "require_last_push_approval": false, "required_review_thread_resolution": false,
		}},
		object{"type": "required_status_checks", "parameters": object{
			"strict_required_status_checks_policy": propertyChance(t, 2),
			"required_status_checks":               append(propertySome(t, object{"context": "lint"}), object{"context": "build"}),
		}},
	), object{"type": "deletion"})
	return object{
		"name": name, "target": "branch", "enforcement": propertyPick(t, "active", "active", "disabled"), "rules": rules,
		"conditions": object{"ref_name": object{
			"include": append(propertySome(t, "refs/heads/release/*"), "~DEFAULT_BRANCH"), "exclude": propertySome(t, "refs/heads/wip"),
		}},
		"bypass_actors": propertySome(t,
			object{"actor_type": "OrganizationAdmin", "bypass_mode": "always"},
			object{"actor_type": "RepositoryRole", "actor_id": 5, "bypass_mode": propertyPick(t, "always", "pull_request")},
		),
	}
}

func propertyRulesets(t *rapid.T, org propertyOrg) propertyAspect {
	// places are where the org's plan allows a ruleset; "" is the org.
	places := slices.DeleteFunc(append(org.names(), ""), func(repo string) bool {
		return org.plan == simulator.Free && org.repos[repo].Visibility != simulator.Public
	})
	existing := map[string][]map[string]any{}
	for _, place := range places {
		for _, name := range propertySome(t, "main", "review", "stray") {
			ruleset := propertyRuleset(t, name)
			if place == "" {
				ruleset["conditions"].(map[string]any)["repository_name"] = map[string]any{"include": []string{"svc-*"},
					"exclude": []string{}}
			}
			existing[place] = append(existing[place], ruleset)
		}
	}
	aspect := propertyAspect{arrange: func(w *world, o *simulator.Org) {
		for _, place := range places {
			path := "/orgs/acme"
			if place != "" {
				path = o.Repo(place).Path()
			}
			for _, ruleset := range existing[place] {
				w.As("ann").Post(path+"/rulesets", ruleset)
			}
		}
	}}

	declared := map[string]bool{} // "PLACE NAME", in any round so far
	for round := range propertyRounds {
		items, homes := []map[string]any{}, map[string][]string{}
		for _, name := range propertySome(t, "main", "review") {
			item := propertyRuleset(t, name)
			level := propertyPick(t, "auto", "auto", "org", "repo")
			item["level"] = level
			item["repos"], homes[name] = propertySelection(t, org)
			if level == "org" || level == "auto" && org.plan != simulator.Free {
				homes[name] = []string{""}
			}
			for _, place := range homes[name] {
				declared[place+" "+name] = true
			}
			items = append(items, item)
		}
		soFar := maps.Clone(declared)
		check := func(t *testing.T, o *simulator.Org) {
			for _, item := range items {
				for _, place := range homes[item["name"].(string)] {
					if slices.Contains(places, place) && !org.repos[place].Archived {
						propertyCheckRuleset(t, o, place, item)
					}
				}
			}
		}
		aspect.rounds[round] = propertyGoal{
			policy: map[string]any{"rulesets": items},
			declares: func(repo, key string) bool {
				name, isRuleset := strings.CutPrefix(key, "rulesets/")
				return isRuleset && soFar[repo+" "+name]
			},
			expect: func(_ *world, o *simulator.Org) func(*testing.T, planned) {
				return func(t *testing.T, _ planned) { check(t, o) }
			},
		}
	}
	return aspect
}

func propertyCheckRuleset(t *testing.T, org *simulator.Org, place string, want map[string]any) {
	name, rules := want["name"].(string), want["rules"].([]map[string]any)
	got := org.Ruleset(name)
	if place != "" {
		got = org.Repo(place).Ruleset(name)
	}
	lacks := slices.ContainsFunc(rules, func(rule map[string]any) bool { return got.Rule(rule["type"].(string)).Type == "" })
	if lacks || len(got.Rules) != len(rules) || got.Enforcement != want["enforcement"] ||
		len(got.BypassActors) != len(want["bypass_actors"].([]map[string]any)) {
		t.Errorf("acme/%s has the ruleset %+v, want %v", place, got, want)
	}
}
