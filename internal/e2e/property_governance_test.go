package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

type (
	propertyFields = map[string]any
	// propertyMenu gives the values that each field can take.
	propertyMenu map[string][]any
)

func (m propertyMenu) withSwitches(names ...string) propertyMenu {
	for _, name := range names {
		m[name] = []any{true, false}
	}
	return m
}

// some draws values for about half of the fields, and for one at least.
func (m propertyMenu) some(t *rapid.T) propertyFields {
	names, drawn := slices.Sorted(maps.Keys(m)), propertyFields{}
	for _, name := range append(propertySome(t, names...), propertyPick(t, names...)) {
		drawn[name] = propertyPick(t, m[name]...)
	}
	return drawn
}

// propertyOverlay is the goal of a policy that gives some fields to some entries of the snapshot. The entries' other
// fields must stay as they were, apart from the free ones. In a new entry only the given fields are checked.
func propertyOverlay(policy propertyFields, wants map[string]propertyFields, free ...string) propertyGoal {
	decode := func(text string) (fields propertyFields) {
		_ = json.Unmarshal([]byte(text), &fields)
		for _, name := range free {
			delete(fields, name)
		}
		return fields
	}
	declares := func(repo, key string) bool { return wants[strings.TrimSuffix("acme/"+repo, "/")+":"+key] != nil }
	return propertyGoal{policy: policy, declares: declares, expect: func(w *world, _ *simulator.Org) func(*testing.T, planned) {
		before := w.Snapshot()
		return func(t *testing.T, _ planned) {
			after := w.Snapshot()
			for entry, stated := range wants {
				got, want := decode(after[entry]), decode(before[entry])
				if want == nil {
					want = propertyFields{}
					maps.Copy(want, got)
				}
				encoded, _ := json.Marshal(stated)
				maps.Copy(want, decode(string(encoded)))
				if !reflect.DeepEqual(got, want) {
					t.Errorf("%s is %v, want %v", entry, got, want)
				}
			}
		}
	}}
}

// propertyEachRound draws a goal for most rounds.
func propertyEachRound(t *rapid.T, arrange func(*world, *simulator.Org), goal func() propertyGoal) propertyAspect {
	aspect := propertyAspect{arrange: arrange}
	for round := range propertyRounds {
		if !propertyChance(t, 5) {
			aspect.rounds[round] = goal()
		}
	}
	return aspect
}

func propertyOrganization(t *rapid.T, _ propertyOrg) propertyAspect {
	menu := propertyMenu{
		"default_repository_permission": {"none", "read", "write"}, "company": {"Acme", "007"},
		"billing_email": {"a@acme.example", "b@acme.example"},
	}.withSwitches("members_can_create_pages", "members_can_fork_private_repositories", "deploy_keys_enabled_for_repositories",
		"members_can_create_private_repositories", "secret_scanning_push_protection_custom_link_enabled")
	start := menu.some(t)
	return propertyEachRound(t, func(w *world, _ *simulator.Org) { w.As("ann").Patch("/orgs/acme", start) }, func() propertyGoal {
		settings := menu.some(t)
		return propertyOverlay(propertyFields{"organization": settings}, map[string]propertyFields{"acme:settings": settings})
	})
}

func propertyActions(t *rapid.T, org propertyOrg) propertyAspect {
	// The simulator keeps patterns in falling order.
	allowed := propertyMenu{"patterns_allowed": {[]string{}, []string{"acme/*"},
		[]string{"docker/*", "acme/*"}}}.withSwitches("verified_allowed")
	workflow := propertyMenu{"default_workflow_permissions": {"read", "write"}}.withSwitches("can_approve_pull_request_reviews")
	start := propertyFields{
		"enabled_repositories": propertyPick(t, "all", "selected"), "allowed_actions": propertyPick(t, "all", "local_only", "selected"),
		"sha_pinning_required": propertyChance(t, 2),
	}
	startAllowed, startWorkflow := allowed.some(t), workflow.some(t)
	return propertyEachRound(t, func(w *world, _ *simulator.Org) {
		w.As("ann").Put(govActions, `{"enabled_repositories":"all","allowed_actions":"selected"}`)
		w.As("ann").Put(govActions+"/selected-actions", startAllowed)
		w.As("ann").Put(govActions+"/workflow", startWorkflow)
		w.As("ann").Put(govActions, start)
	}, func() propertyGoal {
		permissions := propertyMenu{"allowed_actions": {"all", "selected"}}.withSwitches("sha_pinning_required").some(t)
		wants, spec := map[string]propertyFields{"acme:actions": permissions, "acme:actions/workflow": workflow.some(t)},
			propertyFields{}
		if permissions["allowed_actions"] == "selected" {
			wants["acme:actions/selected-actions"] = allowed.some(t)
		}
		for _, fields := range wants {
			maps.Copy(spec, fields)
		}
		if propertyChance(t, 2) {
			return propertyOverlay(propertyFields{"actions": spec}, wants)
		}
		selector, picked := propertySelection(t, org)
		spec["repos"], permissions["enabled_repositories"] = selector, "selected"
		return propertyAlso(propertyOverlay(propertyFields{"actions": spec}, wants),
			func(_, key string) bool { return key == "actions/repositories" },
			func(t *testing.T, w *world, _ *simulator.Org) {
				list := string(w.Get(govActions + "/repositories").Body)
				for name, repo := range org.repos {
					if enabled := strings.Contains(list, fmt.Sprintf(`"name":%q`, name)); !repo.Archived &&
						enabled != slices.Contains(picked, name) {
						t.Errorf("Actions is enabled on %s: %t", name, enabled)
					}
				}
			})
	})
}

