package appconfig

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"strconv"
	"strings"
	"sync"
	"testing"
)

type keyForms struct{ pkcs1, pkcs8 string }

var testKey = sync.OnceValue(func() keyForms {
	key, _ := rsa.GenerateKey(rand.Reader, 2048)
	pkcs8, _ := x509.MarshalPKCS8PrivateKey(key)
	return keyForms{armour("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(key)), armour("PRIVATE KEY", pkcs8)}
})

func armour(label string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der}))
}

func TestMangledKeysAreRepaired(t *testing.T) {
	t.Parallel()
	for _, key := range []string{testKey().pkcs1, testKey().pkcs8} {
		lines := strings.Split(strings.TrimSpace(key), "\n")
		forms := map[string]string{
			"quoted":         strconv.Quote(key),
			"base64":         base64.StdEncoding.EncodeToString([]byte(key)),
			"escaped base64": base64.RawStdEncoding.EncodeToString([]byte(strconv.Quote(key))) + "\n",
			"body alone":     strings.Join(lines[1:len(lines)-1], "\n"),
			"spaces broken":  strings.ReplaceAll(key, " ", "\n"),
			"after a note":   "Bag Attributes\n" + key,
			"path":           file(t, "\ufeff"+key),
		}
		for _, lineBreak := range []string{"\n", "\r\n", " ", "", `\n`, `\\n`, `\r\n`, "\n    ", "\\n\\\n"} {
			forms[strconv.Quote(lineBreak)] = strings.ReplaceAll(key, "\n", lineBreak)
		}
		for name, form := range forms {
			c, err := load(t, "APP_ID=1", "PRIVATE_KEY="+form)
			if err != nil || len(c.PrivateKeys) != 1 || string(c.PrivateKeys[0]) != testKey().pkcs1 {
				t.Errorf("%s: %v", name, err)
			}
		}
	}
	equal(t, len(mustLoad(t, "APP_ID=1", "PRIVATE_KEY_FILE="+file(t, testKey().pkcs1+testKey().pkcs8)).PrivateKeys), 2)
}

func TestBadKeysAreExplained(t *testing.T) {
	t.Parallel()
	key := testKey().pkcs1
	edwards, _ := x509.MarshalPKCS8PrivateKey(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)))
	for value, want := range map[string]string{
		"hush":                               "neither a PEM key",
		"/missing/hush.pem":                  "nor a file that can be read",
		"-----BEGIN RSA PRIVATE KEY-----":    "cut off",
		key + key[:100]:                      "cut off",
		key[:100] + key[200:]:                "damaged",
		armour("PRIVATE KEY", edwards):       "not an RSA key",
		armour("EC PRIVATE KEY", nil):        "not an RSA key",
		armour("PUBLIC KEY", nil):            "a public key",
		armour("OPENSSH PRIVATE KEY", nil):   "an SSH key",
		armour("ENCRYPTED PRIVATE KEY", nil): "passphrase",
	} {
		_, err := load(t, "APP_ID=1", "PRIVATE_KEY="+value)
		failsWith(t, err, want)
	}
}
