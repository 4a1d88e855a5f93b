package ruleset

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/backoff"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/control/scratch"
	"github.com/plumbline-app/plumbline/internal/github"
)

const (
	orgAdmins   = `"bypass_actors": [{"actor_type": "OrganizationAdmin", "actor_id": 1, "bypass_mode": "always"}]`
	pullRequest = `"required_approving_review_count": 1, "dismiss_stale_reviews_on_push": false,
		"require_code_owner_review": false, "require_last_push_approval": false, "required_review_thread_resolution": false`
	checksRule = `"strict_required_status_checks_policy": false, "required_status_checks": [%s]`
)

func makeInScratch(ctx context.Context, o scratch.Org, keys string) (path string, made fields.Set, err error) {
	return repoRuleset().Make(ctx, o, scratchBody(keys))
}

// firstObject returns the first object of a list in an answer, or nil.
func firstObject(list any) fields.Set {
	if items, _ := list.([]any); len(items) > 0 {
		first, _ := items[0].(map[string]any)
		return first
	}
	return nil
}

var (
	errRuleDropped  = scratch.Dropped("the ruleset's rule")
	errActorDropped = scratch.Dropped("the bypass actor")
)

// tryRule makes a ruleset with one rule, and returns that rule's parameters as GitHub shows them.
func tryRule(ctx context.Context, o scratch.Org, ruleType, parameters string) (shown fields.Set, err error) {
	_, made, err := makeInScratch(ctx, o, o.Expand(`"rules": [{"type": "`+ruleType+`", "parameters": {`+parameters+`}}]`))
	rule := firstObject(made["rules"])
	if rule == nil {
		return nil, cmp.Or(err, errRuleDropped)
	}
	shown, _ = rule["parameters"].(map[string]any)
	return shown, nil
}

func probeStaleReads(ctx context.Context, o scratch.Org) (string, error) {
	path, _, err := makeInScratch(ctx, o, "")
	if err != nil {
		return "", err
	}
	isShown, err := o.Has(ctx, path)
	return scratch.Either(isShown, "A new ruleset was shown at once.", "A read just after a write was stale."), err
}

func probeLetterCase(ctx context.Context, o scratch.Org) (string, error) {
	if _, _, err := makeInScratch(ctx, o, ""); err != nil {
		return "", err
	}
	_, _, err := makeInScratch(ctx, o, `"name": "`+strings.ToUpper(scratch.Name)+`"`)
	return scratch.Refusal(err, "Names of rulesets ignore letter case.", "Names of rulesets mind letter case.")
}

func probeHistory(ctx context.Context, o scratch.Org) (string, error) {
	path, _, err := makeInScratch(ctx, o, "")
	if err != nil {
		return "", err
	}
	err = o.Send(ctx, "GET "+path+"/history", "")
	if github.IsUnsupported(err) || github.IsPermanent(err) {
		return "A ruleset's history is refused here.", nil
	}
	return "A ruleset's history is shown here.", err
}

func probeAddedParameters(ctx context.Context, o scratch.Org) (string, error) {
	shown, err := tryRule(ctx, o, "pull_request", pullRequest)
	added := slices.DeleteFunc(slices.Sorted(maps.Keys(shown)), func(name string) bool {
		return strings.Contains(pullRequest, `"`+name+`"`)
	})
	return "To a pull_request rule GitHub adds " + cmp.Or(strings.Join(added, ", "), "nothing") + ".", err
}

func probeUpdateRule(ctx context.Context, o scratch.Org) (string, error) {
	shown, err := tryRule(ctx, o, "update", `"update_allows_fetch_and_merge": false`)
	return scratch.Either(len(shown) > 0, "An update rule at its default is shown with parameters.",
		"An update rule at its default is shown without parameters."), err
}

func probePatternRule(ctx context.Context, o scratch.Org) (string, error) {
	const lacked = "The plan lacks rules on commit metadata, and "
	shown, err := tryRule(ctx, o, "commit_message_pattern", `"operator": "contains", "pattern": "$NAME"`)
	switch {
	case isPlanRefusal(err, ""):
		return lacked + "GitHub refuses them as Plumbline expects.", nil
	case errors.Is(err, errRuleDropped):
		return lacked + "GitHub drops them in silence.", nil
	}
	return scratch.Either(shown["name"] != nil, "A pattern without a name gets an empty one.", "A pattern needs no name."), err
}

