package ruleset

import (
	"encoding/json"
	"fmt"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/scratch"
)

// scratchRefs keeps a ruleset to a branch that does not exist.
const scratchRefs = `"ref_name": {"include": ["refs/heads/$NAME"], "exclude": []}`

func repoRuleset() scratch.Thing {
	return scratch.Thing{Noun: "a ruleset for a branch that does not exist", List: "{repo}/rulesets?includes_parents=false"}
}

func orgRuleset() scratch.Thing {
	return scratch.Thing{Noun: "an organization's ruleset for that branch of the scratch repository", List: "{org}/rulesets"}
}

// scratchBody returns the request for a ruleset that is not enforced. A key in keys replaces the one here.
func scratchBody(keys string) string {
	var body map[string]json.RawMessage
	for _, part := range []string{`"name": "$NAME", "enforcement": "disabled", "conditions": {` + scratchRefs + `}`, keys} {
		if err := json.Unmarshal([]byte("{"+part+"}"), &body); err != nil {
			panic(fmt.Sprintf("a probe's ruleset is not JSON: %v", err))
		}
	}
	return string(control.JSON(body))
}

func (kind) Selftest() []scratch.Check {
	inRepo, inOrg := []scratch.Thing{repoRuleset()}, []scratch.Thing{orgRuleset()}
	withTeam := []scratch.Thing{repoRuleset(), scratch.Team()}
	const policy = `rulesets: [{name: $NAME, level: %s, repos: {include: ["$REPO"]}, conditions: {` + scratchRefs + `},
  bypass_actors: [{actor_type: OrganizationAdmin}],
  rules: [{type: deletion}, {type: pull_request, parameters: {required_approving_review_count: 1}}]}]`
	const disable = `{"enforcement": "disabled"}`
	// This shows that GitHub takes a ruleset like the one that a probe may see refused.
	addWithCheck := repoRuleset().Add(scratchBody(`"name": "$NAME-2", "rules": [{"type": "required_status_checks",
		"parameters": {` + fmt.Sprintf(checksRule, `{"context": "$NAME"}`) + `}}]`))
	return []scratch.Check{
		{Name: scratch.RoundTrip, Makes: inRepo, Policy: fmt.Sprintf(policy, "repo"), Tamper: repoRuleset().Edit("PUT", disable)},
		{
			Name: "org-" + scratch.RoundTrip, Makes: inOrg, Policy: fmt.Sprintf(policy, "org"), Tamper: orgRuleset().Edit("PUT", disable),
		},
		{Name: "stale-reads", Makes: inRepo, Probe: probeStaleReads},
		{Name: "letter-case", Makes: inRepo, Probe: probeLetterCase},
		{Name: "history", Makes: inRepo, Probe: probeHistory},
		{Name: "added-parameters", Makes: inRepo, Probe: probeAddedParameters},
		{Name: "update-rule", Makes: inRepo, Probe: probeUpdateRule},
		{Name: "pattern-rule", Makes: inRepo, Probe: probePatternRule},
		{Name: "check-without-app", Makes: inRepo, Probe: probeCheckWithoutApp},
		{Name: "check-with-app", Makes: inRepo, Prepare: addWithCheck, Probe: probeCheckWithApp},
		{Name: "no-checks", Makes: inRepo, Prepare: addWithCheck, Probe: probeNoChecks},
		{Name: "evaluate", Makes: inRepo, Probe: probeEvaluate},
		{Name: "push", Makes: inRepo, Probe: probePush},
		{Name: "admin-id", Makes: inRepo, Probe: probeAdminID},
		{Name: "bypass-edit", Makes: inRepo, Probe: probeBypassEdit},
		{Name: "bypass-in-graphql", Makes: withTeam, Probe: probeBypassInGraphQL},
		{Name: "reviewer-id", Makes: withTeam, Probe: probeReviewerID},
		{Name: "no-repository-ids", Makes: inOrg, Probe: probeNoRepoIDs},
		{Name: "name-patterns", Makes: inOrg, Probe: probeNamePatterns},
		{Name: "lacking-in-graphql", Probe: probeLackingInGraphQL},
	}
}

func (unmanaged) Selftest() []scratch.Check {
	return scratch.Stray(`unmanaged: {rulesets: delete}`, repoRuleset(), repoRuleset().Add(scratchBody("")))
}
