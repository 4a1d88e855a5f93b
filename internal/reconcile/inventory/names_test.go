package inventory

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// unitPolicy manages every org whose name starts with "unit-".
func unitPolicy() *policy.Policy {
	p, _ := policy.LoadFiles(map[string][]byte{"p.yml": []byte(`{version: 1, orgs: ["unit-*"]}`)}, "p.yml")
	return p
}

func openStore(t *testing.T, database string) *store.Store {
	t.Helper()
	db, err := store.Open(t.Context(), database)
	must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func pin(t *testing.T, db *store.Store, login string, id int64) error {
	return db.Update(t.Context(), func(tx *store.Tx) error {
		_, err := tx.Pin(t.Context(), OrgPin+login, id)
		return err
	})
}

// The first lookup of an admin team pins the name of its org, and does not hold that org's lock.
func TestAnOrgKeepsItsNameWhileThatIsBeingPinned(t *testing.T) {
	testenv.Databases(t, func(t *testing.T, database string) {
		db, p := openStore(t, database), unitPolicy()
		for id := int64(1); id <= 50; id++ {
			org := store.Org{ID: id, Account: store.Account{Login: fmt.Sprint("unit-", id)}}
			done := make(chan error, 1)
			go func() { done <- pin(t, db, org.Login, id) }()
			for len(done) == 0 {
				if name, err := NameIn(t.Context(), db.Queries, p, org); name != org.Login || err != nil {
					t.Fatalf("%s has the name %q (%v)", org.Login, name, err)
				}
			}
			must(t, <-done)
		}
	})
}

func TestLeaveDropsWorkOnlyIfTheOrgIsStillUnmanaged(t *testing.T) {
	for _, c := range []struct {
		name     string
		account  store.Account
		pinnedTo int64
		keeps    bool
	}{
		{"not in the policy", store.Account{Login: "other", Installation: 7}, 1, false},
		{"suspended", store.Account{Login: "unit-a", Installation: 7, Suspended: true}, 1, false},
		{"uninstalled", store.Account{Login: "unit-a"}, 1, false},
		{"another org has its name", store.Account{Login: "unit-a", Installation: 7}, 2, false},
		{"its name has passed to it meanwhile", store.Account{Login: "unit-a", Installation: 7}, 1, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			ctx, db := t.Context(), openStore(t, filepath.Join(t.TempDir(), "db"))
			org := store.Org{ID: 1, Account: c.account}
			must(t, db.Update(ctx, func(tx *store.Tx) error { return tx.PutAccount(ctx, org.ID, org.Account) }))
			must(t, db.Enqueue(ctx, work.Poll(org.ID)))
			must(t, pin(t, db, org.Login, c.pinnedTo))
			must(t, db.Update(ctx, func(tx *store.Tx) error { return Leave(ctx, tx, org.ID, org, store.Revision{}, unitPolicy()) }))
			if kept, err := db.IsQueued(ctx, work.Poll(org.ID).WorkKey); kept != c.keeps || err != nil {
				t.Errorf("the poll is queued: %v (%v), want %v", kept, err, c.keeps)
			}
		})
	}
}
