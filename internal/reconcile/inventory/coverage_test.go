package inventory

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/store"
)

func TestUninstalledOrgsStayUntilTheyAreUnpinned(t *testing.T) {
	ctx, db, p := t.Context(), openStore(t, filepath.Join(t.TempDir(), "db")), unitPolicy()
	orgs := []store.Org{
		{ID: 1, Account: store.Account{Login: "Unit-Gone"}},
		{ID: 2, Account: store.Account{Login: "unit-here", Installation: 7}},
		{ID: 3, Account: store.Account{Login: "left-the-policy"}},
	}
	for _, org := range orgs {
		must(t, pin(t, db, org.Login, org.ID))
	}
	gaps, err := Uninstalled(ctx, db.Queries, p, orgs)
	if len(gaps) != 1 || !strings.Contains(gaps[0].Message, "`plumbline unpin org:unit-gone`") || err != nil {
		t.Fatalf("got %v (%v)", gaps, err)
	}
	must(t, db.Update(ctx, func(tx *store.Tx) error { return tx.Unpin(ctx, "org:unit-gone") }))
	if gaps, err = Uninstalled(ctx, db.Queries, p, orgs); len(gaps) > 0 || err != nil {
		t.Errorf("after unpin, got %v (%v)", gaps, err)
	}
}
