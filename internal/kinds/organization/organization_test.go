package organization

import (
	"errors"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func bench(t *testing.T, settings string) *controltest.Bench {
	t.Parallel()
	return controltest.New(t, Driver(), controltest.Policy(t, "organization: {"+settings+"}"))
}

func TestChangesAndTheirUndo(t *testing.T) {
	const (
		kinds   = `"members_can_create_internal_repositories":false,"members_can_create_private_repositories":`
		private = `{"members_can_create_public_repositories":false}`
	)
	for name, c := range map[string]struct {
		start, settings, want string
		reaches               bool
	}{
		"in line": {settings: "default_repository_permission: read, blog: ''"},
		"only what differs": {settings: "default_repository_permission: read, billing_email: a@acme.example",
			want: `{"billing_email":"a@acme.example"}`},
		"weaker": {settings: "default_repository_permission: admin", want: `{"default_repository_permission":"admin"}!`,
			reaches: true},
		"one visibility": {settings: "members_can_create_public_repositories: false",
			want: `{` + kinds + `true,"members_can_create_public_repositories":false}`},
		"no creation, from private only": {
			start: private, settings: "members_can_create_repositories: false",
			want: `{` + kinds + `false,"members_can_create_public_repositories":false,"members_can_create_repositories":false}`,
		},
		"some creation is allowed already": {start: private, settings: "members_can_create_repositories: true"},
		"the old field": {
			settings: "members_allowed_repository_creation_type: private",
			want: `{"members_allowed_repository_creation_type":"private",` + kinds +
				`true,"members_can_create_public_repositories":false}`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := bench(t, c.settings)
			b.Sim.As("mallory").Patch("/orgs/acme", c.start)
			result := b.RoundTrip()
			b.ExpectChanges(result, c.want)
			if reaches := result.Reach != nil && result.Reach(control.Repo{}); reaches != c.reaches {
				t.Errorf("reaches repositories: %t", reaches)
			}
		})
	}
}

func TestWhatNoAPIChangesIsReportedWithItsPage(t *testing.T) {
	b := bench(t, "two_factor_requirement_enabled: true, members_can_delete_repositories: false")
	b.ExpectChanges(b.Expect("drifted: /organizations/acme/settings/member_privileges>",
		"drifted: /organizations/acme/settings/security>"), "")
}

func TestAFieldThatTheServerLacksIsNotSent(t *testing.T) {
	b := bench(t, "deploy_keys_enabled_for_repositories: false")
	b.Org.SetSetting("deploy_keys_enabled_for_repositories", nil)
	b.ExpectChanges(b.Expect("unsupported: deploy_keys_enabled_for_repositories"), "")
}

func TestCreationThatNeedsEnterpriseIsNotSentOnALowerPlan(t *testing.T) {
	const privateOnly = "unsupported: members_can_create_private_repositories: false"
	for name, c := range map[string]struct {
		plan              simulator.Plan
		settings, finding string
	}{
		"private only on Free": {simulator.Free, "members_can_create_public_repositories: false", privateOnly},
		"private only on Team": {simulator.Team, "members_can_create_public_repositories: false", privateOnly},
		"the old field":        {simulator.Team, "members_allowed_repository_creation_type: private", privateOnly},
		"internal": {simulator.Team, "members_can_create_internal_repositories: true",
			"unsupported: Internal repositories"},
		"the way out": {simulator.Free,
			"members_can_create_public_repositories: false, members_can_create_private_repositories: false", ""},
		"on Enterprise": {simulator.Enterprise, "members_can_create_public_repositories: false", ""},
	} {
		t.Run(name, func(t *testing.T) {
			b := bench(t, "default_repository_permission: none, "+c.settings)
			b.Org.SetPlan(c.plan)
			b.Org.SetPermission("organization_plan", "read")
			b.OnCloud() // for a new token
			if c.finding == "" {
				b.Converge()
				b.Expect()
				return
			}
			b.ExpectChanges(b.Expect(c.finding), `{"default_repository_permission":"none"}`)
		})
	}
}

func TestARefusalShowsAPlanThatCannotBeRead(t *testing.T) {
	b := bench(t, "default_repository_permission: none, members_can_create_public_repositories: false")
	b.Org.SetPlan(simulator.Team)
	b.Make(b.Compare().Changes...)
	err := b.Apply(b.Compare().Changes[0])
	problem, isProblem := errors.AsType[*control.Problem](err)
	if !isProblem || problem.Status != plan.Unsupported ||
		!strings.Contains(problem.Message, "members_can_create_private_repositories: false") {
		t.Errorf("want unsupported, with the way out; got %v", err)
	}
}
