// Package collection builds a kind of control for a list of named items in a repository or an org, such as labels.
//
// The kind says where the list is and what the policy wants of it. This package does the rest: ownership per item,
// adoption, renames, what becomes of undeclared items, entries that select the same repository, and undo.
package collection

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/internal/control/scratch"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

// Collection implements [control.Kind]. I is an item as GitHub gives it. R is what [Collection.Violations] needs of an entry.
type Collection[I, R any] struct {
	// Descriptor.Deletes makes an owned item be deleted when it leaves the policy; otherwise it is only let go.
	// With Descriptor.NoUndo, the policy's limits hold deletions at all times, and not only in a rollout.
	Descriptor control.Descriptor
	// Noun is what messages call one item, and DeleteWarning says what is lost with it.
	Noun, DeleteWarning string

	// Entries lists the kind's entries in an org's policy, and Needs gives the permissions for an entry's mode.
	Entries func(*policy.Org) []Entry[R]
	Needs   func(policy.Mode) map[string]string

	// Path is the list's address below the repository's, and Address the segment that is added for one item.
	Path    string
	Address func(Item) string
	// Envelope is the key of the list, if GitHub wraps it in an object.
	Envelope string
	// PlanLacks is the finding for a list that is not found in a private repository, if GitHub hides it so from a lower plan.
	PlanLacks string
	// Item gives the id, the name and the managed fields of what GitHub has.
	Item func(I) Item
	// Complete, if set, reads the part of an item that has a route of its own. A pass calls it only for what it may write to.
	Complete func(ctx context.Context, client *github.Client, address string, item I) (I, error)
	// Batch, if set, lets a scan find the list in line without a request for each repository.
	Batch Batch[I]
	// IgnoreCase is set if letter case does not tell two names apart.
	IgnoreCase bool
	// NameField is the field of a creation that takes the name, if that is not "name".
	NameField string
	// RenameField is the field of an update that takes the new name. Without one, a name keeps the letter case that it has.
	RenameField string
	// Replaces is set if GitHub cannot edit an item. An update then deletes it, and makes it again.
	Replaces bool
	// Put, if set, makes each creation and update, in place of POST and PATCH. Its note says what GitHub did not keep.
	Put func(context.Context, Write[I]) (written I, note string, err error)
	// List and Write, if set, take the place of all the helper's requests, for items that are not in one list at Path.
	// List returns at least the items that the entry declares or owns here, or all of them if it has Others. In an update,
	// Write's items have only the fields that change.
	List  func(ctx context.Context, clients *control.Clients, in Input[R]) ([]I, error)
	Write func(ctx context.Context, clients *control.Clients, in Input[R], action plan.Action, before, after Item) (I, error)
	// AuditName, if set, gives a change's resource as the audit log spells it. By default that is the item's id.
	AuditName func(name string) string
	// HasOrgList is set if an entry can have the level [InOrg].
	HasOrgList bool
	// IsPrivilege is set if an item gives a repository something. It is then taken from one that leaves the selection at once.
	IsPrivilege bool
	// UsedBy, if set, returns a control of another kind that needs the item with a name, or "". `unmanaged` holds its deletion.
	UsedBy func(org *policy.Org, name string) string
	// UnmanagedChecks are the selftest's checks of the kind that [Collection.Unmanaged] returns.
	UnmanagedChecks []scratch.Check
	// Rules compare the fields. Their scales give an update its risk.
	Rules fields.Rules

	// Violations, if set, narrows Others to the items that break an entry's rule. Each result completes "The NOUN …".
	// An error means that GitHub does not show enough to tell.
	Violations func(rule R, item I, now time.Time) ([]string, error)

	// sparesTaken makes Others leave alone what another entry owns. That entry deletes it, once its successor is written.
	sparesTaken bool
}

// Item is one item, on GitHub or in the policy. A change holds it as its Before and After.
type Item struct {
	// ID is GitHub's, and survives a rename. An item of the policy has none.
	ID   string `json:"id,omitempty"`
	Name string `json:"name"`
	// Was lists the earlier names of an item of the policy.
	Was    []string   `json:"was,omitempty"`
	Fields fields.Set `json:"fields,omitempty"`
	// IDs has the id of each person or team that Fields names, so that a write goes to those who were planned.
	IDs map[string]int64 `json:"ids,omitempty"`
}

// Entry is one entry of the policy, which is one control.
type Entry[R any] struct {
	ID   string      `json:"-"`
	Mode policy.Mode `json:"-"`
	// Needs has the permissions that only this entry needs.
	Needs map[string]string `json:"-"`
	Level Level             `json:"level,omitempty"`
	Repos *policy.Selector  `json:"repos,omitempty"`
	// Secret is the operator's secret that the entry sends, if any.
	Secret control.SecretUse `json:"secret,omitzero"`
	// Items must exist. Others says what becomes of the rest, apart from the names in Except.
	Items  []Item        `json:"items,omitempty"`
	Others policy.Others `json:"others"`
	Except []string      `json:"except,omitempty"`
	Rule   R             `json:"rule,omitzero"`
}

// Spec is the stored version of an entry.
type Spec[R any] struct {
	Entry[R]
	// Peers are the other entries that keep this one from writing something. An edit that takes one away is then a new
	// version of this control too, so what it lets through is counted and can be held.
	Peers []Peer `json:"peers,omitempty"`
}

