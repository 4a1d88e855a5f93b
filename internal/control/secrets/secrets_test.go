package secrets

import (
	"crypto/rand"
	"encoding/base64"
	"testing"

	"golang.org/x/crypto/nacl/box"
)

func TestSeal(t *testing.T) {
	t.Parallel()
	public, private, err := box.GenerateKey(rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	sealed, err := publicKey{Key: base64.StdEncoding.EncodeToString(public[:])}.seal("pässword\n")
	if err != nil {
		t.Fatal(err)
	}
	raw, _ := base64.StdEncoding.DecodeString(sealed)
	if opened, _ := box.OpenAnonymous(nil, raw, public, private); string(opened) != "pässword\n" {
		t.Errorf("opened %q", opened)
	}
	for _, key := range []string{"", "not base64", "c2hvcnQ="} {
		if _, err := (publicKey{Key: key}).seal("x"); err == nil {
			t.Errorf("sealed with the key %q", key)
		}
	}
}
