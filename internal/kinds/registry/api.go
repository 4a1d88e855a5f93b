package registry

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"

	"golang.org/x/crypto/nacl/box"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
)

func listPath(org control.Org) string { return github.Path("/orgs/%s/private-registries", org.Login) }

func itemPath(org control.Org, name string) string {
	return github.Path("/orgs/%s/private-registries/%s", org.Login, name)
}

func list(ctx context.Context, clients *control.Clients, org control.Org) ([]registry, error) {
	listed, err := github.ListIn[registry](ctx, clients.GitHub, listPath(org), "configurations")
	if clients.Lacks(err) {
		return nil, &control.Problem{Status: plan.Unsupported, Message: "GitHub offers this organization no private registries. " +
			"Upgrade the server, or switch registries off for it in overrides."}
	}
	return listed, err
}

func get(ctx context.Context, clients *control.Clients, org control.Org, name string) (registry, error) {
	return github.Get[registry](ctx, clients.GitHub, itemPath(org, name))
}

func remove(ctx context.Context, clients *control.Clients, org control.Org, name string) error {
	if err := clients.GitHub.Send(ctx, "DELETE", itemPath(org, name), nil); !github.IsNotFound(err) {
		return err
	}
	return nil
}

// publicKey is the key with which an org's secrets are sealed.
type publicKey struct {
	ID  string `json:"key_id"`
	Key string `json:"key"`
}

// seal returns the value as a libsodium sealed box, in base64.
func (k publicKey) seal(value string) (string, error) {
	key, err := base64.StdEncoding.DecodeString(k.Key)
	if err != nil || len(key) != 32 {
		return "", errors.New("GitHub's public key for private registries is not a Curve25519 key")
	}
	sealed, err := box.SealAnonymous(nil, []byte(value), (*[32]byte)(key), rand.Reader)
	return base64.StdEncoding.EncodeToString(sealed), err
}
