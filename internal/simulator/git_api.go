package simulator

import (
	"cmp"
	"encoding/base64"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
)

const (
	maxInlineContent = 1 << 20 // the contents route leaves out what is larger
	maxComparedFiles = 300
)

func (s *Sim) gitRoutes() {
	read := func(suffix string, handle func(*call) reply) {
		s.route("GET "+repoPattern+suffix, needs("contents", "read"), func(c *call) reply {
			switch {
			case len(c.repo.git().refs) > 0:
				return handle(c)
			case strings.HasPrefix(suffix, "/git") || strings.HasPrefix(suffix, "/commits"):
				return failure(http.StatusConflict, "Git Repository is empty.")
			default:
				return failure(http.StatusNotFound, "This repository is empty.")
			}
		})
	}
	read("/branches/{branch...}", showBranch)
	read("/commits/{ref...}", showCommit)
	read("/compare/{basehead...}", compareCommits)
	read("/git/ref/{ref...}", showRef)
	read("/git/commits/{commit_sha}", showGitCommit)
	read("/git/trees/{tree_sha...}", showTree)
	read("/git/blobs/{file_sha}", showBlob)
	read("/contents", showContents)
	read("/contents/{path...}", showContents)
}

// wants says whether the caller asked for one of GitHub's custom media types, such as raw.
func (c *call) wants(mediaType string) bool {
	return strings.Contains(c.header.Get("Accept"), "."+mediaType)
}

func (c *call) plainText(text string) reply {
	c.answerWith.Set("Content-Type", "text/plain; charset=utf-8")
	return reply{status: http.StatusOK, body: []byte(text), undescribed: true}
}

func showBranch(c *call) reply {
	name := c.param("branch")
	tip := c.repo.branch(name)
	if tip == nil {
		return failure(http.StatusNotFound, "Branch not found")
	}
	self, protected := c.repo.apiURL()+"/branches/"+url.PathEscape(name), c.repo.classicRuleOn(name) != nil
	return ok(object{
		"name": name, "commit": c.repo.commitJSON(tip), "protected": protected,
		"protection": object{"enabled": protected}, "protection_url": self + "/protection",
		"_links": object{"self": self, "html": c.repo.webURL() + "/tree/" + url.PathEscape(name)},
	})
}

func showCommit(c *call) reply {
	found := c.repo.resolve(c.param("ref"))
	switch {
	case found == nil:
		return failure(http.StatusUnprocessableEntity, "No commit found for SHA: "+c.param("ref"))
	case c.wants("sha"):
		return c.plainText(found.sha)
	}
	return ok(merged(c.repo.commitJSON(found), object{"files": mapped(diff(found.firstParent(), found), c.repo.fileChangeJSON)}))
}

func (r *Repo) gitCommitJSON(c *commit) object {
	person := object{"name": c.author.login, "email": c.email(), "date": timestamp(c.at)}
	link := func(c *commit) object {
		return object{"sha": c.sha, "url": r.apiURL() + "/git/commits/" + c.sha, "html_url": r.webURL() + "/commit/" + c.sha}
	}
	verification := object{"verified": false, "reason": "unsigned", "signature": nil, "payload": nil, "verified_at": nil}
	if c.signer != nil {
		verification["verified"], verification["reason"], verification["verified_at"] = true, "valid", timestamp(c.at)
	}
	return merged(link(c), object{
		"node_id": "C_" + c.sha, "author": person, "committer": person, "message": c.message, "parents": mapped(c.parents, link),
		"tree":         object{"sha": c.tree, "url": r.apiURL() + "/git/trees/" + c.tree},
		"verification": verification,
	})
}

func (r *Repo) commitJSON(c *commit) object {
	inner, self, author := r.gitCommitJSON(c), r.apiURL()+"/commits/"+c.sha, r.sim.userJSON(c.author)
	return object{
		"sha": c.sha, "node_id": inner["node_id"], "url": self, "html_url": inner["html_url"], "comments_url": self + "/comments",
		"commit": merged(inner, object{"comment_count": 0}), "parents": inner["parents"],
		"author": author, "committer": r.sim.userJSON(cmp.Or(c.signer, c.author)),
	}
}

// fileChangeJSON counts no lines, and has no patch.
func (r *Repo) fileChangeJSON(f fileChange) object {
	blob := r.apiURL() + "/git/blobs/" + f.sha
	return object{
		"sha": f.sha, "filename": f.path, "status": f.status, "additions": 0, "deletions": 0, "changes": 0,
		"blob_url": blob, "raw_url": blob, "contents_url": blob,
	}
}

func compareCommits(c *call) reply {
	baseRef, headRef, isRange := strings.Cut(c.param("basehead"), "...")
	base, head := c.repo.resolve(baseRef), c.repo.resolve(headRef)
	ancestor := mergeBase(base, head)
	if !isRange || ancestor == nil {
		return notFound()
	}
	ahead, behind, files := head.since(base), base.since(head), diff(ancestor, head)
	status := "diverged"
	switch {
	case base == head:
		status = "identical"
	case ancestor == base:
		status = "ahead"
	case ancestor == head:
		status = "behind"
	}
	web := c.repo.webURL() + "/compare/" + base.sha + "..." + head.sha
	return ok(object{
		"url": c.sim.APIURL + c.path, "html_url": web, "permalink_url": web, "diff_url": web + ".diff", "patch_url": web + ".patch",
		"base_commit": c.repo.commitJSON(base), "merge_base_commit": c.repo.commitJSON(ancestor), "status": status,
		"ahead_by": len(ahead), "behind_by": len(behind), "total_commits": len(ahead), "commits": page(c, ahead, c.repo.commitJSON),
		"files": mapped(files[:min(len(files), maxComparedFiles)], c.repo.fileChangeJSON),
	})
}

