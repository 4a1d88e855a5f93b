package store

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/dev/testenv"
)

const acme int64 = 7

// onBoth runs a test on each database, with the org acme in the store.
func onBoth(t *testing.T, test func(t *testing.T, s *Store, address string)) {
	t.Parallel()
	testenv.Databases(t, func(t *testing.T, address string) {
		t.Parallel()
		s := open(t, address)
		write(t, s, func(tx *Tx) error { return tx.PutAccount(t.Context(), acme, Account{Login: "acme", Installation: 1}) })
		test(t, s, address)
	})
}

func open(t *testing.T, address string) *Store {
	t.Helper()
	s, err := Open(t.Context(), address)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func write(t *testing.T, s *Store, change func(*Tx) error) {
	t.Helper()
	if err := s.Update(t.Context(), change); err != nil {
		t.Fatal(err)
	}
}

// sure is for reads that only a broken test database would fail.
func sure[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestAFailedUpdateLeavesNothingAndSparesItsBatch(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		failure := errors.New("no")
		var updates sync.WaitGroup
		for i := range 60 {
			updates.Go(func() {
				err := s.Update(t.Context(), func(tx *Tx) error {
					if _, err := tx.Append(t.Context(), acme, Entry{Type: Adopted, Resource: fmt.Sprint(i % 3)}); err != nil || i%3 > 0 {
						return err
					}
					return failure
				})
				if (i%3 == 0) != errors.Is(err, failure) {
					t.Errorf("update %d: %v", i, err)
				}
			})
		}
		updates.Wait()
		entries := sure(s.Entries(t.Context(), Filter{Orgs: []int64{acme}}))
		if len(entries) != 40 || entries[0].Seq != 40 || slices.ContainsFunc(entries, func(e Entry) bool { return e.Resource == "0" }) {
			t.Errorf("the journal has %+v", entries)
		}
	})
}

func TestTwoProcessesNumberOneJournal(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, address string) {
		var writers sync.WaitGroup
		for _, process := range []*Store{s, open(t, address)} {
			writers.Go(func() {
				for range 20 {
					write(t, process, func(tx *Tx) error {
						_, err := tx.Append(t.Context(), acme, Entry{Type: Adopted})
						return err
					})
				}
			})
		}
		writers.Wait()
		if head := sure(s.journalHead(t.Context(), acme)); head.seq != 40 {
			t.Errorf("the last entry is %d, want 40", head.seq)
		}
	})
}

func TestAWriteJoinsItsOutcomeAndAttribution(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		for _, entry := range []Entry{
			{Type: Intent}, {Type: Intent},
			{Type: Outcome, Ref: 1, Result: Applied, Resource: "42"},
			{Type: Attribution, Ref: 1, Cause: Cause{Actor: "mallory"}},
		} {
			write(t, s, func(tx *Tx) error {
				_, err := tx.Append(t.Context(), acme, entry)
				return err
			})
		}
		var got []string
		for _, w := range sure(s.Writes(t.Context(), Filter{Orgs: []int64{acme}})) {
			got = append(got, fmt.Sprint(w.ID, ":", w.Result, ":", w.Resource, ":", w.Cause.Actor))
		}
		if want := []string{"C2:unconfirmed::", "C1:applied:42:mallory"}; !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func TestAnOrgHasOneWriter(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, address string) {
		other := open(t, address)
		lock := sure(s.LockOrg(t.Context(), acme))
		if lock == nil || lock.Check(t.Context()) != nil {
			t.Fatal("the first taker has no lock")
		}
		if sure(s.LockOrg(t.Context(), acme)) != nil || sure(other.LockOrg(t.Context(), acme)) != nil {
			t.Fatal("the lock was given twice")
		}
		sure(other.LockOrg(t.Context(), acme+1)).Release()
		lock.Release()
		sure(other.LockOrg(t.Context(), acme)).Release()
	})
}

func TestALockLostWithItsConnectionSaysSo(t *testing.T) {
	t.Parallel()
	s := open(t, testenv.Postgres(t))
	lock := sure(s.LockOrg(t.Context(), acme))
	sure(s.writer.ExecContext(t.Context(), `SELECT pg_terminate_backend(pid, 5000) FROM pg_locks
		WHERE locktype = 'advisory' AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`))
	if lock.Check(t.Context()) == nil {
		t.Error("the lost lock passes its check")
	}
	sure(s.LockOrg(t.Context(), acme+1)).Release()
	if lock.Check(t.Context()) == nil {
		t.Error("a new connection revived the lost lock")
	}
}

