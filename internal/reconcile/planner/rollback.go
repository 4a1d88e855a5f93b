package planner

import (
	"context"
	"reflect"
	"slices"
	"sync"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/reconcile/undo"
	"github.com/plumbline-app/plumbline/internal/store"
)

// A rollback puts the earlier text in force, and the loop does most of the work as for any policy. This file adds what that
// text cannot say: the value that a setting had before the edit named it. Those come from the journal, as the inverses of the
// edit's writes, and join a control's own changes. So they are previewed, gated, retried and journaled like any other.

// takenBack returns the rollback in force, if it may concern a stored control.
func (w *Snapshot) takenBack(c store.Control) *store.Rollback {
	r, latest := w.Revision.Rollback, c.Latest()
	switch {
	case r == nil || latest != nil && latest.Delegated:
		return nil
	case c.TakenBack != nil && c.TakenBack.From == r.From:
		return c.TakenBack
	case latest == nil || r.Covers(latest.Revision):
		return r
	}
	return nil
}

// propose is [rollout.Propose], and also notes what a rollback means for the control.
func (e *Planner) propose(ctx context.Context, w *Snapshot, c store.Control, version store.Version) (store.Control, error) {
	next := rollout.Propose(c, version)
	if c.Latest() != nil && c.Latest().Digest == next.Latest().Digest {
		// A deletion that is under way outlasts the rollback, since it must go on sparing what the edit had only adopted.
		if w.takenBack(c) != c.TakenBack && !version.Removed {
			next.TakenBack = nil
		}
		return next, nil
	}
	next.TakenBack = nil
	if !version.Delegated {
		next.TakenBack = w.takenBack(c)
	}
	if next.TakenBack == nil || next.Candidate == nil {
		return next, nil
	}
	// Only what the org had accepted before is spared the limits and the stages. Otherwise a rollback would release a held version.
	before, err := undo.AcceptedBefore(ctx, e.Store.Queries, w.Org.ID, c.ID, next.TakenBack.From)
	hadNone := before == nil || before.Removed || !before.Mode.Writes()
	// An org that joined under the edit got it without any stage, and has no earlier version to keep meanwhile.
	was := c.Accepted
	joined := before == nil && was != nil && !was.Removed && !was.OrgWasManaged && next.TakenBack.Covers(was.Revision)
	next.Candidate.Rollback = version.RestoreOnly || version.Removed && hadNone || joined ||
		before != nil && before.Digest == next.Candidate.Digest
	next.Candidate.Staged = next.Candidate.Staged && !next.Candidate.Rollback
	return next, err
}

// restoration returns the version under which a control only undoes an edit's writes, and is then forgotten. It is for a
// control that the edit made write, where the earlier text alone would leave GitHub as it is.
func (w *Snapshot) restoration(c store.Control) (_ store.Version, isDue bool) {
	last := c.Latest()
	if w.Revision.Rollback == nil || last == nil || !last.Mode.Writes() || w.takenBack(c) == nil {
		return store.Version{}, false
	}
	return store.Version{Revision: w.Revision.Number, Mode: last.Mode, Spec: last.Spec, Removed: true, RestoreOnly: true}, true
}

// footprints keeps, for the life of a snapshot, what the journal has of each control that is taken back.
type footprints struct {
	mu        sync.Mutex
	byControl map[string]map[int64]undo.Footprint
}

func (s *PlaceState) footprintsOf(ctx context.Context, c store.Control) (map[int64]undo.Footprint, error) {
	s.footprints.mu.Lock()
	defer s.footprints.mu.Unlock()
	if known, isRead := s.footprints.byControl[c.ID]; isRead {
		return known, nil
	}
	all, err := undo.Footprints(ctx, s.Planner.Store.Queries, s.Org.ID, c.ID, *c.TakenBack)
	if err == nil {
		s.footprints.byControl[c.ID] = all[c.ID]
	}
	return all[c.ID], err
}

