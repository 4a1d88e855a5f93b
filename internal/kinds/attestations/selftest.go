package attestations

import (
	"context"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/scratch"
)

func (kind) Selftest() []scratch.Check {
	return []scratch.Check{scratch.Read(`attestations: {repos: {include: ["$REPO"]}}`), {Name: "none", Probe: probeNone}}
}

func probeNone(ctx context.Context, o scratch.Org) (string, error) {
	isListed, err := o.Has(ctx, "{repo}/attestations/sha256:"+strings.Repeat("0", 64))
	return scratch.Either(isListed, "A digest without attestations gets an empty list.",
		"A digest without attestations gets a 404."), err
}
