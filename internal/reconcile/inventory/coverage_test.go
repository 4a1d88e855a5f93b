package inventory

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

func TestUninstalledOrgsStayUntilTheyAreUnpinned(t *testing.T) {
	ctx := t.Context()
	db, err := store.Open(ctx, filepath.Join(t.TempDir(), "db"))
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	p, _ := policy.LoadFiles(map[string][]byte{"p.yml": []byte(`{version: 1, orgs: ["unit-*"]}`)}, "p.yml")
	orgs := []store.Org{
		{ID: 1, Account: store.Account{Login: "Unit-Gone"}},
		{ID: 2, Account: store.Account{Login: "unit-here", Installation: 7}},
		{ID: 3, Account: store.Account{Login: "left-the-policy"}},
	}
	err = db.Update(ctx, func(tx *store.Tx) (err error) {
		for _, org := range orgs {
			_, pinErr := tx.Pin(ctx, OrgPin+strings.ToLower(org.Login), org.ID)
			err = errors.Join(err, pinErr)
		}
		return err
	})
	gaps, readErr := Uninstalled(ctx, db.Queries, p, orgs)
	if len(gaps) != 1 || !strings.Contains(gaps[0].Message, "`plumbline unpin org:unit-gone`") || errors.Join(err, readErr) != nil {
		t.Fatalf("got %v (%v, %v)", gaps, err, readErr)
	}
	err = db.Update(ctx, func(tx *store.Tx) error { return tx.Unpin(ctx, "org:unit-gone") })
	if gaps, readErr = Uninstalled(ctx, db.Queries, p, orgs); len(gaps) > 0 || errors.Join(err, readErr) != nil {
		t.Errorf("after unpin, got %v (%v, %v)", gaps, err, readErr)
	}
}
