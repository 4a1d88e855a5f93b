package e2e

import (
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
)

var (
	binaryDir string
	raced     = flag.String("raced", "none", "in which tests the binary has the race detector: none, busy or all")
)

func TestMain(m *testing.M) {
	var err error
	if binaryDir, err = os.MkdirTemp("", "plumbline-e2e-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(binaryDir)
	m.Run()
}

var (
	plainBinary = sync.OnceValues(func() (string, error) { return buildBinary(false) })
	racedBinary = sync.OnceValues(func() (string, error) { return buildBinary(true) })
)

func buildBinary(race bool) (string, error) {
	root := testenv.ModuleRoot()
	// The go command caches a test's result until a file that the test looked at changes.
	err := filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && path != root && entry.IsDir() && strings.HasPrefix(entry.Name(), ".") {
			return filepath.SkipDir
		}
		_, _ = os.Stat(path)
		return nil
	})
	if err != nil {
		return "", err
	}
	path := filepath.Join(binaryDir, "race-"+strconv.FormatBool(race), "plumbline")
	build := exec.Command("go", "build", "-race="+strconv.FormatBool(race), "-buildvcs=false", "-ldflags=-s -w", "-o", path,
		"./cmd/plumbline")
	build.Dir = root
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build the binary: %w\n%s", err, output)
	}
	return path, nil
}

// Raced marks a world as busy: much happens at once in it. With -raced=busy only these get a binary with the race
// detector, which is about ten times slower.
func (w *world) Raced() *world {
	w.t.Helper()
	if *raced != "none" {
		w.use(racedBinary)
	}
	return w
}

// use sets the world's binary, which is built once for all tests.
func (w *world) use(build func() (string, error)) {
	w.t.Helper()
	var err error
	w.binary, err = build()
	must(w.t, err)
}
