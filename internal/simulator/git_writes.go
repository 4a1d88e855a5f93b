package simulator

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strings"
)

func (s *Sim) gitWriteRoutes() {
	write := func(method, suffix string, handle func(*call) reply) {
		s.route(method+" "+repoPattern+"/git"+suffix, needs("contents", "write"), func(c *call) reply {
			if len(c.repo.git().refs) == 0 {
				return failure(http.StatusConflict, "Git Repository is empty.")
			}
			return handle(c)
		})
	}
	write("POST", "/trees", createTree)
	write("POST", "/commits", createCommit)
	write("POST", "/refs", createRef)
	write("PATCH", "/refs/{ref...}", withBranch(updateRef))
	write("DELETE", "/refs/{ref...}", withBranch(deleteRef))
}

// recordProposals has only the App's own branches and open pull requests, since what people push is no configuration.
func (r *Repo) recordProposals(record recorder) {
	for ref, tip := range r.git().refs {
		if name, isBranch := strings.CutPrefix(ref, branchRefs); isBranch && tip.author == r.sim.app.bot {
			record("branches/"+name, tip.tree)
		}
	}
	for _, p := range r.pulls() {
		if p.issue.isOpen() && p.issue.author == r.sim.app.bot {
			record("pulls/"+p.headRef, p.baseRef)
		}
	}
}

func unprocessable(message string) reply { return failure(http.StatusUnprocessableEntity, message) }

// filesOf returns the files below a tree, by whole path.
func (g *gitState) filesOf(tree string) map[string]treeEntry {
	files := map[string]treeEntry{}
	for _, entry := range g.list(tree, "", true) {
		if entry.mode != modeDir {
			files[entry.path] = entry
		}
	}
	return files
}

func (c *call) mayNotWrite(path string) bool {
	return strings.HasPrefix(path, ".github/workflows/") && c.installation() != nil && !c.can("workflows", "write")
}

// refuseWorkflow is a 403 that does not say which permission is missing.
func (c *call) refuseWorkflow() reply {
	c.answerWith.Set("X-Accepted-GitHub-Permissions", "contents=write")
	return forbidden("Resource not accessible by integration")
}

// createTree leaves out every file that it is not given, unless there is a base_tree.
func createTree(c *call) reply {
	in, err := c.decodeObject(keys{"base_tree": aString().optional(), "tree": aList(anObject(keys{
		"path": aString().required(), "mode": anyOf(modeFile, modeExecutable, modeSymlink).required(), "type": anyOf("blob").optional(),
		"sha": aString().orNull().optional(), "content": aString().optional(),
	})).required()})
	if err != nil {
		return malformed(err)
	}
	g, base := c.repo.git(), as[string](in["base_tree"])
	if base != "" && g.trees[base] == nil {
		return unprocessable("base_tree is not a valid tree oid")
	}
	files := g.filesOf(base)
	for _, given := range listOf[object](in["tree"]) {
		entry := treeEntry{as[string](given["path"]), as[string](given["mode"]), as[string](given["sha"])}
		content, isInline := given["content"].(string)
		_, hasSHA := given["sha"]
		_, isKnown := g.blobs[entry.sha]
		switch {
		case c.mayNotWrite(entry.path):
			return c.refuseWorkflow()
		case isInline == hasSHA:
			return unprocessable("Must supply either tree.sha or tree.content.")
		case isInline:
			entry.sha = objectName("blob", content)
			g.blobs[entry.sha], files[entry.path] = content, entry
		case entry.sha == "":
			delete(files, entry.path)
		case !isKnown:
			return unprocessable("tree.sha " + entry.sha + " is not a valid blob")
		default:
			files[entry.path] = entry
		}
	}
	sha := g.storeTree(slices.Collect(maps.Values(files)))
	return created(c.repo.treeJSON(sha, g.trees[sha], false))
}

// createCommit signs an App's commit, but only if the author, the committer and the signature are all left to GitHub.
func createCommit(c *call) reply {
	in, err := c.decodeObject(keys{
		"message": aString().required(), "tree": aString().required(), "parents": aList(aString()).optional(),
		"author": anObject(nil).optional(), "committer": anObject(nil).optional(), "signature": aString().optional(),
	})
	if err != nil {
		return malformed(err)
	}
	g, tree := c.repo.git(), as[string](in["tree"])
	parents := mapped(listOf[string](in["parents"]), func(sha string) *commit { return g.commits[sha] })
	if g.trees[tree] == nil || slices.Contains(parents, nil) {
		return unprocessable("Tree or parent SHA does not exist")
	}
	made := c.repo.newCommit(c.actor, as[string](in["message"]), g.filesOf(tree), parents...)
	if c.installation() != nil && in["author"] == nil && in["committer"] == nil && in["signature"] == nil {
		made.signer = c.sim.user("web-flow")
	}
	return created(c.repo.gitCommitJSON(made))
}