// isPlanRefusal reports whether the control would put a refusal down to the org's plan.
func isPlanRefusal(err error, enforcement string) bool {
	sent := plan.Change{After: control.JSON(map[string]string{"enforcement": enforcement})}
	problem, is := errors.AsType[*control.Problem](explain(err, sent))
	return is && problem.Status == plan.Unsupported || github.IsUnsupported(err)
}

func probeCheckWithoutApp(ctx context.Context, o scratch.Org) (string, error) {
	shown, err := tryRule(ctx, o, "required_status_checks", fmt.Sprintf(checksRule, `{"context": "$NAME"}`))
	check := firstObject(shown["required_status_checks"])
	if check == nil {
		return "", cmp.Or(err, scratch.Dropped("the required check"))
	}
	return "A required check that names no App " + scratch.Either(check["integration_id"] != nil, "is given one.", "stays so."), nil
}

func probeCheckWithApp(ctx context.Context, o scratch.Org) (string, error) {
	if o.Granted["statuses"] == "write" {
		return "", scratch.Skip("The App has `statuses: write`, so it cannot show whether a check's App needs that.")
	}
	check := `{"context": "$NAME", "integration_id": $APP_ID}`
	shown, err := tryRule(ctx, o, "required_status_checks", fmt.Sprintf(checksRule, check))
	if err == nil && firstObject(shown["required_status_checks"])["integration_id"] == nil {
		return "", scratch.Dropped("the check's App")
	}
	const source = "An App without `statuses: write` is "
	return scratch.Refusal(err, source+"refused as the source of a check.", source+"taken as the source of a check.")
}

func probeNoChecks(ctx context.Context, o scratch.Org) (string, error) {
	_, err := tryRule(ctx, o, "required_status_checks", fmt.Sprintf(checksRule, ""))
	if err == nil {
		return "", errors.New("A repository's ruleset may have an empty list of checks, and Plumbline assumes that it may not.")
	}
	return scratch.Refusal(err, "An empty list of checks is refused in a repository's ruleset.", "")
}

func probeEvaluate(ctx context.Context, o scratch.Org) (string, error) {
	_, made, err := makeInScratch(ctx, o, `"enforcement": "evaluate"`)
	if err == nil && made["enforcement"] != "evaluate" {
		return "", scratch.Dropped("`enforcement: evaluate`")
	}
	if isPlanRefusal(err, "evaluate") {
		return "The plan lacks `evaluate`, and GitHub refuses it as Plumbline expects.", nil
	}
	return "The plan has `evaluate`.", err
}

func probePush(ctx context.Context, o scratch.Org) (string, error) {
	_, made, err := makeInScratch(ctx, o, `"target": "push", "conditions": {}`)
	if err == nil && made["target"] != "push" {
		return "", scratch.Dropped("`target: push`")
	}
	if isPlanRefusal(err, "") {
		return "Push rulesets are lacking here, and the refusal names the plan.", nil
	}
	return "The plan has push rulesets here.", err
}

func probeAdminID(ctx context.Context, o scratch.Org) (string, error) {
	_, made, err := makeInScratch(ctx, o, orgAdmins)
	actor := firstObject(made["bypass_actors"])
	if actor == nil {
		return "", cmp.Or(err, errActorDropped)
	}
	return "OrganizationAdmin reads back " + scratch.Either(actor["actor_id"] != nil, "with an id.", "without an id."), nil
}

func probeBypassEdit(ctx context.Context, o scratch.Org) (string, error) {
	path, made, err := makeInScratch(ctx, o, "")
	if err := cmp.Or(err, backoff.Sleep(ctx, control.EditPrecision)); err != nil {
		return "", err
	}
	edited, err := o.Object(ctx, "PUT "+path, "{"+orgAdmins+"}")
	if firstObject(edited["bypass_actors"]) == nil {
		return "", cmp.Or(err, errActorDropped)
	}
	return scratch.Either(edited["updated_at"] != made["updated_at"], "An edit of the bypass actors moves updated_at.",
		"An edit of the bypass actors leaves updated_at, so without its webhook it may go unseen for a day."), nil
}

