// Package testenv finds what tests need from outside the repository, and skips those that must do without.
package testenv

import (
	"os"
	"path/filepath"
	"testing"
)

// DataDir returns the folder of sample data that PLUMBLINE_TESTDATA names, or "" when it is not set.
// A relative path counts from the module's root, since each package's tests run in their own folder.
func DataDir() string {
	dir := os.Getenv("PLUMBLINE_TESTDATA")
	if dir == "" || filepath.IsAbs(dir) {
		return dir
	}
	return filepath.Join(ModuleRoot(), dir)
}

// Data returns a path inside the sample data, and skips the test when there is none.
func Data(t testing.TB, elem ...string) string {
	t.Helper()
	dir := DataDir()
	if dir == "" {
		t.Skip("set PLUMBLINE_TESTDATA to the folder of sample data to run this test")
	}
	return filepath.Join(append([]string{dir}, elem...)...)
}

// ModuleRoot returns the nearest folder, from the working directory up, that holds a go.mod.
func ModuleRoot() string {
	dir, _ := os.Getwd()
	for dir != filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
		dir = filepath.Dir(dir)
	}
	return dir
}
