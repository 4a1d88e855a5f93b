package store

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
)

// filledFile returns a SQLite store with rows in every table that the schema has, now or later.
func filledFile(t *testing.T) *Store {
	t.Helper()
	s := open(t, filepath.Join(t.TempDir(), "plumbline.db"))
	for _, table := range dataTables(t, s) {
		types := sure(all(t.Context(), s.Queries, oneColumn[string], `SELECT type FROM pragma_table_info($1) ORDER BY cid`, table))
		for row := range int64(3) {
			var values []any
			for i, kind := range types {
				values = append(values, 1<<61+row+10*int64(i))
				if kind == "TEXT" {
					values[i] = fmt.Sprintf("%d 'ü'\t\\N\n\"%d\"", row, i)
				}
			}
			placeholders := strings.Repeat(", ?", len(values))[1:]
			write(t, s, func(tx *Tx) error {
				return tx.exec(t.Context(), `INSERT INTO `+table+` VALUES (`+placeholders+`)`, values...)
			})
		}
	}
	return s
}

func dataTables(t *testing.T, s *Store) []string {
	return slices.DeleteFunc(sure(s.tables(t.Context())), func(name string) bool { return name == versionTable })
}

// contents returns every row of a store as text, in order.
func contents(t *testing.T, s *Store) (lines []string) {
	t.Helper()
	for _, table := range dataTables(t, s) {
		rows := sure(s.db.QueryContext(t.Context(), `SELECT * FROM `+table))
		values := make([]any, len(sure(rows.Columns())))
		for rows.Next() {
			for i := range values {
				values[i] = &values[i]
			}
			if err := rows.Scan(slices.Clone(values)...); err != nil {
				t.Fatal(err)
			}
			lines = append(lines, fmt.Sprintf("%s %#v", table, values))
		}
		if err := rows.Err(); err != nil {
			t.Fatal(err)
		}
	}
	slices.Sort(lines)
	return lines
}

func wantFailure(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("want an error with %q, got %v", text, err)
	}
}

func TestCopyCarriesEveryRowOnce(t *testing.T) {
	t.Parallel()
	postgres, from := testenv.Postgres(t), filledFile(t)
	want := contents(t, from)
	copied, err := Copy(t.Context(), from.path, postgres)
	if err != nil || !slices.Contains(copied, Copied{"journal", 3}) {
		t.Fatal(copied, err)
	}
	_, err = Copy(t.Context(), from.path, postgres)
	wantFailure(t, err, "is in use")
	if got := contents(t, open(t, postgres)); !slices.Equal(got, want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
}

func TestAFailedCopyLeavesNothing(t *testing.T) {
	t.Parallel()
	postgres, from := testenv.Postgres(t), filledFile(t)
	to := open(t, postgres)
	empty := contents(t, to)
	setStatus := func(sql string) {
		write(t, from, func(tx *Tx) error { return tx.exec(t.Context(), `UPDATE states SET status = `+sql) })
	}
	setStatus(`CAST(x'ff' AS TEXT)`)
	_, err := Copy(t.Context(), from.path, postgres)
	wantFailure(t, err, "nothing was copied, because of the table states")
	if got := contents(t, to); !slices.Equal(got, empty) {
		t.Errorf("it left %q", got)
	}
	setStatus(`'ok'`)
	if _, err := Copy(t.Context(), from.path, postgres); err != nil {
		t.Error(err)
	}
}

func TestOnlyAStoreIsCopiedOrBackedUp(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for name, content := range map[string]string{"empty": "", "policy.yml": strings.Repeat("version: 1\n", 100)} {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		_, err := Copy(t.Context(), path, testenv.Postgres(t))
		wantFailure(t, err, "is not a Plumbline database")
		wantFailure(t, Backup(t.Context(), path, filepath.Join(dir, "backup")), "is not a Plumbline database")
		if string(sure(os.ReadFile(path))) != content {
			t.Errorf("%s was changed", name)
		}
	}
	wantFailure(t, Backup(t.Context(), filepath.Join(dir, "missing"), filepath.Join(dir, "backup")), "name the server's SQLite file")
	if left := sure(os.ReadDir(dir)); len(left) != 2 {
		t.Errorf("it left %v", left)
	}
}

func TestBackupIsWholeAndPrivateAndOverwritesNothing(t *testing.T) {
	t.Parallel()
	from, path := filledFile(t), filepath.Join(t.TempDir(), "it's.db")
	if err := Backup(t.Context(), from.path, path); err != nil {
		t.Fatal(err)
	}
	wantFailure(t, Backup(t.Context(), from.path, path), "exists")
	if mode := sure(os.Stat(path)).Mode(); mode != 0o600 || !slices.Equal(contents(t, open(t, path)), contents(t, from)) {
		t.Errorf("the backup differs, or its mode is wrong: %v", mode)
	}
}
