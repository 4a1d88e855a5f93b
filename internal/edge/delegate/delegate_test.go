package delegate

import (
	"path/filepath"
	"testing"

	"github.com/plumbline-app/plumbline/internal/store"
)

func TestAPushMattersInTheConfirmedRepositoryAndInOneThatCouldReplaceIt(t *testing.T) {
	t.Parallel()
	const confirming, undecided, confirmedRepo = 1, 2, 10
	ctx := t.Context()
	db, err := store.Open(ctx, filepath.Join(t.TempDir(), "plumbline.db"))
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	if err := db.Update(ctx, func(tx *store.Tx) error { return confirmed.Put(ctx, tx, confirming, confirmedRepo) }); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		org, repo int64
		name      string
		want      bool
	}{
		{confirming, confirmedRepo, ".plumbline", true},
		{confirming, confirmedRepo, "renamed", true},
		{confirming, 11, ".Plumbline", true},
		{confirming, 11, "web", false},
		{undecided, 12, ".plumbline", true},
		{undecided, confirmedRepo, "transferred", false},
	} {
		items, err := AfterPush(ctx, db.Queries, c.org, c.repo, c.name)
		if got := len(items) == 1 && items[0].Org == c.org && items[0].Task == task; got != c.want || err != nil {
			t.Errorf("%+v: got %+v; %v", c, items, err)
		}
	}
}
