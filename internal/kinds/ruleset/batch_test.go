package ruleset

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/github/facts"
	"github.com/plumbline-app/plumbline/internal/shape/rulespec"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const onMain = "conditions: {ref_name: {include: [main], exclude: [old]}}, "

// everyRule has each rule that a repository's ruleset can have, with parameters that are not at their default.
var everyRule = []string{onMain + `bypass_actors: [{team: platform}, {role: admin, bypass_mode: pull_request},
	{actor_type: OrganizationAdmin}, {actor_type: DeployKey}], rules: [
	{type: creation}, {type: deletion}, {type: non_fast_forward}, {type: required_linear_history}, {type: required_signatures},
	{type: license_compliance_scanning}, {type: update, parameters: {update_allows_fetch_and_merge: true}},
	{type: required_deployments, parameters: {required_deployment_environments: [prod]}},
	{type: required_status_checks, parameters: {do_not_enforce_on_create: true, strict_required_status_checks_policy: true,
		required_status_checks: [{context: ci}]}},
	{type: pull_request, parameters: {allowed_merge_methods: [squash], required_approving_review_count: 2,
		dismiss_stale_reviews_on_push: true, require_code_owner_review: true, require_last_push_approval: true,
		required_review_thread_resolution: true, dismissal_restriction: {enabled: true},
		required_reviewers: [{team: platform, file_patterns: ["*.go"], minimum_approvals: 1}]}},
	{type: code_scanning, parameters: {code_scanning_tools: [
		{tool: CodeQL, alerts_threshold: all, security_alerts_threshold: all}]}},
	{type: copilot_code_review, parameters: {review_on_push: true, review_draft_pull_requests: true}},
	{type: merge_queue, parameters: {merge_method: SQUASH, grouping_strategy: HEADGREEN, max_entries_to_build: 2}},
	{type: code_quality, parameters: {severity: errors}}, {type: code_coverage, parameters: {minimum_coverage: 80.5}},
	{type: commit_message_pattern, parameters: {operator: contains, pattern: a, negate: true, name: b}},
	{type: commit_author_email_pattern, parameters: {operator: contains, pattern: a}},
	{type: committer_email_pattern, parameters: {operator: contains, pattern: a}},
	{type: branch_name_pattern, parameters: {operator: contains, pattern: a}}]`,
	`target: tag, conditions: {ref_name: {include: ["v*"]}},
	rules: [{type: tag_name_pattern, parameters: {operator: regex, pattern: a}}]`,
	`target: push, rules: [{type: max_file_size, parameters: {max_file_size: 5}},
	{type: max_file_path_length, parameters: {max_file_path_length: 99}},
	{type: file_path_restriction, parameters: {restricted_file_paths: [a]}},
	{type: file_extension_restriction, parameters: {restricted_file_extensions: ["*.exe"]}}]`,
}

// inLineRepo returns a bench in a repository that has been given a ruleset with these keys.
func inLineRepo(t *testing.T, keys string, quirks simulator.Quirks) (*controltest.Bench, *simulator.Repo) {
	b := controltest.New(t, Driver(), controltest.Policy(t, "rulesets: [{name: main, level: repo, "+keys+"}]"))
	b.Sim.Configure(func(o *simulator.Options) { o.Quirks = quirks })
	b.Org.AddTeam("platform")
	repo := b.Org.AddRepo("web", simulator.RepoSpec{Visibility: simulator.Private})
	b.EnterRepo(repo)
	b.Converge()
	return b, repo
}

// leaf finds each value in JSON that is no list or object, after what precedes it.
var leaf = regexp.MustCompile(`("\w+":\[?)("[^"]*"|[\d.]+|true|false)`)

func TestABatchShowsEveryRuleAndEachFactCounts(t *testing.T) {
	t.Parallel()
	tested := []string{"workflows"} // Only an organization has it.
	for _, keys := range everyRule {
		b, _ := inLineRepo(t, keys, simulator.Quirks{})
		for _, rule := range b.Input.Policy.Rulesets[0].Rules {
			tested = append(tested, rule.Type)
		}
		answer := string(b.ReadBatch()[wholeRulesets])
		if b.BatchTrust() != control.TrustHidden {
			t.Fatalf("the batch is not believed for a day: %s\nmemory: %s", answer, b.Input.Memory)
		}
		for _, at := range leaf.FindAllStringSubmatchIndex(answer, -1) {
			name, value := answer[at[2]:at[3]], answer[at[4]:at[5]]
			changed := facts.Repo{wholeRulesets: json.RawMessage(answer[:at[4]] + another(value) + answer[at[5]:])}
			if _, trust := Driver().InLine(b.Input, changed); trust != 0 && name != `"__typename":` {
				t.Errorf("the batch is still believed when %s%s becomes %s", name, value, another(value))
			}
		}
	}
	for _, rule := range rulespec.Rules() {
		if !slices.Contains(tested, rule.Type) && !slices.Contains(rule.Targets, rulespec.Repository) {
			t.Errorf("add the rule %s to everyRule", rule.Type)
		}
	}
}

