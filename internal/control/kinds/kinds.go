// Package kinds lists every kind of control.
package kinds

import (
	"github.com/plumbline-app/plumbline/internal/attest"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/actions"
	"github.com/plumbline-app/plumbline/internal/control/apps"
	"github.com/plumbline-app/plumbline/internal/control/attestations"
	"github.com/plumbline-app/plumbline/internal/control/check"
	"github.com/plumbline-app/plumbline/internal/control/codesecurity"
	"github.com/plumbline-app/plumbline/internal/control/credentials"
	"github.com/plumbline-app/plumbline/internal/control/oidc"
	"github.com/plumbline-app/plumbline/internal/control/organization"
	"github.com/plumbline-app/plumbline/internal/control/property"
	"github.com/plumbline-app/plumbline/internal/control/registry"
	"github.com/plumbline-app/plumbline/internal/control/repository"
	"github.com/plumbline-app/plumbline/internal/control/ruleset"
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
		actions.Driver(),
		property.Driver(), // before the rulesets that select by them
		ruleset.Driver(),
		ruleset.Unmanaged(),
		oidc.Driver(),
		registry.Driver(),
		registry.Unmanaged(), // after the registries, which take what is theirs
		repository.Driver(),
		codesecurity.Driver(),
		apps.Driver(),
		credentials.Driver(),
		attestations.Driver(attest.New(options.TrustedRoot)),
		check.Driver(),
	}
}
