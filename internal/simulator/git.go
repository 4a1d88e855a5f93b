package simulator

import (
	"cmp"
	"crypto/sha1" //nolint:gosec // Git names its objects by SHA-1.
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

const (
	modeFile       = "100644"
	modeExecutable = "100755"
	modeSymlink    = "120000"
	modeDir        = "040000"
	branchRefs     = "refs/heads/"
	noCommit       = "0000000000000000000000000000000000000000"
)

// gitState is a repository's content. A fork shares its objects with its parent, as on GitHub.
type gitState struct {
	refs    map[string]*commit // by full name
	blobs   map[string]string  // these three by SHA
	trees   map[string][]treeEntry
	commits map[string]*commit
}

func (g *gitState) setDefaults() {
	*g = gitState{map[string]*commit{}, map[string]string{}, map[string][]treeEntry{}, map[string]*commit{}}
}

func (r *Repo) git() *gitState { return stateOf[gitState](r) }

type treeEntry struct{ path, mode, sha string }

type commit struct {
	sha, tree, message string
	author             *account
	signer             *account // GitHub's own account, if GitHub signed the commit
	at                 time.Time
	parents            []*commit
	files              map[string]treeEntry // by whole path
}

func objectName(kind, content string) string {
	return fmt.Sprintf("%x", sha1.Sum(fmt.Appendf(nil, "%s %d\x00%s", kind, len(content), content))) //nolint:gosec // As above.
}

// A Commit describes a change to a repository's files.
type Commit struct {
	Branch      string // default: the default branch, from which a new branch also starts
	By          string // default Owner
	Message     string
	Files       map[string]string // contents by path
	Executables map[string]string // likewise
	Symlinks    map[string]string // targets by path
	Remove      []string
}

// Push commits these files to the default branch, and returns the commit's SHA.
func (r *Repo) Push(files map[string]string) string { return r.Commit(Commit{Files: files}) }

// Commit pushes one commit, and returns its SHA.
func (r *Repo) Commit(change Commit) string {
	defer r.sim.writing()()
	g, branch := r.git(), cmp.Or(change.Branch, r.defaultBranch)
	files, parents := map[string]treeEntry{}, []*commit{}
	if parent := cmp.Or(r.branch(branch), r.branch(r.defaultBranch)); parent != nil {
		files, parents = maps.Clone(parent.files), append(parents, parent)
	}
	byMode := map[string]map[string]string{modeFile: change.Files, modeExecutable: change.Executables, modeSymlink: change.Symlinks}
	for mode, contents := range byMode {
		for path, content := range contents {
			sha := objectName("blob", content)
			g.blobs[sha], files[path] = content, treeEntry{path, mode, sha}
		}
	}
	for _, path := range change.Remove {
		delete(files, path)
	}
	c := r.newCommit(r.sim.user(cmp.Or(change.By, Owner)), cmp.Or(change.Message, "Change files"), files, parents...)
	r.moveBranch(branch, c, c.author)
	return c.sha
}

// Head returns the SHA at the tip of a branch, or "".
func (r *Repo) Head(branch string) string {
	defer r.sim.reading()()
	if c := r.branch(branch); c != nil {
		return c.sha
	}
	return ""
}

// ForcePush moves a branch, new or old, to a commit.
func (r *Repo) ForcePush(branch, sha string) {
	defer r.sim.writing()()
	r.moveBranch(branch, r.resolve(sha), r.sim.defaultOwner())
}

// Tag points a lightweight tag at a commit, in silence.
func (r *Repo) Tag(name, sha string) {
	defer r.sim.writing()()
	r.git().refs["refs/tags/"+name] = r.resolve(sha)
}

// Fork copies the repository to another owner.
func (r *Repo) Fork(to *Org) *Repo {
	defer r.sim.writing()()
	fork := to.addRepo(r.sim.defaultOwner(), r.name, RepoSpec{Visibility: r.visibility, DefaultBranch: r.defaultBranch})
	fork.forkOf, *fork.git() = r, *r.git()
	fork.git().refs = maps.Clone(r.git().refs)
	return fork
}

func (r *Repo) branch(name string) *commit { return r.git().refs[branchRefs+name] }

// resolve finds the commit for a SHA or a ref. As in Git, a tag beats a branch of the same name.
func (r *Repo) resolve(ref string) *commit {
	g := r.git()
	if ref == "" || ref == "HEAD" {
		return r.branch(r.defaultBranch)
	}
	return cmp.Or(g.commits[ref], g.refs[ref], g.refs["refs/"+ref], g.refs["refs/tags/"+ref], r.branch(ref))
}

func (r *Repo) newCommit(author *account, message string, files map[string]treeEntry, parents ...*commit) *commit {
	g := r.git()
	c := &commit{author: author, message: message, at: time.Now(), files: files, parents: parents}
	c.tree = g.storeTree(slices.Collect(maps.Values(files)))
	c.sha = objectName("commit", c.tree+formatID(r.sim.nextID()))
	g.commits[c.sha] = c
	return c
}

// storeTree turns files with whole paths into nested trees, and returns the SHA of the top one.
func (g *gitState) storeTree(files []treeEntry) string {
	entries, dirs := []treeEntry{}, map[string][]treeEntry{}
	for _, f := range files {
		if dir, rest, isNested := strings.Cut(f.path, "/"); isNested {
			dirs[dir] = append(dirs[dir], treeEntry{rest, f.mode, f.sha})
		} else {
			entries = append(entries, f)
		}
	}
	for dir, inside := range dirs {
		entries = append(entries, treeEntry{dir, modeDir, g.storeTree(inside)})
	}
	slices.SortFunc(entries, func(a, b treeEntry) int { return strings.Compare(a.path, b.path) })
	sha := objectName("tree", fmt.Sprint(entries))
	g.trees[sha] = entries
	return sha
}

// lookUp finds a file or a directory below a tree. Its sha is "" when there is none.
func (g *gitState) lookUp(tree, path string) treeEntry {
	entry := treeEntry{mode: modeDir, sha: tree}
	for name := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' }) {
		entry = first(g.trees[entry.sha], func(e treeEntry) bool { return e.path == name })
	}
	entry.path = strings.Trim(path, "/")
	return entry
}

