package collection

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/fields"
	"github.com/plumbline-app/plumbline/policy"
)

// comparison is the work of one Diff in one repository.
type comparison[I, R any] struct {
	Collection[I, R]
	in     Input[R]
	result control.Result[Memory]

	// live is what GitHub has, in order of name, and raw has the same by id. matched has the ids that the policy accounts for.
	live    []Item
	raw     map[string]I
	matched map[string]bool
	// wanted are this entry's items, and peers the other entries that may select the repository.
	wanted []Item
	peers  []Peer
	// declared has the present names of the items of all those entries, as keys.
	declared map[string]bool
	// newest is this entry in the newest policy, if it may select the repository. Spec is older while a rollout is held.
	newest Entry[R]
	// lacksIDs is set if the items come from a batch that does not show their ids.
	lacksIDs bool
	resolve  Resolve
}

// Resolve returns what an item of the policy asks of one repository. live is blank if the repository lacks the item.
type Resolve func(want, live Item) Item

// Diff implements [control.Kind].
func (c Collection[I, R]) Diff(in Input[R], live []I) control.Result[Memory] {
	return c.DiffResolved(in, live, func(want, _ Item) Item { return want })
}

// DiffResolved is Diff for a kind whose wishes depend on what it has read, such as who has a name.
func (c Collection[I, R]) DiffResolved(in Input[R], live []I, resolve Resolve) control.Result[Memory] {
	selected := in.Spec.Level.maySelect(in.Spec.Repos, in.Repo)
	perRepo := in.Repo == nil && in.Spec.Level != InOrg && !in.Removed
	if !selected && !c.mayRemove(in) {
		return control.Result[Memory]{Skip: in.Repo != nil, PerRepo: perRepo}
	}
	inForce := selected && !in.Removed
	d := c.newComparison(in, live, inForce)
	d.resolve = resolve
	for _, want := range d.wanted {
		d.compare(want)
	}
	d.notePeersItems()
	if c.Descriptor.Deletes {
		d.removeDropped(selected)
	}
	if inForce {
		d.treatOthers()
	}
	if c.Descriptor.NoUndo != "" {
		d.holdDeletions()
	}
	if d.needsIDs() {
		// Nobody sees this finding: it has the repository read by REST.
		d.report(plan.Unknown, "The id of a %s is not known.", c.Noun)
	}
	if in.Repo == nil {
		d.result.PerRepo, d.result.Reach = perRepo, reach(d.result.Changes)
	}
	for i, change := range d.result.Changes {
		if c.AuditName != nil {
			d.result.Changes[i].Resource = c.AuditName(change.Part)
		}
	}
	d.result.Resource, d.result.Observed = d.result.Memory.resource(in.Target), d.observed()
	return d.result
}

// observed leaves out the ids, so that it is the same from a batch and from REST.
func (d *comparison[I, R]) observed() string {
	items := slices.Clone(d.live)
	for i := range items {
		items[i].ID = ""
	}
	return control.Fingerprint(items)
}

func (c Collection[I, R]) newComparison(in Input[R], live []I, inForce bool) *comparison[I, R] {
	d := &comparison[I, R]{Collection: c, in: in, raw: map[string]I{}, matched: map[string]bool{}, declared: map[string]bool{}}
	d.result.Memory = Memory{Owned: map[string]string{}, Seen: map[string]string{}}
	for _, listed := range live {
		item := d.identify(c.Item(listed))
		// Pages shift while they are read, so one item can come twice.
		if _, twice := d.raw[item.ID]; !twice {
			d.live, d.raw[item.ID] = append(d.live, item), listed
		}
	}
	slices.SortFunc(d.live, func(a, b Item) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })

	if inForce {
		d.wanted = in.Spec.Items
	}
	entries := slices.DeleteFunc(c.Entries(in.Policy), func(e Entry[R]) bool { return !e.Level.maySelect(e.Repos, in.Repo) })
	if i := slices.IndexFunc(entries, func(e Entry[R]) bool { return e.ID == in.ID }); i >= 0 {
		d.newest = entries[i]
	}
	stored := slices.DeleteFunc(slices.Clone(in.Spec.Peers), func(p Peer) bool { return !p.Level.maySelect(p.Repos, in.Repo) })
	d.peers = append(stored, c.peers(Entry[R]{ID: in.ID, Mode: in.Mode, Items: d.wanted}, entries)...)
	for _, item := range slices.Concat(d.wanted, d.peersItems()) {
		d.declared[c.key(item.Name)] = true
	}
	return d
}

