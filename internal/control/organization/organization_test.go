package organization

import (
	"testing"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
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
		"in line":           {settings: "default_repository_permission: read, blog: ''"},
		"only what differs": {settings: "default_repository_permission: read, billing_email: a@acme.example", want: `{"billing_email":"a@acme.example"}`},
		"weaker":            {settings: "default_repository_permission: admin", want: `{"default_repository_permission":"admin"}!`, reaches: true},
		"one visibility":    {settings: "members_can_create_public_repositories: false", want: `{` + kinds + `true,"members_can_create_public_repositories":false}`},
		"no creation, from private only": {
			start: private, settings: "members_can_create_repositories: false",
			want: `{` + kinds + `false,"members_can_create_public_repositories":false,"members_can_create_repositories":false}`,
		},
		"some creation is allowed already": {start: private, settings: "members_can_create_repositories: true"},
		"the old field": {
			settings: "members_allowed_repository_creation_type: private",
			want:     `{"members_allowed_repository_creation_type":"private",` + kinds + `true,"members_can_create_public_repositories":false}`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := bench(t, c.settings)
			b.Sim.As("mallory").Patch("/orgs/acme", c.start)
			verdict := b.RoundTrip()
			b.ExpectChanges(verdict, c.want)
			if reaches := verdict.Reach != nil && verdict.Reach(control.Repo{}); reaches != c.reaches {
				t.Errorf("reaches repositories: %t", reaches)
			}
		})
	}
}

func TestWhatNoAPIChangesIsReportedWithItsPage(t *testing.T) {
	b := bench(t, "two_factor_requirement_enabled: true, members_can_delete_repositories: false")
	b.ExpectChanges(b.Expect("drifted: /organizations/acme/settings/member_privileges>", "drifted: /organizations/acme/settings/security>"), "")
}

func TestAFieldThatTheServerLacksIsNotSent(t *testing.T) {
	b := bench(t, "deploy_keys_enabled_for_repositories: false")
	b.Org.SetSetting("deploy_keys_enabled_for_repositories", nil)
	b.ExpectChanges(b.Expect("unsupported: deploy_keys_enabled_for_repositories"), "")
}