// propertyAlso lets a goal declare more, and adds a check.
func propertyAlso(goal propertyGoal, declares func(repo, key string) bool,
	check func(*testing.T, *world, *simulator.Org)) propertyGoal {
	return propertyGoal{
		policy:   goal.policy,
		declares: func(repo, key string) bool { return goal.declares(repo, key) || declares(repo, key) },
		expect: func(w *world, org *simulator.Org) func(*testing.T, planned) {
			first := goal.expect(w, org)
			return func(t *testing.T, shown planned) {
				first(t, shown)
				check(t, w, org)
			}
		},
	}
}

func propertyDefinitions(t *rapid.T, _ propertyOrg) propertyAspect {
	draw := func() propertyFields {
		definition := propertyMenu{
			"description": {"Who runs it", "1.10"}, "values_editable_by": {"org_actors", "org_and_repo_actors"},
		}.withSwitches("require_explicit_values").some(t)
		definition["value_type"], definition["allowed_values"] = "single_select", propertyPick(t, []string{"no"}, []string{"no", "on"})
		return definition
	}
	start, exists := draw(), propertyChance(t, 2)
	return propertyEachRound(t, func(w *world, _ *simulator.Org) {
		w.As("ann").Put("/orgs/acme/properties/schema/theirs", start)
		if exists {
			w.As("ann").Put(govTier, start)
		}
	}, func() propertyGoal {
		definition := draw()
		return propertyOverlay(propertyFields{"properties": propertyEntry("tier", definition)},
			map[string]propertyFields{"acme:properties/tier": definition})
	})
}

// propertyEntry returns a list of one named item.
func propertyEntry(name string, parts ...propertyFields) []propertyFields {
	entry := propertyFields{"name": name}
	for _, part := range parts {
		maps.Copy(entry, part)
	}
	return []propertyFields{entry}
}

func propertyRepositories(t *rapid.T, org propertyOrg) propertyAspect {
	menu := propertyMenu{"homepage": {"https://acme.example", "https://docs.acme.example"}, "description": {"", "Ours"}}.
		withSwitches("has_wiki", "has_issues", "delete_branch_on_merge", "allow_merge_commit", "allow_squash_merge",
			"web_commit_signoff_required")
	starts, alerting := map[string]propertyFields{}, propertySome(t, org.names()...)
	for _, name := range org.names() {
		starts[name] = menu.some(t)
	}
	return propertyEachRound(t, func(w *world, o *simulator.Org) {
		for name, start := range starts {
			w.As("ann").Patch(o.Repo(name).Path(), start)
		}
		for _, name := range alerting {
			w.As("ann").Put(o.Repo(name).Path()+"/vulnerability-alerts", nil)
		}
	}, func() propertyGoal {
		selector, picked := propertySelection(t, org)
		picked = slices.DeleteFunc(picked, func(name string) bool { return org.repos[name].Archived })
		settings, alerts, wants := menu.some(t), propertyChance(t, 2), map[string]propertyFields{}
		for _, name := range picked {
			wants["acme/"+name+":settings"] = settings
		}
		stated := maps.Clone(settings)
		stated["vulnerability_alerts"] = alerts
		policy := propertyFields{"repositories": propertyEntry("hygiene", propertyFields{"repos": selector, "settings": stated})}
		return propertyAlso(propertyOverlay(policy, wants, "security_and_analysis"),
			func(repo, key string) bool { return key == "vulnerability_alerts" && slices.Contains(picked, repo) },
			func(t *testing.T, _ *world, o *simulator.Org) {
				for _, name := range picked {
					if got := o.Repo(name).Setting("vulnerability_alerts"); got != alerts {
						t.Errorf("%s has alerts: %v", name, got)
					}
				}
			})
	})
}

func propertyCodeSecurity(t *rapid.T, org propertyOrg) propertyAspect {
	statuses := []any{"enabled", "disabled", "not_set"}
	menu := propertyMenu{"secret_scanning": statuses, "private_vulnerability_reporting": statuses,
		"enforcement": {"enforced", "unenforced"}}
	start, exists := propertyEntry("baseline", menu.some(t), propertyFields{"dependabot_alerts": "not_set"})[0], propertyChance(t, 2)
	// A repository keeps the configuration when it leaves the selection, and so still follows its settings.
	var attached []string
	return propertyEachRound(t, func(w *world, _ *simulator.Org) {
		w.As("ann").Post(govConfigs, `{"name":"theirs"}`)
		if exists {
			w.As("ann").Post(govConfigs, start)
		}
	}, func() propertyGoal {
		selector, picked := propertySelection(t, org)
		settings := menu.some(t)
		if propertyChance(t, 2) {
			settings["default_for_new_repos"] = propertyPick(t, "all", "public")
		}
		attached = slices.Concat(attached, picked)
		following := attached
		policy := propertyFields{"code_security": propertyEntry("baseline", settings, propertyFields{"repos": selector})}
		return propertyAlso(propertyOverlay(policy, map[string]propertyFields{"acme:code_security/baseline": settings}),
			func(repo, key string) bool {
				return key == "code_security" && slices.Contains(picked, repo) || key == "settings" && slices.Contains(following, repo)
			},
			func(t *testing.T, _ *world, o *simulator.Org) {
				for _, name := range picked {
					if got, status := o.Repo(name).Configuration(); got != "baseline" && !org.repos[name].Archived {
						t.Errorf("%s has the configuration %q (%s)", name, got, status)
					}
				}
			})
	})
}
