package store

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
)

func TestAFollowerMissesNothingWhileSeveralProcessesAppend(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, address string) {
		const orgs, each = 3, 25
		var writers sync.WaitGroup
		defer writers.Wait()
		for org := range int64(orgs) {
			process := open(t, address)
			writers.Go(func() {
				for range each {
					err := process.Update(t.Context(), func(tx *Tx) error {
						_, err := tx.Append(t.Context(), org, Entry{Type: Adopted})
						return err
					})
					if err != nil {
						t.Error(err)
					}
				}
			})
		}
		done := make(chan struct{})
		go func() { writers.Wait(); close(done) }()
		last, seen := int64(0), map[int64]int64{}
		for finished := false; !finished; {
			select {
			case <-done:
				finished = true
			default:
			}
			for _, entry := range sure(s.NumberedEntries(t.Context(), OrgSet{AllBut: true}, last, orgs*each)) {
				if last, seen[entry.OrgID] = entry.Number, seen[entry.OrgID]+1; entry.Seq != seen[entry.OrgID] {
					t.Fatalf("entry %d of org %d came in place of %d", entry.Seq, entry.OrgID, seen[entry.OrgID])
				}
			}
		}
		if last != orgs*each {
			t.Errorf("the follower ended at %d", last)
		}
	})
}

func TestEntriesOfAnEarlierReleaseAreNumbered(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		ctx := t.Context()
		add := func(orgs ...int64) {
			for _, org := range orgs {
				write(t, s, func(tx *Tx) error { _, err := tx.Append(ctx, org, Entry{Type: Adopted}); return err })
			}
		}
		order := func() string {
			return fmt.Sprint(sure(all(ctx, s.Queries, oneColumn[int], `SELECT org * 10 + seq FROM events ORDER BY id`)))
		}
		add(1, 2, 1)
		migrations := sure(s.migrations())
		write(t, s, func(tx *Tx) error {
			// The clock was set back before the second entry of org 1.
			return errors.Join(tx.exec(ctx, `UPDATE journal SET at = CASE WHEN org = 2 THEN 50 WHEN seq = 1 THEN 100 ELSE 10 END`),
				tx.exec(ctx, `DROP TABLE events`), tx.exec(ctx, `DROP TABLE notify_routes`), tx.exec(ctx, `DROP TABLE api_tokens`),
				tx.exec(ctx, `DELETE FROM `+versionTable+` WHERE version_id = 7`))
		})
		sure(migrations.ApplyVersion(ctx, 7, true))
		if got := order(); got != "[21 11 12]" {
			t.Errorf("the upgrade gave the order %s", got)
		}

		// A replica that has not been upgraded yet numbers nothing.
		add(1, 2, 2)
		write(t, s, func(tx *Tx) error { return tx.exec(ctx, `DELETE FROM events WHERE id > 3`) })
		add(2)
		if err := s.NumberLateEntries(ctx); err != nil || order() != "[21 11 12 22 23 24 13]" {
			t.Errorf("got the order %s, %v", order(), err)
		}
	})
}

func TestChangesOfAnInstallation(t *testing.T) {
	t.Parallel()
	on := Account{Installation: 1}
	for name, c := range map[string]struct {
		before, now Account
		want        []InstallationAction
	}{
		"installed":               {Account{}, on, []InstallationAction{Installed}},
		"renamed":                 {on, Account{Login: "new", Installation: 1}, nil},
		"suspended":               {on, Account{Installation: 1, Suspended: true}, []InstallationAction{Suspended}},
		"unsuspended":             {Account{Installation: 1, Suspended: true}, on, []InstallationAction{Unsuspended}},
		"widened":                 {Account{Installation: 1, Selected: true}, on, []InstallationAction{Widened}},
		"removed while suspended": {Account{Installation: 1, Suspended: true}, Account{}, []InstallationAction{Removed}},
		"replaced by less":        {on, Account{Installation: 2, Selected: true}, []InstallationAction{Removed, Installed, Limited}},
	} {
		if got := c.before.changesTo(c.now); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestARouteThatComesBackStartsAfresh(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		ctx := t.Context()
		revise := func(routes ...string) {
			write(t, s, func(tx *Tx) error { return errors.Join(tx.SetRoutes(ctx, routes), tx.JournalPolicy(ctx, Revision{})) })
		}
		revise("kept", "back")
		stale := *sure(s.Route(ctx, "back"))
		revise("kept")
		revise("kept", "back")
		write(t, s, func(tx *Tx) error { return tx.MoveRoute(ctx, stale, Route{Posted: 1}) })
		want := []Route{{Name: "back", Posted: 2, Began: 2}, {Name: "kept"}}
		if got := sure(s.WaitingRoutes(ctx)); !slices.Equal(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}
