package codesecurity

import (
	"context"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/scratch"
)

func scratchConfiguration() scratch.Thing {
	return scratch.Thing{Noun: "a code security configuration, attached to nothing", List: "{org}/code-security/configurations"}
}

// Selftest selects no repository, since one keeps a configuration's features after it is detached. On a server without
// configurations their list fails, so the checks are skipped and nothing is switched for the whole org.
func (kind) Selftest() []scratch.Check {
	makes := []scratch.Thing{scratchConfiguration()}
	return []scratch.Check{
		{
			Name: scratch.RoundTrip, Makes: makes, Tamper: scratchConfiguration().Edit("PATCH", `{"dependabot_alerts": "disabled"}`),
			Policy: `code_security: [{name: $NAME, repos: {include: [$NAME]}, dependency_graph: enabled, dependabot_alerts: enabled}]`,
		},
		{Name: "attachment", Skip: "A repository keeps a configuration's features after it is detached, so that cannot be put back."},
		{Name: "secret-scanning-alone", Makes: makes, Probe: probeSecretScanningAlone},
		{Name: "newer-fields", Makes: makes, Probe: probeNewerFields},
	}
}

func probeSecretScanningAlone(ctx context.Context, o scratch.Org) (string, error) {
	_, made, err := scratchConfiguration().Make(ctx, o, `{"name": "$NAME", "description": "$NAME", "secret_scanning": "enabled"}`)
	if err == nil && made["secret_scanning"] != "enabled" {
		return "", scratch.Dropped("secret scanning as enabled")
	}
	return "Secret scanning is taken in a configuration that does not state advanced_security.", err
}

func probeNewerFields(ctx context.Context, o scratch.Org) (string, error) {
	const field = "secret_scanning_generic_secrets"
	if err := scratchConfiguration().Add(`{"name": "$NAME-2", "description": "$NAME"}`)(ctx, o); err != nil {
		return "", err
	}
	err := scratchConfiguration().Add(`{"name": "$NAME", "description": "$NAME", "`+field+`": "not_set"}`)(ctx, o)
	return scratch.Refusal(err, scratch.Either(strings.Contains(scratch.Message(err), field),
		"A newer field is refused by name.", "A newer field is refused without its name."), "The newer fields are taken.")
}
