package approval

import (
	"iter"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
)

// Holds has a digest of what one org's plan holds in each place.
type Holds struct {
	places []heldPlace
	// changing has the controls with a held change.
	changing map[string]bool
}

type heldPlace struct {
	plan.Place
	digest    string
	hasChange bool
}

// Fold reads one org's plan once, for what people are shown and for what that holds.
func Fold(s plan.Stream) (*plan.Folded, *Holds, error) {
	holds := &Holds{changing: map[string]bool{}}
	folded, err := s.Map(func(here plan.Plan) plan.Plan {
		holds.add(here)
		return here
	}).Fold()
	return folded, holds, err
}

func holdsOf(p plan.Plan) *Holds {
	holds := &Holds{changing: map[string]bool{}}
	for here := range p.ByPlace() {
		holds.add(here)
	}
	return holds
}

// add takes what a plan has in one place.
func (h *Holds) add(here plan.Plan) {
	var parts []string
	for _, change := range here.Changes {
		if change.Hold != "" {
			h.changing[change.Control], parts = true, append(parts, change.Digest())
		}
	}
	hasChange := len(parts) > 0
	// An adoption can be held without any change.
	for _, finding := range here.Findings {
		if finding.Status == plan.Held && !hasChange {
			parts = append(parts, finding.Message)
		}
	}
	if len(parts) > 0 {
		slices.Sort(parts)
		h.places = append(h.places, heldPlace{here.FirstPlace(), plan.Hash([]byte(strings.Join(parts, "\n"))), hasChange})
	}
}

// Has reports whether anything is held of a control that pick chooses.
func (h *Holds) Has(pick func(control string) bool) bool {
	return slices.ContainsFunc(h.places, func(held heldPlace) bool { return pick(held.Control) })
}

// WithoutHolds takes out of a plan the holds of the controls that pick chooses.
func WithoutHolds(s plan.Stream, pick func(control string) bool) plan.Stream {
	return s.Map(func(here plan.Plan) plan.Plan {
		if !pick(here.FirstPlace().Control) {
			return here
		}
		return plan.Plan{Changes: slices.DeleteFunc(slices.Clone(here.Changes), func(c plan.Change) bool { return c.Hold != "" })}
	})
}

// within yields the digest of each place in an extent. A control with held changes is known by those alone.
func (h *Holds) within(extent Extent) iter.Seq2[plan.Place, string] {
	return func(yield func(plan.Place, string) bool) {
		for _, held := range h.places {
			counts := (held.hasChange || !h.changing[held.Control]) && extent.Covers(held.Place)
			if counts && !yield(held.Place, held.digest) {
				return
			}
		}
	}
}

// Display returns the holds that a report or a comment shows, given what it had no room for.
func (h *Holds) Display(org int64, extent Extent, omitted plan.Omitted) store.DisplayedHolds {
	displayed := store.DisplayedHolds{Org: org, Control: extent.Control, Repo: extent.Repo}
	displayed.Holds = slices.Grow(displayed.Holds, len(h.places))
	for place, digest := range h.within(extent) {
		displayed.Holds = append(displayed.Holds, store.DisplayedHold{
			Control: place.Control, Repo: place.RepoID, Digest: digest, Cut: omitted[place],
		})
	}
	return displayed
}
