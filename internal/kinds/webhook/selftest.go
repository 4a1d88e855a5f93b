package webhook

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/plumbline-app/plumbline/internal/base/backoff"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/scratch"
)

// scratchBody is of a webhook that is not active, so that GitHub delivers nothing to it.
const scratchBody = `{"name": "web", "active": false, "config": {"url": "https://$NAME.example.com/", "secret": "$NAME"}}`

func scratchHook(place, noun string) scratch.Thing {
	return scratch.Thing{Noun: noun, List: place + "/hooks", NameField: "config.url"}
}

func repoHook() scratch.Thing { return scratchHook("{repo}", "an inactive webhook") }

func (kind) Selftest() []scratch.Check {
	inRepo, inOrg := []scratch.Thing{repoHook()}, scratchHook("{org}", "an organization's inactive webhook")
	const policy = `webhooks: [{name: $NAME, url: "https://$NAME.example.com/", secret: ` + scratch.Secret + `,
  events: [push], active: false, %s}]`
	const edit = `{"events": ["fork"], "active": false}`
	return []scratch.Check{
		{
			Name: scratch.RoundTrip, Makes: inRepo, Tamper: repoHook().Edit("PATCH", edit),
			Policy: fmt.Sprintf(policy, `level: repo, repos: {include: ["$REPO"]}`),
		},
		{
			Name: "org-" + scratch.RoundTrip, Makes: []scratch.Thing{inOrg}, Tamper: inOrg.Edit("PATCH", edit),
			Policy: fmt.Sprintf(policy, "level: org"),
		},
		{Name: "insecure-ssl", Makes: inRepo, Probe: probeInsecureSSL},
		{Name: "edit", Makes: inRepo, Probe: probeEdit},
	}
}

func unmanagedChecks() []scratch.Check {
	return scratch.Stray(`unmanaged: {webhooks: delete}`, repoHook(), repoHook().Add(scratchBody))
}

func probeInsecureSSL(ctx context.Context, o scratch.Org) (string, error) {
	_, made, err := repoHook().Make(ctx, o, scratchBody)
	switch made["config.insecure_ssl"].(type) {
	case float64:
		return "insecure_ssl is a number.", nil
	case string:
		return "insecure_ssl is a string.", nil
	}
	return "", cmp.Or(err, scratch.Dropped("insecure_ssl as a string or a number"))
}

func probeEdit(ctx context.Context, o scratch.Org) (string, error) {
	path, made, err := repoHook().Make(ctx, o, scratchBody)
	if err := cmp.Or(err, backoff.Sleep(ctx, control.EditPrecision)); err != nil {
		return "", err
	}
	edited, err := o.Object(ctx, "PATCH "+path, `{"events": ["fork"], "active": false}`)
	if err == nil && (made["config.secret"] == nil || edited["updated_at"] == nil) {
		return "", scratch.Dropped("the webhook's secret or updated_at")
	}
	if err == nil && edited["updated_at"] == made["updated_at"] {
		return "", errors.New("An edit does not move updated_at, so Plumbline would not see that someone replaced a secret.")
	}
	return scratch.Either(edited["config.secret"] != nil, "An edit without a config keeps the secret, and moves updated_at.",
		"An edit without a config removes the secret, and moves updated_at."), err
}