func (d *comparison[I, R]) peersItems() (items []Item) {
	for _, peer := range d.peers {
		items = append(items, peer.Items...)
	}
	return items
}

// match finds the live item that an item of the policy stands for: by name, else by the id that it last had, else by an
// earlier name. An item whose present name is declared is never taken for another.
func (d *comparison[I, R]) match(want Item, lastID string) (Item, bool) {
	isFree := func(item Item) bool { return !d.matched[item.ID] && !d.declared[d.key(item.Name)] }
	for _, fits := range []func(Item) bool{
		func(item Item) bool { return item.Name == want.Name },
		func(item Item) bool { return d.key(item.Name) == d.key(want.Name) },
		func(item Item) bool { return item.ID == lastID && isFree(item) },
		func(item Item) bool { return d.hasName(want, item.Name) && isFree(item) },
	} {
		if i := slices.IndexFunc(d.live, fits); i >= 0 {
			d.matched[d.live[i].ID] = true
			return d.live[i], true
		}
	}
	return Item{}, false
}

// compare plans the change, if any, that gives the repository one item of the entry.
func (d *comparison[I, R]) compare(want Item) {
	key := d.key(want.Name)
	live, exists := d.match(want, d.in.Memory.Owned[key])
	owned := exists && d.owns(live)
	if owned {
		d.result.Memory.Owned[key] = live.ID
	}
	if i := slices.IndexFunc(d.peers, func(p Peer) bool { return slices.Contains(p.Conflicts, key) }); i >= 0 {
		d.report(plan.Drifted, "%s also selects this repository, and disagrees on the %s %q. "+
			"Make the two agree, or take the repository out of one.", d.peers[i].ID, d.Noun, want.Name)
		return
	}
	want = d.resolve(want, live)
	if !exists {
		d.result.Changes = append(d.result.Changes, plan.Change{
			Action: plan.Create, Part: want.Name, After: control.JSON(Item{Name: want.Name, Fields: want.Fields, IDs: want.IDs}),
			Diff: plan.Compare("", nil, map[string]any(want.withName())),
		})
		return
	}
	if d.RenameField == "" && d.key(live.Name) == key {
		want.Name = live.Name
	}
	changes, hidden := d.Rules.Compare(want.Name, want.withName(), live.withName())
	d.result.Findings = append(d.result.Findings, fields.Unsupported(hidden)...)
	if len(changes) == 0 {
		if d.in.Mode.Writes() {
			d.result.Memory.Owned[key] = live.ID
		}
		return
	}
	change, differing := changes[0], fields.Differing(changes)
	change.Resource, change.Adopts = live.ID, !owned
	if d.Replaces {
		// The item is deleted first, so the change must wait for all that a deletion waits for.
		change.Risk = plan.Removes
	} else {
		want.ID = live.ID
	}
	change.Before, change.After = control.JSON(live.only(differing)), control.JSON(want.only(differing))
	d.result.Changes = append(d.result.Changes, change)
}

func (item Item) only(paths []string) Item {
	return Item{ID: item.ID, Name: item.Name, Fields: item.Fields.Only(paths...), IDs: item.IDs}
}

func (item Item) withName() fields.Set { return item.Fields.With(fields.Set{"name": item.Name}) }

// owns reports whether the control made or adopted an item. A creation whose answer was lost counts.
func (d *comparison[I, R]) owns(item Item) bool {
	var sent Item
	if decode(d.in.Unconfirmed, &sent) == nil && sent.Name == item.Name {
		return true
	}
	return slices.Contains(slices.Collect(maps.Values(d.in.Memory.Owned)), item.ID)
}

func (d *comparison[I, R]) notePeersItems() {
	for _, item := range d.peersItems() {
		key := d.key(item.Name)
		if live, exists := d.match(item, d.in.Memory.Seen[key]); exists {
			d.result.Memory.Seen[key] = live.ID
		}
	}
}

// removeDropped deletes the owned items that the policy no longer has for this repository.
func (d *comparison[I, R]) removeDropped(selected bool) {
	for _, item := range d.live {
		if d.matched[item.ID] || !d.owns(item) {
			continue
		}
		d.matched[item.ID], d.result.Memory.Owned[d.key(item.Name)] = true, item.ID
		if d.isNamed(d.newest.names(), item) {
			continue
		}
		change := d.deletion(item, "has left the policy")
		if !selected {
			d.leaveUnselected(&change)
		}
		d.result.Changes = append(d.result.Changes, change)
	}
}

