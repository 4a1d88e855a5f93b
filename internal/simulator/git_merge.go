package simulator

import (
	"maps"
	"slices"
	"strings"
)

// merge returns nil for a conflict.
func (r *Repo) merge(base, head *commit, by *account, message string) *commit {
	ancestor, files := mergeBase(base, head), maps.Clone(base.files)
	if ancestor == nil {
		return nil
	}
	for _, change := range diff(ancestor, head) {
		old, ours, merged := ancestor.files[change.path], base.files[change.path], head.files[change.path]
		if ours != old && ours != merged {
			var clean bool
			merged, clean = r.git().mergeFile(old, ours, merged)
			if !clean {
				return nil
			}
		}
		files[change.path] = merged
		if merged.sha == "" {
			delete(files, change.path)
		}
	}
	return r.newCommit(by, message, files, base, head)
}

// mergeFile merges two changes of a file if a line that neither touches lies between them. Git is finer: here each
// change reaches from its first line to its last.
func (g *gitState) mergeFile(old, ours, theirs treeEntry) (_ treeEntry, clean bool) {
	if old.mode != modeFile || ours.mode != modeFile || theirs.mode != modeFile {
		return treeEntry{}, false
	}
	lines := func(file treeEntry) []string { return slices.Collect(strings.Lines(g.blobs[file.sha])) }
	original := lines(old)
	upper, lower := hunkOf(original, lines(ours)), hunkOf(original, lines(theirs))
	if lower.from < upper.from {
		upper, lower = lower, upper
	}
	if upper.to >= lower.from {
		return treeEntry{}, false
	}
	merged := slices.Concat(original[:upper.from], upper.lines, original[upper.to:lower.from], lower.lines, original[lower.to:])
	content := strings.Join(merged, "")
	sha := objectName("blob", content)
	g.blobs[sha] = content
	return treeEntry{old.path, modeFile, sha}, true
}

// hunk puts its lines in place of the original ones in a range.
type hunk struct {
	from, to int
	lines    []string
}

func hunkOf(original, changed []string) hunk {
	h := hunk{to: len(original), lines: changed}
	for h.from < h.to && len(h.lines) > 0 && original[h.from] == h.lines[0] {
		h.from, h.lines = h.from+1, h.lines[1:]
	}
	for h.from < h.to && len(h.lines) > 0 && original[h.to-1] == h.lines[len(h.lines)-1] {
		h.to, h.lines = h.to-1, h.lines[:len(h.lines)-1]
	}
	return h
}