// Peer is what one entry must know of another.
type Peer struct {
	ID    string           `json:"id"`
	Level Level            `json:"level,omitempty"`
	Repos *policy.Selector `json:"repos,omitempty"`
	// Items has the names that only the other entry declares or excepts.
	Items []Item `json:"items,omitempty"`
	// Conflicts has the keys of the items that the two entries want differently.
	Conflicts []string `json:"conflicts,omitempty"`
}

// Memory is what a control remembers of one repository. Owned and Seen go from an item's key to its id.
type Memory struct {
	// Owned has the items that the control made or adopted.
	Owned map[string]string `json:"owned,omitempty"`
	// Seen has the items of other entries, so that one which is renamed by hand is not deleted as undeclared.
	Seen map[string]string `json:"seen,omitempty"`
	// IDs is for the kind to fill in. It has the id that each name of a person or team in the entry last stood for.
	IDs map[string]int64 `json:"ids,omitempty"`
}

// Input is one entry in one place.
type Input[R any] = control.Input[Spec[R], Memory]

// InputOf returns the helper's input from that of a kind which remembers more than the helper does.
func InputOf[R, M any](in control.Input[Spec[R], M], memory Memory) Input[R] {
	return Input[R]{Target: in.Target, Spec: in.Spec, Memory: memory}
}

// Describe implements [control.Kind].
func (c Collection[I, R]) Describe() control.Descriptor { return c.Descriptor }

// Covers implements [control.Selective].
func (Collection[I, R]) Covers(spec Spec[R], repo control.Repo) (bool, error) {
	return repo.In(spec.Repos)
}

// Declared implements [control.Kind]. The entries that delete come last, so they see what the others have made or renamed.
func (c Collection[I, R]) Declared(org *policy.Org) []control.Declared[Spec[R]] {
	var first, last []control.Declared[Spec[R]]
	entries := c.Entries(org)
	for _, entry := range entries {
		deletes := entry.Others == policy.OthersDelete
		peers := slices.DeleteFunc(c.peers(entry, entries), func(p Peer) bool { return !deletes && p.Conflicts == nil })
		needs := control.WithSelector(c.Needs(entry.Mode), entry.Repos)
		maps.Copy(needs, entry.Needs)
		declared := control.Declared[Spec[R]]{ID: entry.ID, Mode: entry.Mode, Spec: Spec[R]{entry, peers}, Needs: needs}
		if entry.Secret.Name != "" {
			declared.Secrets = []control.SecretUse{entry.Secret}
		}
		if deletes {
			last = append(last, declared)
		} else {
			first = append(first, declared)
		}
	}
	return append(first, last...)
}

// peers describes the entries that declare something which this one does not, or that want one of its items otherwise.
func (c Collection[I, R]) peers(entry Entry[R], all []Entry[R]) []Peer {
	own := map[string]Item{}
	for _, item := range entry.Items {
		own[c.key(item.Name)] = item
	}
	var peers []Peer
	for _, other := range all {
		if other.ID == entry.ID {
			continue
		}
		peer := Peer{ID: other.ID, Level: other.Level, Repos: other.Repos}
		yields := control.Target{ID: entry.ID, Mode: entry.Mode}.YieldsTo(other.ID, other.Mode)
		for _, item := range other.names() {
			mine, shared := own[c.key(item.Name)]
			if shared && yields && c.conflict(mine, item) {
				peer.Conflicts = append(peer.Conflicts, c.key(item.Name))
			}
			if !shared || !slices.Equal(mine.Was, item.Was) {
				peer.Items = append(peer.Items, Item{Name: item.Name, Was: item.Was})
			}
		}
		if peer.Items != nil || peer.Conflicts != nil {
			peers = append(peers, peer)
		}
	}
	// The order of the policy's entries must not make a new version.
	slices.SortFunc(peers, func(a, b Peer) int { return cmp.Compare(a.ID, b.ID) })
	return peers
}

// names returns the entry's items, and an item without fields for each exception.
func (e Entry[R]) names() []Item {
	items := slices.Clip(e.Items)
	for _, name := range e.Except {
		items = append(items, Item{Name: name})
	}
	return items
}

func (c Collection[I, R]) conflict(a, b Item) bool {
	for path, value := range a.Fields {
		if b.Fields.Has(path) && !fields.Same(value, b.Fields[path]) {
			return true
		}
	}
	return a.Name != b.Name && c.RenameField != ""
}

// key returns the form of a name under which an item is known.
func (c Collection[I, R]) key(name string) string {
	if c.IgnoreCase {
		return strings.ToLower(name)
	}
	return name
}

// hasName reports whether an item of the policy has or had a name.
func (c Collection[I, R]) hasName(item Item, name string) bool {
	same := func(other string) bool { return c.key(other) == c.key(name) }
	return same(item.Name) || slices.ContainsFunc(item.Was, same)
}

// resource returns what the loop stores as the control's resource: one owned id, the same for as long as that item lasts.
// The loop takes an unchanged resource as proof that a repository's name still leads to the same repository.
func (m Memory) resource(at control.Target) string {
	var first string
	for _, id := range m.Owned {
		resource := at.ID + "#" + id
		if resource == at.Resource {
			return resource
		}
		if first == "" || resource < first {
			first = resource
		}
	}
	return first
}