func (d *comparison[I, R]) isNamed(items []Item, live Item) bool {
	return slices.ContainsFunc(items, func(item Item) bool { return d.hasName(item, live.Name) })
}

// treatOthers reports or deletes the items that no entry accounts for. While a rollout is held, it deletes only what the
// newest policy would delete too.
func (d *comparison[I, R]) treatOthers() {
	entry, declared := d.in.Spec.Entry, slices.Concat(d.wanted, d.peersItems())
	if entry.Others != policy.OthersReport && entry.Others != policy.OthersDelete {
		return
	}
	for _, item := range d.live {
		if d.matched[item.ID] {
			continue
		}
		if slices.ContainsFunc(declared, func(want Item) bool { return want.Name == item.Name }) {
			d.report(plan.Drifted, "The %s %q exists twice. Delete one of the two on GitHub.", d.Noun, item.Name)
			continue
		}
		if i := slices.IndexFunc(declared, func(want Item) bool { return d.hasName(want, item.Name) }); i >= 0 {
			// The policy asks for a rename, which keeps what is attached to the item. Deleting would lose that.
			d.report(plan.Drifted, "The %s %q cannot be renamed to %q, which exists too. Merge the two on GitHub.",
				d.Noun, item.Name, declared[i].Name)
			continue
		}
		why, err := d.objection(entry, item)
		whyNewest, _ := d.objection(d.newest, item)
		switch {
		case err != nil:
			d.report(plan.Unknown, "The %s %q could not be checked: %v.", d.Noun, item.Name, err)
		case why == "" || d.sparesTaken && d.isTaken(item):
		case entry.Others == policy.OthersReport:
			d.report(plan.Drifted, "The %s %q %s. Declare it or delete it.", d.Noun, item.Name, why)
		case !d.in.Superseded || d.newest.Others == policy.OthersDelete && whyNewest != "":
			d.result.Changes = append(d.result.Changes, d.deletion(item, why))
		}
	}
}

// isTaken reports whether an item is another entry's resource: see [Memory.resource].
func (d *comparison[I, R]) isTaken(item Item) bool {
	return slices.ContainsFunc(d.in.Taken, func(resource string) bool { return strings.HasSuffix(resource, "#"+item.ID) })
}

// objection says what an entry has against an item that nothing has matched, or returns "".
func (d *comparison[I, R]) objection(entry Entry[R], item Item) (string, error) {
	if d.isNamed(entry.names(), item) {
		return "", nil
	}
	if d.Violations == nil {
		return "is not in the policy", nil
	}
	violations, err := d.Violations(entry.Rule, d.raw[item.ID], d.in.Now)
	return strings.Join(violations, " and "), err
}

func (d *comparison[I, R]) deletion(item Item, why string) plan.Change {
	return plan.Change{
		Action: plan.Delete, Resource: item.ID, Part: item.Name, Before: control.JSON(item),
		Diff:     plan.Compare("", map[string]any(item.withName()), nil),
		Warnings: []string{fmt.Sprintf("The %s %q %s. %s", d.Noun, item.Name, why, d.DeleteWarning)},
	}
}

// holdDeletions applies the policy's limits outside a rollout too, for deletions that nothing can take back.
func (d *comparison[I, R]) holdDeletions() {
	var deletions []*plan.Change
	for i, change := range d.result.Changes {
		if change.Action == plan.Delete && d.in.Mode.Writes() {
			deletions = append(deletions, &d.result.Changes[i])
		}
	}
	limits := d.in.Policy.Limits
	for _, change := range deletions {
		if len(deletions) > limits.MaxChanges {
			change.Hold = fmt.Sprintf("The policy would delete %s here, and `limits.max_changes` is %d",
				prose.Count(len(deletions), d.Noun), limits.MaxChanges)
		} else if slices.Contains(limits.AlwaysHold, policy.HoldDelete) {
			change.Hold = fmt.Sprintf("This deletes a %s, and `limits.always_hold` has `delete`", d.Noun)
		}
	}
}

func (d *comparison[I, R]) report(status plan.Status, format string, args ...any) {
	d.result.Findings = append(d.result.Findings, plan.Finding{Status: status, Message: fmt.Sprintf(format, args...)})
}

// WithoutCreations returns the changes to the items that exist.
func WithoutCreations(changes []plan.Change) []plan.Change {
	return slices.DeleteFunc(changes, func(change plan.Change) bool { return change.Action == plan.Create })
}
