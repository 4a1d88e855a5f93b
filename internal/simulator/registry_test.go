package simulator_test

import (
	"encoding/base64"
	"fmt"
	"testing"

	"golang.org/x/crypto/nacl/box"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

const (
	registries = "/orgs/acme/private-registries"
	npm        = `"registry_type":"npm_registry","url":"https://npm.acme.example"`
)

// sealed returns the fields that carry a secret, made from the published key alone.
func (c caller) sealed(secret string) string {
	var key struct {
		ID  string `json:"key_id"`
		Key []byte
	}
	equal(c.t, "decoding", c.get(registries+"/public-key").want(200).Decode(&key), nil)
	value, err := box.SealAnonymous(nil, []byte(secret), (*[32]byte)(key.Key), nil)
	equal(c.t, "sealing", err, nil)
	return fmt.Sprintf(`"key_id":%q,"encrypted_value":%q`, key.ID, base64.StdEncoding.EncodeToString(value))
}

func TestARegistryKeepsItsSecretAndItsRepositoriesToItself(t *testing.T) {
	t.Parallel()
	c, org := installed(t, simulator.Team)
	repo := org.AddRepo("web")
	const one = registries + "/NPM_REGISTRY_SECRET"
	selected := fmt.Sprintf(`{%s,%s,"visibility":"selected","selected_repository_ids":[%d]}`, npm, c.sealed("first"), repo.ID)
	c.do("POST "+registries, selected).
		want(201, "NPM_REGISTRY_SECRET", "selected_repository_ids")
	c.get(registries).want(200, `"total_count":1`, "!selected_repository_ids", "!encrypted_value")
	c.get(one).want(200, `"auth_type":"token"`, "!selected_repository_ids", "!key_id")
	equal(t, "secret", org.Registries()[0].Secret, "first")

	forOldKey := c.sealed("lost")
	org.RotateRegistryKey()
	c.do("PATCH "+one, "{"+forOldKey+"}").want(422, "key_id")
	c.do("PATCH "+one, "{"+c.sealed("second")+"}").want(204)
	_, keyID := org.Seal("")
	c.do("PATCH "+one, `{"key_id":"`+keyID+`","encrypted_value":"cGxhaW4="}`).want(422, "sealed box")
	c.do("PATCH "+one, `{"auth_type":"username_password"}`).want(422, "auth_type")
	c.do("PATCH "+one, `{"visibility":"all","selected_repository_ids":[]}`).want(422)
	equal(t, "secret", org.Registries()[0].Secret, "second")
	equal(t, "repositories", org.Registries()[0].RepoIDs, []int64{repo.ID})

	c.do("DELETE "+one, "").want(204)
	c.get(one).want(404)
}

func TestASecondRegistryOfOneType(t *testing.T) {
	t.Parallel()
	for collision, want := range map[simulator.RegistryCollision][2]int{
		simulator.RegistryGetsSuffix: {201, 2}, simulator.RegistryIsRefused: {422, 1}, simulator.RegistryOverwrites: {201, 1},
	} {
		c, org := installed(t, simulator.Team, simulator.Options{Quirks: simulator.Quirks{RegistryCollision: collision}})
		const azure = `{` + npm + `,"visibility":"all","auth_type":"oidc_azure","tenant_id":"t"`
		c.do("POST "+registries, azure+`}`).want(422, "client_id")
		c.do("POST "+registries, azure+`,"client_id":"c"}`).want(201)
		status := c.do("POST "+registries, azure+`,"client_id":"d"}`).Status
		equal(t, "status and registries", [2]int{status, len(org.Registries())}, want)
	}
}
