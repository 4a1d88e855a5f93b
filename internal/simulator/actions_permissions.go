package simulator

import (
	"cmp"
	"errors"
	"maps"
	"net/http"
	"path"
	"reflect"
	"slices"
	"strings"
)

// An actionsResource is one of the endpoints under an org's Actions permissions.
type actionsResource struct {
	path     string
	initial  object
	required string
	allowed  choices
	// locked is the status that answers a change to a field that the enterprise locks.
	locked int
}

func actionsResources() []actionsResource {
	const repos = "enabled_repositories"
	return []actionsResource{
		{
			"", object{repos: "all", "allowed_actions": "all", "sha_pinning_required": false},
			repos, choices{repos: "all none selected", "allowed_actions": "all local_only selected"}, http.StatusConflict,
		},
		{
			"/selected-actions", object{"github_owned_allowed": true, "verified_allowed": false, "patterns_allowed": []any{}},
			"", nil, http.StatusConflict,
		},
		{
			"/workflow", object{"default_workflow_permissions": "write", "can_approve_pull_request_reviews": true},
			"", choices{"default_workflow_permissions": "read write"}, http.StatusConflict,
		},
		{
			"/fork-pr-contributor-approval", object{"approval_policy": "first_time_contributors"}, "approval_policy",
			choices{"approval_policy": "first_time_contributors_new_to_github first_time_contributors all_external_contributors"},
			http.StatusUnprocessableEntity,
		},
		{
			"/fork-pr-workflows-private-repos", object{
				"run_workflows_from_fork_pull_requests": false, "send_write_tokens_to_workflows": false,
				"send_secrets_and_variables": false, "require_approval_for_fork_pr_workflows": false,
			},
			"run_workflows_from_fork_pull_requests", nil, http.StatusForbidden,
		},
		{"/artifact-and-log-retention", object{"days": 90.0}, "days", nil, http.StatusConflict},
		{"/self-hosted-runners", object{repos: "all"}, repos, choices{repos: "all none selected"}, http.StatusConflict},
	}
}

const maxRetentionDays = 400

type actionsPermissions struct {
	settings map[string]object // by path
	repoIDs  []int64           // sorted
}

func (a *actionsPermissions) setDefaults() {
	for _, resource := range actionsResources() {
		put(&a.settings, resource.path, resource.initial)
	}
}

func (o *Org) recordActions(record recorder) {
	state := stateOf[actionsPermissions](o)
	for path, settings := range state.settings {
		record("actions"+path, settings)
	}
	record("actions/repositories", append([]int64{}, state.repoIDs...))
}

func (s *Sim) actionsPermissionRoutes() {
	const base = "/orgs/{org}/actions/permissions"
	read, write := needs("organization_administration", "read"), needs("organization_administration", "write")
	for _, resource := range actionsResources() {
		get, set := resource.get, resource.set
		if resource.path == "/selected-actions" {
			get, set = onlyIfSelected("allowed_actions", get), onlyIfSelected("allowed_actions", set)
		}
		s.route("GET "+base+resource.path, read, get)
		s.route("PUT "+base+resource.path, write, set)
	}
	s.route("GET "+base+"/repositories", read, onlyIfSelected("enabled_repositories", func(c *call) reply {
		ids := stateOf[actionsPermissions](c.org).repoIDs
		repos := filtered(c.org.repos, func(r *Repo) bool {
			_, enabled := slices.BinarySearch(ids, r.ID)
			return enabled
		})
		start := []byte(`{"total_count":` + formatID(int64(len(repos))) + `,"repositories":`)
		body := append(start, appendRepoPage(nil, c, repos, installationView)...)
		return ok(append(body, '}'))
	}))
	s.route("PUT "+base+"/repositories", write, onlyIfSelected("enabled_repositories", func(c *call) reply {
		repos, refusal := c.selectedRepos()
		if refusal != nil {
			return *refusal
		}
		stateOf[actionsPermissions](c.org).repoIDs = slices.Sorted(slices.Values(mapped(repos, func(r *Repo) int64 { return r.ID })))
		return noContent()
	}))
}