func showRef(c *call) reply {
	ref := "refs/" + c.param("ref")
	if c.repo.git().refs[ref] == nil {
		return notFound()
	}
	return ok(c.repo.refJSON(ref))
}

func (r *Repo) refJSON(ref string) object {
	tip := r.git().refs[ref]
	return object{
		"ref": ref, "node_id": "REF_" + tip.sha, "url": r.apiURL() + "/git/" + ref,
		"object": object{"type": "commit", "sha": tip.sha, "url": r.apiURL() + "/git/commits/" + tip.sha},
	}
}

func showGitCommit(c *call) reply {
	if found := c.repo.git().commits[c.param("commit_sha")]; found != nil {
		return ok(c.repo.gitCommitJSON(found))
	}
	return notFound()
}

// showTree takes a tree's SHA, a commit's SHA or a ref, which ":PATH" may follow.
func showTree(c *call) reply {
	g := c.repo.git()
	sha, below, _ := strings.Cut(c.param("tree_sha"), ":")
	if found := c.repo.resolve(sha); found != nil {
		sha = found.tree
	}
	sha = g.lookUp(sha, below).sha
	if g.trees[sha] == nil {
		return notFound()
	}
	entries := g.list(sha, "", c.query.Has("recursive"))
	limit := c.sim.opts.Quirks.TreesTruncateAt
	isTruncated := limit > 0 && c.query.Has("recursive") && len(entries) > limit
	if isTruncated {
		entries = entries[:limit]
	}
	return ok(c.repo.treeJSON(sha, entries, isTruncated))
}

func (r *Repo) treeJSON(sha string, entries []treeEntry, isTruncated bool) object {
	return object{"sha": sha, "url": r.apiURL() + "/git/trees/" + sha, "truncated": isTruncated,
		"tree": mapped(entries, func(e treeEntry) object {
			entry := object{"path": e.path, "mode": e.mode, "sha": e.sha, "type": "tree"}
			if e.mode != modeDir {
				entry["type"], entry["size"] = "blob", len(r.git().blobs[e.sha])
			}
			return entry
		})}
}

func (g *gitState) list(tree, prefix string, recursive bool) []treeEntry {
	var entries []treeEntry
	for _, e := range g.trees[tree] {
		e.path = path.Join(prefix, e.path)
		entries = append(entries, e)
		if recursive {
			entries = append(entries, g.list(e.sha, e.path, true)...)
		}
	}
	return entries
}

func showBlob(c *call) reply {
	sha := c.param("file_sha")
	content, found := c.repo.git().blobs[sha]
	switch {
	case !found:
		return notFound()
	case c.wants("raw"):
		return c.plainText(content)
	}
	return ok(object{
		"sha": sha, "node_id": "B_" + sha, "url": c.sim.APIURL + c.path, "size": len(content),
		"encoding": "base64", "content": wrappedBase64(content),
	})
}

// wrappedBase64 breaks its lines as GitHub does.
func wrappedBase64(content string) string {
	var out strings.Builder
	for chunk := range slices.Chunk([]byte(content), 45) {
		out.WriteString(base64.StdEncoding.EncodeToString(chunk) + "\n")
	}
	return out.String()
}

func showContents(c *call) reply {
	g, at := c.repo.git(), c.repo.resolve(c.query.Get("ref"))
	if at == nil {
		return failure(http.StatusNotFound, "No commit found for the ref "+c.query.Get("ref"))
	}
	entry := g.lookUp(at.tree, c.param("path"))
	switch content := g.blobs[entry.sha]; {
	case entry.sha == "":
		return notFound()
	case entry.mode == modeDir:
		return ok(mapped(g.list(entry.sha, entry.path, false), c.repo.contentJSON))
	case c.wants("raw"):
		return c.plainText(content)
	case entry.mode == modeSymlink:
		return ok(merged(c.repo.contentJSON(entry), object{"target": content}))
	case len(content) > maxInlineContent:
		return ok(merged(c.repo.contentJSON(entry), object{"encoding": "none", "content": ""}))
	default:
		return ok(merged(c.repo.contentJSON(entry), object{"encoding": "base64", "content": wrappedBase64(content)}))
	}
}

func (r *Repo) contentJSON(e treeEntry) object {
	self := r.apiURL() + "/contents/" + url.PathEscape(e.path)
	return object{
		"type": map[string]string{modeFile: "file", modeExecutable: "file", modeDir: "dir", modeSymlink: "symlink"}[e.mode],
		"name": path.Base(e.path), "path": e.path, "sha": e.sha, "size": len(r.git().blobs[e.sha]),
		"url": self, "git_url": nil, "html_url": nil, "download_url": nil, "_links": object{"self": self, "git": nil, "html": nil},
	}
}