func another(value string) string {
	switch {
	case value == "true" || value == "false":
		return fmt.Sprint(value == "false")
	case value[0] == '"':
		return `"1` + value[1:]
	}
	return "1" + value
}

func TestABatchIsBelievedHoweverRESTSpellsARuleset(t *testing.T) {
	t.Parallel()
	b, _ := inLineRepo(t, onMain+`bypass_actors: [{actor_type: OrganizationAdmin}], rules: [{type: update}, {type: pull_request},
		{type: branch_name_pattern, parameters: {operator: contains, pattern: a}}]`, simulator.OtherQuirks())
	if b.BatchTrust() == 0 {
		t.Errorf("the batch is not believed: %s", b.ReadBatch()[wholeRulesets])
	}
}

func TestAServerThatLacksANewerParameterIsStillReadInBatches(t *testing.T) {
	t.Parallel()
	b, _ := inLineRepo(t, onMain+"rules: [{type: pull_request}]", simulator.Quirks{})
	b.Sim.Configure(func(o *simulator.Options) {
		o.GraphQL.Lacks = []string{"allowedMergeMethods", "CodeQualityParameters"}
	})
	if b.BatchTrust() == 0 {
		t.Error("the batch is not believed")
	}
}

func TestASwappedBypassActor(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		quirks simulator.Quirks
		toRole bool
		want   time.Duration
	}{
		"moves updatedAt":        {},
		"leaves updatedAt":       {quirks: simulator.Quirks{BypassEditsKeepUpdatedAt: true}, want: control.TrustHidden},
		"is a role, which shows": {quirks: simulator.Quirks{BypassEditsKeepUpdatedAt: true}, toRole: true},
		"is in a hidden list":    {quirks: simulator.Quirks{GraphQLBypassActors: simulator.BypassActorsNull}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b, repo := inLineRepo(t, onMain+"bypass_actors: [{team: platform}], rules: [{type: deletion}]", c.quirks)
			b.Org.AddTeam("interns")
			var interns entity
			if err := b.Sim.Get("/orgs/acme/teams/interns").Decode(&interns); err != nil {
				t.Fatal(err)
			}
			swapped := actor{Type: "Team", ID: interns.ID, Mode: "always"}
			if c.toRole {
				swapped.Type, swapped.ID = "RepositoryRole", 4
			}
			// updatedAt counts in seconds.
			time.Sleep(time.Until(time.Now().Truncate(time.Second).Add(time.Second)))
			b.Sim.As("alice").Put(repo.Path()+"/rulesets/"+b.Input.Resource, `{"bypass_actors":[`+string(control.JSON(swapped))+`]}`)
			if _, trust := Driver().InLine(b.Input, b.ReadBatch()); trust != c.want {
				t.Errorf("the batch is believed for %v, want %v", trust, c.want)
			}
			if changes := b.Compare().Changes; len(changes) != 1 {
				t.Errorf("REST found %d changes", len(changes))
			}
			if b.BatchTrust() != 0 {
				t.Error("the batch is believed after REST has found the drift")
			}
		})
	}
}

func TestAnEmptyBypassListIsBelievedForAWeekOnlyBesideOneThatShows(t *testing.T) {
	t.Parallel()
	for shown, want := range map[simulator.GraphQLBypassActors]time.Duration{
		simulator.BypassActorsUnnamed: control.TrustShown, simulator.BypassActorsEmpty: control.TrustHidden,
	} {
		b, repo := inLineRepo(t, onMain+"rules: [{type: deletion}]", simulator.Quirks{GraphQLBypassActors: shown})
		b.Sim.As("alice").Post(repo.Path()+"/rulesets",
			`{"name":"other","enforcement":"active","bypass_actors":[{"actor_type":"DeployKey","bypass_mode":"always"}]}`)
		if trust := b.BatchTrust(); trust != want {
			t.Errorf("with bypass actors shown as %v, the batch is believed for %v, want %v", shown, trust, want)
		}
	}
}