func (r *Repo) moveBranch(branch string, to *commit, by *account) {
	from := r.branch(branch)
	r.git().refs[branchRefs+branch] = to
	r.org.emit(event{name: "push", repo: r, sender: by, fields: func() object {
		before := noCommit
		if from != nil {
			before = from.sha
		}
		pushed := to.since(cmp.Or(from, r.branch(r.defaultBranch)))
		return object{
			"ref": branchRefs + branch, "before": before, "after": to.sha, "base_ref": nil, "pusher": object{"name": by.login},
			"created": from == nil, "deleted": false, "forced": len(from.since(to)) > 0,
			"compare": r.webURL() + "/compare/" + before + "..." + to.sha,
			"commits": mapped(pushed, r.pushedCommitJSON), "head_commit": r.pushedCommitJSON(to),
		}
	}})
	r.followBranchInPulls(branch, to, by)
}

func (r *Repo) pushedCommitJSON(c *commit) object {
	paths := func(status string) []string {
		changes := filtered(diff(c.firstParent(), c), func(f fileChange) bool { return f.status == status })
		return mapped(changes, func(f fileChange) string { return f.path })
	}
	person := object{"name": c.author.login, "email": c.email()}
	return object{
		"id": c.sha, "tree_id": c.tree, "distinct": true, "message": c.message, "timestamp": timestamp(c.at),
		"url": r.webURL() + "/commit/" + c.sha, "author": person, "committer": person,
		"added": paths("added"), "removed": paths("removed"), "modified": paths("modified"),
	}
}

func (c *commit) email() string { return formatID(c.author.id) + "@users.noreply.example" }

func (c *commit) firstParent() *commit {
	return first(c.parents, func(*commit) bool { return true })
}

// history returns the commit and its ancestors, each after its parents. A nil commit has none.
func (c *commit) history() []*commit {
	var all []*commit
	seen := map[*commit]bool{nil: true}
	var visit func(*commit)
	visit = func(c *commit) {
		if !seen[c] {
			seen[c] = true
			for _, parent := range c.parents {
				visit(parent)
			}
			all = append(all, c)
		}
	}
	visit(c)
	return all
}

// since returns the commits that c has and base lacks.
func (c *commit) since(base *commit) []*commit {
	shared := base.history()
	return filtered(c.history(), func(c *commit) bool { return !slices.Contains(shared, c) })
}

func mergeBase(a, b *commit) *commit {
	ofA, ofB := a.history(), b.history()
	slices.Reverse(ofA)
	return first(ofA, func(c *commit) bool { return slices.Contains(ofB, c) })
}

type fileChange struct {
	treeEntry
	status string // added, removed or modified
}

// diff lists by path how to differs from from, which may be nil.
func diff(from, to *commit) []fileChange {
	if from == nil {
		from = &commit{}
	}
	var changes []fileChange
	for path, file := range to.files {
		if old, existed := from.files[path]; !existed {
			changes = append(changes, fileChange{file, "added"})
		} else if old != file {
			changes = append(changes, fileChange{file, "modified"})
		}
	}
	for path, old := range from.files {
		if _, remains := to.files[path]; !remains {
			changes = append(changes, fileChange{old, "removed"})
		}
	}
	slices.SortFunc(changes, func(a, b fileChange) int { return strings.Compare(a.path, b.path) })
	return changes
}
