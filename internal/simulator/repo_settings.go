package simulator

import (
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"time"
)

const securityAndAnalysis = "security_and_analysis"

func defaultSecurityAndAnalysis() object {
	features := object{}
	for name := range strings.FieldsSeq(
		"advanced_security secret_scanning secret_scanning_push_protection dependabot_security_updates",
	) {
		features[name] = object{"status": "disabled"}
	}
	return features
}

type vulnerabilityAlerts struct{ on bool }

type runningOperation struct{ ends time.Time }

// KeepBusy refuses changes of visibility for a while, as GitHub does until it has finished creating a repository.
func (r *Repo) KeepBusy(duration time.Duration) {
	defer r.sim.writing()()
	stateOf[runningOperation](r).ends = time.Now().Add(duration)
}

// Setting returns one of the repository's settings, such as has_wiki, or vulnerability_alerts.
func (r *Repo) Setting(name string) any {
	defer r.sim.reading()()
	if name == "vulnerability_alerts" {
		return stateOf[vulnerabilityAlerts](r).on
	}
	return r.setting(name)
}

// setFeature turns a security feature on or off, under the name that a code security configuration gives it.
func (r *Repo) setFeature(name string, on bool) {
	features, _ := r.setting(securityAndAnalysis).(object)
	switch {
	case name == "dependabot_alerts":
		stateOf[vulnerabilityAlerts](r).on = on
	case has(features, name):
		put(&r.settings, securityAndAnalysis, any(merged(features, object{name: object{"status": enablement(on)}})))
	}
}

func enablement(on bool) string {
	if on {
		return "enabled"
	}
	return "disabled"
}

func (r *Repo) recordAlerts(record recorder) {
	record("vulnerability_alerts", stateOf[vulnerabilityAlerts](r).on)
}

func (s *Sim) repoSettingRoutes() {
	const alerts = " /repos/{owner}/{repo}/vulnerability-alerts"
	write := needs("administration", "write")
	s.route("PATCH /repos/{owner}/{repo}", write, patchRepo)
	s.route("GET"+alerts, needs("administration", "read"), func(c *call) reply {
		if !stateOf[vulnerabilityAlerts](c.repo).on {
			return failure(http.StatusNotFound, "Vulnerability alerts are disabled.")
		}
		return noContent()
	})
	for method, on := range map[string]bool{"PUT": true, "DELETE": false} {
		s.route(method+alerts, write, func(c *call) reply {
			if c.repo.enforcesOtherwise("dependabot_alerts", on) {
				return invalid("An enforced security configuration prevented modifying Dependabot alerts")
			}
			c.repo.setFeature("dependabot_alerts", on)
			return noContent()
		})
	}
}

// repoPatch holds the fields of a request that are more than plain settings.
type repoPatch struct {
	Name, Description, Visibility *string
	DefaultBranch                 *string `json:"default_branch"`
	Private, Archived             *bool
	Features                      map[string]struct{ Status string } `json:"security_and_analysis"`
}

func patchRepo(c *call) reply {
	var in object
	var patch repoPatch
	for _, into := range []any{&in, &patch} {
		if err := c.decode(into); err != nil {
			return malformed(err)
		}
	}
	r := c.repo
	if patch.Visibility == nil && patch.Private != nil {
		patch.Visibility = new(map[bool]string{true: Private, false: Public}[*patch.Private])
	}
	if r.archived && (patch.Archived == nil || *patch.Archived) {
		return forbidden("Repository was archived so is read-only.")
	}
	delete(in, securityAndAnalysis)
	delete(in, "license") // GitHub takes it from the files.
	allowed := choices{"pull_request_creation_policy": "all collaborators_only"}
	next, err := overlay(merged(defaultRepoSettings(fullView), r.settings), in, allowed)
	if err != nil {
		return malformed(err)
	}
	if field, fault := r.patchFault(in, next, patch); fault != "" {
		return invalidField("Repository", field, fault)
	}
	if r.org.plan == Free && r.visibility != Public {
		delete(in, "allow_auto_merge") // The plan lacks it, and GitHub says nothing.
	}
	for name := range in {
		if has(next, name) {
			put(&r.settings, name, next[name])
		}
	}
	r.applyPatch(c.actor, patch)
	return ok(c.shownRepo())
}