// selectedRepos returns the org's repositories that the body lists under selected_repository_ids.
func (c *call) selectedRepos() ([]*Repo, *reply) {
	var in struct {
		IDs []int64 `json:"selected_repository_ids"`
	}
	if err := c.decode(&in); err != nil {
		return nil, new(malformed(err))
	}
	repos := mapped(in.IDs, func(id int64) *Repo { return c.sim.repos[id] })
	if in.IDs == nil || slices.ContainsFunc(repos, func(r *Repo) bool { return r == nil || r.org != c.org }) {
		return nil, new(invalid("selected_repository_ids must list repositories of this organization"))
	}
	return repos, nil
}

func onlyIfSelected(field string, handle func(*call) reply) func(*call) reply {
	return func(c *call) reply {
		if stateOf[actionsPermissions](c.org).settings[""][field] != "selected" {
			return unlisted(failure(http.StatusConflict, "Conflict: "+field+" is not set to selected"))
		}
		return handle(c)
	}
}

// unlisted marks a refusal whose status the OpenAPI description does not list for the route.
func unlisted(r reply) reply {
	r.undescribed = true
	return r
}

func (a actionsResource) get(c *call) reply {
	settings := maps.Clone(stateOf[actionsPermissions](c.org).settings[a.path])
	if a.path == "" && settings["enabled_repositories"] == "none" {
		delete(settings, "allowed_actions")
	}
	if has(settings, "days") {
		settings["maximum_allowed_days"] = maxRetentionDays
	}
	return ok(settings)
}

func (a actionsResource) set(c *call) reply {
	var in object
	if err := c.decode(&in); err != nil {
		return malformed(err)
	}
	if a.required != "" && !has(in, a.required) {
		return unlisted(malformed(errors.New(a.required + " wasn't supplied")))
	}
	state := stateOf[actionsPermissions](c.org)
	current := state.settings[a.path]
	base := current
	if c.sim.opts.Quirks.ActionsPutResets {
		base = a.initial
	}
	next, err := overlay(base, in, a.allowed)
	if days, _ := next["days"].(float64); days > maxRetentionDays {
		err = errors.New("days is above the maximum")
	}
	if err != nil {
		return unlisted(malformed(err))
	}
	changed := maps.Clone(next)
	maps.DeleteFunc(changed, func(name string, value any) bool { return reflect.DeepEqual(value, current[name]) })
	if name := c.org.lockedIn(changed); name != "" {
		return unlisted(failure(a.locked, name+" is managed by the enterprise"))
	}
	if patterns, ok := next["patterns_allowed"].([]any); ok {
		slices.SortFunc(patterns, func(a, b any) int { return slices.Compare(mustJSON(b), mustJSON(a)) }) // not as they were sent
	}
	state.settings[a.path] = next
	c.auditActions(changed)
	return noContent()
}

func (c *call) auditActions(changed object) {
	for _, name := range slices.Sorted(maps.Keys(changed)) {
		c.audit("org."+cmp.Or(map[string]string{
			"default_workflow_permissions":           "set_default_workflow_permissions",
			"can_approve_pull_request_reviews":       "set_workflow_permission_can_approve_pr",
			"approval_policy":                        "set_actions_fork_pr_approvals_policy",
			"require_approval_for_fork_pr_workflows": "set_actions_private_fork_pr_approvals_policy",
			"run_workflows_from_fork_pull_requests":  "set_fork_pr_workflows_policy",
			"send_write_tokens_to_workflows":         "set_fork_pr_workflows_policy",
			"send_secrets_and_variables":             "set_fork_pr_workflows_policy",
			"days":                                   "set_actions_retention_limit",
		}[name], "update_actions_settings"), nil)
	}
}

// PatternsAllow reports whether patterns_allowed lets a workflow use an action, such as acme/build@v1.
// An entry that starts with "!" blocks, whatever the others allow.
func (o *Org) PatternsAllow(action string) bool {
	defer o.sim.reading()()
	entries, _ := stateOf[actionsPermissions](o).settings["/selected-actions"]["patterns_allowed"].([]any)
	// A star here also stands for slashes, which path.Match would stop at.
	flat := strings.NewReplacer("/", " ").Replace
	allowed := false
	for _, entry := range entries {
		text, _ := entry.(string)
		pattern, blocks := strings.CutPrefix(text, "!")
		matches, _ := path.Match(flat(pattern), flat(action))
		if matches && blocks {
			return false
		}
		allowed = allowed || matches
	}
	return allowed
}
