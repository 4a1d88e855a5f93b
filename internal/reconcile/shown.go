package reconcile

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

const shownHolds store.Note[[]store.DisplayedHold] = "shown_holds"

// Show returns what a text shows of one org's holds, given the plan behind it and what it had no room for.
func Show(org int64, p plan.Plan, extent Extent, omitted plan.Omitted) store.DisplayedHolds {
	showing := store.DisplayedHolds{Org: org, Control: extent.Control, Repo: extent.Repo}
	cut := map[plan.Place]bool{}
	for place := range holdsOf(p) {
		cut[withinOrg(place)] = cut[withinOrg(place)] || omitted[place]
	}
	for place, digest := range heldIn(p, extent) {
		showing.Holds = append(showing.Holds, store.DisplayedHold{Control: place.Control, Repo: place.RepoID, Digest: digest, Cut: cut[place]})
	}
	return showing
}

// ShowOnPull is [Show] for a text on a pull request. One `apply` there reaches every org, so it needs manual changes
// to have been shown too.
func ShowOnPull(org int64, p plan.Plan, extent Extent, omitted plan.Omitted) store.DisplayedHolds {
	return Show(org, manualAsHeld(p), extent, omitted)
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

// NoteShown records that a text was put before people at some time. Only what was shown can be released from a hold.
func NoteShown(ctx context.Context, tx *store.Tx, showing store.DisplayedHolds, at time.Time) error {
	before, err := shownHolds.Get(ctx, tx.Queries, showing.Org)
	if err != nil || len(before)+len(showing.Holds) == 0 {
		return err
	}
	fresh := map[plan.Place]store.DisplayedHold{}
	for _, hold := range showing.Holds {
		fresh[hold.Place()] = hold
	}
	after := slices.DeleteFunc(before, func(old store.DisplayedHold) bool {
		if old.Pull != showing.Pull {
			// Only the latest pull request is remembered.
			return old.Pull != 0 && showing.Pull != 0
		}
		if fresh[old.Place()].Digest == old.Digest {
			delete(fresh, old.Place())
			return false
		}
		return Extent{showing.Control, showing.Repo}.Covers(old.Place())
	})
	for _, hold := range fresh {
		hold.Since, hold.Pull = at, showing.Pull
		if !hold.Cut {
			after = append(after, hold)
		}
	}
	return shownHolds.Put(ctx, tx, showing.Org, after)
}

// Sight has the digest of each hold that people have seen in one org.
type Sight map[plan.Place]string

// SightOf returns what some holds had shown by a time.
func SightOf(holds []store.DisplayedHold, by time.Time) Sight {
	sight := Sight{}
	for _, hold := range holds {
		if !hold.Cut && !hold.Since.After(by) {
			sight[hold.Place()] = hold.Digest
		}
	}
	return sight
}

// Seen returns what [NoteShown] had recorded by a time: on one pull request or, given 0, in the org's own issues.
func Seen(ctx context.Context, q store.Queries, org int64, pull int, by time.Time) (Sight, error) {
	holds, err := shownHolds.Get(ctx, q, org)
	return SightOf(slices.DeleteFunc(holds, func(hold store.DisplayedHold) bool { return hold.Pull != pull }), by), err
}

// SplitOnPull divides what `apply` on a pull request would make into what one of its texts has shown, and the rest.
// A control goes whole, except that its rollout can go without the changes that wait for a reason of their own.
func SplitOnPull(p plan.Plan, controls []store.Control, sights ...Sight) (shown, rest plan.Plan) {
	wasShown := func(part plan.Plan) bool {
		return slices.ContainsFunc(sights, func(s Sight) bool { return s.Matches(manualAsHeld(part), Extent{}) })
	}
	ids := map[string]bool{}
	for _, change := range p.Changes {
		ids[change.Control] = true
	}
	for _, finding := range p.Findings {
		ids[finding.Control] = true
	}
	for _, id := range slices.Sorted(maps.Keys(ids)) {
		whole := p.Where(Extent{Control: id}.Covers)
		c, _ := (&view{controls: controls}).control(id)
		rollout, others := splitRollout(whole, c.Hold)
		switch {
		case wasShown(whole):
			shown.Add(whole)
		case wasShown(rollout):
			shown.Add(rollout)
			rest.Add(others)
		default:
			rest.Add(whole)
		}
	}
	return shown, rest
}

// splitRollout sets apart what one control's plan holds for another reason than its rollout's hold.
func splitRollout(p plan.Plan, hold string) (rollout, others plan.Plan) {
	for _, change := range p.Changes {
		if change.Hold == hold {
			rollout.Changes = append(rollout.Changes, change)
		} else {
			others.Changes = append(others.Changes, change)
		}
	}
	for _, finding := range p.Findings {
		if finding.Message == store.HeldMessage(hold) {
			rollout.Findings = append(rollout.Findings, finding)
		} else {
			others.Findings = append(others.Findings, finding)
		}
	}
	return rollout, others
}

// UnseenOnPull is [Sight.Unseen] for a pull request.
func (s Sight) UnseenOnPull(p plan.Plan) plan.Plan {
	return s.unseen(p, heldIn(manualAsHeld(p), Extent{}))
}

// Matches reports whether what a plan holds is exactly what was seen of those controls.
func (s Sight) Matches(p plan.Plan, extent Extent) bool {
	held, controls, seen := heldIn(p, extent), map[string]bool{}, maps.Clone(s)
	for place := range held {
		controls[place.Control] = true
	}
	maps.DeleteFunc(seen, func(place plan.Place, _ string) bool { return !controls[place.Control] || !extent.Covers(place) })
	return maps.Equal(held, seen)
}

// Unseen returns the part of a plan where something is held that was not seen so.
func (s Sight) Unseen(p plan.Plan) plan.Plan { return s.unseen(p, heldIn(p, Extent{})) }

func (s Sight) unseen(p plan.Plan, held map[plan.Place]string) plan.Plan {
	return p.Where(func(place plan.Place) bool {
		digest, isHeld := held[withinOrg(place)]
		return isHeld && digest != s[withinOrg(place)]
	})
}

// withinOrg leaves out the names, which may change.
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
			digests[withinOrg(place)] = digest([]byte(strings.Join(parts, "\n")))
		}
	}
	return digests
}
