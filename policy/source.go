package policy

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
)

// source reads a file by its slash-separated path.
type source interface {
	read(name string) ([]byte, error)
	// list returns the names in a directory. For anything else the error is [fs.ErrNotExist], or there are no names.
	list(dir string) ([]string, error)
	// confine returns an error if name, through links, leads out of dir.
	confine(dir, name string) error
}

var (
	errTooLarge     = fmt.Errorf("it is larger than %d MiB", MaxFileBytes>>20)
	errTooManyFiles = fmt.Errorf("a policy can have at most %d files", maxFiles)
	errOutside      = errors.New("it is outside the policy's directory")
)

type memorySource map[string][]byte

func (m memorySource) read(name string) ([]byte, error) {
	data, ok := m[name]
	switch {
	case !ok:
		return nil, fs.ErrNotExist
	case len(data) > MaxFileBytes:
		return nil, errTooLarge
	}
	return data, nil
}

func (m memorySource) list(dir string) ([]string, error) {
	names := map[string]bool{}
	for file := range m {
		if below, isBelow := strings.CutPrefix(file, dir+"/"); isBelow || dir == "." {
			name, _, _ := strings.Cut(below, "/")
			names[name] = true
		}
	}
	return slices.Sorted(maps.Keys(names)), nil
}

func (memorySource) confine(_, _ string) error { return nil }

type fsSource struct{ fsys fs.FS }

func (s fsSource) read(name string) ([]byte, error) {
	// Opening a pipe would block.
	if statter, ok := s.fsys.(fs.StatFS); ok {
		if info, err := statter.Stat(name); err == nil && !info.Mode().IsRegular() {
			return nil, errors.New("it is not a regular file")
		}
	}
	file, err := s.fsys.Open(name)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, MaxFileBytes+1))
	if len(data) > MaxFileBytes {
		return nil, errTooLarge
	}
	return data, err
}

func (s fsSource) list(dir string) (names []string, err error) {
	if statter, ok := s.fsys.(fs.StatFS); ok {
		if info, err := statter.Stat(dir); err == nil && !info.IsDir() {
			return nil, fs.ErrNotExist
		}
	}
	entries, err := fs.ReadDir(s.fsys, dir)
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names, err
}

// confine follows links by hand, since os.DirFS would follow them anywhere. Those that stay inside are fine:
// Kubernetes mounts every file of a ConfigMap as one.
func (s fsSource) confine(dir, name string) error {
	const maxLinks = 40
	links, ok := s.fsys.(fs.ReadLinkFS)
	if !ok {
		return nil
	}
	reached, rest := ".", strings.Split(name, "/")
	for followed := 0; len(rest) > 0; {
		next := path.Join(reached, rest[0])
		rest = rest[1:]
		if !fs.ValidPath(next) {
			return errOutside
		}
		info, err := links.Lstat(path.Join(dir, next))
		if err != nil {
			return err
		}
		if info.Mode()&fs.ModeSymlink == 0 {
			reached = next
			continue
		}
		target, err := links.ReadLink(path.Join(dir, next))
		if err != nil {
			return err
		}
		target = strings.ReplaceAll(target, `\`, "/")
		if isAbsolute(target) {
			return errOutside
		}
		followed++
		if followed > maxLinks {
			return errors.New("its links go round in a circle")
		}
		rest = append(strings.Split(target, "/"), rest...)
	}
	return nil
}

func isAbsolute(name string) bool { return path.IsAbs(name) || strings.Index(name, ":") == 1 }

// whyUnreadable words a read error without repeating the file's name.
func whyUnreadable(err error) string {
	if errors.Is(err, fs.ErrNotExist) {
		return "there is no such file"
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err.Error()
	}
	return err.Error()
}
