package ruleset

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

func (kind) Describe() control.Descriptor {
	return control.Descriptor{
		Name: family, Deletes: true, Lifts: true,
		Severity: policy.SeverityHigh,
		Events: []control.Event{
			{Name: "repository_ruleset", With: []string{"administration", "organization_administration"}, Route: rulesetChanged},
			{Name: "team", With: []string{"members"}, Route: teamChanged},
		},
		Audit: []control.AuditRule{{
			Actions: "repository_ruleset", Fields: control.AnyField, ResourceKey: "ruleset_id", HasWebhook: true,
			InOrg: func(valueOf func(string) string) bool { return valueOf("ruleset_source_type") == "Organization" },
		}},
	}
}

func rulesetChanged(_ string, payload []byte) (control.Trigger, error) {
	var event struct {
		Ruleset struct {
			ID         int64  `json:"id"`
			SourceType string `json:"source_type"`
		} `json:"repository_ruleset"`
	}
	err := json.Unmarshal(payload, &event)
	return control.Trigger{InOrg: event.Ruleset.SourceType == "Organization", Resource: strconv.FormatInt(event.Ruleset.ID, 10)}, err
}

// teamChanged has the rulesets' actors resolved again. A team's access to repositories is no concern of theirs.
func teamChanged(action string, _ []byte) (control.Trigger, error) {
	return control.Trigger{Ignore: strings.HasSuffix(action, "_repository")}, nil
}

func (kind) Covers(spec policy.Ruleset, repo control.Repo) (bool, error) { return Picks(spec, repo) }

func (kind) Weakens(before, after policy.Ruleset) []string {
	ids := baseRoles()
	standIn := func(n name) int64 {
		if !hasKey(ids, n.String()) {
			ids[n.String()] = -int64(len(ids))
		}
		return ids[n.String()]
	}
	ofRules := weakenings(declared(before, standIn), declared(after, standIn), ids)
	ofSelection := control.Relaxed(policy.Ruleset{Repos: before.Repos}, policy.Ruleset{Repos: after.Repos}, nil)
	return append(ofRules, ofSelection...)
}

func (kind) Enforcement(spec policy.Ruleset) (level string, mayBypass []string) {
	mayBypass = []string{}
	for _, actor := range spec.BypassActors {
		mayBypass = append(mayBypass, actorName(actor)+" ("+cmp.Or(actor.BypassMode, "always")+")")
	}
	return spec.Enforcement, mayBypass
}

func actorName(actor policy.BypassActor) string {
	switch {
	case actor.Team != "":
		return "team " + actor.Team
	case actor.App != "":
		return "app " + actor.App
	case actor.User != "":
		return "user " + actor.User
	case actor.Role != "":
		return "role " + actor.Role
	case actor.ActorID != 0:
		return fmt.Sprintf("%s %d", actor.ActorType, actor.ActorID)
	}
	return actor.ActorType
}

func (kind) InForce(ctx context.Context, client *github.Client, org, repo string) (names []string, err error) {
	rulesets, err := github.List[struct{ Name, Enforcement string }](ctx, client, rulesetsPath(org, repo)+"?includes_parents=true")
	for _, ruleset := range rulesets {
		if ruleset.Enforcement == "active" {
			names = append(names, ruleset.Name)
		}
	}
	return names, err
}

func (kind) History(ctx context.Context, client *github.Client, org, repo, resource string) (edits []control.Edit, err error) {
	type version struct {
		Actor struct {
			ID   int64  `json:"id"`
			Type string `json:"type"`
		} `json:"actor"`
		At time.Time `json:"updated_at"`
	}
	path := rulesetsPath(org, repo) + github.Path("/%s/history", resource)
	versions, _, err := github.Page[version](github.WithoutCache(ctx), client, path, "")
	for _, v := range versions {
		edit := control.Edit{At: v.At}
		if v.Actor.Type == "User" || v.Actor.Type == "Bot" {
			edit.AccountID = v.Actor.ID
		}
		edits = append(edits, edit)
	}
	return edits, err
}

// rulesetsPath returns the address of a repository's rulesets or, if repo is empty, of the org's.
func rulesetsPath(org, repo string) string {
	if repo == "" {
		return github.Path("/orgs/%s/rulesets", org)
	}
	return github.Path("/repos/%s/%s/rulesets", org, repo)
}
