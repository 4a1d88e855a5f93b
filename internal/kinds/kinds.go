// Package kinds lists every kind of control.
package kinds

import (
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github/attest"
	"github.com/plumbline-app/plumbline/internal/kinds/access"
	"github.com/plumbline-app/plumbline/internal/kinds/actions"
	"github.com/plumbline-app/plumbline/internal/kinds/apps"
	"github.com/plumbline-app/plumbline/internal/kinds/attestations"
	"github.com/plumbline-app/plumbline/internal/kinds/autolink"
	"github.com/plumbline-app/plumbline/internal/kinds/check"
	"github.com/plumbline-app/plumbline/internal/kinds/classic"
	"github.com/plumbline-app/plumbline/internal/kinds/codesecurity"
	"github.com/plumbline-app/plumbline/internal/kinds/credentials"
	"github.com/plumbline-app/plumbline/internal/kinds/deploykeys"
	"github.com/plumbline-app/plumbline/internal/kinds/environment"
	"github.com/plumbline-app/plumbline/internal/kinds/file"
	"github.com/plumbline-app/plumbline/internal/kinds/labels"
	"github.com/plumbline-app/plumbline/internal/kinds/members"
	"github.com/plumbline-app/plumbline/internal/kinds/oidc"
	"github.com/plumbline-app/plumbline/internal/kinds/organization"
	"github.com/plumbline-app/plumbline/internal/kinds/property"
	"github.com/plumbline-app/plumbline/internal/kinds/registry"
	"github.com/plumbline-app/plumbline/internal/kinds/repository"
	"github.com/plumbline-app/plumbline/internal/kinds/ruleset"
	"github.com/plumbline-app/plumbline/internal/kinds/secret"
	"github.com/plumbline-app/plumbline/internal/kinds/teams"
	"github.com/plumbline-app/plumbline/internal/kinds/tokens"
	"github.com/plumbline-app/plumbline/internal/kinds/variable"
	"github.com/plumbline-app/plumbline/internal/kinds/webhook"
)

// Options holds the operator's settings that some kind needs.
type Options struct {
	// TrustedRoot is the file of Sigstore trusted roots for attestations. Without one, the root comes from TUF.
	TrustedRoot string
}

// All returns the kinds in the order in which they are applied to an org.
func All(options Options) []control.Driver {
	return []control.Driver{
		organization.Driver(),
		members.Driver(),
		teams.Driver(), // after their members, and before the controls that name them
		teams.Unmanaged(),
		actions.Driver(),
		property.Driver(), // before the rulesets that select by them
		ruleset.Driver(),
		ruleset.Unmanaged(),
		classic.Driver(), // after the rulesets that take its place
		oidc.Driver(),
		registry.Driver(),
		registry.Unmanaged(), // after the registries, which take what is theirs
		repository.Driver(),
		codesecurity.Driver(),
		labels.Driver(),
		deploykeys.Driver(),
		access.Driver(), // after the teams that it gives roles to, and before the environments that they review
		autolink.Driver(),
		environment.Driver(),
		environment.Unmanaged(),
		variable.Driver(), // after the environments that hold some of them
		variable.Unmanaged(),
		secret.Driver(environment.Driver()),
		secret.Unmanaged(),
		webhook.Driver(),
		webhook.Unmanaged(),
		file.Driver(),
		apps.Driver(),
		credentials.Driver(),
		tokens.Driver(),
		attestations.Driver(attest.New(options.TrustedRoot)),
		check.Driver(),
	}
}
