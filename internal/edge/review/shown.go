package review

import (
	"context"
	"strconv"
	"time"

	"github.com/plumbline-app/plumbline/internal/reconcile/approval"
	"github.com/plumbline-app/plumbline/internal/store"
)

// keptChecks bounds the checks whose holds are remembered: a pull request takes the place of a much older one.
const keptChecks = 64

// shown is what a pull request's latest check has shown as held. It is kept apart from what the orgs have been
// shown, because it counts only on that pull request, and only once it is merged.
type shown struct {
	Pull int                    `json:"pull"`
	At   time.Time              `json:"at"`
	Orgs []store.DisplayedHolds `json:"orgs,omitempty"`
}

func shownNote(pull int) store.Note[shown] {
	return store.Note[shown]("review_shown/" + strconv.Itoa(pull%keptChecks))
}

// Seen returns what a pull request's check had shown as held by a time, for each org.
func Seen(ctx context.Context, q store.Queries, pull int, by time.Time) (map[int64]approval.Seen, error) {
	check, err := shownNote(pull).Get(ctx, q, store.App)
	if check.Pull != pull || check.At.After(by) {
		return nil, err
	}
	seen := map[int64]approval.Seen{}
	for _, showing := range check.Orgs {
		seen[showing.Org] = approval.SeenIn(showing.Holds, by)
	}
	return seen, err
}
