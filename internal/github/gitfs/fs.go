package gitfs

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/github"
)

const (
	maxFileBytes = 1 << 20
	maxLinks     = 40
	linkMode     = "120000"
)

var (
	errOutside  = errors.New("it is outside the policy's directory")
	errTooLarge = errors.New("it is larger than 1 MiB")
	errNotFile  = errors.New("it is not a regular file")
	errCutShort = errors.New("a directory has more entries than GitHub lists")
	errLinkLoop = errors.New("its links go round in a circle")
)

// FS is one directory of one commit. It asks GitHub only for what is opened, and follows the links that stay
// inside. It is not safe for concurrent use.
type FS struct {
	ctx         context.Context //nolint:containedctx // fs.FS has no other way to take one.
	repo        Repo
	commit, dir string

	trees map[string][]entry
	// opened has the blob behind each name that was asked for, or why there is none.
	opened map[string]string
	// listed has the names in each directory that was asked for, or why there are none.
	listed  map[string]string
	failure error
}

type tree struct {
	Entries   []entry `json:"tree"`
	Truncated bool    `json:"truncated"`
}

type entry struct {
	Name string `json:"path"`
	Mode string `json:"mode"`
	Type string `json:"type"`
	SHA  string `json:"sha"`
	Size int    `json:"size"`
}

// At returns a directory of a commit. The top one is ".".
func (r Repo) At(ctx context.Context, commit, dir string) *FS {
	return &FS{
		ctx: ctx, repo: r, commit: commit, dir: dir,
		trees: map[string][]entry{}, opened: map[string]string{}, listed: map[string]string{},
	}
}

// Err returns the first request that failed. After one, what was read says nothing about the files.
func (f *FS) Err() error { return f.failure }

// Open implements [fs.FS] for regular files.
func (f *FS) Open(name string) (fs.File, error) {
	var data []byte
	blob, err := f.find(name)
	f.opened[name] = identify(blob, err)
	if err == nil {
		data, err = f.read(blob)
	}
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: name, Err: err}
	}
	return file{bytes.NewReader(data)}, nil
}

// SameIn reports whether another commit has all that was opened or listed here as it is, and lacks what was missing.
func (f *FS) SameIn(commit string) (bool, error) {
	other := f.repo.At(f.ctx, commit, f.dir)
	other.trees = f.trees
	differs := slices.ContainsFunc(slices.Sorted(maps.Keys(f.opened)), func(name string) bool {
		return identify(other.find(name)) != f.opened[name]
	}) || slices.ContainsFunc(slices.Sorted(maps.Keys(f.listed)), func(name string) bool {
		return namesOf(other.list(name)) != f.listed[name]
	})
	return !differs, other.failure
}

func identify(blob entry, err error) string {
	if err != nil {
		return err.Error()
	}
	return blob.SHA
}

func (f *FS) find(name string) (entry, error) {
	found, err := f.resolve(name)
	if err == nil && found.Type != "blob" {
		return entry{}, errNotFile
	}
	return found, err
}

// resolve returns the file or directory that a name leads to.
func (f *FS) resolve(name string) (entry, error) {
	if !fs.ValidPath(name) {
		return entry{}, errOutside
	}
	reached, rest := ".", strings.Split(name, "/")
	for links := 0; len(rest) > 0; {
		next := path.Join(reached, rest[0])
		rest = rest[1:]
		if !fs.ValidPath(next) {
			return entry{}, errOutside
		}
		found, err := f.lookUp(path.Join(f.dir, next))
		switch {
		case err != nil:
			return entry{}, err
		case found.Mode != linkMode && len(rest) == 0:
			return found, nil
		case found.Mode != linkMode:
			reached = next
			continue
		}
		links++
		if links > maxLinks {
			return entry{}, errLinkLoop
		}
		target, err := f.read(found)
		if err != nil {
			return entry{}, err
		}
		if path.IsAbs(string(target)) {
			return entry{}, errOutside
		}
		rest = append(strings.Split(string(target), "/"), rest...)
	}
	return entry{}, errNotFile
}

// lookUp goes down one tree at a time, because GitHub cuts a recursive list short.
func (f *FS) lookUp(name string) (entry, error) {
	if name == "." {
		return entry{Type: "tree", SHA: f.commit}, nil
	}
	parent, err := f.lookUp(path.Dir(name))
	if err != nil {
		return entry{}, err
	}
	entries, err := f.entriesOf(parent)
	if err != nil {
		return entry{}, err
	}
	for _, e := range entries {
		if e.Name == path.Base(name) {
			return e, nil
		}
	}
	return entry{}, fs.ErrNotExist
}

func (f *FS) entriesOf(dir entry) ([]entry, error) {
	if dir.Type != "tree" {
		return nil, fs.ErrNotExist
	}
	if _, known := f.trees[dir.SHA]; !known {
		var listing tree
		if f.failure == nil {
			listing, f.failure = github.Get[tree](f.ctx, f.repo.Client, f.repo.Path("/git/trees/%s", dir.SHA))
		}
		if listing.Truncated {
			f.failure = errCutShort
		}
		if f.failure != nil {
			return nil, f.failure
		}
		f.trees[dir.SHA] = listing.Entries
	}
	return f.trees[dir.SHA], nil
}

func (f *FS) read(blob entry) (data []byte, err error) {
	if blob.Size > maxFileBytes {
		return nil, errTooLarge
	}
	if f.failure == nil {
		data, f.failure = f.repo.Client.Raw(f.ctx, f.repo.Path("/git/blobs/%s", blob.SHA), "application/vnd.github.raw")
	}
	return data, f.failure
}

type file struct{ *bytes.Reader }

func (file) Stat() (fs.FileInfo, error) { return nil, errors.ErrUnsupported }
func (file) Close() error               { return nil }
