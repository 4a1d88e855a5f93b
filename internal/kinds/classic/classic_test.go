package classic

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

// bench is the repository web. In the texts that it takes, TEAM and APP stand for an id, and @TEAM and @APP for a node id.
type bench struct {
	*controltest.Bench
	web      *simulator.Repo
	ann      simulator.Person
	ids      *strings.Replacer
	rulesets int
}

func newBench(t *testing.T) *bench {
	b := &bench{Bench: controltest.New(t, Driver(), controltest.Policy(t, "classic_protection: {mode: enforce}"))}
	b.Grant("members", "read")
	b.Org.AddTeam("ops")
	b.Org.AddPrivateApp("bot")
	b.web, b.ann = b.Org.AddRepo("web").AddTeam("ops", "write"), b.Sim.As("ann")
	team, app := b.Sim.Get("/orgs/acme/teams/ops"), b.Sim.Get("/apps/bot")
	b.ids = strings.NewReplacer("@TEAM", fmt.Sprint(team.Object()["node_id"]), "@APP", fmt.Sprint(app.Object()["node_id"]),
		"TEAM", fmt.Sprint(team.ID()), "APP", fmt.Sprint(app.ID()))
	b.EnterRepo(b.web)
	return b
}

func (b *bench) protect(pattern, settings string) {
	b.ann.Protect(b.web, pattern, b.ids.Replace(settings))
}

// addRuleset adds an active ruleset for all branches to the repository, unless more says otherwise. It returns its path.
func (b *bench) addRuleset(rules, more string) string {
	b.rulesets++
	body := decodedText(fmt.Sprintf(`{"name": "r%d", "enforcement": "active", "rules": [%s], %s}`,
		b.rulesets, b.ids.Replace(rules), on(`"~ALL"`, "")))
	maps.Copy(body, decodedText("{"+b.ids.Replace(more)+"}"))
	return fmt.Sprint(b.web.Path(), "/rulesets/", b.ann.Post(b.web.Path()+"/rulesets", body).ID())
}

// declare gives the policy a ruleset in enforce mode, which nothing writes.
func (b *bench) declare(ruleset string) {
	b.Amend("classic_protection: {mode: enforce}\nrulesets: [" + strings.Replace(ruleset, "{", "{mode: enforce, ", 1) + "]")
}

// coverFor returns a policy's ruleset that covers the rules for main in these tests, unless more says otherwise.
func coverFor(name, more string) string {
	return "{name: " + name + ", rules: [{type: deletion}, {type: non_fast_forward}, {type: required_status_checks, " +
		"parameters: {required_status_checks: [{context: ci, app: bot}]}}], " + more + "}"
}

func decodedText(text string) object { return decoded[object](json.RawMessage(text)) }

func on(include, exclude string) string {
	return `"conditions": {"ref_name": {"include": [` + include + `], "exclude": [` + exclude + `]}}`
}

func bypass(actorType, id string) string {
	return `"bypass_actors": [{"actor_type": "` + actorType + `", "actor_id": ` + id + `, "bypass_mode": "always"}]`
}

func reviews(count int, more string) string {
	parameters := decodedText(fmt.Sprintf(`{"required_approving_review_count": %d, "dismiss_stale_reviews_on_push": false,
		"require_code_owner_review": false, "require_last_push_approval": false, "required_review_thread_resolution": false}`, count))
	maps.Copy(parameters, decodedText("{"+strings.ReplaceAll(more, "TEAM", `"TEAM"`)+"}"))
	return strings.ReplaceAll(string(control.JSON(object{"type": "pull_request", "parameters": parameters})), `"TEAM"`, "TEAM")
}

func checks(list, more string) string {
	return `{"type": "required_status_checks", "parameters": {"required_status_checks": [` + list + `],
		"strict_required_status_checks_policy": false` + more + `}}`
}

const (
	history = `{"type": "deletion"}, {"type": "non_fast_forward"}`
	// loose turns off the two bans that a classic rule has by default.
	loose = `"allowsForcePushes": true, "allowsDeletions": true, `
)

