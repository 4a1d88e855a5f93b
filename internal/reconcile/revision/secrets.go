package revision

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"sync/atomic"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

// vault holds the secrets that this process was given.
type vault struct {
	key    []byte
	values atomic.Pointer[map[string]string]
}

// SetSecrets replaces this process's secrets. A changed one takes effect with the next [Manager.Publish].
func (m *Manager) SetSecrets(values map[string]string) { m.secrets.values.Store(&values) }

// lookUp returns a secret and its fingerprint, both empty if it is missing.
func (v *vault) lookUp(name string) (value, fingerprint string) {
	if values := v.values.Load(); values != nil {
		value = (*values)[name]
	}
	if value == "" {
		return "", ""
	}
	mac := hmac.New(sha256.New, v.key)
	mac.Write([]byte(value))
	return value, hex.EncodeToString(mac.Sum(nil)[:16])
}

// HasSecret reports whether this process has a value for a secret.
func (m *Manager) HasSecret(name string) bool {
	value, _ := m.secrets.lookUp(name)
	return value != ""
}

// SecretsFor returns the secrets that an org's controls may use under a revision.
func (m *Manager) SecretsFor(rev store.Revision, org int64) control.Secrets {
	return revisionSecrets{m.secrets, rev.Fingerprints, m.store, org}
}

// revisionSecrets gives out only the values whose fingerprints a revision has, so that a replica with an outdated value
// never sends it to GitHub.
type revisionSecrets struct {
	vault        *vault
	fingerprints map[string]string
	store        *store.Store
	org          int64
}

func secretHosts(name string) store.Note[[]string] {
	return store.Note[[]string](store.SecretHosts + name)
}

func (s revisionSecrets) Hosts(ctx context.Context, name string) ([]string, error) {
	return secretHosts(name).Get(ctx, s.store.Queries, s.org)
}

func (s revisionSecrets) SetHosts(ctx context.Context, name string, hosts []string) error {
	return s.store.Update(ctx, func(tx *store.Tx) error { return secretHosts(name).Put(ctx, tx, s.org, hosts) })
}

func (s revisionSecrets) Fingerprint(name string) (string, error) {
	if fingerprint := s.fingerprints[name]; fingerprint != "" {
		return fingerprint, nil
	}
	if _, fingerprint := s.vault.lookUp(name); fingerprint != "" {
		return fingerprint, nil
	}
	return "", missingSecret(name)
}

func (s revisionSecrets) Value(name string) (string, error) {
	value, fingerprint := s.vault.lookUp(name)
	if value == "" {
		return "", missingSecret(name)
	}
	if wanted := s.fingerprints[name]; wanted != "" && wanted != fingerprint {
		return "", &control.Problem{Status: plan.Unknown, Passing: true, Message: fmt.Sprintf(
			"This server has an older value of the secret %s than the one in force. Give every replica the new value.", name)}
	}
	return value, nil
}

func missingSecret(name string) error {
	return &control.Problem{Status: plan.Unknown, Passing: true, Message: fmt.Sprintf(
		"The secret %s is missing or empty. Set `PLUMBLINE_SECRET_%[1]s`, "+
			"or put a file of that name in `PLUMBLINE_SECRETS_DIR`.", name)}
}
