package registry

import (
	"context"
	"maps"
	"slices"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/scratch"
	"github.com/plumbline-app/plumbline/internal/control/secrets"
	"github.com/plumbline-app/plumbline/internal/github"
)

const (
	scratchType = "nuget_feed"
	scratchURL  = "https://$NAME.example.com/"
)

// scratchRegistry goes by the user name or the URL, since GitHub chooses a registry's name and may hide either.
func scratchRegistry() scratch.Thing {
	return scratch.Thing{
		Noun: "a private registry with a made-up password, for the scratch repository alone",
		List: "{org}/private-registries", Envelope: "configurations", NameField: "username url", AddressField: "name",
	}
}

func (kind) Selftest() []scratch.Check {
	makes := []scratch.Thing{scratchRegistry()}
	return []scratch.Check{
		{
			Name: scratch.RoundTrip, Makes: makes, Prepare: checkTypeIsFree, Tamper: scratchRegistry().Edit("DELETE", ""),
			Policy: `registries: [{name: $NAME, registry_type: ` + scratchType + `, url: "` + scratchURL + `", username: $NAME,
  auth_type: username_password, secret: ` + scratch.Secret + `, visibility: selected, repos: {include: ["$REPO"]}}]`,
		},
		{Name: "url", Makes: makes, Prepare: addFirst, Probe: probeURL},
		{Name: "second-of-a-type", Makes: makes, Prepare: addFirst, Probe: probeSecondOfAType},
		{Name: "same-url", Makes: makes, Prepare: addFirst, Probe: probeSameURL},
	}
}

func (unmanaged) Selftest() []scratch.Check {
	return scratch.Stray(`unmanaged: {registries: delete}`, scratchRegistry(), addFirst)
}

func listInScratch(ctx context.Context, o scratch.Org) ([]registry, error) {
	return list(github.WithoutCache(ctx), &control.Clients{GitHub: o.GitHub}, control.Org{Login: o.Login})
}

func checkTypeIsFree(ctx context.Context, o scratch.Org) error {
	listed, err := listInScratch(ctx, o)
	if slices.ContainsFunc(listed, func(r registry) bool { return r.Type == scratchType }) {
		return scratch.Skip("The organization has a registry of the type %s, which a second might overwrite.", scratchType)
	}
	return err
}

func addFirst(ctx context.Context, o scratch.Org) error {
	if err := checkTypeIsFree(ctx, o); err != nil {
		return err
	}
	return addToScratch(ctx, o, scratchURL)
}

func addToScratch(ctx context.Context, o scratch.Org, url string) error {
	body, err := secrets.Seal(ctx, o.GitHub, o.Expand("{org}/private-registries/public-key"), scratch.Name)
	if err != nil {
		return err
	}
	maps.Copy(body, map[string]any{
		"registry_type": scratchType, "url": url, "auth_type": "username_password", "username": scratch.Name,
		"visibility": "selected", "selected_repository_ids": []int64{o.RepoID},
	})
	return scratchRegistry().Add(string(control.JSON(body)))(ctx, o)
}

func probeURL(ctx context.Context, o scratch.Org) (string, error) {
	listed, err := listInScratch(ctx, o)
	isShown := slices.ContainsFunc(listed, func(r registry) bool { return scratch.Owns(r.URL) })
	return scratch.Either(isShown, "Registries come with their URL.", "Registries come without their URL."), err
}

func probeSecondOfAType(ctx context.Context, o scratch.Org) (string, error) {
	if err := addToScratch(ctx, o, scratchURL+"2"); err != nil {
		return scratch.Refusal(err, "A second registry of one type is refused.", "")
	}
	found, err := scratchRegistry().Find(ctx, o)
	return scratch.Either(len(found) > 1, "A second registry of one type gets a name of its own.",
		"A second registry of one type overwrites the first."), err
}

func probeSameURL(ctx context.Context, o scratch.Org) (string, error) {
	const second = "A second registry with the same type and URL is "
	return scratch.Refusal(addToScratch(ctx, o, scratchURL), second+"refused.", second+"taken.")
}
