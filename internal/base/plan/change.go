package plan

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"maps"
	"reflect"
	"slices"

	"github.com/plumbline-app/plumbline/policy"
)

// Action is what a change does to a resource.
type Action string

// The actions.
const (
	Create Action = "create"
	Update Action = "update"
	Delete Action = "delete"
)

// Order makes a change wait for the rest of its control.
type Order string

// The orders. Most changes have none.
const (
	AfterOrg   Order = "after_org"   // a repository's change waits until the org's part is in line
	AfterRepos Order = "after_repos" // an org's change waits until every repository's part is
)

// Risk says what harm a change could do if it were made by mistake.
type Risk string

// The risks.
const (
	Neutral Risk = ""
	Grants  Risk = "grants"  // it gives access to something, or sends a secret somewhere else
	Removes Risk = "removes" // it deletes something, or takes it from a repository
	Weakens Risk = "weakens" // it makes a protection looser
)

// Unreadable stands in a difference for a value that GitHub never shows, such as a secret.
const Unreadable = "(unreadable)"

// Change is one write. It never holds a secret.
type Change struct {
	Place
	Action Action       `json:"action"`
	Mode   string       `json:"mode"`
	Diff   []Difference `json:"diff"`
	// Severity is that of the difference which the change ends. It is filled in when a plan is read, and is not stored.
	Severity policy.Severity `json:"severity,omitempty"`

	// Resource is GitHub's id or name for what is written.
	Resource string `json:"resource,omitempty"`
	// Part tells apart the changes that one control makes in one place. It is shown to people.
	Part string `json:"part,omitempty"`
	// Before and After are request bodies: After makes the change, and Before undoes it.
	Before json.RawMessage `json:"before,omitempty"`
	After  json.RawMessage `json:"after,omitempty"`

	// Adopts is set when the change takes over something that Plumbline did not make.
	Adopts bool `json:"adopts,omitempty"`
	// Lifts is set when the change does nothing but start or end a waiver.
	Lifts bool `json:"lifts,omitempty"`
	// Irreversible is set if the change's inverse cannot be made.
	Irreversible bool `json:"irreversible,omitempty"`
	// Undoes is the number of the write that the change takes back in a rollback. It is no part of the digest.
	Undoes int64 `json:"undoes,omitempty"`
	// Hold says why the change waits for an admin's `apply`.
	Hold string `json:"hold,omitempty"`
	// HoldsRollout says why a rollout that has the change waits for `apply` at any size. A repair does not wait.
	HoldsRollout string `json:"-"`
	// Warnings are what a reviewer must not miss, such as weaker protection or a secret sent somewhere new.
	Warnings []string `json:"warnings,omitempty"`
	Order    Order    `json:"order,omitempty"`
	Risk     Risk     `json:"risk,omitempty"`
	// Access says who gains or loses a role by the change. It is no part of the digest.
	Access []Access `json:"access,omitempty"`
	// Empowers says whom the change makes a reviewer or a bypass actor. That is no role, so no limit counts it.
	Empowers []Access `json:"-"`
	// Interim is set in a preview, on a repair to the version that stays in force while a newer one waits.
	Interim bool `json:"interim,omitempty"`

	// Tightens is set if the change adds protection, whatever else it does.
	Tightens bool `json:"-"`
	// Uncovers has the ids that a change to an org takes off a list of repositories, and Adds those that it puts on.
	Uncovers []int64 `json:"-"`
	Adds     []int64 `json:"-"`
	// NeedsList is set if it puts a list of repositories in place of a condition, and so uncovers any that is not known yet.
	NeedsList bool `json:"-"`

	// Reach is set in a preview, for a change to an org that bears on its repositories.
	Reach *Reach `json:"reach,omitempty"`
	// Named is set in a preview for people, if the change has ids whose names were found.
	Named *Named `json:"named,omitempty"`
}

// Named is what a change shows, with names in place of ids. It is no part of the digest, so a rename ends no approval.
type Named struct {
	Diff     []Difference `json:"diff"`
	Warnings []string     `json:"warnings,omitempty"`
}

// Difference is one field that differs. Nil stands for absent.
type Difference struct {
	Path   string `json:"path"`
	Before any    `json:"before"`
	After  any    `json:"after"`
}

// Digest identifies what the change does, so that an approval of it covers no other.
func (c Change) Digest() string {
	// A trip through JSON gives a change and its stored copy the same bytes.
	var diff any
	encoded, _ := json.Marshal(c.Diff)
	_ = json.Unmarshal(encoded, &diff)
	encoded, _ = json.Marshal([]any{c.Control, c.RepoID, c.Action, c.Resource, c.Part, diff})
	sum := sha256.Sum256(encoded)
	return hex.EncodeToString(sum[:12])
}

// IsVisible reports whether the change alters anything that GitHub shows.
func (c Change) IsVisible() bool {
	return len(c.Diff) == 0 || slices.ContainsFunc(c.Diff, func(d Difference) bool { return d.Before != Unreadable })
}

// Inverse returns the change that restores what this one replaced.
func (c Change) Inverse() Change {
	inverse := Change{
		Place: c.Place, Action: Update, Mode: c.Mode, Resource: c.Resource, Part: c.Part, Before: c.After, After: c.Before,
	}
	switch c.Action {
	case Create:
		inverse.Action = Delete
	case Delete:
		inverse.Action = Create
	}
	for _, d := range c.Diff {
		inverse.Diff = append(inverse.Diff, Difference{Path: d.Path, Before: d.After, After: d.Before})
	}
	for _, a := range c.Access {
		inverse = inverse.WithAccess(a.inverse())
	}
	return inverse
}

// WithoutDiff returns the change with no difference at any of the paths. Its bodies stay as they are.
func (c Change) WithoutDiff(paths ...string) Change {
	c.Diff = slices.DeleteFunc(slices.Clone(c.Diff), func(d Difference) bool { return slices.Contains(paths, d.Path) })
	return c
}

// Compare lists the fields in which two decoded JSON values differ, by dotted path under prefix.
// It descends into objects, and compares lists whole and in order.
func Compare(prefix string, before, after any) []Difference {
	beforeFields, beforeIsObject := before.(map[string]any)
	afterFields, afterIsObject := after.(map[string]any)
	bothObjects := beforeIsObject && afterIsObject
	oneAbsent := before == nil && len(afterFields) > 0 || after == nil && len(beforeFields) > 0
	if !bothObjects && !oneAbsent {
		if reflect.DeepEqual(before, after) {
			return nil
		}
		return []Difference{{Path: prefix, Before: before, After: after}}
	}
	if prefix != "" {
		prefix += "."
	}
	keys := slices.AppendSeq(slices.Collect(maps.Keys(beforeFields)), maps.Keys(afterFields))
	slices.Sort(keys)
	var differences []Difference
	for _, key := range slices.Compact(keys) {
		differences = append(differences, Compare(prefix+key, beforeFields[key], afterFields[key])...)
	}
	return differences
}
