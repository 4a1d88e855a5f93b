// Package formats has what the importers of other tools' files share: reading a file, telling which tool it is for,
// and converting the values that the tools took alike from GitHub's API.
package formats

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/plumbline-app/plumbline/policy"
)

// ReadMap returns a file's keys, or nil if it is empty.
func ReadMap(path string) (*policy.Value, error) {
	// Opening a pipe would block.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, policy.MaxFileBytes+1))
	if err != nil {
		return nil, err
	}
	root, problems := policy.ParseValue(path, data)
	if root != nil && !root.IsMap() {
		return nil, FaultAt(root, "the file must hold a map of keys, such as teams")
	}
	return root, problems.Err()
}

// FaultAt returns an error that starts with a value's file and line. It is for what cannot just be left out.
func FaultAt(at *policy.Value, format string, args ...any) error {
	file, line := at.Place()
	return fmt.Errorf("%s:%d: %s", file, line, fmt.Sprintf(format, args...))
}

// FirstFile returns the first of the paths that exists once .yml or .yaml is added, or "".
func FirstFile(paths ...string) string {
	for _, path := range paths {
		for _, ending := range []string{".yml", ".yaml"} {
			if _, err := os.Lstat(path + ending); err == nil {
				return path + ending
			}
		}
	}
	return ""
}

// Find returns path if it is a file, and else the first of the named YAML files in that directory. It refuses the
// configuration of another tool.
func Find(tool Tool, path string, names ...string) (string, error) {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return "", fmt.Errorf("%s does not exist: give the file of %s, or a clone of its repository", path, tool)
	} else if err != nil {
		return "", err
	}
	if !info.IsDir() {
		return path, Expect(path, tool)
	}
	if found := firstIn(path, names...); found != "" {
		return found, Expect(found, tool)
	}
	if err := Expect(path, tool); err != nil {
		return "", err
	}
	return "", fmt.Errorf("found no file of %s in %s: give the file itself", tool, path)
}

func firstIn(dir string, names ...string) string {
	var paths []string
	for _, name := range names {
		paths = append(paths, filepath.Join(dir, name))
	}
	return FirstFile(paths...)
}
