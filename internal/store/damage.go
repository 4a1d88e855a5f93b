package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"sync/atomic"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// DamageAdvice says what to do about a [DamageError].
const DamageAdvice = "Stop the server, restore a backup (see Restore in docs/operations.md), " +
	"make any pause or waiver since then again, and start the server."

// DamageError means that a SQLite file was deleted, replaced or corrupted. A store that has met one refuses
// everything from then on: what it would read may lack a pause, and what it would write may be lost.
type DamageError struct {
	// Fault is a sentence without its full stop.
	Fault string
}

func (e *DamageError) Error() string { return e.Fault + ". " + DamageAdvice }

// sqliteFile knows whether the file of a store is still sound. For PostgreSQL it is nil, and finds nothing wrong.
type sqliteFile struct {
	path   string
	damage atomic.Pointer[DamageError]
	opened atomic.Pointer[openedFiles]
}

// openedFiles are the files as a server found them. SQLite goes on with those, whatever has their names now.
type openedFiles struct {
	byPath map[string]fs.FileInfo
	// main must stay open as long as the store: closing it drops all of this process's locks on the file.
	main *os.File
}

func (f *sqliteFile) remember() error {
	opened := &openedFiles{byPath: map[string]fs.FileInfo{}}
	var err error
	for _, path := range f.paths() {
		if opened.byPath[path], err = os.Stat(path); err != nil {
			return err
		}
	}
	if opened.main, err = os.Open(f.path); err != nil {
		return err
	}
	f.opened.Store(opened)
	return nil
}

func (f *sqliteFile) paths() []string { return []string{f.path, f.path + "-wal", f.path + "-shm"} }

func (f *sqliteFile) close() error {
	if f == nil || f.opened.Load() == nil {
		return nil
	}
	return f.opened.Load().main.Close()
}

// damaged records the first damage that is found, and returns that.
func (f *sqliteFile) damaged(format string, args ...any) error {
	f.damage.CompareAndSwap(nil, &DamageError{Fault: "The database " + f.path + " " + fmt.Sprintf(format, args...)})
	return f.damage.Load()
}

// known returns the damage that has been found so far.
func (f *sqliteFile) known() error {
	if f == nil || f.damage.Load() == nil {
		return nil
	}
	return f.damage.Load()
}

// classify records a failed query as damage if SQLite blames the file. Any other error is returned as it is.
func (f *sqliteFile) classify(err error) error {
	failure, fromSQLite := errors.AsType[*sqlite.Error](err)
	if f == nil || !fromSQLite {
		return err
	}
	if primary := failure.Code() & 0xff; primary == sqlite3.SQLITE_CORRUPT || primary == sqlite3.SQLITE_NOTADB {
		return f.damaged("is corrupt: %v", failure)
	}
	return err
}

// check examines the files that the server opened, and returns any damage. It is quick enough for every commit.
func (f *sqliteFile) check() error {
	if err := f.known(); f == nil || err != nil {
		return err
	}
	opened := f.opened.Load()
	if opened == nil {
		return nil
	}
	for _, path := range f.paths() {
		switch now, err := os.Stat(path); {
		case errors.Is(err, fs.ErrNotExist):
			return f.damaged("lost its file %s, which was deleted or moved while the server ran", filepath.Base(path))
		case err != nil:
			return err
		case !os.SameFile(now, opened.byPath[path]):
			return f.damaged("had its file %s replaced while the server ran", filepath.Base(path))
		}
	}
	return f.checkHeader(opened.main)
}

// checkHeader notices a file that was overwritten in place. Even a backup differs there, for it is not in WAL mode.
func (f *sqliteFile) checkHeader(file *os.File) error {
	const magic, versionsAt, walVersion = "SQLite format 3\x00", 18, 2
	var header [versionsAt + 1]byte
	if _, err := file.ReadAt(header[:], 0); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if !bytes.HasPrefix(header[:], []byte(magic)) || header[versionsAt] != walVersion {
		return f.damaged("was emptied or overwritten while the server ran")
	}
	return nil
}

// EmptyFileAdvice says what to do about a file of which [IsEmptyFile] is true.
const EmptyFileAdvice = "If it held a database, stop any server on it and restore a backup: " +
	"a new one knows of no pause or waiver, nor of what Plumbline made."

// IsEmptyFile reports whether a DATABASE setting names a file of zero bytes, which SQLite takes for a new database.
func IsEmptyFile(database string) bool {
	info, err := os.Stat(database)
	return !IsPostgres(database) && err == nil && info.Mode().IsRegular() && info.Size() == 0
}
