// Package deploykeys is the control that reviews, and may delete, the deploy keys of repositories.
package deploykeys

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/collection"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	name = "deploy_keys"
	// GraphQL does not say when a key was last used, so under max_unused a repository with a key is read by REST.
	selection = "deployKeys(first: 100) { nodes { key title read_only: readOnly } pageInfo { hasNextPage } }"
)

// key is a deploy key as GitHub gives it.
type key struct {
	ID        int64     `json:"id"`
	Key       string    `json:"key"`
	Title     string    `json:"title"`
	ReadOnly  bool      `json:"read_only"`
	CreatedAt time.Time `json:"created_at"`
	// LastUsed is null for a key that was never used, and absent on a server that does not tell.
	LastUsed json.RawMessage `json:"last_used"`
}

// rule is what an entry asks of every key.
type rule struct {
	Allow     string          `json:"allow,omitempty"`
	MaxUnused policy.Duration `json:"max_unused,omitzero"`
}

type kind struct {
	collection.Collection[key, rule]
}

// Driver returns the kind.
func Driver() control.Driver {
	return control.Drive(kind{collection.Collection[key, rule]{
		Descriptor: control.Descriptor{
			Name:     name,
			Severity: policy.SeverityHigh,
			Revokes:  true,
			NoUndo:   "Plumbline never adds a deploy key. An admin of the repository can add it again.",
			Events:   []control.Event{{Name: "deploy_key"}},
			Audit:    []control.AuditRule{{Actions: "public_key.create public_key.delete", Fields: control.AnyField}},
		},
		Noun:          "deploy key",
		DeleteWarning: "Deleting it cannot be undone.",
		Entries:       entries,
		Needs: func(mode policy.Mode) map[string]string {
			// GitHub sends the event only to an App that may read deployments.
			return map[string]string{"metadata": "read", "administration": control.Access(mode, "write"), "deployments": "read"}
		},
		Path:       "/keys",
		Address:    func(item collection.Item) string { return item.ID },
		Item:       key.item,
		Batch:      collection.Nodes[key](selection),
		Violations: rule.violations,
	}})
}

// entries declare no key, so every key is one of the others, and is deleted if it breaks the rule.
func entries(org *policy.Org) (all []collection.Entry[rule]) {
	for _, e := range org.DeployKeys {
		all = append(all, collection.Entry[rule]{
			ID: name + "/" + e.Name, Mode: e.Mode, Repos: e.Repos,
			Others: policy.OthersDelete, Except: e.Except, Rule: rule{e.Allow, e.MaxUnused},
		})
	}
	return all
}

// item has nothing that changes with time or use, so that the approval of a deletion stays valid.
func (k key) item() collection.Item {
	return collection.Item{
		ID: strconv.FormatInt(k.ID, 10), Name: k.fingerprint(), Fields: fields.Set{"title": k.Title, "read_only": k.ReadOnly},
	}
}

// fingerprint is as `ssh-keygen -l` prints it. It is empty if the key cannot be decoded.
func (k key) fingerprint() string {
	words := strings.Fields(k.Key)
	if len(words) < 2 {
		return ""
	}
	blob, err := base64.StdEncoding.DecodeString(words[1])
	if err != nil {
		return ""
	}
	sum := sha256.Sum256(blob)
	return "SHA256:" + base64.RawStdEncoding.EncodeToString(sum[:])
}

func (r rule) violations(k key, now time.Time) ([]string, error) {
	switch {
	case k.fingerprint() == "":
		return nil, fmt.Errorf("GitHub shows no public key for %q, so it may be one under `except`", k.Title)
	case r.Allow == "none":
		return []string{"is not allowed (allow is none)"}, nil
	case r.Allow == "read" && !k.ReadOnly:
		return []string{"can write (allow is read)"}, nil
	case r.MaxUnused == 0:
		return nil, nil
	}
	// Null leaves the time as it is, so a key that was never used counts from when it was added.
	since := k.CreatedAt
	if json.Unmarshal(k.LastUsed, &since) != nil || since.IsZero() {
		return nil, errors.New("GitHub does not say when it was last used. Upgrade the server, or take `max_unused` out of the policy")
	}
	if now.Sub(since) <= time.Duration(r.MaxUnused) {
		return nil, nil
	}
	day := since.UTC().Format(time.DateOnly)
	return []string{fmt.Sprintf("has not been used since %s (max_unused is %s)", day, r.MaxUnused)}, nil
}

// Weakens implements [control.Weakener].
func (kind) Weakens(before, after collection.Spec[rule]) []string {
	stated := func(s collection.Spec[rule]) policy.DeployKeys {
		return policy.DeployKeys{Repos: s.Repos, Allow: s.Rule.Allow, MaxUnused: s.Rule.MaxUnused, Except: s.Except}
	}
	return control.Relaxed(stated(before), stated(after), map[string]control.Looser{
		"allow":  fields.Scale{"none", "read", "write"}.Loosens,
		"except": control.Grows,
		"max_unused": func(had, has any) bool {
			return had != nil && (has == nil || after.Rule.MaxUnused > before.Rule.MaxUnused)
		},
	})
}