// TakesBack reports whether the version replaces an edit that was rolled back, in a place which that edit had reached, or
// removes a trial of that edit.
func (ev *Evaluation) TakesBack(ctx context.Context) bool {
	if r := ev.Revision.Rollback; r != nil && ev.Control.TrialOf != "" {
		return ev.Version.Removed && r.Covers(ev.Version.Revision)
	}
	if r := ev.Control.TakenBack; r == nil || ev.Version.Revision <= r.Until {
		return false
	}
	// The comparison has read them, or has failed and planned no write.
	places, _ := ev.footprintsOf(ctx, ev.Control)
	_, wasReached := places[ev.repoID()]
	return wasReached
}

// compareTakenBack is [Evaluation.Compare] for the newest version of a control that a rollback concerns.
func (ev *Evaluation) compareTakenBack(ctx context.Context) (result control.RawResult, err error) {
	places, err := ev.footprintsOf(ctx, ev.Control)
	if err == nil && !ev.Version.RestoreOnly {
		result, err = ev.compare(ctx)
	}
	if err != nil {
		return result, err
	}
	here, kind := places[ev.repoID()], ev.Kind.Describe()
	isDelete := func(change plan.Change) bool { return change.Action == plan.Delete }
	writes := slices.DeleteFunc(here.Reversible(kind), func(w store.Write) bool {
		return slices.Contains(ev.Restored, w.Seq) || ev.Repo != nil && ev.Repo.Archived || !ev.Input.Mode.Writes()
	})
	// What was there before the edit is put back as it was and let go, where the kind would delete it.
	stillOwns := ev.Version.Removed || len(writes) > 0 || ev.State(ev.Control).Version != ev.Version.Digest
	spares := kind.Deletes && here.Adopted && stillOwns && slices.ContainsFunc(result.Changes, isDelete)
	journalOnly := ev.Version.RestoreOnly || spares
	if !journalOnly {
		markAccess(result.Changes, writes)
		writes = slices.DeleteFunc(writes, func(w store.Write) bool { return isLeftToKind(kind, w) })
	}
	if journalOnly {
		result = control.RawResult{Memory: ev.Input.Memory, PerRepo: result.PerRepo, Whole: true}
		if len(writes) > 0 {
			result.Resource = ev.Input.Resource
		} else if kind.Deletes {
			result.Memory = nil
		}
	}
	for repo, place := range places {
		if ev.Repo != nil || result.PerRepo {
			break
		}
		result.PerRepo = repo != 0 && len(toRestore(kind, ev.Version, place)) > 0
	}
	if err := ev.Planner.Store.RestoreLists(ctx, writes); err != nil {
		return result, err
	}
	applicable, err := ev.applicableInputs(!journalOnly && !ev.Version.Removed && !result.Skip)
	if err != nil {
		return result, err
	}
	result.Changes, result.Skip = ev.withInverses(result.Changes, writes, applicable), result.Skip && len(writes) == 0
	return result, nil
}

// applicableInputs returns an input for each control that applies in this place, and so may state fields that the edit wrote.
// That is the control itself, if withOwn is set. In a repository it is also the others of its kind, since the edit may have
// renamed or split an entry.
func (ev *Evaluation) applicableInputs(withOwn bool) (inputs []control.RawInput, err error) {
	if withOwn {
		inputs = append(inputs, ev.Input)
	}
	if ev.Repo == nil {
		return inputs, nil
	}
	for _, c := range ev.Controls {
		if v := c.Latest(); c.Kind == ev.Control.Kind && c.ID != ev.Control.ID && v != nil && !v.Removed && v.Mode.Writes() {
			other := ev.Input
			other.ID, other.Mode, other.Spec, other.Removed = c.ID, v.Mode, v.Spec, false
			inputs = append(inputs, other)
		}
	}
	var selecting []control.RawInput
	for _, in := range inputs {
		covers, err := ev.Kind.Covers(in.Spec, *ev.Input.Repo)
		if err != nil {
			return nil, err
		}
		if covers {
			selecting = append(selecting, in)
		}
	}
	return selecting, nil
}

// isLeftToKind reports whether a kind takes a write back by itself. One that deletes what it owns does, but it knows nothing
// of the grants that it has ended.
func isLeftToKind(kind control.Descriptor, w store.Write) bool {
	return kind.Deletes && (w.Change.Action != plan.Delete || len(w.Change.Access) == 0)
}