func TestARuleIsDeletedOnlyWhereRulesetsDoAllThatItDoes(t *testing.T) {
	t.Parallel()
	const (
		signed     = loose + `"requiresCommitSignatures": true`
		signatures = `{"type": "required_signatures"}`
		reviewed   = loose + `"requiresApprovingReviews": true, "requiredApprovingReviewCount": 2`
		dismissal  = reviewed + `, "restrictsReviewDismissals": true`
		dismissers = `"dismissal_restriction": {"enabled": true, "allowed_actors": [{"type": "Team", "id": TEAM}]}`
		checked    = loose + `"requiresStatusChecks": true, "requiredStatusChecks": [{"context": "ci", "appId": "@APP"}]`
		update     = `{"type": "update", "parameters": {"update_allows_fetch_and_merge": false}}`
	)
	type rulesets [][2]string
	for name, c := range map[string]struct {
		pattern, settings string
		rulesets          rulesets
		lacks             string
	}{
		"no ruleset":         {lacks: "the ban on force pushes, the ban on deletion."},
		"two that add up":    {rulesets: rulesets{{`{"type": "deletion"}`}, {`{"type": "non_fast_forward"}`}}},
		"only evaluated":     {rulesets: rulesets{{history, `"enforcement": "evaluate"`}}, lacks: "the ban on"},
		"for tags":           {rulesets: rulesets{{history, `"target": "tag"`}}, lacks: "the ban on"},
		"the default branch": {rulesets: rulesets{{history, on(`"~DEFAULT_BRANCH"`, "")}}},
		"a part of a pattern": {pattern: "m*", rulesets: rulesets{{history, on(`"~DEFAULT_BRANCH"`, "")}},
			lacks: `"r1" may not reach every matching branch`},
		"an exclusion": {pattern: "v*", rulesets: rulesets{{history, on(`"~ALL"`, `"refs/heads/v1"`)}}, lacks: "may not reach"},
		"an exclusion that another fills": {pattern: "v*",
			rulesets: rulesets{{history, on(`"~ALL"`, `"refs/heads/v1"`)}, {history, on(`"refs/heads/v1"`, "")}}},
		"an exclusion elsewhere": {pattern: "v*", rulesets: rulesets{{history, on(`"~ALL"`, `"refs/heads/wip/*"`)}}},

		"bans bind admins too": {rulesets: rulesets{{history, bypass("RepositoryRole", "5")}}, lacks: `others may bypass "r1"`},
		"admins are exempt":    {settings: signed, rulesets: rulesets{{signatures, bypass("RepositoryRole", "5")}}},
		"owners are admins":    {settings: signed, rulesets: rulesets{{signatures, bypass("OrganizationAdmin", "1")}}},
		"maintainers are not":  {settings: signed, rulesets: rulesets{{signatures, bypass("RepositoryRole", "2")}}, lacks: "signed"},
		"admins are bound": {settings: signed + `, "isAdminEnforced": true`,
			rulesets: rulesets{{signatures, bypass("RepositoryRole", "5")}}, lacks: "signed commits (others may"},
		"the same allowance": {settings: reviewed + `, "bypassPullRequestActorIds": ["@TEAM"]`,
			rulesets: rulesets{{reviews(2, ""), bypass("Team", "TEAM")}}},
		"an allowance is for one rule": {
			settings: reviewed + `, "requiresCommitSignatures": true, "bypassPullRequestActorIds": ["@TEAM"]`,
			rulesets: rulesets{{reviews(2, "") + "," + signatures, bypass("Team", "TEAM")}}, lacks: "lack signed commits"},
		"some may force-push": {settings: loose + `"bypassForcePushActorIds": ["@TEAM"]`, lacks: "lack the ban on force pushes."},
		"some may push": {settings: loose + `"restrictsPushes": true, "blocksCreations": true, "pushActorIds": ["@APP"]`,
			rulesets: rulesets{{update, bypass("Integration", "APP")}}, lacks: "lack the limit on creation."},

		"more reviews":  {settings: reviewed, rulesets: rulesets{{reviews(3, "")}}},
		"fewer reviews": {settings: reviewed, rulesets: rulesets{{reviews(1, "")}}, lacks: "lack 2 approving reviews."},
		"details of reviews": {rulesets: rulesets{{reviews(2, "")}}, settings: reviewed + `, "dismissesStaleReviews": true,
			"requiresCodeOwnerReviews": true, "requireLastPushApproval": true, "requiresConversationResolution": true`,
			lacks: "lack dismissal of stale reviews, a code owner's review, approval of the last push, resolved conversations."},
		"the same dismissers": {settings: dismissal + `, "reviewDismissalActorIds": ["@TEAM"]`,
			rulesets: rulesets{{reviews(2, dismissers)}}},
		"more dismissers":   {settings: dismissal, rulesets: rulesets{{reviews(2, dismissers)}}, lacks: "who dismisses"},
		"the same check":    {settings: checked, rulesets: rulesets{{checks(`{"context": "ci", "integration_id": APP}`, "")}}},
		"a check by anyone": {settings: checked, rulesets: rulesets{{checks(`{"context": "ci"}`, "")}}, lacks: `"ci" from App`},
		"not on creation": {settings: checked, lacks: "spares new branches",
			rulesets: rulesets{{checks(`{"context": "ci", "integration_id": APP}`, `, "do_not_enforce_on_create": true`)}}},
		"strict checks": {settings: checked + `, "requiresStrictStatusChecks": true`, lacks: "lack up-to-date branches.",
			rulesets: rulesets{{checks(`{"context": "ci", "integration_id": APP}`, "")}}},
		"a deployment": {settings: loose + `"requiresDeployments": true, "requiredDeploymentEnvironments": ["qa"],
			"requiresLinearHistory": true`, lacks: `lack linear history, a deployment to "qa".`},
		"a lock": {settings: loose + `"lockBranch": true`, rulesets: rulesets{{strings.Replace(update, "false", "true", 1)}},
			lacks: "lack the limit on pushes, the ban on deletion."},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newBench(t)
			b.protect(cmp.Or(c.pattern, "main"), c.settings)
			for _, rs := range c.rulesets {
				b.addRuleset(rs[0], rs[1])
			}
			if c.lacks != "" {
				b.ExpectChanges(b.Expect("drifted: "+c.lacks), "")
			} else if result := b.RoundTrip(); len(result.Changes) != 1 || len(result.Findings) > 0 {
				t.Errorf("the rule is kept: %+v", result.Findings)
			}
		})
	}
}

