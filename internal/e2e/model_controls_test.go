package e2e

import (
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

// modelControl is one control in the model test. To add a kind of control to the test, add one to modelControls.
type modelControl struct {
	// key is the policy's key for the control, and entry is what stands under it.
	key   string
	entry func(modelPolicy) string
	// gives names the protections that a policy gives a repository, and has those that GitHub gives it now. The two
	// are worked out apart from the product's own code.
	gives func(modelPolicy, modelRepo) []string
	has   func(*model, simulator.Snapshot, *simulator.Repo) []string
	// tamper takes some protection away, in the org or in the repository.
	tamper func(*model, *simulator.Repo)
}

// modelPolicy is all that the model test varies in its policy.
type modelPolicy struct {
	reviews, maxChanges int
	level, selector     string
	// pushes is the name of the second ruleset, and host the registry's.
	pushes, host string
	permission   string
	// stages is empty for a policy without `rollout`.
	stages string
}

// modelRepo is what a selector can know of a repository.
type modelRepo struct {
	*simulator.Repo
	prod, public, archived, gone bool
}

const (
	everyRepo = "{}"
	byTopic   = "{topics: [prod]}"
	byPrivacy = "{visibility: [private]}"
)

func (r modelRepo) in(selector string) bool {
	return selector == everyRepo || selector == byTopic && r.prod || selector == byPrivacy && !r.public
}

func when(holds bool, protections ...string) []string {
	if !holds {
		return nil
	}
	return protections
}

func upTo(unit string, count int) (protections []string) {
	for n := 1; n <= count; n++ {
		protections = append(protections, fmt.Sprint(unit, " ", n))
	}
	return protections
}

func modelControls() []modelControl {
	const defaultBranch = `conditions: {ref_name: {include: ["~DEFAULT_BRANCH"]}}`
	return []modelControl{{
		key: "rulesets",
		entry: func(p modelPolicy) string {
			return fmt.Sprintf(`[{name: main, level: %s, repos: %s, %s, bypass_actors: [{team: platform}],
				rules: [{type: pull_request, parameters: {required_approving_review_count: %d}}, {type: deletion}]},
				{name: %s, level: repo, repos: %s, %[3]s, rules: [{type: non_fast_forward}]}]`,
				p.level, p.selector, defaultBranch, p.reviews, p.pushes, byTopic)
		},
		gives: func(p modelPolicy, r modelRepo) []string {
			return slices.Concat(when(r.in(p.selector), append(upTo("review", p.reviews), "deletion")...),
				when(r.prod, "non_fast_forward"))
		},
		has: func(_ *model, _ simulator.Snapshot, r *simulator.Repo) (protections []string) {
			for _, rule := range r.RulesOn("main") {
				reviews, _ := rule.Parameters["required_approving_review_count"].(float64)
				protections = append(append(protections, rule.Type), upTo("review", int(reviews))...)
			}
			return protections
		},
		tamper: func(m *model, r *simulator.Repo) {
			if all := append(m.org.Rulesets(), r.Rulesets()...); len(all) > 0 {
				body := pick(m, `{"enforcement": "disabled"}`, `{"rules": []}`, `{"bypass_actors": []}`)
				m.As("mallory").Try(pick(m, "PUT", "PUT", "DELETE"), pick(m, all...).Path, body)
			}
		},
	}, {
		key: "registries",
		entry: func(p modelPolicy) string {
			return fmt.Sprintf(`[{name: npm, registry_type: npm_registry, secret: NPM, url: "https://%s", visibility: selected,
			    repos: %s}]`,
				p.host, byTopic)
		},
		gives: func(p modelPolicy, r modelRepo) []string { return append(when(r.prod, "npm"), "npm at "+p.host) },
		has: func(m *model, _ simulator.Snapshot, r *simulator.Repo) (protections []string) {
			for _, registry := range m.org.Registries() {
				protections = append(protections, "npm at "+strings.TrimPrefix(fmt.Sprint(registry.Fields["url"]), "https://"))
				protections = append(protections, when(slices.Contains(registry.RepoIDs, r.ID), "npm")...)
			}
			return protections
		},
		tamper: func(m *model, _ *simulator.Repo) {
			for _, registry := range m.org.Registries() {
				m.As("mallory").Try("PATCH", registryPath+"/"+registry.Name, `{"url": "https://evil.example"}`)
			}
		},
	}, {
		key:   "oidc",
		entry: func(modelPolicy) string { return "{include_claim_keys: [repo, context, job_workflow_ref]}" },
		gives: func(modelPolicy, modelRepo) []string { return []string{"job_workflow_ref"} },
		has:   func(_ *model, _ simulator.Snapshot, r *simulator.Repo) []string { return r.SubjectKeys() },
		tamper: func(m *model, r *simulator.Repo) {
			m.As("mallory").Try("PUT", r.Path()+oidcPath, `{"use_default": true}`)
		},
	}, {
		key:   "organization",
		entry: func(p modelPolicy) string { return "{default_repository_permission: " + p.permission + "}" },
		gives: func(p modelPolicy, _ modelRepo) []string {
			return append(when(p.permission == "none", "no read"), "no write")
		},
		has: func(_ *model, now simulator.Snapshot, _ *simulator.Repo) []string {
			is := func(permission string) bool {
				return strings.Contains(now["acme:settings"], `"default_repository_permission":"`+permission+`"`)
			}
			return slices.Concat(when(is("none"), "no read", "no write"), when(is("read"), "no write"))
		},
		tamper: func(m *model, _ *simulator.Repo) {
			m.As("mallory").Try("PATCH", "/orgs/acme", `{"default_repository_permission": "admin"}`)
		},
	}, {
		key:   "actions",
		entry: func(modelPolicy) string { return "{default_workflow_permissions: read}" },
		gives: func(modelPolicy, modelRepo) []string { return []string{"read-only token"} },
		has: func(_ *model, now simulator.Snapshot, _ *simulator.Repo) []string {
			return when(strings.Contains(now["acme:actions/workflow"], `"default_workflow_permissions":"read"`), "read-only token")
		},
		tamper: func(m *model, _ *simulator.Repo) {
			m.As("mallory").Try("PUT", "/orgs/acme/actions/permissions/workflow", `{"default_workflow_permissions": "write"}`)
		},
	}, {
		key: "repositories",
		entry: func(modelPolicy) string {
			return "[{name: signed, repos: " + byPrivacy + `, settings: {web_commit_signoff_required: true}},
				{name: tiered, properties: {tier: gold}}, {name: gold, repos: {properties: {tier: gold}}, settings: {has_wiki: false}}]`
		},
		gives: func(_ modelPolicy, r modelRepo) []string {
			return append(when(!r.public, "sign-off"), "tier gold", "no wiki")
		},
		has: func(_ *model, _ simulator.Snapshot, r *simulator.Repo) []string {
			return slices.Concat(when(r.Setting("web_commit_signoff_required") == true, "sign-off"),
				when(r.Property("tier") == "gold", "tier gold"), when(r.Setting("has_wiki") == false, "no wiki"))
		},
		tamper: func(m *model, r *simulator.Repo) {
			m.As("mallory").Try("PATCH", r.Path(), `{"web_commit_signoff_required": false}`)
			m.As("mallory").Try("PATCH", r.Path()+"/properties/values", `{"properties": [{"property_name": "tier", "value": "tin"}]}`)
		},
	}, {
		key: "code_security",
		entry: func(modelPolicy) string {
			return "[{name: baseline, dependency_graph: enabled, repos: " + byTopic + "}]"
		},
		gives: func(_ modelPolicy, r modelRepo) []string { return when(r.prod, "configuration baseline") },
		has: func(_ *model, _ simulator.Snapshot, r *simulator.Repo) []string {
			name, _ := r.Configuration()
			return []string{"configuration " + name}
		},
		tamper: func(m *model, r *simulator.Repo) {
			m.As("mallory").Try("DELETE", "/orgs/acme/code-security/configurations/detach",
				fmt.Sprintf(`{"selected_repository_ids":[%d]}`, r.ID))
		},
	}, {
		key:   "tokens",
		entry: func(modelPolicy) string { return "{mode: enforce, max_lifetime: 90d}" },
		gives: func(modelPolicy, modelRepo) []string { return []string{"no endless token"} },
		has: func(m *model, _ simulator.Snapshot, _ *simulator.Repo) []string {
			return when(len(m.org.Tokens()) == 0, "no endless token")
		},
		tamper: func(m *model, _ *simulator.Repo) { m.org.GrantToken(simulator.FineGrainedToken{Login: "mallory"}) },
	}, {
		key: "members",
		entry: func(modelPolicy) string {
			return "{mode: enforce, owners: [" + simulator.Owner + "], members: [dana, eve]}"
		},
		gives: func(modelPolicy, modelRepo) []string { return []string{"an owner", "eve is no owner"} },
		has: func(m *model, _ simulator.Snapshot, _ *simulator.Repo) []string {
			isOwner := func(login string) bool { return m.org.Membership(login) == "admin" }
			return slices.Concat(when(isOwner(simulator.Owner), "an owner"), when(!isOwner("eve"), "eve is no owner"))
		},
		tamper: func(m *model, _ *simulator.Repo) {
			m.As("mallory").Try("PUT", "/orgs/acme/memberships/eve", `{"role": "admin"}`)
		},
	}, {
		key:   "teams",
		entry: func(modelPolicy) string { return "[{name: ops, members: [dana], others: delete}]" },
		gives: func(modelPolicy, modelRepo) []string { return []string{"dana is in ops", "eve is not in ops"} },
		has: func(m *model, _ simulator.Snapshot, _ *simulator.Repo) []string {
			roles := m.org.Team("ops").Members
			return slices.Concat(when(roles["dana"] != "", "dana is in ops"), when(roles["eve"] == "", "eve is not in ops"))
		},
		tamper: func(m *model, _ *simulator.Repo) {
			const team = "/orgs/acme/teams/ops"
			m.As("mallory").Try("PUT", team+"/memberships/eve", "{}")
			m.As("mallory").Try("DELETE", team+pick(m, "", "/memberships/dana"), "")
		},
	}, {
		key: "labels",
		entry: func(modelPolicy) string {
			return "[{name: all, labels: [{name: bug}], others: delete}, {name: prod, labels: [{name: outage}], repos: " + byTopic + "}]"
		},
		gives: func(_ modelPolicy, r modelRepo) []string { return append(when(r.prod, "label outage"), "label bug") },
		has: func(_ *model, _ simulator.Snapshot, r *simulator.Repo) (protections []string) {
			for _, label := range r.Labels() {
				protections = append(protections, "label "+label.Name)
			}
			return protections
		},
		tamper: func(m *model, r *simulator.Repo) {
			m.As("mallory").Try(pick(m, "PATCH", "DELETE"), r.Path()+"/labels/"+pick(m, "bug", "outage"), `{"new_name": "other"}`)
		},
	}, {
		key: "autolinks",
		entry: func(p modelPolicy) string {
			return "[{name: jira, key_prefix: JIRA-, url_template: 'https://" + p.host + "/<num>'}]"
		},
		gives: func(p modelPolicy, _ modelRepo) []string { return []string{"link to https://" + p.host + "/<num>"} },
		has: func(_ *model, _ simulator.Snapshot, r *simulator.Repo) (protections []string) {
			for _, link := range r.Autolinks() {
				protections = append(protections, "link to "+link.URLTemplate)
			}
			return protections
		},
		tamper: func(m *model, r *simulator.Repo) {
			for _, link := range r.Autolinks() {
				m.As("mallory").Try("DELETE", fmt.Sprintf("%s/autolinks/%d", r.Path(), link.ID), nil)
			}
		},
	}, {
		key: "environments",
		entry: func(p modelPolicy) string {
			return fmt.Sprintf("[{name: production, repos: %s, wait_timer: %d, branches: [main]}]", byTopic, p.reviews)
		},
		gives: func(p modelPolicy, r modelRepo) []string {
			return when(r.prod, append(upTo("minute", p.reviews), "branch:main")...)
		},
		has: func(_ *model, _ simulator.Snapshot, r *simulator.Repo) []string {
			production := r.Environment("production")
			return append(upTo("minute", production.WaitTimer), production.Patterns...)
		},
		tamper: func(m *model, r *simulator.Repo) {
			m.As("mallory").Try(pick(m, "PUT", "DELETE"), r.Path()+"/environments/production",
				`{"wait_timer": 0, "deployment_branch_policy": null}`)
		},
	}, {
		key: "files",
		entry: func(modelPolicy) string {
			return "[{name: license, path: LICENSE, source: LICENSE, repos: " + byTopic + "}]"
		},
		gives: func(_ modelPolicy, r modelRepo) []string { return when(r.prod, "a license, or a pull request for one") },
		has: func(_ *model, _ simulator.Snapshot, r *simulator.Repo) []string {
			isProposed := slices.ContainsFunc(r.Pulls(), (*simulator.Pull).IsOpen)
			return when(isProposed || r.File("", "LICENSE") != "", "a license, or a pull request for one")
		},
		tamper: func(_ *model, r *simulator.Repo) {
			if pulls := r.Pulls(); len(pulls) > 0 && pulls[len(pulls)-1].IsOpen() {
				pulls[len(pulls)-1].Merge()
			}
			r.Commit(simulator.Commit{By: "mallory", Remove: []string{"LICENSE"}})
		},
	}, {
		key: "access",
		entry: func(modelPolicy) string {
			return "[{name: all, others: {outside: none}}, {name: prod, teams: {platform: write}, repos: " + byTopic + "}]"
		},
		gives: func(_ modelPolicy, r modelRepo) []string {
			return append(when(r.prod, "platform writes"), "no outsider")
		},
		has: func(_ *model, _ simulator.Snapshot, r *simulator.Repo) []string {
			grants := r.Grants()
			return append(when(grants["team:platform"] == "write", "platform writes"), when(grants["outsider"] == "", "no outsider")...)
		},
		tamper: func(m *model, r *simulator.Repo) {
			if pick(m, true, false) {
				m.As("mallory").Try("DELETE", "/orgs/acme/teams/platform"+r.Path(), nil)
				return
			}
			r.AddCollaborator("outsider", "read")
			m.As("mallory").Try("PUT", r.Path()+"/collaborators/outsider", `{"permission": "admin"}`)
		},
	}, {
		key:   "variables",
		entry: func(p modelPolicy) string { return "[{name: HOST, level: repo, value: " + p.host + "}]" },
		gives: func(p modelPolicy, _ modelRepo) []string { return []string{"HOST is " + p.host} },
		has: func(_ *model, _ simulator.Snapshot, r *simulator.Repo) []string {
			host, exists := r.Values()["actions/variables/HOST"]
			return when(exists, "HOST is "+host.Text)
		},
		tamper: func(m *model, r *simulator.Repo) {
			m.As("mallory").Try(pick(m, "PATCH", "DELETE"), r.Path()+"/actions/variables/HOST", `{"value": "evil.example"}`)
		},
	}, {
		key:   "secrets",
		entry: func(modelPolicy) string { return "[{name: SONAR, secret: NPM, repos: " + byPrivacy + "}]" },
		gives: func(_ modelPolicy, r modelRepo) []string { return when(!r.public, "SONAR") },
		has: func(m *model, _ simulator.Snapshot, r *simulator.Repo) []string {
			return when(slices.Contains(m.org.Values()["actions/secrets/SONAR"].RepoIDs, r.ID), "SONAR")
		},
		tamper: func(m *model, _ *simulator.Repo) {
			m.As("mallory").Try(pick(m, "PUT", "DELETE"), "/orgs/acme/actions/secrets/SONAR", `{"visibility": "selected"}`)
		},
	}, {
		key: "webhooks",
		entry: func(p modelPolicy) string {
			return "[{name: siem, url: 'https://" + p.host + "/hook', secret: NPM, events: [push]}]"
		},
		gives: func(p modelPolicy, _ modelRepo) []string {
			return []string{"signed events to https://" + p.host + "/hook"}
		},
		has: func(m *model, _ simulator.Snapshot, _ *simulator.Repo) (protections []string) {
			for _, hook := range m.org.Hooks() {
				protections = append(protections, when(hook.Active && hook.Secret != "", "signed events to "+hook.URL)...)
			}
			return protections
		},
		tamper: func(m *model, _ *simulator.Repo) {
			for _, hook := range m.org.Hooks() {
				m.As("mallory").Try(pick(m, "PATCH", "DELETE"), fmt.Sprintf("/orgs/acme/hooks/%d", hook.ID), `{"active": false}`)
			}
		},
	}, {
		key:   "classic_protection",
		entry: func(modelPolicy) string { return "{mode: enforce}" },
		gives: func(_ modelPolicy, r modelRepo) []string {
			return append(when(r.prod, "no covered classic rule"), "its uncovered classic rule")
		},
		has: func(m *model, _ simulator.Snapshot, r *simulator.Repo) []string {
			has := func(pattern string) bool { return slices.Contains(r.ClassicPatterns(), pattern) }
			isKept := has("release/*") || !slices.Contains(m.hadClassic, r)
			return append(when(!has("main"), "no covered classic rule"), when(isKept, "its uncovered classic rule")...)
		},
		tamper: func(m *model, r *simulator.Repo) {
			for _, pattern := range []string{"main", "release/*"} {
				if !slices.Contains(r.ClassicPatterns(), pattern) && m.Get(r.Path()).Object()["archived"] == false {
					m.As("mallory").Protect(r, pattern, `"allowsDeletions": true`)
					m.hadClassic = append(m.hadClassic, r)
				}
			}
		},
	}, {
		key:   "deploy_keys",
		entry: func(modelPolicy) string { return "[{name: read-only, mode: enforce, allow: read}]" },
		gives: func(modelPolicy, modelRepo) []string { return []string{"no key that writes"} },
		has: func(_ *model, _ simulator.Snapshot, r *simulator.Repo) []string {
			writes := func(key simulator.DeployKey) bool { return !key.ReadOnly }
			return when(!slices.ContainsFunc(r.DeployKeys(), writes), "no key that writes")
		},
		tamper: func(m *model, r *simulator.Repo) {
			m.As("mallory").Try("POST", r.Path()+"/keys", fmt.Sprintf(`{"key": "ssh-ed25519 %012d"}`, r.ID))
		},
	}}
}

func (p modelPolicy) yaml() string {
	text := fmt.Sprintf("%slimits: {max_changes: %d}\nwaivers: {approvals: 0}\n", noRulesetsPolicy, p.maxChanges)
	if p.stages != "" {
		text += "rollout: {stages: [" + p.stages + "]}\n"
	}
	for _, c := range modelControls() {
		text += c.key + ": " + strings.Join(strings.Fields(c.entry(p)), " ") + "\n"
	}
	return text
}
