// Package secrets has the rules for every kind that sends one of the operator's secrets to GitHub: which orgs may get it,
// how it is sealed, when it is written again, and which hosts it may go to.
package secrets

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/crypto/nacl/box"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

// Field is the path of a secret in a change's differences, and Older stands there for a value that has been rotated.
const (
	Field = "secret"
	Older = "(an older value)"
)

// ValueOf stands in a change for a secret's value.
func ValueOf(name string) string { return "(the value of " + name + ")" }

// Status is what a comparison may know of a secret.
type Status struct {
	// Fingerprint is that of the present value, and Hosts are where the secret has gone before in this org.
	Name, Fingerprint string
	Hosts             []string
	// Moves is set if the newest policy sends it to a host that is not among those.
	Moves bool
}

// MayBeForNewer reports whether the present value may be meant for a newer version of the control alone. That is not assumed
// of a version that only waits for its stage, unless the secret moves.
func (s Status) MayBeForNewer(at control.Target) bool {
	return at.Superseded && (!at.AwaitsStage || s.Moves)
}

// Read returns a secret's status, or a problem if it is missing or the org may not get it. noun names the control's kind.
func Read(ctx context.Context, clients *control.Clients, at control.Target, noun, name string) (s Status, err error) {
	if !at.Policy.NamedInFull {
		return s, &control.Problem{Status: plan.Drifted, Message: fmt.Sprintf("Secrets go only to organizations "+
			"that the policy names in full, "+
			"and only a wildcard matches %s. Add it to orgs, or switch this %s off for it in overrides.", at.Org.Login, noun)}
	}
	s.Name = name
	if s.Fingerprint, err = clients.Secrets.Fingerprint(name); err != nil {
		return s, err
	}
	s.Hosts, err = clients.Secrets.Hosts(ctx, name)
	s.Moves = slices.ContainsFunc(at.Policy.SecretDestinations(name), func(url string) bool { return s.Hold(url) != "" })
	return s, err
}

// Take returns a secret's value and its fingerprint, and notes that the value goes to a URL.
func Take(ctx context.Context, clients *control.Clients, at control.Target, noun, name, url string) (
	value, fingerprint string, err error,
) {
	// In this order, a rotation between the two calls is written again rather than missed.
	status, err := Read(ctx, clients, at, noun, name)
	if err != nil {
		return "", "", err
	}
	if value, err = clients.Secrets.Value(name); err != nil {
		return "", "", err
	}
	return value, status.Fingerprint, RecordHost(ctx, clients, name, url, at.Policy.SecretDestinations(name))
}

// Seal returns the fields of a request that carry a value, sealed with the public key at an address.
func Seal(ctx context.Context, client *github.Client, keyPath, value string) (map[string]any, error) {
	key, err := github.Get[publicKey](ctx, client, keyPath)
	if err != nil {
		return nil, err
	}
	sealed, err := key.seal(value)
	return map[string]any{"key_id": key.ID, "encrypted_value": sealed}, err
}

type publicKey struct {
	ID  string `json:"key_id"`
	Key string `json:"key"`
}

// seal returns the value as a libsodium sealed box, in base64.
func (k publicKey) seal(value string) (string, error) {
	key, err := base64.StdEncoding.DecodeString(k.Key)
	if err != nil || len(key) != 32 {
		return "", errors.New("GitHub's public key for secrets is not a Curve25519 key")
	}
	sealed, err := box.SealAnonymous(nil, []byte(value), (*[32]byte)(key), rand.Reader)
	return base64.StdEncoding.EncodeToString(sealed), err
}

// Stamp tells Plumbline's own last write from a later one, since GitHub shows no more of a secret than when it changed.
type Stamp struct {
	UpdatedAt time.Time `json:"updated_at,omitzero"`
	// WrittenBy is set while no read has shown the last write: an update up to then is Plumbline's own.
	WrittenBy time.Time `json:"written_by,omitzero"`
}

// Written returns the stamp of a write that has just been made, from what GitHub showed before it and after.
func Written(before, after time.Time) Stamp {
	if after.After(before) {
		return Stamp{UpdatedAt: after}
	}
	return Stamp{UpdatedAt: before, WrittenBy: time.Now()}
}

// Observe takes note of the time that GitHub shows, and reports whether someone else has written since.
func (s *Stamp) Observe(updatedAt time.Time) (foreign bool) {
	if updatedAt.After(s.UpdatedAt) && !updatedAt.After(s.WrittenBy) {
		*s = Stamp{UpdatedAt: updatedAt}
	}
	return updatedAt.After(s.UpdatedAt)
}

// Receipt is what is remembered of a secret that was written to the item with an id.
type Receipt struct {
	ID          string `json:"id,omitempty"`
	Fingerprint string `json:"fingerprint,omitempty"`
	Stamp
}

// IsLatest reports whether an item still has the secret that was written to it.
func (r *Receipt) IsLatest(id string, updatedAt time.Time) bool {
	return id == r.ID && !r.Observe(updatedAt)
}

// Held returns what stands in a comparison for the secret that an item holds. A control that only reports has never written
// one, and takes it for the right one.
func (r *Receipt) Held(id string, updatedAt time.Time, want Status, mode policy.Mode) string {
	switch {
	case r.Unverified(id, mode) != nil:
	case !r.IsLatest(id, updatedAt):
		return plan.Unreadable
	case r.Fingerprint != want.Fingerprint:
		return Older
	}
	return ValueOf(want.Name)
}

// Unverified returns a note if Held takes an item's secret on trust.
func (r *Receipt) Unverified(id string, mode policy.Mode) []plan.Finding {
	if id == r.ID || mode.Writes() {
		return nil
	}
	return []plan.Finding{{Status: plan.OK, Message: "The secret's value cannot be read. It is written on adoption."}}
}

// MustWait reports whether a value has not been written here yet, while a newer version of the control waits.
func (r *Receipt) MustWait(want Status, at control.Target) bool {
	return want.MayBeForNewer(at) && at.Mode.Writes() && r.Fingerprint != want.Fingerprint
}

// Take is [Take] that refuses a value which must wait. One can get past the comparison by an undo, or by a rotation just now.
func (r *Receipt) Take(ctx context.Context, clients *control.Clients, at control.Target, noun, name, url string) (
	value, fingerprint string, err error,
) {
	status, err := Read(ctx, clients, at, noun, name)
	if err == nil {
		value, fingerprint, err = Take(ctx, clients, at, noun, name, url)
	}
	if err == nil && r.MustWait(Status{Fingerprint: fingerprint, Moves: status.Moves}, at) {
		return "", "", &control.Problem{Status: plan.Held, Message: Waiting(noun, name).Message}
	}
	return value, fingerprint, err
}

// Waiting is the finding for a value that is not written while a newer version of the control waits, since it may be meant
// for that version alone.
func Waiting(noun, name string) plan.Finding {
	return plan.Finding{Status: plan.Held,
		Message: "The new value of the secret " + name + " is written once this " + noun + "'s held change is applied."}
}
