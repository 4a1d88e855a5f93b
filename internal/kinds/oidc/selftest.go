package oidc

import (
	"context"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/scratch"
	"github.com/plumbline-app/plumbline/internal/github"
)

const (
	templatePath = "/actions/oidc/customization/sub"
	putInRepo    = "PUT {repo}" + templatePath
)

// Selftest never writes the org's template, which cannot be unset again.
func (kind) Selftest() []scratch.Check {
	optIn := &scratch.Setting{
		Noun: "the repository's OIDC subject", Method: "PUT", Path: "{repo}" + templatePath, Field: "use_default",
	}
	return []scratch.Check{
		{
			Name: scratch.RoundTrip, Changes: optIn, Prepare: checkIsDefault,
			Policy: `oidc: {level: repo, repos: {include: ["$REPO"]}, include_claim_keys: [repo, context, run_id]}`,
		},
		{Name: "org-" + scratch.RoundTrip, Skip: "An organization's template cannot be unset again."},
		{Name: "unset", Probe: probeUnset},
		{Name: "immutable", Probe: probeImmutable},
		{Name: "opt-in", Changes: optIn, Prepare: checkIsDefault, Probe: probeOptIn},
		{Name: "keys", Changes: optIn, Prepare: checkIsDefault, Probe: probeKeys},
	}
}

func checkIsDefault(ctx context.Context, o scratch.Org) error {
	found, err := scratch.Ask[template](ctx, o, "GET {repo}"+templatePath, "")
	if err == nil && (!isTrue(found.UseDefault) || isTrue(found.Immutable)) {
		return scratch.Skip("The repository has OIDC settings of its own, which cloud roles may trust.")
	}
	return err
}

func probeUnset(ctx context.Context, o scratch.Org) (string, error) {
	const unset = "An organization without a template "
	found, err := scratch.Ask[*template](ctx, o, "GET {org}"+templatePath, "")
	switch {
	case github.IsNotFound(err):
		return unset + "gets a 404.", nil
	case found == nil:
		return unset + "reads as null.", err
	case len(found.Keys) == 0:
		return unset + "reads as having no keys.", nil
	case slices.Equal(found.Keys, defaultKeys()):
		return unset + "reads as having the default keys, unless someone set those here.", nil
	}
	return "", scratch.Skip("The organization has a template.")
}

func probeImmutable(ctx context.Context, o scratch.Org) (string, error) {
	found, err := scratch.Ask[template](ctx, o, "GET {repo}"+templatePath, "")
	return scratch.Either(found.Immutable != nil, "use_immutable_subject is shown.", "use_immutable_subject is left out."), err
}

// optInScratch takes the scratch repository off the default subject, and returns what GitHub then shows.
func optInScratch(ctx context.Context, o scratch.Org, keys ...string) (template, error) {
	if err := o.Send(ctx, putInRepo, string(control.JSON(template{UseDefault: new(false), Keys: keys}))); err != nil {
		return template{}, err
	}
	found, err := scratch.Ask[template](ctx, o, "GET {repo}"+templatePath, "")
	if err == nil && (isTrue(found.UseDefault) || len(keys) > 0 && !slices.Equal(found.Keys, keys)) {
		return found, scratch.Dropped("the repository's subject as it was sent")
	}
	return found, err
}

func probeOptIn(ctx context.Context, o scratch.Org) (string, error) {
	org, err := scratch.Ask[template](ctx, o, "GET {org}"+templatePath, "")
	if err != nil && !github.IsNotFound(err) {
		return "", err
	}
	if err := o.Send(ctx, putInRepo, `{"use_default": true}`); err != nil {
		return "", err
	}
	repo, err := optInScratch(ctx, o)
	if len(org.Keys) == 0 || slices.Equal(org.Keys, defaultKeys()) {
		return scratch.Refusal(err, "Opting in without a template is refused.", "Opting in without a template is taken.")
	}
	return scratch.Either(len(repo.Keys) > 0, "A repository that opts in shows the organization's keys.",
		"A repository that opts in shows no keys."), err
}

// probeKeys keeps `repo` in each subject, so that it stands for no other repository meanwhile.
func probeKeys(ctx context.Context, o scratch.Org) (string, error) {
	if _, err := optInScratch(ctx, o, defaultKeys()...); err != nil {
		return "", err
	}
	_, err := optInScratch(ctx, o, "repo", "context", "job_workflow_ref", "repository_id", "repository_visibility",
		"runner_environment")
	documented, err := scratch.Refusal(err, "Some documented keys are refused", "Six documented keys are taken")
	if err != nil {
		return "", err
	}
	err = o.Send(ctx, putInRepo, `{"use_default": false, "include_claim_keys": ["repo", "$UPPER_NAME"]}`)
	return scratch.Refusal(err, documented+", and an unknown key is refused.", documented+", and an unknown key is taken.")
}
