package gitfs

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"
)

// ReadDir implements [fs.ReadDirFS].
func (f *FS) ReadDir(name string) ([]fs.DirEntry, error) {
	entries, err := f.list(name)
	f.listed[name] = namesOf(entries, err)
	return dirEntries(name, entries, err)
}

// list returns a directory's entries by name.
func (f *FS) list(name string) (map[string]entry, error) {
	dir, err := f.resolve(name)
	if err != nil {
		return nil, err
	}
	entries, err := f.entriesOf(dir)
	byName := map[string]entry{}
	for _, e := range entries {
		byName[e.Name] = e
	}
	return byName, err
}

func namesOf(entries map[string]entry, err error) string {
	return fmt.Sprint(strings.Join(slices.Sorted(maps.Keys(entries)), "/"), err)
}

// ReadDir implements [fs.ReadDirFS]. What one side deleted and the other changed stays in the list, so that opening it
// finds the conflict.
func (m *Merge) ReadDir(name string) ([]fs.DirEntry, error) {
	old, oldErr := m.ancestor.list(name)
	inBase, baseErr := m.base.list(name)
	inHead, headErr := m.head.list(name)
	if fmt.Sprint(headErr) != fmt.Sprint(oldErr) && (isRefusal(headErr) || isRefusal(oldErr)) {
		m.Changed = true
		return dirEntries(name, inHead, headErr)
	}
	if isRefusal(baseErr) || baseErr != nil && headErr != nil {
		return dirEntries(name, nil, baseErr)
	}
	merged := map[string]entry{}
	for key, e := range inHead {
		if e != old[key] {
			merged[key] = e
		}
	}
	for key, e := range inBase {
		if _, kept := inHead[key]; kept || e != old[key] {
			merged[key] = e
		} else {
			m.Changed = true
		}
	}
	return dirEntries(name, merged, nil)
}

// isRefusal tells a directory that cannot be listed from one that is not there.
func isRefusal(err error) bool { return err != nil && !errors.Is(err, fs.ErrNotExist) }

func dirEntries(dir string, entries map[string]entry, err error) ([]fs.DirEntry, error) {
	if err != nil {
		return nil, &fs.PathError{Op: "readdir", Path: dir, Err: err}
	}
	var list []fs.DirEntry
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		list = append(list, dirEntry{entries[name]})
	}
	return list, nil
}

type dirEntry struct{ of entry }

func (d dirEntry) Name() string             { return d.of.Name }
func (d dirEntry) IsDir() bool              { return d.of.Type == "tree" }
func (dirEntry) Info() (fs.FileInfo, error) { return nil, errors.ErrUnsupported }

func (d dirEntry) Type() fs.FileMode {
	switch {
	case d.IsDir():
		return fs.ModeDir
	case d.of.Mode == linkMode:
		return fs.ModeSymlink
	}
	return 0
}
