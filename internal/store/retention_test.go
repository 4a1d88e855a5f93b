package store

import (
	"errors"
	"slices"
	"testing"
	"time"
)

func prune(t *testing.T, s *Store, days int) {
	t.Helper()
	if err := s.Prune(t.Context(), time.Now().AddDate(0, 0, days)); err != nil {
		t.Fatal(err)
	}
}

func wantIDs(t *testing.T, s *Store, query string, want ...int64) {
	t.Helper()
	if got := sure(all(t.Context(), s.Queries, oneColumn[int64], query+` ORDER BY 1`)); !slices.Equal(got, want) {
		t.Errorf("%s: got %v, want %v", query, got, want)
	}
}

func TestClosedExceptionsGoAndTheirIDsAreNotReused(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		add := func(closed time.Time) {
			write(t, s, func(tx *Tx) error {
				_, err := tx.PutException(t.Context(), acme, Exception{ClosedAt: closed})
				return err
			})
		}
		for _, closed := range []time.Time{time.Now(), {}, time.Now(), time.Now()} {
			add(closed)
		}
		prune(t, s, 89)
		wantIDs(t, s, `SELECT id FROM exceptions`, 1, 2, 3, 4)
		prune(t, s, 91)
		add(time.Time{})
		wantIDs(t, s, `SELECT id FROM exceptions`, 2, 4, 5)
	})
}

func TestARevisionAgesOnlyOnceItIsReplaced(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		for i, age := range []int{900, 800, 10} {
			write(t, s, func(tx *Tx) error {
				return tx.AddRevision(t.Context(), Revision{Number: int64(i + 1), At: time.Now().AddDate(0, 0, -age)}, nil)
			})
		}
		prune(t, s, 0)
		wantIDs(t, s, `SELECT number FROM revisions`, 2, 3)
		prune(t, s, 5000)
		wantIDs(t, s, `SELECT number FROM revisions`, 3)
	})
}

func TestOldCommandsAndDeliveriesGo(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		for id, at := range map[int64]time.Time{1: time.Now().Add(-9 * day), 2: time.Now().Add(-7 * day)} {
			write(t, s, func(tx *Tx) error {
				return errors.Join(tx.SettleDelivery(t.Context(), Delivery{GUID: at.String(), ID: id, At: at}),
					tx.AddCommand(t.Context(), acme, Command{ID: at.String(), Comment: id, WrittenAt: at}))
			})
		}
		prune(t, s, 0)
		wantIDs(t, s, `SELECT id FROM failed_deliveries`, 2)
		wantIDs(t, s, `SELECT comment FROM commands`, 2)
	})
}

func TestAGoneOrgLeavesOnlyWhatGuardsOrExplains(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		const managed, returned, stranger, former, installed = 1, 2, 3, 4, acme
		ctx, report, hosts := t.Context(), Note[int]("report"), Note[int](SecretHosts+"NPM")
		manage := func(org int64, name string) {
			write(t, s, func(tx *Tx) error { return tx.PutProgress(ctx, org, Progress{Name: name}) })
		}
		write(t, s, func(tx *Tx) error {
			_, err := tx.Append(ctx, former, Entry{Type: Released})
			_, pinErr := tx.Pin(ctx, "org:former", former)
			for _, org := range []int64{managed, returned, stranger, former} {
				err = errors.Join(err, tx.PutAccount(ctx, org, Account{}), report.Put(ctx, tx, org, 1))
			}
			return errors.Join(err, pinErr, hosts.Put(ctx, tx, former, 1), report.Put(ctx, tx, App, 1), report.Put(ctx, tx, installed, 1))
		})
		manage(managed, "managed")
		prune(t, s, 0)
		manage(returned, "returned")
		prune(t, s, 89)
		wantIDs(t, s, `SELECT org FROM notes WHERE name = 'report'`, App, managed, returned, stranger, former, installed)
		manage(returned, "")
		prune(t, s, 91)
		wantIDs(t, s, `SELECT org FROM notes WHERE name = 'report'`, App, managed, returned)
		wantIDs(t, s, `SELECT id FROM orgs`, App, managed, returned, former, installed)
		for _, kept := range []string{
			`SELECT org FROM journal`, `SELECT id FROM pins`, `SELECT org FROM notes WHERE name = 'secret-hosts/NPM'`,
		} {
			wantIDs(t, s, kept, former)
		}
	})
}

func TestOnlyPerishableNotesPerish(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		ctx, brief := t.Context(), Perishable{KeepUntil: time.Now().Add(10 * day)}
		write(t, s, func(tx *Tx) error {
			return errors.Join(Note[Perishable]("n").Put(ctx, tx, 1, brief), Note[Perishable]("n").Put(ctx, tx, 2, Perishable{}),
				Note[map[string]Perishable]("n").Put(ctx, tx, 3, map[string]Perishable{"inner": brief}))
		})
		prune(t, s, 9)
		wantIDs(t, s, `SELECT org FROM notes WHERE name = 'n'`, 1, 2, 3)
		prune(t, s, 11)
		wantIDs(t, s, `SELECT org FROM notes WHERE name = 'n'`, 2, 3)
	})
}