// toRestore returns the writes in a place that only the journal can take back.
func toRestore(kind control.Descriptor, version *store.Version, place undo.Footprint) []store.Write {
	return slices.DeleteFunc(place.Reversible(kind), func(w store.Write) bool {
		return !version.RestoreOnly && isLeftToKind(kind, w)
	})
}

// markAccess marks the changes by which a kind takes back a write to someone's access, so that each is held. There is no
// rollout to hold if the edit had reached only the first stages.
func markAccess(own []plan.Change, writes []store.Write) {
	for _, w := range writes {
		for i, change := range own {
			if len(change.Access) > 0 && undo.Covers(change, w.Change.Inverse()) {
				own[i].Undoes = w.Seq
			}
		}
	}
}

const holdsRollback = "The rollback gives access, takes it away, or sends a secret elsewhere"

// withInverses adds the inverse of each write to a kind's own changes, unless one of those does its work. The inverses go
// first, so that the earlier policy has the last word.
//
// An inverse leaves out each field that an applicable control states. One that has lost some fields goes last instead, since the
// rest may depend on them: an environment takes tag patterns only once its branch policy is back.
func (ev *Evaluation) withInverses(own []plan.Change, writes []store.Write, applicable []control.RawInput) []plan.Change {
	var first, last []plan.Change
	for _, w := range writes {
		inverse := w.Change.Inverse()
		inverse.Place, inverse.Mode, inverse.Undoes = ev.Input.Place(), string(ev.Input.Mode), w.Seq
		rest := inverse
		for _, in := range applicable {
			rest = ev.Kind.Unstated(in, rest)
		}
		isWhole := reflect.DeepEqual(rest.Diff, inverse.Diff)
		covering := slices.IndexFunc(own, func(c plan.Change) bool {
			return (c.Undoes == 0 || c.Undoes == w.Seq) && undo.Covers(c, inverse)
		})
		switch {
		case !isWhole && len(rest.Diff) > 0:
			// The kind's own change may touch these fields too, but only the journal has their values.
			last = append(last, rest)
		case covering >= 0:
			own[covering].Undoes = w.Seq
		case isWhole:
			first = append(first, rest)
		default:
			// Nothing is left to restore. Unless that is noted, the whole inverse is sent when the repository leaves the selection.
			ev.Restored = append(slices.Clone(ev.Restored), w.Seq)
		}
	}
	changes := slices.Concat(first, own, last)
	for i, change := range changes {
		switch {
		case len(change.Access) == 0 && change.Risk != plan.Grants || change.Hold != "" || change.Lifts:
		case change.Undoes != 0:
			changes[i].Hold = holdsRollback
		case ev.Version.Rollback:
			changes[i].HoldsRollout = holdsRollback
		}
	}
	return changes
}

// AwaitsRestoring reports whether a rollback has yet to undo a write of a control in the place. For the org, that includes its
// repositories.
func (s *PlaceState) AwaitsRestoring(ctx context.Context, c store.Control) (bool, error) {
	if c.TakenBack == nil {
		return false, nil
	}
	places, err := s.footprintsOf(ctx, c)
	if err != nil {
		return false, err
	}
	restored := map[int64][]int64{s.repoID(): s.States[c.ID].Restored}
	isDueIn := func(id int64) bool {
		isDue := func(w store.Write) bool { return !slices.Contains(restored[id], w.Seq) }
		return slices.ContainsFunc(toRestore(s.Planner.Kinds.Of(c.ID), c.Latest(), places[id]), isDue)
	}
	if isDue := isDueIn(s.repoID()); isDue || s.Repo != nil {
		return isDue, nil
	}
	err = s.Planner.Store.EachState(ctx, s.Org.ID, c.ID, func(state store.State) error {
		restored[state.Repo] = state.Restored
		return nil
	})
	for id := range places {
		if id == 0 || err != nil || !isDueIn(id) {
			continue
		}
		repo, err := s.Planner.Store.Repo(ctx, s.Org.ID, id)
		if !s.Org.Listed || repo.ID != 0 && !repo.Archived || err != nil {
			return true, err
		}
	}
	return false, err
}
