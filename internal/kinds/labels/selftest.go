package labels

import (
	"context"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/scratch"
)

func scratchLabel() scratch.Thing {
	return scratch.Thing{Noun: "a label", List: "{repo}/labels", AddressField: "name"}
}

func (kind) Selftest() []scratch.Check {
	makes := []scratch.Thing{scratchLabel()}
	return []scratch.Check{
		{
			Name: scratch.RoundTrip, Makes: makes, Tamper: scratchLabel().Edit("PATCH", `{"color": "ffffff"}`),
			Policy: `labels: [{name: $NAME, repos: {include: ["$REPO"]}, labels: [{name: $NAME, color: ededed}]}]`,
		},
		{Name: "letter-case", Makes: makes, Prepare: scratchLabel().Add(`{"name": "$NAME"}`), Probe: probeLetterCase},
	}
}

func probeLetterCase(ctx context.Context, o scratch.Org) (string, error) {
	isFound, err := o.Has(ctx, "{repo}/labels/"+strings.ToUpper(scratch.Name))
	return scratch.Either(isFound, "Names of labels ignore letter case.", "Names of labels mind letter case."), err
}
