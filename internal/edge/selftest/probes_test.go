package selftest

import (
	"cmp"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

type quirks = simulator.Quirks

// switchCase is a probe, with a part of its answer when one of the simulator's switches is off, and when it is on.
type switchCase struct {
	probe   string
	quirks  quirks
	off, on string
	// org names a set-up in newProbed.
	org string
}

var switchCases = []switchCase{
	{"oidc/unset", quirks{UnsetOIDC: simulator.UnsetOIDCNull}, "a 404", "as null", ""},
	{"oidc/unset", quirks{UnsetOIDC: simulator.UnsetOIDCEmpty}, "a 404", "no keys", ""},
	{"oidc/unset", quirks{UnsetOIDC: simulator.UnsetOIDCDefaultKeys}, "a 404", "the default keys", ""},
	{"oidc/opt-in", quirks{OIDCEchoesOrgKeys: true}, "shows no keys", "the organization's keys", "filled"},
	{"oidc/opt-in", quirks{OIDCNeedsOrgTemplate: true}, "is taken", "is refused", ""},
	{"oidc/keys", quirks{OIDCRefusesUnknownKeys: true}, "unknown key is taken", "unknown key is refused", ""},
	{"oidc/keys", quirks{OIDCRefusedKeys: []string{"runner_environment"}}, "keys are taken", "keys are refused", ""},
	{"oidc/immutable", quirks{OIDCLacksImmutable: true}, "is shown", "is left out", ""},

	{"registry/second-of-a-type", quirks{RegistryCollision: simulator.RegistryIsRefused}, "of its own", "refused", ""},
	{"registry/second-of-a-type", quirks{RegistryCollision: simulator.RegistryOverwrites}, "of its own", "overwrites", ""},
	{"registry/same-url", quirks{RegistryRefusesDuplicateURL: true}, "is taken", "is refused", ""},
	{"registry/url", quirks{RegistryOmitsURL: true}, "with their", "without", ""},

	{"ruleset/stale-reads", quirks{StaleReads: time.Hour}, "at once", "stale", ""},
	{"ruleset/letter-case", quirks{RulesetNamesIgnoreCase: true}, "mind", "ignore", ""},
	{"ruleset/history", quirks{HistoryNeedsEnterprise: true}, "shown", "refused", "team"},
	{"ruleset/added-parameters", quirks{FillsDismissalRestriction: true}, "methods, require", "dismissal_restriction", ""},
	{"ruleset/added-parameters", quirks{NewRuleDefaults: map[string]map[string]any{"pull_request": {"novel": true}}},
		"methods, require", "novel", ""},
	{"ruleset/update-rule", quirks{UpdateRuleHasNoParameters: true}, "with parameters", "without", ""},
	{"ruleset/pattern-rule", quirks{PatternNameIsEmpty: true}, "needs no name", "an empty one", ""},
	{"ruleset/pattern-rule", quirks{IgnoresGatedFields: true}, "refuses them", "in silence", "team"},
	{"ruleset/admin-id", quirks{OrgAdminHasID: true}, "without an id", "with an id", ""},
	{"ruleset/check-without-app", quirks{FillsIntegrationID: 15368}, "stays so", "is given one", ""},
	{"ruleset/check-with-app", quirks{ChecksNeedStatusesWrite: true}, "taken", "refused", ""},
	{"ruleset/no-repository-ids", quirks{RefusesIdleRepoIDs: true}, "taken", "refused", ""},
	{"ruleset/reviewer-id", quirks{ReviewerIDIsNumber: true}, "a string", "a number", ""},
	{"ruleset/name-patterns", quirks{RepoPatternsAreStrict: true}, "ignore", "mind", ""},
	{"ruleset/bypass-edit", quirks{BypassEditsKeepUpdatedAt: true}, "moves", "leaves", ""},
	{"ruleset/bypass-in-graphql", quirks{GraphQLBypassActors: simulator.BypassActorsNamed}, "not who", "shows who", ""},
	{"ruleset/bypass-in-graphql", quirks{GraphQLBypassActors: simulator.BypassActorsEmpty}, "not who", "empty", ""},
	{"ruleset/bypass-in-graphql", quirks{GraphQLBypassActors: simulator.BypassActorsNull}, "not who", "null", ""},
	{"ruleset/lacking-in-graphql", quirks{GatedRulesetsAreEmpty: true}, "refuses", "lists none", "free"},

	{"repository/empty", quirks{EmptyReposLackBranchRef: true}, "is shown", "is null", "free"},
	{"repository/toggles-off", quirks{DisabledTogglesAre404: true}, "enabled: false", "a 404", ""},
	{"repository/listed-properties", quirks{ReposOmitProperties: true}, "with custom", "without", ""},
	{"code_security/newer-fields", quirks{UnknownFieldsUnnamed: true}, "by name", "without its name", "old"},
	{"labels/letter-case", quirks{LabelNamesMindCase: true}, "ignore", "mind", ""},
	{"deploy_keys/last-use", quirks{DeployKeysOmitLastUse: true}, "with last", "without", ""},
	{"environment/put", quirks{EnvironmentPutKeeps: true}, "resets", "keeps", ""},
	{"environment/admins-bypass", quirks{EnvironmentsLackBypass: true}, "shown", "left out", ""},
	{"environment/reviewer-role", quirks{ReviewersNeedWrite: true}, "kept", "dropped", ""},
	{"environment/plan", quirks{IgnoresGatedFields: true}, "names the billing plan", "in silence", "team"},
	{"variable/letter-case", quirks{ValueNamesKeepCase: true}, "upper case", "keep", ""},
	{"webhook/edit", quirks{HookPatchKeepsSecret: true}, "removes", "keeps", ""},
	{"webhook/insecure-ssl", quirks{InsecureSSLIsNumber: true}, "a string", "a number", ""},
	{"file/missing", quirks{MissingFileIsAnError: true}, "a null", "an error", ""},
	{"attestations/none", quirks{NoAttestationsIs404: true}, "an empty list", "a 404", ""},

	{"team/first-member", quirks{NewTeamGetsMaintainer: true}, "empty", "a member", ""},
	{"team/edit-status", quirks{TeamPatchAnswers201: true}, "200", "201", ""},
	{"team/member-roles", quirks{TeamMembersOmitRole: true}, "with their", "without", "filled"},
	{"team/group-mappings", quirks{HidesGroupMappings: true}, "shown", "hidden", ""},
	{"access/source", quirks{TeamsLackAccessSource: true}, "with access", "without", ""},
	{"access/child-teams", quirks{ChildTeamsListInherited: true}, "leave out", "include", ""},
	{"access/permission-sources", quirks{OwnersHaveRepoSource: true}, "only a direct grant", "gives owners", ""},
	{"access/permission-sources", quirks{HidesPermissionSources: true}, "shows", "hides", ""},
}

func newProbed(t *testing.T, org string) *bench {
	plan := cmp.Or(map[string]simulator.Plan{"team": simulator.Team, "free": simulator.Free}[org], simulator.Enterprise)
	b := newEmptyBench(t, plan, unchecked(simulator.Options{Version: map[string]string{"old": "3.19.0"}[org]}))
	if org != "free" {
		b.repo.Push(map[string]string{"README.md": "hello\n"})
	}
	if org == "filled" {
		b.fill()
	}
	return b
}

func TestEachProbeTellsWhichWayItsSwitchStands(t *testing.T) {
	t.Parallel()
	for _, c := range switchCases {
		t.Run(c.probe, func(t *testing.T) {
			t.Parallel()
			b := newProbed(t, c.org)
			test := b.newTest(c.probe)
			off := b.runTest(test)
			b.Configure(func(o *simulator.Options) { o.Quirks = c.quirks })
			on := b.runTest(test)
			off.want(t, c.probe, Agrees, c.off)
			on.want(t, c.probe, Agrees, c.on)
			if off[c.probe] == on[c.probe] {
				t.Errorf("either way it says %q", on[c.probe].Detail)
			}
		})
	}
}

// Neither a refusal for no reason nor a success without effect answers a probe's question.
func TestNoProbeAgreesWithAGitHubThatMakesNoWrite(t *testing.T) {
	t.Parallel()
	for _, status := range []int{http.StatusUnprocessableEntity, http.StatusNoContent} {
		b := newBench(t, simulator.Enterprise, unchecked(simulator.Options{}))
		b.isOldServer = true
		b.Intercept(func(r simulator.Request) *simulator.Failure {
			// Only the label that notes the OIDC setting is written.
			if r.IsWrite() && !strings.HasSuffix(r.Path, "use_default") && !strings.Contains(string(r.Body), "-use_default") {
				return &simulator.Failure{Status: status}
			}
			return nil
		})
		test := b.newTest()
		test.checks = slices.DeleteFunc(test.checks, func(c check) bool { return c.Probe == nil || c.Makes == nil && c.Changes == nil })
		for _, result := range b.runTest(test) {
			if result.Outcome != Differs {
				t.Errorf("each write gets a %d, and the result is %+v", status, result)
			}
		}
	}
}

// These are the switches that OtherQuirks leaves as they are, and that a round trip meets.
func TestRoundTripsAgreeUnderTheOtherSwitches(t *testing.T) {
	t.Parallel()
	b := newBench(t, simulator.Enterprise, unchecked(simulator.Options{Quirks: quirks{
		UnsetOIDC: simulator.UnsetOIDCNull, OIDCLacksImmutable: true, RegistryCollision: simulator.RegistryOverwrites,
		RegistryOmitsURL: true, BypassEditsKeepUpdatedAt: true, GraphQLBypassActors: simulator.BypassActorsNull,
		DeployKeysOmitLastUse: true, EnvironmentsLackBypass: true, NewTeamGetsMaintainer: true, TeamsLackAccessSource: true,
		HidesPermissionSources: true, HidesOthersHooks: true, StaleReads: 50 * time.Millisecond,
	}}))
	b.patience = time.Second
	var names []string
	for _, kind := range strings.Fields("oidc registry ruleset deploy_keys environment team access webhook") {
		names = append(names, kind+"/round-trip")
	}
	all := b.run(names...)
	all.wantNoDifference(t)
	for _, name := range names {
		all.want(t, name, Agrees, "")
	}
}

func TestEachSwitchHasAProbeOrAReason(t *testing.T) {
	reasons := section(t, "What is not probed")
	for _, field := range reflect.VisibleFields(reflect.TypeFor[quirks]()) {
		isProbed := slices.ContainsFunc(switchCases, func(c switchCase) bool {
			return !reflect.ValueOf(c.quirks).FieldByIndex(field.Index).IsZero()
		})
		if isProbed == strings.Contains(reasons, "`"+field.Name+"`") {
			t.Errorf("%s needs either a probe in switchCases, or a reason in docs/selftest.md", field.Name)
		}
	}
}
