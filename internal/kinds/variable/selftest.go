package variable

import (
	"context"
	"fmt"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/scratch"
)

func scratchVariable(place, noun string) scratch.Thing {
	return scratch.Thing{Noun: noun, List: place + "/actions/variables", Envelope: "variables", AddressField: "name"}
}

func repoVariable() scratch.Thing { return scratchVariable("{repo}", "a variable") }

func (kind) Selftest() []scratch.Check {
	inOrg := scratchVariable("{org}", "an organization's variable, for the scratch repository alone")
	const policy = `variables: [{name: $UPPER_NAME, value: $NAME, repos: {include: ["$REPO"]}, level: %s}]`
	return []scratch.Check{
		{
			Name: scratch.RoundTrip, Makes: []scratch.Thing{repoVariable()}, Policy: fmt.Sprintf(policy, "repo"),
			Tamper: repoVariable().Edit("PATCH", `{"value": "$NAME-2"}`),
		},
		{
			Name: "org-" + scratch.RoundTrip, Makes: []scratch.Thing{inOrg}, Policy: fmt.Sprintf(policy, "org"),
			Tamper: inOrg.Edit("PATCH", `{"value": "$NAME-2"}`),
		},
		{Name: "letter-case", Makes: []scratch.Thing{repoVariable()}, Probe: probeLetterCase},
	}
}

func unmanagedChecks() []scratch.Check {
	return scratch.Stray(`unmanaged: {variables: delete}`, repoVariable(), addToScratch("$UPPER_NAME"))
}

// addToScratch cannot use [scratch.Thing.Add], since GitHub's answer is empty.
func addToScratch(name string) scratch.Step {
	return scratch.Request("POST {repo}/actions/variables", `{"name": "`+name+`", "value": "$NAME"}`)
}

func probeLetterCase(ctx context.Context, o scratch.Org) (string, error) {
	lower := strings.ToLower(o.Expand("$UPPER_NAME"))
	if err := addToScratch(lower)(ctx, o); err != nil {
		return "", err
	}
	made, err := o.Object(ctx, "GET {repo}/actions/variables/"+lower, "")
	return scratch.Either(made["name"] == lower, "Names keep their letter case.", "Names read back in upper case."), err
}