// covered returns a bench whose rule for main may be deleted, and the path of the ruleset that covers it.
func covered(t *testing.T) (*bench, string) {
	b := newBench(t)
	b.protect("main", `"requiresStatusChecks": true, "requiredStatusChecks": [{"context": "ci", "appId": "any"}],
		"bypassForcePushActorIds": ["@TEAM", "@APP"]`)
	return b, b.addRuleset(history+","+checks(`{"context": "ci"}`, ""), on(`"refs/heads/main"`, ""))
}

func TestACoveredRuleIsKeptWhenInDoubt(t *testing.T) {
	t.Parallel()
	for finding, change := range map[string]func(b *bench, ruleset string){
		"drifted: may have a merge queue": func(b *bench, _ string) { b.web.AddClassicMergeQueue("main") },
		"drifted: a waiver of a ruleset":  func(b *bench, _ string) { b.Input.ReliedOnIsWaived = true },
		"drifted: They lack":              func(b *bench, _ string) { b.Input.Policy.Unmanaged.Rulesets = "delete" },
		"drifted: others may bypass":      func(b *bench, ruleset string) { b.ann.Put(ruleset, "{"+bypass("RepositoryRole", "4")+"}") },
		"unknown: hides who may bypass":   func(b *bench, _ string) { b.Grant("administration", "read") },

		"drifted: the ban on deletion":      func(b *bench, _ string) { b.Input.ReliedOnRemoved = []string{"ruleset/r1"} },
		"drifted: until the newest version": func(b *bench, _ string) { b.Input.Superseded = true },
		"drifted: is covered only until":    func(b *bench, _ string) { b.declare("{name: r1, rules: [{type: deletion}]}") },
		"drifted: covered only until the":   func(b *bench, _ string) { b.declare(coverFor("r1", "repos: {exclude: [web]}")) },

		"drifted: an App that GitHub hides": func(b *bench, _ string) {
			b.Sim.Configure(func(o *simulator.Options) { o.Quirks.ClassicRulesHideApps = true })
		},
		`drifted: the environment "live"`: func(b *bench, _ string) {
			b.ann.Put(b.web.Path()+"/environments/live",
				`{"deployment_branch_policy": {"protected_branches": true, "custom_branch_policies": false}}`)
		},
	} {
		t.Run(finding, func(t *testing.T) {
			t.Parallel()
			b, ruleset := covered(t)
			planned := b.Expect().Changes[0]
			change(b, ruleset)
			b.ExpectChanges(b.Expect(finding), "")
			_, why, _ := strings.Cut(finding, ": ")
			b.ExpectRefusal(planned, why)
			if len(b.Sim.Writes()) > 0 {
				t.Errorf("it wrote: %v", b.Sim.Writes())
			}
		})
	}
}

