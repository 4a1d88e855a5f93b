package gitfs

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/aymanbagabas/go-udiff"
)

var errConflict = errors.New("both sides have changed it in the same place")

// Merge is one directory as merging a head into a base would leave it. Each file is merged when it is opened.
// Unlike Git, it does not follow renames: a file that one side moved and the other changed is a conflict.
//
// GitHub's own test merge is no use for this. It can be 12 hours behind the base, and API version 2026-03-10 drops
// merge_commit_sha, which names it.
type Merge struct {
	// Changed is set once a file was opened that the merge does not leave as the base has it, and Conflicts once one
	// could not be merged.
	Changed, Conflicts bool

	ancestor, base, head *FS
}

// Merge returns a directory of the merge of two commits.
func (r Repo) Merge(ctx context.Context, base, head, dir string) (*Merge, error) {
	found, err := r.compare(ctx, base, head, 1)
	if err != nil {
		return nil, fmt.Errorf("find where %s branches off: %w", head, err)
	}
	m := &Merge{ancestor: r.At(ctx, found.MergeBase.SHA, dir), base: r.At(ctx, base, dir), head: r.At(ctx, head, dir)}
	m.ancestor.trees, m.head.trees = m.base.trees, m.base.trees
	return m, nil
}

// Err is [FS.Err] for all three commits.
func (m *Merge) Err() error { return cmp.Or(m.ancestor.Err(), m.base.Err(), m.head.Err()) }

// Open implements [fs.FS] for regular files.
func (m *Merge) Open(name string) (fs.File, error) {
	old, inBase, inHead := identify(m.ancestor.find(name)), identify(m.base.find(name)), identify(m.head.find(name))
	if inHead == old || inHead == inBase {
		return m.base.Open(name)
	}
	if inBase == old {
		m.Changed = true
		return m.head.Open(name)
	}
	oldText, oldErr := fs.ReadFile(m.ancestor, name)
	baseText, baseErr := fs.ReadFile(m.base, name)
	headText, headErr := fs.ReadFile(m.head, name)
	merged, err := mergeLines(string(oldText), string(baseText), string(headText))
	if cmp.Or(oldErr, baseErr, headErr, err) != nil {
		m.Conflicts = true
		return nil, &fs.PathError{Op: "open", Path: name, Err: errConflict}
	}
	m.Changed = m.Changed || merged != string(baseText)
	return file{bytes.NewReader([]byte(merged))}, nil
}

// mergeLines makes both sides' changes to a text. As in Git, different changes conflict unless a line lies between them.
func mergeLines(old, ours, theirs string) (string, error) {
	edits := slices.Concat(udiff.Lines(old, ours), udiff.Lines(old, theirs))
	udiff.SortEdits(edits)
	edits = slices.Compact(edits)
	for i := 1; i < len(edits); i++ {
		if edits[i].Start <= edits[i-1].End {
			return "", errConflict
		}
	}
	return udiff.Apply(old, edits)
}
