package kinds_test

import (
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/controltest"
	"github.com/plumbline-app/plumbline/internal/kinds/codesecurity"
	"github.com/plumbline-app/plumbline/internal/kinds/organization"
	"github.com/plumbline-app/plumbline/internal/kinds/property"
	"github.com/plumbline-app/plumbline/internal/kinds/repository"
)

func TestASettingThatGitHubRefusesIsNotSent(t *testing.T) {
	t.Parallel()
	long := "description: " + strings.Repeat("a", 256)
	for _, c := range []struct {
		kind                control.Driver
		keys, finding, sent string
	}{
		{organization.Driver(), "organization: {company: Acme, " + long + "}", "160 characters", `{"company":"Acme"}`},
		{codesecurity.Driver(), "code_security: [{name: a, " + long + "}]", "255 characters", ""},
		{property.Driver(), "properties: [{name: a, value_type: single_select}]", "without allowed_values", ""},
		{property.Driver(), "properties: [{name: a, value_type: string, required: true}]", "without a default_value", ""},
		{
			repository.Driver(), "organization: {members_can_fork_private_repositories: false}\n" +
				"repositories: [{name: a, settings: {allow_forking: true, homepage: h}}]",
			"refuses allow_forking: true", `{"homepage":"h"}`,
		},
	} {
		t.Run(c.finding, func(t *testing.T) {
			t.Parallel()
			b := controltest.New(t, c.kind, controltest.Policy(t, c.keys))
			if c.kind.Describe().EditsRepo {
				b.EnterRepo(b.Org.AddRepo("web"))
			}
			b.ExpectChanges(b.Expect("drifted: "+c.finding), c.sent)
		})
	}
}