func TestAPlanListsTheDeletionsThatNewRulesetsWillAllow(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.protect("main", loose+`"requiresStatusChecks": true, "requiredStatusChecks": [{"context": "ci", "appId": "@APP"}]`)
	for _, more := range []string{"enforcement: evaluate", "repos: {include: [api]}", "bypass_actors: [{team: ops}]"} {
		b.declare(coverFor("main", more))
		b.ExpectChanges(b.Expect("drifted: is not covered"), "")
	}
	b.declare(coverFor("main", "bypass_actors: [{role: admin}]"))
	planned := b.Expect().Changes
	if len(planned) != 1 || !strings.Contains(planned[0].Warnings[0], "only once these rulesets are written") {
		t.Fatalf("the plan is %+v", planned)
	}
	b.ExpectRefusal(planned[0], "will be covered once")
	b.Input.InForce = true
	b.ExpectChanges(b.Expect("drifted: will be covered once"), "")

	b.addRuleset(checks(`{"context": "ci", "integration_id": APP}`, ""), "")
	if due := b.Expect().Changes; len(due) != 1 || due[0].Digest() != planned[0].Digest() {
		t.Errorf("an approval of the plan does not cover %+v", due)
	}
}

func TestARuleThatWasEditedSinceThePlanIsKept(t *testing.T) {
	t.Parallel()
	b, _ := covered(t)
	planned := b.Compare().Changes[0]
	b.ann.Delete(b.web.Path() + "/branches/main/protection")
	b.protect("main", "")
	b.ExpectRefusal(planned, "has been edited")
	b.ExpectRefusal(planned.Inverse(), `There is a classic rule "main" again`)
}

func TestADeletionDoesNotHandABranchToAStricterRule(t *testing.T) {
	t.Parallel()
	b, _ := covered(t)
	b.protect("*", `"lockBranch": true`)
	b.ExpectChanges(b.Expect(`drifted: the classic rule "*", which is not, would apply`, "drifted: the limit on pushes"), "")
}

func TestWithoutGraphQLNothingIsKnownOrDeleted(t *testing.T) {
	t.Parallel()
	b, _ := covered(t)
	planned := b.Compare().Changes[0]
	for _, fault := range []simulator.GraphQL{
		{Off: true}, {Refuses: []string{"actor"}}, {Refuses: []string{"mergeQueue"}}, {Lacks: []string{"lockBranch"}},
	} {
		b.Sim.Configure(func(o *simulator.Options) { o.GraphQL = fault })
		_, err := b.Try()
		if problem, is := errors.AsType[*control.Problem](err); !is || problem.Status != plan.Unknown {
			t.Errorf("%+v gave %v", fault, err)
		}
		b.ExpectRefusal(planned, "only through GraphQL")
	}
}

func TestUndoSaysWhatGitHubDropped(t *testing.T) {
	t.Parallel()
	b, _ := covered(t)
	deleted := b.Converge().Changes[0]
	b.ann.Delete("/orgs/acme/teams/ops" + b.web.Path())
	outcome, err := Driver().Apply(t.Context(), b.Clients, b.Input, deleted.Inverse())
	isBack := slices.Equal(b.web.ClassicPatterns(), []string{"main"})
	if err != nil || !strings.Contains(outcome.Note, "lost their access") || !isBack {
		t.Errorf("the note is %q (%v), and the rules are %q", outcome.Note, err, b.web.ClassicPatterns())
	}
}

func TestWhatAReadCosts(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.Expect()
	b.ExpectRequests(1)
	b, _ = covered(t)
	b.Expect()
	b.ExpectRequests(6)
	if points := b.Sim.Counts().Points; points != 2 {
		t.Errorf("two queries took %d points", points)
	}
	for i := range rulesPerPage {
		b.protect(fmt.Sprint("v", i), "")
	}
	if found := b.Compare().Findings; len(found) != rulesPerPage {
		t.Errorf("%d rules of two pages are reported", len(found))
	}
}