func TestProcessesStartTogetherOnAnEmptyDatabase(t *testing.T) {
	t.Parallel()
	testenv.Databases(t, func(t *testing.T, address string) {
		var starts sync.WaitGroup
		for range 4 {
			starts.Go(func() {
				s, err := Open(t.Context(), address)
				if err == nil {
					err = s.Close()
				}
				if err != nil {
					t.Error(err)
				}
			})
		}
		starts.Wait()
	})
}

func TestAStoreFromANewerBuildIsRefusedUntouched(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, address string) {
		write(t, s, func(tx *Tx) error {
			return tx.exec(t.Context(), `INSERT INTO schema_versions (version_id, is_applied) VALUES (9999, TRUE)`)
		})
		if _, err := Open(t.Context(), address); err == nil || !strings.Contains(err.Error(), "a newer Plumbline wrote it") {
			t.Errorf("got %v", err)
		}
		latest := sure(first(t.Context(), s.Queries, oneColumn[int], `SELECT version_id FROM schema_versions ORDER BY id DESC LIMIT 1`))
		if latest != 9999 || sure(s.Org(t.Context(), acme)).Login != "acme" {
			t.Error("the store was changed")
		}
	})
}

func TestASQLitePathIsTakenAsWritten(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "a b?c#d%41.db")
	open(t, path)
	info := sure(os.Stat(path))
	if info.Mode().Perm() != 0o600 || !slices.Contains(sure(filepath.Glob(filepath.Dir(path)+"/*")), path+"-wal") {
		t.Errorf("the database is not at %s, for its owner alone", path)
	}
	inMissingDir := filepath.Join(path+"-missing", "x.db")
	if _, err := Open(t.Context(), inMissingDir); err == nil || !strings.Contains(err.Error(), "PLUMBLINE_DATABASE") {
		t.Errorf("a missing directory gives %v", err)
	}
}

func TestABadAddressKeepsItsPasswordSecret(t *testing.T) {
	t.Parallel()
	if _, err := Open(t.Context(), "postgres://app:hun/ter%2@127.0.0.1:x/db"); err == nil || strings.Contains(err.Error(), "hun") {
		t.Errorf("got %v", err)
	}
}

func TestTheFirstPinStays(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		var owner int64
		for id, name := range []string{"org:Acme", "org:ACME"} {
			write(t, s, func(tx *Tx) (err error) {
				owner, err = tx.Pin(t.Context(), name, int64(id+1))
				return err
			})
		}
		if owner != 1 {
			t.Errorf("the name went to %d", owner)
		}
	})
}

func TestAnOlderReadingNeverReplacesARepository(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		now := time.Now()
		put := func(repo control.Repo, age time.Duration) {
			repo.SeenAt = now.Add(-age)
			write(t, s, func(tx *Tx) error { return tx.PutRepo(t.Context(), acme, repo) })
		}
		put(control.Repo{ID: 1, Name: "first", Properties: map[string][]string{"tier": {"gold"}}}, time.Minute)
		put(control.Repo{ID: 1, Name: "renamed", Fields: []byte(`{"fork":true}`)}, 0)
		put(control.Repo{ID: 1, Name: "stale"}, time.Second)
		repo := sure(s.Repo(t.Context(), acme, 1))
		if repo.Name != "renamed" || len(repo.Properties["tier"]) != 1 || string(repo.Fields) != `{"fork":true}` {
			t.Errorf("got %+v", repo)
		}
	})
}

func TestAHoldShowsInTalliesAndTheCurrentStatus(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		drift := plan.Plan{
			Changes:  []plan.Change{{Action: plan.Update}},
			Findings: []plan.Finding{{Place: plan.Place{Repo: "web"}, Status: plan.Drifted, Restates: true}},
		}
		write(t, s, func(tx *Tx) error {
			return errors.Join(
				tx.PutControl(t.Context(), acme, Control{ID: "oidc", Candidate: &Version{}, Hold: "Too many"}),
				tx.PutState(t.Context(), acme, State{Control: "oidc", Repo: 1, Candidate: &Assessment{Plan: drift}}),
				tx.PutState(t.Context(), acme, State{Control: "forgotten", Repo: 1, Assessment: Assessment{Plan: drift}}))
		})
		if got, want := sure(s.Tallies(t.Context(), App)), []Tally{{acme, "oidc", plan.Held, 1}}; !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
		if current := sure(s.CurrentStatus(t.Context(), acme)); current.Status() != plan.Held || current.Changes[0].Hold != "Too many" {
			t.Errorf("got %+v", current)
		}
	})
}
