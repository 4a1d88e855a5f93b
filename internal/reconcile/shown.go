package reconcile

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/plan"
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

// showing is what people were shown as held in one place, and since when.
type showing struct {
	Control string    `json:"control"`
	Repo    int64     `json:"repo,omitempty"`
	Digest  string    `json:"digest"`
	Since   time.Time `json:"since"`
}

func (s showing) place() plan.Place { return plan.Place{Control: s.Control, RepoID: s.Repo} }

const shownHolds store.Note[[]showing] = "shown_holds"

// NoteShown records that a plan was put before people at some time. Only what was shown can be released from a hold.
func NoteShown(ctx context.Context, tx *store.Tx, org int64, p plan.Plan, extent Extent, at time.Time) error {
	before, err := shownHolds.Get(ctx, tx.Queries, org)
	fresh := heldIn(p, extent)
	if err != nil || len(before)+len(fresh) == 0 {
		return err
	}
	after := slices.DeleteFunc(before, func(s showing) bool {
		if fresh[s.place()] == s.Digest {
			delete(fresh, s.place())
			return false
		}
		return extent.Covers(s.place())
	})
	for place, digest := range fresh {
		after = append(after, showing{place.Control, place.RepoID, digest, at})
	}
	return shownHolds.Put(ctx, tx, org, after)
}

// WasShown reports whether what a plan holds is exactly what people had been shown by some time.
func WasShown(ctx context.Context, q store.Queries, org int64, p plan.Plan, extent Extent, by time.Time) (bool, error) {
	showings, err := shownHolds.Get(ctx, q, org)
	held, controls, seen := heldIn(p, extent), map[string]bool{}, map[plan.Place]string{}
	for place := range held {
		controls[place.Control] = true
	}
	for _, s := range showings {
		if controls[s.Control] && extent.Covers(s.place()) && !s.Since.After(by) {
			seen[s.place()] = s.Digest
		}
	}
	return maps.Equal(held, seen), err
}

// heldIn returns a digest of what a plan holds in each place.
func heldIn(p plan.Plan, extent Extent) map[plan.Place]string {
	parts := map[plan.Place][]string{}
	add := func(at plan.Place, part string) {
		if place := (plan.Place{Control: at.Control, RepoID: at.RepoID}); extent.Covers(place) {
			parts[place] = append(parts[place], part)
		}
	}
	changed := map[string]bool{}
	for _, change := range p.Changes {
		if change.Hold != "" {
			changed[change.Control] = true
			add(change.Place, change.Digest())
		}
	}
	// An adoption can be held without any change.
	for _, finding := range p.Findings {
		if finding.Status == plan.Held && !changed[finding.Control] {
			add(finding.Place, finding.Message)
		}
	}
	digests := map[plan.Place]string{}
	for place, all := range parts {
		slices.Sort(all)
		digests[place] = digest([]byte(strings.Join(all, "\n")))
	}
	return digests
}
