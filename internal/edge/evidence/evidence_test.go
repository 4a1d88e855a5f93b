package evidence

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/query"
	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/edge/audit"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/internal/store"
)

func TestBypassesPastTheRetentionGoAndAreNotKnown(t *testing.T) {
	t.Parallel()
	const org, day = 1, 24 * time.Hour
	testenv.Databases(t, func(t *testing.T, address string) {
		ctx, now := t.Context(), time.Now().UTC()
		db, err := store.Open(ctx, address)
		if err != nil {
			t.Fatal(err)
		}
		defer db.Close()
		period := Span{now.Add(-60 * day), now}
		err = db.Update(ctx, func(tx *store.Tx) error {
			return errors.Join(tx.PutAccount(ctx, org, store.Account{Login: "gone"}), store.AuditRetention.Put(ctx, tx, org, 30*day),
				tx.AddBypasses(ctx, org, []store.Bypass{{ID: 1, At: now.Add(-40 * day)}, {ID: 2, At: now.Add(-day), Actor: "recent"}}),
				audit.BypassSpans.Put(ctx, tx, org, []query.Span{query.Span(period)}))
		})
		if err = errors.Join(err, db.Prune(ctx, now)); err != nil {
			t.Fatal(err)
		}
		kept, unseen, err := bypasses(ctx, db.Queries, org, period)
		if err != nil || len(kept) != 1 || kept[0].Actor != "recent" {
			t.Errorf("want the recent one, got %+v, %v", kept, err)
		}
		if len(unseen) != 1 || !unseen[0].From.Equal(period.From) || !unseen[0].Until.Equal(now.Add(-30*day)) {
			t.Errorf("want the first 30 days not known, got %+v", unseen)
		}
	})
}

func TestAWriteWithoutAnAnswerIsNotClaimed(t *testing.T) {
	t.Parallel()
	r := newReplay(time.Time{}, nil)
	r.take(store.Entry{Seq: 1, Type: store.Intent, Reason: store.ForRepair, Change: &plan.Change{}})
	r.take(store.Entry{Seq: 2, Type: store.Outcome, Ref: 1, Result: store.Unconfirmed})
	if d := r.drifts[0]; d.Ending != Open || !slices.Equal(d.Changes, []string{"C1 (unconfirmed)"}) {
		t.Errorf("got %+v", d)
	}
}

func TestAProposedFileIsDriftUntilItIsMerged(t *testing.T) {
	t.Parallel()
	r, place, merged := newReplay(time.Time{}, kinds.All(kinds.Options{})), plan.Place{Control: "file/a", RepoID: 1}, time.Now()
	r.take(store.Entry{Seq: 1, Place: place, Type: store.Intent, Reason: store.ForRepair, Change: &plan.Change{}})
	r.take(store.Entry{Seq: 2, Place: place, Type: store.Outcome, Ref: 1, Result: store.Applied})
	r.take(store.Entry{Seq: 3, Place: place, Type: store.StatusChanged, Status: plan.Pending})
	r.take(store.Entry{Seq: 4, Place: plan.Place{Control: "members"}, Type: store.StatusChanged, Status: plan.Pending})
	r.take(store.Entry{Seq: 5, Place: place, Type: store.StatusChanged, Status: plan.OK, At: merged})
	if len(r.drifts) != 1 || !r.drifts[0].Until.Equal(merged) || r.drifts[0].Ending != Repaired {
		t.Errorf("got %d drifts, the first %+v", len(r.drifts), r.drifts[0])
	}
}

func TestADriftWithoutAKnownStartMayHaveLastedLonger(t *testing.T) {
	t.Parallel()
	now := time.Now()
	for want, caused := range map[string]time.Time{"at least 2s": {}, "2s": now} {
		if row := (Drift{Span: Span{now, now}, CausedAt: caused, Seconds: 2}).row(); !slices.Contains(row, want) {
			t.Errorf("want %q in %q", want, row)
		}
	}
}
