package credentials

import (
	"context"

	"github.com/plumbline-app/plumbline/internal/control/scratch"
	"github.com/plumbline-app/plumbline/internal/github"
)

func (kind) Selftest() []scratch.Check {
	return []scratch.Check{
		scratch.Read(`credentials: {mode: report, deny_scopes: ["admin:org"]}`),
		{Name: scratch.RoundTrip, Skip: "Every write would revoke someone's credential."},
		{Name: "without-saml", Probe: probeWithoutSAML},
	}
}

func probeWithoutSAML(ctx context.Context, o scratch.Org) (string, error) {
	listed, err := o.List(ctx, "{org}/credential-authorizations", "")
	if github.IsNotFound(err) {
		return "The list of authorizations gets a 404.", nil
	}
	if len(listed) > 0 {
		return "", scratch.Skip("The organization has SAML single sign-on.")
	}
	return "The list of authorizations is empty.", err
}
