package e2e

import (
	"net/http"
	"os"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
)

func TestADamagedDatabaseStopsTheWrites(t *testing.T) {
	t.Parallel()
	for name, damage := range map[string]func(w *world, file string){
		"deleted": func(w *world, file string) { must(w.t, os.Remove(file)) },
		"replaced": func(w *world, file string) {
			w.Run("store", "backup", "other.db").Want(0)
			must(w.t, os.Rename(w.Dir+"/other.db", file))
		},
		"corrupt": func(w *world, file string) {
			db := w.SQL()
			var page, size int64
			query := `SELECT rootpage, page_size FROM sqlite_schema, pragma_page_size WHERE name = 'exceptions'`
			must(w.t, db.QueryRowContext(w.t.Context(), query).Scan(&page, &size))
			must(w.t, db.Close())
			opened, err := os.OpenFile(file, os.O_WRONLY, 0)
			must(w.t, err)
			defer opened.Close()
			_, err = opened.WriteAt(make([]byte, size), (page-1)*size)
			must(w.t, err)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t).Set("POLL", "200ms").Policy(reportPolicy("enforce", "deletion"))
			acme, file := w.AddOrg("acme", simulator.Team).Install(), w.Setting("DATABASE")
			w.Converge()
			w.Run("store", "backup", "backup.db").Want(0)
			s := w.Serve()
			damage(w, file)
			s.AwaitLog("nothing more is written to GitHub")
			wantText(t, s.Log(), name, "restore a backup")

			w.ResetRequests()
			w.As("mallory").Put(acme.Ruleset("main").Path, `{"enforcement":"disabled"}`)
			simtest.Settle(t, w.Sim)
			if status, body := s.Get("/readyz"); status != http.StatusServiceUnavailable {
				t.Errorf("want the server unready, got %d %s", status, body)
			}
			w.Run("doctor").Want(1, "failed   database", "restore a backup")
			s.Stop()
			w.NoWrites()

			must(t, os.RemoveAll(file+"-wal"))
			must(t, os.RemoveAll(file+"-shm"))
			must(t, os.Rename(w.Dir+"/backup.db", file))
			w.Serve()
			w.Await("the repair", func() bool { return acme.Ruleset("main").Enforcement == "active" })
		})
	}
}

func TestAnEmptyDatabaseFileGetsAWarning(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(reportPolicy("enforce", "deletion"))
	w.File("plumbline.db", "")
	wantText(t, w.Run("doctor").Stdout, "warning  database", "is empty")
	w.Run("pause", "--for", "1h").Want(1, "is empty", "restore a backup")
	s := w.Serve()
	wantText(t, s.Log(), "exists, but is empty")
	wantNoText(t, s.Restart().Log(), "is empty")
}
