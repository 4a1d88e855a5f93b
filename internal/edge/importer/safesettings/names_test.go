package safesettings

import (
	"strings"
	"testing"
)

func TestActorsAndReviewersByName(t *testing.T) {
	t.Parallel()
	ruleset := func(actors, reviewer string) converted {
		return files{"settings.yml": `rulesets:
  - name: main
    bypass_actors: [` + actors + `]
    rules: [{type: pull_request, parameters: {
      required_reviewers: [{file_patterns: [a], minimum_approvals: 1, reviewer: ` + reviewer + `}]}}]`,
		}.convert(t)
	}
	const want = "main: pull_request{required_reviewers:[{file_patterns:[a],minimum_approvals:1,team:docs}]}"
	c := ruleset("{name: ops, actor_type: Team, actor_id: null}, {name: 007, actor_type: User}, "+
		"{name: bot, actor_type: Integration}, {name: Maintain, actor_type: RepositoryRole}", "{slug: docs, type: Team}")
	c.wantRulesets("api", want+" | bot | maintain | ops | 007")
	c.wantNotes("another id for the role maintain")

	c = ruleset("{name: ops, actor_type: Team, bypass_mode: pull_request}", "{slug: docs}")
	c.wantRulesets("api", want+" | ops")
	if strings.Contains(c.notes, "by id") {
		t.Errorf("nothing is named by id:%s", c.notes)
	}
	if actor := c.Rulesets[0].BypassActors[0]; actor.Team != "ops" || actor.BypassMode != "pull_request" {
		t.Errorf("got %+v", actor)
	}

	// safe-settings refuses these too.
	for _, c := range []converted{
		ruleset("{name: ops, actor_type: Team, actor_id: 7}", "{slug: docs}"),
		ruleset("{name: key, actor_type: DeployKey}", "{slug: docs}"),
		ruleset("", "{slug: docs, id: 7, type: Team}"),
	} {
		c.wantRulesets("api")
		c.wantNotes("the whole ruleset is left out")
	}
}
