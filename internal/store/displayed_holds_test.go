package store

import (
	"maps"
	"testing"
	"time"
)

func TestDisplayedHoldsMoveFromTheReleasedNoteToRows(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		since := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
		holds := func(pull int, from, to int64) (list []DisplayedHold) {
			for repo := from; repo < to; repo++ {
				list = append(list, DisplayedHold{Control: "oidc", Repo: repo, Digest: "d", Since: since, Pull: pull})
			}
			return list
		}
		wantShown := func(pull int, list []DisplayedHold) {
			t.Helper()
			got, want := map[DisplayedHold]bool{}, map[DisplayedHold]bool{}
			for _, hold := range list {
				want[hold] = true
			}
			err := s.EachDisplayedHold(t.Context(), acme, pull, func(hold DisplayedHold) { got[hold] = true })
			if err != nil || !maps.Equal(got, want) {
				t.Errorf("pull request %d: got %v, %v", pull, got, err)
			}
		}
		write(t, s, func(tx *Tx) error {
			return releasedHolds.Put(t.Context(), tx, acme, append(holds(0, 0, 60), holds(7, 0, 2)...))
		})
		wantShown(0, holds(0, 0, 60))

		write(t, s, func(tx *Tx) error {
			return tx.ReplaceDisplayedHolds(t.Context(), acme, 0, holds(0, 0, 30), holds(0, 60, 90))
		})
		wantShown(0, holds(0, 30, 90))
		wantShown(7, holds(7, 0, 2))

		write(t, s, func(tx *Tx) error { return tx.ReplaceDisplayedHolds(t.Context(), acme, 8, nil, holds(8, 5, 6)) })
		wantShown(0, holds(0, 30, 90))
		wantShown(7, nil)
		wantShown(8, holds(8, 5, 6))
	})
}
