package repository

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"

	"github.com/plumbline-app/plumbline/internal/control/scratch"
	"github.com/plumbline-app/plumbline/internal/github"
)

func (kind) Selftest() []scratch.Check {
	return []scratch.Check{
		{
			Name:   scratch.RoundTrip,
			Policy: `repositories: [{name: $NAME, repos: {include: ["$REPO"]}, settings: {delete_branch_on_merge: $OTHER}}]`,
			Changes: &scratch.Setting{
				Noun: "whether the repository deletes merged branches", Method: "PATCH", Path: "{repo}", Field: "delete_branch_on_merge",
			},
		},
		{Name: "alerts-off", Probe: probeAlertsOff},
		{Name: "toggles-off", Probe: probeTogglesOff},
		{Name: "listed-properties", Probe: probeListedProperties},
		{Name: "empty", Probe: probeEmpty},
	}
}

func probeAlertsOff(ctx context.Context, o scratch.Org) (string, error) {
	err := o.Send(ctx, "GET {repo}/vulnerability-alerts", "")
	switch {
	case !github.IsNotFound(err):
		return "", cmp.Or(err, scratch.Skip("Vulnerability alerts are on in the repository."))
	case scratch.Message(err) == "not found":
		return "", errors.New("Vulnerability alerts that are off get a bare 404, which Plumbline takes for a failed read.")
	}
	return "Vulnerability alerts that are off get a 404 with a message of its own.", nil
}

func probeTogglesOff(ctx context.Context, o scratch.Org) (string, error) {
	fixes, err := o.Object(ctx, "GET {repo}/automated-security-fixes", "")
	if github.IsNotFound(err) {
		return "Security fixes that are off get a 404.", nil
	}
	if fixes["enabled"] == true {
		return "", scratch.Skip("Security fixes are on in the repository.")
	}
	return "Security fixes that are off get enabled: false.", err
}

func probeListedProperties(ctx context.Context, o scratch.Org) (string, error) {
	type listed struct {
		Properties json.RawMessage `json:"custom_properties"`
	}
	repos, err := scratch.Ask[[]listed](ctx, o, "GET {org}/repos", "")
	return scratch.Either(len(repos) > 0 && repos[0].Properties != nil, "Repositories are listed with custom_properties.",
		"Repositories are listed without custom_properties."), err
}

func probeEmpty(ctx context.Context, o scratch.Org) (string, error) {
	repo, err := o.Object(ctx, "GET {repo}", "")
	if err != nil {
		return "", err
	}
	err = o.Send(ctx, github.Path("GET {repo}/git/ref/heads/%s", scratch.Text(repo["default_branch"])), "")
	if !scratch.IsEmptyRepo(err) {
		return "", cmp.Or(err, scratch.Skip("The repository is not empty."))
	}
	shown, err := scratch.Query[struct{ DefaultBranchRef *struct{} }](ctx, o, "defaultBranchRef { name }")
	return scratch.Either(shown.DefaultBranchRef == nil, "An empty repository's defaultBranchRef is null.",
		"An empty repository's defaultBranchRef is shown."), err
}