func createRef(c *call) reply {
	in, err := c.decodeObject(keys{"ref": aString().required(), "sha": aString().required()})
	if err != nil {
		return malformed(err)
	}
	ref, to := as[string](in["ref"]), c.repo.git().commits[as[string](in["sha"])]
	branch, isBranch := strings.CutPrefix(ref, branchRefs)
	switch {
	case !isBranch || strings.ContainsAny(branch, ` ~^:?*[\`) || strings.Contains(branch, "..") || strings.Contains(ref, "/."):
		return unprocessable(ref + " is not a valid ref name.")
	case to == nil:
		return unprocessable("Object does not exist")
	case c.repo.branch(branch) != nil:
		return unprocessable("Reference already exists")
	}
	c.repo.moveBranch(branch, to, c.actor)
	return created(c.repo.refJSON(ref))
}

func withBranch(handle func(c *call, branch string) reply) func(*call) reply {
	return func(c *call) reply {
		branch, isBranch := strings.CutPrefix("refs/"+c.param("ref"), branchRefs)
		if !isBranch || c.repo.branch(branch) == nil {
			return unprocessable("Reference does not exist")
		}
		return handle(c, branch)
	}
}

func updateRef(c *call, branch string) reply {
	in, err := c.decodeObject(keys{"sha": aString().required(), "force": aBoolean().or(false)})
	if err != nil {
		return malformed(err)
	}
	from, to := c.repo.branch(branch), c.repo.git().commits[as[string](in["sha"])]
	isRefused := func(change fileChange) bool { return c.mayNotWrite(change.path) }
	switch {
	case to == nil:
		return unprocessable("Object does not exist")
	case in["force"] == false && len(from.since(to)) > 0:
		return unprocessable("Update is not a fast forward")
	case c.sim.opts.Quirks.BranchMovesNeedWorkflows && slices.ContainsFunc(diff(from, to), isRefused):
		return c.refuseWorkflow()
	}
	c.repo.moveBranch(branch, to, c.actor)
	if p := c.repo.openPullOf(branch); p != nil && len(p.head.since(p.base)) == 0 {
		p.issue.setState("closed", c.actor) // GitHub closes a pull request that has no commit left.
	}
	return ok(c.repo.refJSON(branchRefs + branch))
}

func deleteRef(c *call, branch string) reply {
	r, tip := c.repo, c.repo.branch(branch)
	if branch == r.defaultBranch {
		return unprocessable("Cannot delete the default branch")
	}
	if p := r.openPullOf(branch); p != nil {
		p.issue.setState("closed", c.actor)
	}
	delete(r.git().refs, branchRefs+branch)
	r.org.emit(event{name: "push", repo: r, sender: c.actor, fields: func() object {
		return object{
			"ref": branchRefs + branch, "before": tip.sha, "after": noCommit, "base_ref": nil, "pusher": object{"name": c.actor.login},
			"created": false, "deleted": true, "forced": false, "compare": r.webURL() + "/compare/" + tip.sha + "..." + noCommit,
			"commits": []object{}, "head_commit": nil,
		}
	}})
	return noContent()
}

func (r *Repo) openPullOf(branch string) *Pull {
	return first(r.pulls(), func(p *Pull) bool { return p.issue.isOpen() && p.headRepo == r && p.headRef == branch })
}

func createPull(c *call) reply {
	in, err := c.decodeObject(keys{
		"title": textUpTo(maxTitle).notBlank().required(), "body": textUpTo(maxBody).optional(),
		"head": aString().required(), "base": aString().required(),
	})
	if err != nil {
		return malformed(err)
	}
	r := c.repo
	p := &Pull{headRepo: r, headRef: strings.TrimPrefix(as[string](in["head"]), r.org.login+":"), baseRef: as[string](in["base"])}
	switch head, base := r.branch(p.headRef), r.branch(p.baseRef); {
	case head == nil || base == nil:
		return invalidField("PullRequest", "head", "The head or the base is not a branch")
	case r.openPullOf(p.headRef) != nil:
		return invalidField("PullRequest", "head", "A pull request already exists for "+r.org.login+":"+p.headRef+".")
	case len(head.since(base)) == 0:
		return invalidField("PullRequest", "head", "No commits between "+p.baseRef+" and "+p.headRef)
	}
	p.open(r.addIssue(c.actor, as[string](in["title"]), as[string](in["body"])))
	return created(p.json())
}

func updatePull(c *call, p *Pull) reply {
	var in struct{ State string }
	_ = c.decode(&in) // updateIssue answers a malformed body.
	if in.State == "open" && (p.mergedBy != nil || p.headRepo.branch(p.headRef) == nil) {
		return invalidField("PullRequest", "state", "state cannot be changed. It is merged, or its branch has been deleted.")
	}
	if answer := updateIssue(c, p.issue); answer.status != http.StatusOK {
		return answer
	}
	return ok(p.json())
}

// Pulls returns the repository's pull requests, open or closed, oldest first.
func (r *Repo) Pulls() []*Pull {
	defer r.sim.reading()()
	return r.pulls()
}

// Branch returns the name of the branch that the pull request would merge.
func (p *Pull) Branch() string { return p.headRef }

// IsOpen reports whether the pull request is neither closed nor merged.
func (p *Pull) IsOpen() bool {
	defer p.headRepo.sim.reading()()
	return p.issue.isOpen()
}

// File returns a file's content on a branch, which defaults to the default one. It is "" if there is no such file.
func (r *Repo) File(branch, path string) string {
	defer r.sim.reading()()
	if tip := r.branch(cmp.Or(branch, r.defaultBranch)); tip != nil {
		return r.git().blobs[tip.files[path].sha]
	}
	return ""
}
