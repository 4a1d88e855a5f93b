package e2e

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
	"github.com/plumbline-app/plumbline/internal/store"
)

// patience is long because only a failing test uses it up.
const patience = 90 * time.Second

// world is one GitHub, one policy and one database, and the processes that use them.
type world struct {
	*simulator.Sim
	t testing.TB
	// Dir is the working directory of every process. The policy is in its folder "policy".
	Dir string

	binary   string
	settings map[string]string
	balancer *balancer
	stores   map[string]*store.Store
}

// newWorld returns a world on SQLite, without pacing. Polls and sweeps are an hour apart, so that whatever happens
// after start-up is the work of a webhook; w.Set("POLL", "100ms") changes that.
func newWorld(t testing.TB, options ...simulator.Options) *world {
	t.Helper()
	w := &world{Sim: simtest.Start(t, options...), t: t, Dir: t.TempDir(), stores: map[string]*store.Store{}}
	w.settings = map[string]string{
		"PLUMBLINE_DATABASE": filepath.Join(w.Dir, "plumbline.db"), "PLUMBLINE_POLICY": "policy",
		"PLUMBLINE_POLL": "1h", "PLUMBLINE_SWEEP": "1h", "PLUMBLINE_READS_PER_MINUTE": "0", "PLUMBLINE_WRITES_PER_MINUTE": "0",
		"HOME": w.Dir, "TZ": "UTC", "GORACE": "atexit_sleep_ms=0",
	}
	for _, entry := range w.Env() {
		name, value, _ := strings.Cut(entry, "=")
		w.settings[name] = value
	}
	w.use(plainBinary)
	if *raced == "all" {
		w.Raced()
	}
	return w
}

// onBothDatabases runs a test in a world on SQLite and in one on PostgreSQL, in parallel.
func onBothDatabases(t *testing.T, test func(t *testing.T, w *world), options ...simulator.Options) {
	t.Helper()
	testenv.Databases(t, func(t *testing.T, database string) {
		t.Parallel()
		test(t, newWorld(t, options...).Set("DATABASE", database))
	})
}

// Postgres moves the world to a new PostgreSQL database, on which several servers can run.
func (w *world) Postgres() *world { return w.Set("DATABASE", testenv.Postgres(w.t)) }

// Set changes the setting PLUMBLINE_name for processes that start later. An empty value unsets it.
func (w *world) Set(name, value string) *world { return w.Setenv("PLUMBLINE_"+name, value) }

// Setenv is Set for any variable.
func (w *world) Setenv(name, value string) *world {
	w.settings[name] = value
	if value == "" {
		delete(w.settings, name)
	}
	return w
}

// Setting returns the value of PLUMBLINE_name.
func (w *world) Setting(name string) string { return w.settings["PLUMBLINE_"+name] }

// Policy writes the policy's entry file. A running server reads it on Reload, or on its next poll.
func (w *world) Policy(yaml string) *world {
	w.t.Helper()
	w.File("policy/plumbline.yml", dedent(yaml))
	return w
}

// File writes a file under Dir, all at once, and returns its path.
func (w *world) File(name, content string) string {
	w.t.Helper()
	path, draft := filepath.Join(w.Dir, name), filepath.Join(w.Dir, "draft")
	must(w.t, os.MkdirAll(filepath.Dir(path), 0o755))
	must(w.t, os.WriteFile(draft, []byte(content), 0o600))
	must(w.t, os.Rename(draft, path))
	return path
}

// Await returns once a condition holds, and ends the test if it never does. what completes "waiting for …".
func (w *world) Await(what string, condition func() bool) {
	w.t.Helper()
	simtest.Wait(w.t, w.Sim, what, condition)
}

// NoWrites fails the test if anything has tried to change GitHub since the start, or since ResetRequests.
func (w *world) NoWrites() {
	w.t.Helper()
	if writes := w.Writes(); len(writes) > 0 {
		w.t.Errorf("want no writes, got %v", writes)
	}
}

// dedent lets YAML stand indented in Go source. It drops the tabs that start each line, and so needs spaces for
// YAML's own indentation.
func dedent(text string) string {
	var out strings.Builder
	for line := range strings.Lines(strings.TrimPrefix(text, "\n")) {
		out.WriteString(strings.TrimLeft(line, "\t"))
	}
	return out.String()
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantText fails the test unless text holds every one of the parts.
func wantText(t testing.TB, text string, parts ...string) {
	t.Helper()
	missing := slices.DeleteFunc(slices.Clone(parts), func(part string) bool { return strings.Contains(text, part) })
	if len(missing) > 0 {
		t.Errorf("want %q in:\n%s", missing, text)
	}
}

// wantNoText fails the test if text holds any of the parts.
func wantNoText(t testing.TB, text string, parts ...string) {
	t.Helper()
	present := slices.DeleteFunc(slices.Clone(parts), func(part string) bool { return !strings.Contains(text, part) })
	if len(present) > 0 {
		t.Errorf("do not want %q in:\n%s", present, text)
	}
}

// wantNoCrash fails the test if a process wrote a panic or a report of the race detector.
func wantNoCrash(t testing.TB, stderr string) {
	t.Helper()
	wantNoText(t, stderr, "WARNING: DATA RACE", " [running]:")
}

// syncBuffer collects a process's output while tests read it.
type syncBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(p)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}
