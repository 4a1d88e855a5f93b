package undo

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
)

// clockSkew is how far the clocks of two replicas may differ.
const clockSkew = time.Minute

// Footprint is what an edit of the policy did under one control in one place, as the journal has it.
type Footprint struct {
	// Writes are the oldest first. Of several to the same fields only the first is kept, since it has their earlier values.
	Writes []store.Write
	// Adopted is set if the edit took over something that was there before.
	Adopted bool
}

// Footprints returns what the edit that a rollback takes back did in an org, by control and by the repository's id.
// An empty controlID stands for all controls.
func Footprints(ctx context.Context, q store.Queries, org int64, controlID string, r store.Rollback) (
	map[string]map[int64]Footprint, error,
) {
	entries, err := q.Entries(ctx, store.Filter{
		Orgs: []int64{org}, Control: controlID, Since: r.Since.Add(-clockSkew),
		Types: []store.EntryType{store.Intent, store.Outcome, store.Adopted},
	})
	if err != nil {
		return nil, err
	}
	outcomes := map[int64]store.Entry{}
	var writes []store.Write
	for _, entry := range entries {
		if entry.Type == store.Outcome {
			// A replica that had lost its lock may give the real outcome after another has called the write unconfirmed.
			if _, hasNewer := outcomes[entry.Ref]; !hasNewer {
				outcomes[entry.Ref] = entry
			}
		} else if isByEdit(entry, r) {
			w := store.Write{ID: fmt.Sprintf("C%d", entry.Seq), Entry: entry}
			w.Result = cmp.Or(outcomes[entry.Seq].Result, store.Unconfirmed)
			writes = append(writes, w)
		}
	}
	all := map[string]map[int64]Footprint{}
	for _, w := range slices.Backward(writes) {
		if all[w.Control] == nil {
			all[w.Control] = map[int64]Footprint{}
		}
		all[w.Control][w.RepoID] = all[w.Control][w.RepoID].with(w)
	}
	return all, nil
}

// AcceptedBefore returns the version of a control that an org had accepted before a revision, or nil if it had none.
func AcceptedBefore(ctx context.Context, q store.Queries, org int64, id string, rev int64) (*store.Version, error) {
	entries, err := q.Entries(ctx, store.Filter{
		Orgs: []int64{org}, Control: id, Types: []store.EntryType{store.Accepted, store.Released},
	})
	if i := slices.IndexFunc(entries, func(entry store.Entry) bool { return entry.Revision < rev }); i >= 0 {
		return entries[i].Version, err
	}
	return nil, err
}

// isByEdit leaves out repairs, waivers and undos: what they replaced is not what was there before the edit.
func isByEdit(entry store.Entry, r store.Rollback) bool {
	return r.Covers(entry.Revision) && entry.Undoes == 0 &&
		(entry.Type == store.Adopted || entry.Reason == store.ForRollout || entry.Reason == store.ForApply)
}

func (f Footprint) with(w store.Write) Footprint {
	isRepeat := func(earlier store.Write) bool { return Covers(*earlier.Change, *w.Change) }
	switch {
	case w.Type == store.Adopted:
		// What a create made is adopted too, if its answer was lost.
		f.Adopted = f.Adopted || !slices.ContainsFunc(f.Writes, isCreate)
	case w.Result != store.Refused && !slices.ContainsFunc(f.Writes, isRepeat):
		f.Writes, f.Adopted = append(f.Writes, w), f.Adopted || w.Change.Adopts
	}
	return f
}

func isCreate(w store.Write) bool { return w.Change.Action == plan.Create }

// Covers reports whether a change does the same to the same thing as another, in all of the other's fields.
func Covers(change, other plan.Change) bool {
	isLeftOut := func(d plan.Difference) bool {
		return !slices.ContainsFunc(change.Diff, func(own plan.Difference) bool { return own.Path == d.Path })
	}
	return change.Part == other.Part && change.Action == other.Action &&
		(change.Action != plan.Update || !slices.ContainsFunc(other.Diff, isLeftOut))
}

// Reversible returns the writes whose inverses a rollback may send, the newest first.
func (f Footprint) Reversible(kind control.Descriptor) (writes []store.Write) {
	// The people of a team that is let go stay in it.
	letsGo := slices.ContainsFunc(f.Writes, func(w store.Write) bool { return isLetGo(kind, *w.Change) })
	for _, w := range slices.Backward(f.Writes) {
		stays := isLetGo(kind, *w.Change) || letsGo && len(w.Change.Access) > 0
		if !stays && kind.NoUndo == "" && !w.Change.Irreversible {
			writes = append(writes, w)
		}
	}
	return writes
}

func isLetGo(kind control.Descriptor, change plan.Change) bool {
	return kind.LetsGo && change.Action == plan.Create && len(change.Access) == 0
}

// whyItStays says why a rollback leaves a change as it is, or returns "".
func whyItStays(kind control.Descriptor, change plan.Change) string {
	switch {
	case isLetGo(kind, change):
		return "What it created is let go and not deleted, since it may be in use by now."
	case change.Irreversible:
		return "A setting that it changed cannot be reversed by Plumbline. Change it on GitHub."
	case !kind.Deletes:
		return kind.NoUndo
	}
	return ""
}

// WhatStays returns a sentence for each control of which a rollback cannot take everything back, and for each org that
// the earlier policy does not manage. The sentences are not yet safe to show.
func WhatStays(ctx context.Context, q store.Queries, kinds *control.Index, earlier revision.LoadedPolicy) ([]string, error) {
	orgs, err := q.Orgs(ctx)
	if err != nil {
		return nil, err
	}
	var said []string
	for _, org := range orgs {
		name, nameErr := inventory.NameIn(ctx, q, earlier.Policy, org)
		all, err := Footprints(ctx, q, org.ID, "", *earlier.Rollback)
		if err := cmp.Or(nameErr, err); err != nil {
			return nil, err
		}
		if name == "" && len(all) > 0 {
			said = append(said, org.Login+": The earlier policy does not manage this org, so it is left as it is now.")
			continue
		}
		for _, id := range slices.Sorted(maps.Keys(all)) {
			said = append(said, whatStaysOf(org.Login+" "+id, kinds.Of(id), all[id])...)
		}
	}
	return said, nil
}

func whatStaysOf(subject string, kind control.Descriptor, places map[int64]Footprint) (said []string) {
	changes := map[string][]string{}
	for _, repo := range slices.Sorted(maps.Keys(places)) {
		for _, w := range places[repo].Writes {
			if why := whyItStays(kind, *w.Change); why != "" {
				changes[why] = append(changes[why], w.ID)
			}
		}
	}
	for _, why := range slices.Sorted(maps.Keys(changes)) {
		said = append(said, fmt.Sprintf("%s (%s): %s", subject, prose.List(changes[why], 5), why))
	}
	return said
}
