package simulator

import (
	"crypto/rand"
	"encoding/base64"
	"errors"

	"golang.org/x/crypto/nacl/box"
)

// A sealingKey is the key pair for the secrets of one scope. It is made when it is first used.
type sealingKey struct {
	id              string
	public, private *[32]byte
}

func (k *sealingKey) ready(s *Sim) *sealingKey {
	if k.id == "" {
		k.public, k.private, _ = box.GenerateKey(rand.Reader) // crypto/rand does not fail.
		k.id = formatID(s.nextID())
	}
	return k
}

func (k *sealingKey) json() object {
	return object{"key_id": k.id, "key": base64.StdEncoding.EncodeToString(k.public[:])}
}

// open takes the secret out of a request's encrypted_value.
func (k *sealingKey) open(given object) (string, error) {
	if given["key_id"] != k.id {
		return "", errors.New("key_id is not that of the public key")
	}
	sealed, err := base64.StdEncoding.DecodeString(as[string](given["encrypted_value"]))
	secret, opened := box.OpenAnonymous(nil, sealed, k.public, k.private)
	if err != nil || !opened {
		return "", errors.New("encrypted_value is not a sealed box for the public key")
	}
	return string(secret), nil
}

func seal(secret string, public *[32]byte) string {
	sealed, _ := box.SealAnonymous(nil, []byte(secret), public, rand.Reader)
	return base64.StdEncoding.EncodeToString(sealed)
}

// PutSecret seals a value with the key of a list such as /orgs/acme/actions/secrets, and stores it there under a name.
// An org's secret gets the visibility "all".
func (p Person) PutSecret(list, name, value string) {
	key := p.Get(list + "/public-key").Object()
	public, _ := base64.StdEncoding.DecodeString(as[string](key["key"]))
	body := object{"key_id": key["key_id"], "encrypted_value": seal(value, (*[32]byte)(public))}
	if pathSegments(list)[0] == "orgs" {
		body["visibility"] = "all"
	}
	p.Put(list+"/"+name, body)
}