func probeBypassInGraphQL(ctx context.Context, o scratch.Org) (string, error) {
	team, err := scratch.TeamWithRead(ctx, o)
	if err != nil {
		return "", err
	}
	_, made, err := makeInScratch(ctx, o, `"bypass_actors": [{"actor_type": "Team", "actor_id": `+team+`}]`)
	if firstObject(made["bypass_actors"]) == nil {
		return "", cmp.Or(err, errActorDropped)
	}
	type ruleset struct {
		DatabaseID   float64
		BypassActors *struct{ Nodes []struct{ Actor *struct{} } }
	}
	shown, err := scratch.Query[struct{ Rulesets struct{ Nodes []ruleset } }](ctx, o,
		"rulesets(first: 100, includeParents: false) "+
			"{ nodes { databaseId bypassActors(first: 1) { nodes { actor { __typename } } } } }")
	own := slices.IndexFunc(shown.Rulesets.Nodes, func(r ruleset) bool { return r.DatabaseID == made["id"] })
	if own < 0 {
		return "", cmp.Or(err, scratch.Skip("GraphQL does not show the new ruleset yet."))
	}
	switch actors := shown.Rulesets.Nodes[own].BypassActors; {
	case actors == nil:
		return "GraphQL shows null for the bypass actors.", nil
	case len(actors.Nodes) == 0:
		return "GraphQL shows an empty list of bypass actors.", nil
	case actors.Nodes[0].Actor == nil:
		return "GraphQL shows the bypass actors, but not who they are.", nil
	}
	return "GraphQL shows who the bypass actors are.", nil
}

func probeReviewerID(ctx context.Context, o scratch.Org) (string, error) {
	team, err := scratch.TeamWithRead(ctx, o)
	if err != nil {
		return "", err
	}
	shown, err := tryRule(ctx, o, "pull_request", pullRequest+`, "required_reviewers":
		[{"file_patterns": ["$NAME"], "minimum_approvals": 1, "reviewer": {"type": "Team", "id": `+team+`}}]`)
	reviewer, _ := firstObject(shown["required_reviewers"])["reviewer"].(map[string]any)
	if github.IsRefused(err) || err == nil && reviewer == nil {
		return "", scratch.Skip("GitHub does not take the selftest's team as a required reviewer. %s", scratch.Message(err))
	}
	_, isText := reviewer["id"].(string)
	return "A required reviewer's id reads back as " + scratch.Either(isText, "a string.", "a number."), err
}

func probeNoRepoIDs(ctx context.Context, o scratch.Org) (string, error) {
	add := func(name, ids string) error {
		conditions := `"conditions": {` + scratchRefs + `, "repository_id": {"repository_ids": [` + ids + `]}}`
		return orgRuleset().Add(scratchBody(o.Expand(`"name": "`+name+`", `+conditions)))(ctx, o)
	}
	if err := add("$NAME-2", "$REPO_ID"); err != nil {
		return "", err
	}
	const empty = "An empty list of repository_ids is "
	return scratch.Refusal(add("$NAME", ""), empty+"refused.", empty+"taken.")
}

// probeNamePatterns can reach no other repository, since letter case does not tell two of them apart.
func probeNamePatterns(ctx context.Context, o scratch.Org) (string, error) {
	other := strings.ToUpper(o.Repo)
	if other == o.Repo {
		other = strings.ToLower(o.Repo)
	}
	if other == o.Repo {
		return "", scratch.Skip("The repository's name has no letters.")
	}
	path, made, err := orgRuleset().Make(ctx, o, scratchBody(`"enforcement": "active", "rules": [{"type": "deletion"}],
		"conditions": {`+scratchRefs+`, "repository_name": {"include": ["`+other+`"], "exclude": []}}`))
	if err != nil {
		return "", err
	}
	if isShown, err := o.Has(ctx, path); !isShown {
		return "", cmp.Or(err, scratch.Skip("GitHub does not show the new ruleset yet."))
	}
	rules, err := o.List(ctx, "{repo}/rules/branches/$NAME", "")
	applies := slices.ContainsFunc(rules, func(rule fields.Set) bool { return rule["ruleset_id"] == made["id"] })
	return "Patterns of repository names " + scratch.Either(applies, "ignore letter case.", "mind letter case."), err
}

func probeLackingInGraphQL(ctx context.Context, o scratch.Org) (string, error) {
	if _, err := repoRuleset().Find(ctx, o); !github.IsUnsupported(err) {
		return "", cmp.Or(err, scratch.Skip("The plan has rulesets here."))
	}
	_, err := scratch.Query[struct{}](ctx, o, "rulesets(first: 1) { nodes { databaseId } }")
	if _, isRefused := errors.AsType[*github.QueryError](err); isRefused {
		return "Where the plan lacks rulesets, GraphQL refuses their list.", nil
	}
	return "Where the plan lacks rulesets, GraphQL lists none.", err
}
