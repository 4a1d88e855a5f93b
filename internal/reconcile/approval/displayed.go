package approval

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Extent is the part of an org that a plan covers. The zero Extent is all of it.
type Extent struct {
	Control string
	Repo    int64
}

// Covers reports whether a place is within the extent.
func (x Extent) Covers(place plan.Place) bool {
	return (x.Control == "" || x.Control == place.Control) && (x.Repo == 0 || x.Repo == place.RepoID)
}

// DisplayOnPull is [Holds.Display] for a text on a pull request. One `apply` there reaches every org, so changes in
// manual mode must have been shown too, and are treated as held.
func DisplayOnPull(org int64, p plan.Plan, extent Extent, omitted plan.Omitted) store.DisplayedHolds {
	return holdsOf(manualAsHeld(p)).Display(org, extent, omitted)
}

func manualAsHeld(p plan.Plan) plan.Plan {
	p.Changes = slices.Clone(p.Changes)
	for i, change := range p.Changes {
		if change.NeedsApply() {
			p.Changes[i].Hold = cmp.Or(change.Hold, change.Mode)
		}
	}
	return p
}

// RecordDisplayed records that some holds were shown to people at a time. Only what was shown can be released.
func RecordDisplayed(ctx context.Context, tx *store.Tx, displayed store.DisplayedHolds, at time.Time) error {
	fresh := make(map[holdKey]*store.DisplayedHold, len(displayed.Holds))
	for i, hold := range displayed.Holds {
		fresh[holdKey{hold.Control, hold.Repo}] = &displayed.Holds[i]
	}
	var outdated []store.DisplayedHold
	err := tx.EachDisplayedHold(ctx, displayed.Org, displayed.Pull, func(old store.DisplayedHold) {
		key := holdKey{old.Control, old.Repo}
		if fresh[key] != nil && fresh[key].Digest == old.Digest {
			delete(fresh, key)
		} else if (Extent{displayed.Control, displayed.Repo}).Covers(old.Place()) {
			outdated = append(outdated, old)
		}
	})
	if err != nil {
		return err
	}
	added := make([]store.DisplayedHold, 0, len(fresh))
	for _, hold := range displayed.Holds {
		if !hold.Cut && fresh[holdKey{hold.Control, hold.Repo}] != nil {
			hold.Since, hold.Pull = at, displayed.Pull
			added = append(added, hold)
		}
	}
	return tx.ReplaceDisplayedHolds(ctx, displayed.Org, displayed.Pull, outdated, added)
}

// holdKey is a place without the names of its org and repository, because those may change.
type holdKey struct {
	control string
	repo    int64
}

func keyOf(place plan.Place) holdKey { return holdKey{place.Control, place.RepoID} }

// Seen has the digest of each hold that people have seen in one org.
type Seen map[holdKey]string

// add notes a hold, if it had been shown in full by a time.
func (s Seen) add(hold store.DisplayedHold, by time.Time) {
	if !hold.Cut && !hold.Since.After(by) {
		s[holdKey{hold.Control, hold.Repo}] = hold.Digest
	}
}

// SeenIn returns those of the holds that had been shown in full by a time.
func SeenIn(holds []store.DisplayedHold, by time.Time) Seen {
	seen := Seen{}
	for _, hold := range holds {
		seen.add(hold, by)
	}
	return seen
}

// SeenBy returns what [RecordDisplayed] had recorded by a time: on one pull request or, given 0, in the org's own
// issues.
func SeenBy(ctx context.Context, q store.Queries, org int64, pull int, by time.Time) (Seen, error) {
	seen := Seen{}
	err := q.EachDisplayedHold(ctx, org, pull, func(hold store.DisplayedHold) { seen.add(hold, by) })
	return seen, err
}

// SplitOnPull divides what `apply` on a pull request would make into what one of its texts has shown, and the rest.
// A control's changes stay together, except that a held rollout can be released without the changes that have a hold of
// their own.
func SplitOnPull(p plan.Plan, controls []store.Control, views ...Seen) (shown, rest plan.Plan) {
	wasShown := func(part plan.Plan) bool {
		return slices.ContainsFunc(views, func(s Seen) bool { return s.Matches(holdsOf(manualAsHeld(part)), Extent{}) })
	}
	ids, holds := map[string]bool{}, map[string]string{}
	for _, c := range controls {
		holds[c.ID] = c.Hold
	}
	for _, change := range p.Changes {
		ids[change.Control] = true
	}
	for _, finding := range p.Findings {
		ids[finding.Control] = true
	}
	for _, id := range slices.Sorted(maps.Keys(ids)) {
		whole := p.Where(Extent{Control: id}.Covers)
		held, others := splitRollout(whole, holds[id])
		switch {
		case wasShown(whole):
			shown.Add(whole)
		case wasShown(held):
			shown.Add(held)
			rest.Add(others)
		default:
			rest.Add(whole)
		}
	}
	return shown, rest
}

// splitRollout divides one control's plan into the part under its rollout's hold, and the rest.
func splitRollout(p plan.Plan, hold string) (held, others plan.Plan) {
	for _, change := range p.Changes {
		if change.Hold == hold {
			held.Changes = append(held.Changes, change)
		} else {
			others.Changes = append(others.Changes, change)
		}
	}
	for _, finding := range p.Findings {
		if finding.Message == store.HeldMessage(hold) {
			held.Findings = append(held.Findings, finding)
		} else {
			others.Findings = append(others.Findings, finding)
		}
	}
	return held, others
}

// UnseenOnPull returns the [Seen.Unseen] part of a plan on a pull request, where changes in manual mode count as held.
func (s Seen) UnseenOnPull(p plan.Plan) plan.Plan {
	return p.Where(s.Unseen(holdsOf(manualAsHeld(p))))
}

// Matches reports whether what a plan holds is exactly what was seen of those controls.
func (s Seen) Matches(holds *Holds, extent Extent) bool {
	controls, unmatched := map[string]bool{}, 0
	for place, digest := range holds.within(extent) {
		if s[keyOf(place)] != digest {
			return false
		}
		controls[place.Control] = true
		unmatched--
	}
	for key := range s {
		if controls[key.control] && extent.Covers(plan.Place{Control: key.control, RepoID: key.repo}) {
			unmatched++
		}
	}
	return unmatched == 0
}

// Unseen picks the places whose held changes were not seen, or have changed since they were.
func (s Seen) Unseen(holds *Holds) func(plan.Place) bool {
	unseen := map[holdKey]bool{}
	for place, digest := range holds.within(Extent{}) {
		if s[keyOf(place)] != digest {
			unseen[keyOf(place)] = true
		}
	}
	return func(place plan.Place) bool { return unseen[keyOf(place)] }
}