func (r *Repo) patchFault(in, next object, patch repoPatch) (field, fault string) {
	if name := r.org.lockedIn(in); name != "" {
		return name, "is set by an enterprise policy"
	}
	for name, feature := range patch.Features {
		if r.enforcesOtherwise(name, feature.Status == "enabled") {
			return securityAndAnalysis, "An enforced security configuration prevented modifying " + name
		}
	}
	switch org := r.org.settings; {
	case has(in, "allow_forking") && r.visibility == Public:
		return "allow_forking", "Allow forks setting can only be changed on org-owned private repositories"
	case has(in, "allow_forking") && org["members_can_fork_private_repositories"] == false:
		return "allow_forking", "This organization does not allow private repository forking"
	case has(in, "web_commit_signoff_required") && org["web_commit_signoff_required"] == true:
		return "web_commit_signoff_required", "Commit signoff is enforced by the organization and cannot be disabled"
	case in["has_projects"] == true && org["has_repository_projects"] == false:
		return "has_projects", "This repository's organization has repository projects disabled"
	case patch.Visibility != nil && *patch.Visibility == Internal && r.org.plan != Enterprise:
		return "visibility", "Only organizations associated with an enterprise can set visibility to internal"
	case patch.Visibility != nil && time.Now().Before(stateOf[runningOperation](r).ends):
		return "visibility", "Failed to update visibility. A previous repository operation is still in progress."
	case patch.Name != nil && !slices.Contains([]*Repo{nil, r}, r.org.reposByName[fold(*patch.Name)]):
		return "name", "name already exists on this account"
	}
	return "merge_commit_allowed", mergeFault(in, next)
}

func mergeFault(in, next object) string {
	if next["allow_merge_commit"] == false && next["allow_squash_merge"] == false && next["allow_rebase_merge"] == false {
		return "Sorry, you need to allow at least one merge strategy"
	}
	for _, way := range []struct{ prefix, needs, pairs string }{
		{"squash_merge_commit_", "allow_squash_merge",
			"PR_TITLE+PR_BODY PR_TITLE+BLANK PR_TITLE+COMMIT_MESSAGES COMMIT_OR_PR_TITLE+COMMIT_MESSAGES"},
		{"merge_commit_", "allow_merge_commit", "PR_TITLE+PR_BODY PR_TITLE+BLANK MERGE_MESSAGE+PR_TITLE"},
	} {
		title, _ := next[way.prefix+"title"].(string)
		message, _ := next[way.prefix+"message"].(string)
		switch titled := has(in, way.prefix+"title"); {
		case has(in, way.prefix+"message") && !titled:
			return way.prefix + "title is required with " + way.prefix + "message"
		case titled && next[way.needs] == false:
			return "Sorry, you need to allow that merge strategy to set its title or message"
		case titled && !slices.Contains(strings.Fields(way.pairs), title+"+"+message):
			return "Sorry, invalid setting combination"
		}
	}
	return ""
}

// applyPatch makes the changes that have events. GitHub announces none for merge options.
func (r *Repo) applyPatch(by *account, patch repoPatch) {
	before := r.setting(securityAndAnalysis)
	for _, name := range slices.Sorted(maps.Keys(patch.Features)) {
		r.setFeature(name, patch.Features[name].Status == "enabled")
	}
	if !reflect.DeepEqual(before, r.setting(securityAndAnalysis)) {
		r.org.emit(event{name: securityAndAnalysis, repo: r, sender: by, fields: func() object {
			return object{"changes": object{"from": object{securityAndAnalysis: before}}, "repository": r.json(fullView)}
		}})
	}
	changes := object{}
	if patch.Description != nil && *patch.Description != r.description {
		changes["description"], r.description = object{"from": orNull(r.description)}, *patch.Description
	}
	if patch.DefaultBranch != nil && *patch.DefaultBranch != r.defaultBranch {
		changes["default_branch"], r.defaultBranch = object{"from": r.defaultBranch}, *patch.DefaultBranch
	}
	if len(changes) > 0 {
		r.announce(by, "edited", changes)
	}
	if patch.Name != nil && *patch.Name != r.name {
		r.rename(by, *patch.Name)
	}
	if patch.Visibility != nil && *patch.Visibility != r.visibility {
		r.setVisibility(by, *patch.Visibility)
	}
	if patch.Archived != nil && *patch.Archived != r.archived {
		r.setArchived(by, *patch.Archived)
	}
}
