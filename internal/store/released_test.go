package store

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/policy"
)

// testdata has a store that each released schema wrote. Those files are never changed. After adding a migration:
//
//	go test ./internal/e2e -run ABusyDay -args -store.keep=$PWD/internal/store/testdata/schema-N.db
func TestEveryReleasedStoreOpensWhole(t *testing.T) {
	t.Parallel()
	latest := fmt.Sprintf("testdata/schema-%d.db", len(sure(migrations.ReadDir("migrations"))))
	files := sure(filepath.Glob("testdata/schema-*.db"))
	if !slices.Contains(files, latest) {
		t.Errorf("%s is missing", latest)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			testenv.Databases(t, func(t *testing.T, address string) {
				released := copyOfReleased(t, file, filepath.Join(t.TempDir(), "released.db"))
				if IsPostgres(address) {
					loadAsReleased(t, released, address)
				} else {
					copyOfReleased(t, file, address)
				}
				wantWhole(t, released, open(t, address))
			})
		})
	}
}

// copyOfReleased connects to a copy of a file, without migrating it.
func copyOfReleased(t *testing.T, file, to string) *Store {
	t.Helper()
	if err := os.WriteFile(to, sure(os.ReadFile(file)), 0o600); err != nil {
		t.Fatal(err)
	}
	s := sure(connect(to))
	t.Cleanup(func() { _ = s.Close() })
	return s
}

// loadAsReleased gives PostgreSQL the same schema version and rows.
func loadAsReleased(t *testing.T, released *Store, address string) {
	t.Helper()
	to := sure(connect(address))
	defer to.Close()
	sure(sure(to.migrations()).UpTo(t.Context(), sure(sure(released.migrations()).GetDBVersion(t.Context()))))
	sure(released.copyTo(t.Context(), to))
}

func wantWhole(t *testing.T, released, opened *Store) {
	t.Helper()
	for _, table := range sure(released.tables(t.Context())) {
		count := func(s *Store) int {
			return sure(first(t.Context(), s.Queries, oneColumn[int], `SELECT COUNT(*) FROM `+table))
		}
		if count(opened) < count(released) {
			t.Errorf("%s has %d of its %d rows", table, count(opened), count(released))
		}
	}
	wantRead[Account](t, opened, "account FROM orgs")
	wantRead[Progress](t, opened, "progress FROM orgs")
	wantRead[Revision](t, opened, "doc FROM revisions")
	wantRead[Control](t, opened, "doc FROM controls")
	wantRead[State](t, opened, "doc FROM states")
	wantRead[control.Repo](t, opened, "facts FROM repos")
	wantRead[Cause](t, opened, "cause FROM scopes")
	wantRead[Entry](t, opened, "doc FROM journal")
	wantRead[Exception](t, opened, "doc FROM exceptions")
	wantRead[Command](t, opened, "doc FROM commands")
	for _, revision := range sure(opened.Revisions(t.Context())) {
		policyFiles := sure(opened.RevisionFiles(t.Context(), revision.Number))
		if _, problems := policy.LoadFiles(policyFiles, revision.Entry); problems.Err() != nil {
			t.Errorf("revision %d: %v", revision.Number, problems.Err())
		}
	}
	for _, org := range sure(released.JournaledOrgs(t.Context())) {
		if chain := sure(opened.CheckChain(t.Context(), org, func(string) {})); len(chain.Faults) > 0 {
			t.Errorf("the journal of org %d: %+v", org, chain)
		}
	}
}

// wantRead fails the test if today's type loses or alters any field of the stored documents.
func wantRead[T any](t *testing.T, s *Store, columnFromTable string) {
	t.Helper()
	query := `SELECT ` + columnFromTable
	stored := sure(all(t.Context(), s.Queries, oneDocument[map[string]any], query))
	typed := sure(all(t.Context(), s.Queries, oneDocument[T], query))
	if len(stored) == 0 {
		t.Errorf("the released store has no %s", columnFromTable)
	}
	for i := range stored {
		var read any
		if err := json.Unmarshal(control.JSON(typed[i]), &read); err != nil || !isWithin(stored[i], read) {
			t.Errorf("%s: %v is read as %v", columnFromTable, stored[i], read)
		}
	}
}

func isWithin(part, whole any) bool {
	switch part := part.(type) {
	case map[string]any:
		fields, _ := whole.(map[string]any)
		for name, value := range part {
			if !isWithin(value, fields[name]) {
				return false
			}
		}
		return true
	case []any:
		items, _ := whole.([]any)
		return slices.EqualFunc(part, items, isWithin)
	}
	return reflect.DeepEqual(part, whole)
}
