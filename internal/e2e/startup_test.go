package e2e

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

func TestStartUpRefusals(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name  string
		spoil func(*world)
		want  []string
	}{
		{"no webhook secret", func(w *world) { w.Set("WEBHOOK_SECRET", "") }, []string{"PLUMBLINE_WEBHOOK_SECRET"}},
		{"a blank webhook secret", func(w *world) { w.Set("WEBHOOK_SECRET", " \n") }, []string{"PLUMBLINE_WEBHOOK_SECRET"}},
		{"half a key", func(w *world) { w.Set("PRIVATE_KEY", string(w.PrivateKeyPEM()[:600])) }, []string{"PLUMBLINE_PRIVATE_KEY"}},
		{"another App's id", func(w *world) { w.Set("APP_ID", "99999") }, []string{"PLUMBLINE_APP_ID", "PLUMBLINE_PRIVATE_KEY"}},
		{"two bad settings", func(w *world) { w.Set("POLL", "60").Set("WORKERS", "many") },
			[]string{"PLUMBLINE_POLL", "30s", "PLUMBLINE_WORKERS"}},
		{"a misspelt policy", func(w *world) { w.Policy(baseline + "oicd: {}") }, []string{"plumbline.yml:8:1", "oidc"}},
		{"an empty policy", func(w *world) { w.Policy("") }, []string{"plumbline.yml", "empty"}},
		{"no policy", func(w *world) { w.Set("POLICY", "elsewhere") }, []string{"elsewhere", "PLUMBLINE_POLICY"}},
		{"no folder for the database", func(w *world) { w.Set("DATABASE", filepath.Join(w.Dir, "no", "db")) },
			[]string{"PLUMBLINE_DATABASE"}},
		{"another kind of file as the database", func(w *world) {
			w.Set("DATABASE", w.File("notes.txt", strings.Repeat("notes\n", 100)))
		}, []string{"notes.txt", "not a database"}},
		{"a port in use", func(w *world) { w.Set("LISTEN", strings.TrimPrefix(w.URL, "http://")) },
			[]string{"in use", "PLUMBLINE_LISTEN"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t).Policy(baseline).Set("LISTEN", "127.0.0.1:0")
			w.AddOrg("acme", simulator.Team).Install()
			c.spoil(w)
			refusal := w.Run("serve").Want(1, c.want...)
			wantNoText(t, refusal.Stdout+refusal.Stderr, string(w.PrivateKeyPEM()[100:130]))
			w.NoWrites()
		})
	}
}

func TestAStopDuringStartUpIsNoFailure(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(baseline)
	var asked atomic.Bool
	w.Intercept(func(simulator.Request) *simulator.Failure {
		asked.Store(true)
		<-t.Context().Done()
		return nil
	})
	s := w.Launch()
	w.Await("the first request", asked.Load)
	s.Stop()
}

func TestSecondServerOnOneFileIsRefused(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, s := servedBaseline(w)
	w.Run("serve", "--listen=127.0.0.1:0").Want(1, "another `plumbline serve`", "PostgreSQL")

	if status, _ := s.Get("/healthz"); status != http.StatusOK {
		t.Errorf("/healthz: status %d", status)
	}
	disableMain(w, "mallory", acme)
	awaitMain(w, acme)
}

func TestRestartChecksEverythingAndWritesOnlyWhatDiffers(t *testing.T) {
	t.Parallel()
	w := newWorld(t).Policy(baselineWithOIDC)
	acme := w.AddOrg("acme", simulator.Team).Install()
	kept, gone := acme.AddRepo("kept"), acme.AddRepo("gone")
	s := w.Serve()
	awaitOptIn(w, kept, gone)
	w.Idle()
	s.Stop()

	var added *simulator.Repo
	w.Silently(func() {
		disableMain(w, "mallory", acme)
		gone.Delete()
		added = acme.AddRepo("added")
	})
	w.ResetRequests()
	s.Restart()
	awaitMain(w, acme)
	awaitOptIn(w, added)
	w.Idle()
	if writes := w.Writes(); len(writes) != 2 {
		t.Errorf("want two writes, got %v", writes)
	}
	w.InLine()
}

func TestPolicyThatVanishesDeletesNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme, s := servedBaseline(w)
	must(t, os.Remove(filepath.Join(w.Dir, "policy", "plumbline.yml")))
	s.Reload()
	s.AwaitLog(`"level":"error"`)
	w.Idle()
	w.NoWrites()
	disableMain(w, "mallory", acme)
	awaitMain(w, acme)
}
