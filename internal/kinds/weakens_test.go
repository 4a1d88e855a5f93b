package kinds_test

import (
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/kinds"
)

func TestAnEditThatAsksForLessIsNamed(t *testing.T) {
	t.Parallel()
	const (
		ruleset  = `rulesets: [{name: r, conditions: {ref_name: {include: ["~ALL"]}}, %}]`
		secret   = "secrets: [{name: S, secret: S, %}]"
		webhook  = "webhooks: [{name: w, url: 'https://w.example', %}]"
		registry = "registries: [{name: n, registry_type: npm_registry, url: 'https://n.example', secret: N, repos: {include: [%]}}]"
	)
	// The % in keys stands for strict or for loose. The opposite edit must not be warned of, unless bothWays is set.
	for _, c := range []struct {
		keys, strict, loose, want string
		bothWays                  bool
	}{
		{keys: "apps: {allow: [%]}", strict: "a", loose: "a, b", want: "`allow`"},
		{keys: "apps: {deny_permissions: {contents: %}}", strict: "read", loose: "write", want: "`deny_permissions.contents`"},
		{keys: "credentials: {max_age: %}", strict: "30d", loose: "100d", want: "`max_age`"},
		{keys: "credentials: {deny_scopes: [%]}", strict: "repo, gist", loose: "repo", want: "`deny_scopes`"},
		{keys: "credentials: {max_age: 1d, except: [%]}", strict: "a", loose: "a, b", want: "`except`"},
		{keys: "tokens: {max_lifetime: %}", strict: "30d", loose: "100d", want: "`max_lifetime`"},
		{keys: "tokens: {deny_permissions: {issues: %}}", strict: "read", loose: "write", want: "`deny_permissions.issues`"},
		{keys: "attestations: {%}", loose: "assets: [a]", want: "`assets`"},
		{keys: "attestations: {%}", strict: "signer_workflow: a/b/.github/workflows/c.yml", want: "`signer_workflow`"},
		{keys: "attestations: {%}", loose: "repos: {exclude: [a]}", want: "`repos.exclude`"},
		{keys: "organization: {two_factor_requirement_enabled: %}", strict: "true", loose: "false", want: "`two_factor_"},
		{keys: "organization: {members_can_delete_repositories: %}", strict: "false", loose: "true", want: "`members_can_"},
		{keys: "actions: {verified_allowed: false, %}", strict: "sha_pinning_required: true", want: "`sha_pinning_required`"},
		{keys: "repositories: [{name: r, settings: {visibility: [%]}}]", strict: "private", loose: "private, public", want: "`visi"},
		{keys: "checks: [{name: c, each: repository, expr: %}]", strict: "repo.fork", loose: "repo.has_wiki", want: "`expr`",
			bothWays: true},
		{keys: ruleset, strict: "rules: [{type: deletion}, {type: creation}]", loose: "rules: [{type: deletion}]", want: "creation is"},
		{keys: ruleset, strict: "rules: [{type: deletion}]", loose: "rules: [{type: deletion}], repos: {topics: [a]}", want: "`repos."},
		{keys: "access: [{name: a, others: {outside: %}}]", strict: "none", loose: "read", want: "`others.outside`"},
		{keys: "access: [{name: a, others: {members: read, %}}]", strict: "teams: write", want: "`others.teams`"},
		{keys: "access: [{name: a, users: {dana: read, %}}]", strict: "carl: none", want: "`users.carl`"},
		{keys: secret, strict: "repos: {include: [a]}", loose: "repos: {include: [a, b]}", want: "more repositories"},
		{keys: secret, strict: "level: repo, repos: {exclude: [a]}", loose: "level: repo", want: "more repositories"},
		{keys: secret, strict: "visibility: private", loose: "visibility: all", want: "more repositories"},
		{keys: secret, strict: "environment: production", loose: "level: repo", want: "no longer protects"},
		{keys: webhook, strict: "events: ['*']", loose: "events: [push]", want: "`events`"},
		{keys: webhook, strict: "events: [push], secret: S", loose: "events: [push]", want: "`secret`"},
		{keys: webhook, strict: "events: [push]", loose: "events: [push], active: false", want: "`active`"},
		{keys: registry, strict: "a, b", loose: "a"},
	} {
		strict := controltest.Policy(t, strings.Replace(c.keys, "%", c.strict, 1))
		loose := controltest.Policy(t, strings.Replace(c.keys, "%", c.loose, 1))
		var loosened, tightened string
		for _, kind := range kinds.All(kinds.Options{}) {
			for i, had := range kind.Declared(strict) {
				has := kind.Declared(loose)[i]
				loosened += strings.Join(kind.Weakens(had.Spec, has.Spec), " ")
				tightened += strings.Join(kind.Weakens(has.Spec, had.Spec), " ")
			}
		}
		if !strings.Contains(loosened, c.want) || c.want == "" && loosened != "" || (tightened != "") != c.bothWays {
			t.Errorf("%+v:\nloosening says %q\ntightening says %q", c, loosened, tightened)
		}
	}
}
