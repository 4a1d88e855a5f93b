package deploykeys

import (
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/scratch"
	"github.com/plumbline-app/plumbline/internal/github"
)

func scratchKey() scratch.Thing {
	return scratch.Thing{Noun: "a read-only deploy key that nobody holds", List: "{repo}/keys", NameField: "title"}
}

func (kind) Selftest() []scratch.Check {
	policy := `deploy_keys: [{name: $NAME, mode: manual, repos: {include: ["$REPO"]}, allow: none}]`
	return append(scratch.Stray(policy, scratchKey(), addKey),
		scratch.Check{Name: "last-use", Makes: []scratch.Thing{scratchKey()}, Prepare: addKey, Probe: probeLastUse})
}

// addKey throws the private half away.
func addKey(ctx context.Context, o scratch.Org) error {
	public, _, err := ed25519.GenerateKey(nil)
	if err != nil {
		return err
	}
	blob := base64.StdEncoding.EncodeToString(append([]byte("\x00\x00\x00\x0bssh-ed25519\x00\x00\x00\x20"), public...))
	err = scratchKey().Add(`{"title": "$NAME", "read_only": true, "key": "ssh-ed25519 `+blob+`"}`)(ctx, o)
	if github.IsRefused(err) && strings.Contains(scratch.Message(err), "disabled") {
		return scratch.Skip("The organization allows no deploy keys.")
	}
	return err
}

func probeLastUse(ctx context.Context, o scratch.Org) (string, error) {
	keys, err := scratch.Ask[[]key](ctx, o, "GET {repo}/keys", "")
	isShown := slices.ContainsFunc(keys, func(k key) bool { return k.LastUsed != nil })
	return scratch.Either(isShown, "Deploy keys come with last_used.", "Deploy keys come without last_used."), err
}
