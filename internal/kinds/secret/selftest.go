package secret

import (
	"context"
	"fmt"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/scratch"
	"github.com/plumbline-app/plumbline/internal/control/secrets"
)

func scratchSecret(place, noun string) scratch.Thing {
	return scratch.Thing{Noun: noun, List: place + "/actions/secrets", Envelope: "secrets", AddressField: "name"}
}

func repoSecret() scratch.Thing { return scratchSecret("{repo}", "a secret with a made-up value") }

// Selftest tampers by deleting, since GitHub's times cannot show a second write within one second.
func (kind) Selftest() []scratch.Check {
	inOrg := scratchSecret("{org}", "an organization's secret with a made-up value, for the scratch repository alone")
	const policy = `secrets: [{name: $UPPER_NAME, secret: ` + scratch.Secret + `, repos: {include: ["$REPO"]}, level: %s}]`
	return []scratch.Check{
		{
			Name: scratch.RoundTrip, Makes: []scratch.Thing{repoSecret()}, Policy: fmt.Sprintf(policy, "repo"),
			Tamper: repoSecret().Edit("DELETE", ""),
		},
		{
			Name: "org-" + scratch.RoundTrip, Makes: []scratch.Thing{inOrg}, Policy: fmt.Sprintf(policy, "org"),
			Tamper: inOrg.Edit("DELETE", ""),
		},
	}
}

func unmanagedChecks() []scratch.Check {
	return scratch.Stray(`unmanaged: {secrets: delete}`, repoSecret(), func(ctx context.Context, o scratch.Org) error {
		sealed, err := secrets.Seal(ctx, o.GitHub, o.Expand("{repo}/actions/secrets/public-key"), scratch.Name)
		if err != nil {
			return err
		}
		return o.Send(ctx, "PUT {repo}/actions/secrets/$UPPER_NAME", string(control.JSON(sealed)))
	})
}
