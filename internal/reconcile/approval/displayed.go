package approval

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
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

// displayedHolds is an org's note of the holds that have been shown to people.
const displayedHolds store.Note[[]store.DisplayedHold] = "shown_holds"

// Display returns the holds of one org that a report or a comment shows, given its plan and what it had no room for.
func Display(org int64, p plan.Plan, extent Extent, omitted plan.Omitted) store.DisplayedHolds {
	displayed := store.DisplayedHolds{Org: org, Control: extent.Control, Repo: extent.Repo}
	cut := map[plan.Place]bool{}
	for place := range holdsOf(p) {
		cut[withinOrg(place)] = cut[withinOrg(place)] || omitted[place]
	}
	for place, digest := range heldIn(p, extent) {
		displayed.Holds = append(displayed.Holds, store.DisplayedHold{
			Control: place.Control, Repo: place.RepoID, Digest: digest, Cut: cut[place],
		})
	}
	return displayed
}

// DisplayOnPull is [Display] for a text on a pull request. One `apply` there reaches every org, so changes in manual
// mode must have been shown too, and are treated as held.
func DisplayOnPull(org int64, p plan.Plan, extent Extent, omitted plan.Omitted) store.DisplayedHolds {
	return Display(org, manualAsHeld(p), extent, omitted)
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
	before, err := displayedHolds.Get(ctx, tx.Queries, displayed.Org)
	if err != nil || len(before)+len(displayed.Holds) == 0 {
		return err
	}
	fresh := map[plan.Place]store.DisplayedHold{}
	for _, hold := range displayed.Holds {
		fresh[hold.Place()] = hold
	}
	after := slices.DeleteFunc(before, func(old store.DisplayedHold) bool {
		if old.Pull != displayed.Pull {
			// Only the latest pull request is remembered.
			return old.Pull != 0 && displayed.Pull != 0
		}
		if fresh[old.Place()].Digest == old.Digest {
			delete(fresh, old.Place())
			return false
		}
		return Extent{displayed.Control, displayed.Repo}.Covers(old.Place())
	})
	for _, hold := range fresh {
		hold.Since, hold.Pull = at, displayed.Pull
		if !hold.Cut {
			after = append(after, hold)
		}
	}
	return displayedHolds.Put(ctx, tx, displayed.Org, after)
}

// Seen has the digest of each hold that people have seen in one org.
type Seen map[plan.Place]string

// SeenIn returns those of the holds that had been shown in full by a time.
func SeenIn(holds []store.DisplayedHold, by time.Time) Seen {
	seen := Seen{}
	for _, hold := range holds {
		if !hold.Cut && !hold.Since.After(by) {
			seen[hold.Place()] = hold.Digest
		}
	}
	return seen
}

// SeenBy returns what [RecordDisplayed] had recorded by a time: on one pull request or, given 0, in the org's own
// issues.
func SeenBy(ctx context.Context, q store.Queries, org int64, pull int, by time.Time) (Seen, error) {
	holds, err := displayedHolds.Get(ctx, q, org)
	return SeenIn(slices.DeleteFunc(holds, func(hold store.DisplayedHold) bool { return hold.Pull != pull }), by), err
}

// SplitOnPull divides what `apply` on a pull request would make into what one of its texts has shown, and the rest.
// A control's changes stay together, except that a held rollout can be released without the changes that have a hold of
// their own.
func SplitOnPull(p plan.Plan, controls []store.Control, views ...Seen) (shown, rest plan.Plan) {
	wasShown := func(part plan.Plan) bool {
		return slices.ContainsFunc(views, func(s Seen) bool { return s.Matches(manualAsHeld(part), Extent{}) })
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

// UnseenOnPull is [Seen.Unseen] for a pull request, where changes in manual mode count as held.
func (s Seen) UnseenOnPull(p plan.Plan) plan.Plan {
	return s.unseen(p, heldIn(manualAsHeld(p), Extent{}))
}

// Matches reports whether what a plan holds is exactly what was seen of those controls.
func (s Seen) Matches(p plan.Plan, extent Extent) bool {
	held, controls, seen := heldIn(p, extent), map[string]bool{}, maps.Clone(s)
	for place := range held {
		controls[place.Control] = true
	}
	maps.DeleteFunc(seen, func(place plan.Place, _ string) bool { return !controls[place.Control] || !extent.Covers(place) })
	return maps.Equal(held, seen)
}

// Unseen returns the part of a plan whose held changes were not seen, or have changed since they were.
func (s Seen) Unseen(p plan.Plan) plan.Plan { return s.unseen(p, heldIn(p, Extent{})) }

func (s Seen) unseen(p plan.Plan, held map[plan.Place]string) plan.Plan {
	return p.Where(func(place plan.Place) bool {
		digest, isHeld := held[withinOrg(place)]
		return isHeld && digest != s[withinOrg(place)]
	})
}

// withinOrg returns a place without the names of its org and repository, because those may change.
func withinOrg(place plan.Place) plan.Place {
	return plan.Place{Control: place.Control, RepoID: place.RepoID}
}

// holdsOf returns what identifies each thing that a plan holds, by place.
func holdsOf(p plan.Plan) map[plan.Place][]string {
	parts, changed := map[plan.Place][]string{}, map[string]bool{}
	for _, change := range p.Changes {
		if change.Hold != "" {
			changed[change.Control], parts[change.Place] = true, append(parts[change.Place], change.Digest())
		}
	}
	// An adoption can be held without any change.
	for _, finding := range p.Findings {
		if finding.Status == plan.Held && !changed[finding.Control] {
			parts[finding.Place] = append(parts[finding.Place], finding.Message)
		}
	}
	return parts
}

// heldIn returns a digest of what a plan holds in each place.
func heldIn(p plan.Plan, extent Extent) map[plan.Place]string {
	digests := map[plan.Place]string{}
	for place, parts := range holdsOf(p) {
		slices.Sort(parts)
		if extent.Covers(place) {
			digests[withinOrg(place)] = plan.Hash([]byte(strings.Join(parts, "\n")))
		}
	}
	return digests
}
