package simulator

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

const (
	maxPullFiles = 3000
	// testMergeLife is how long a test merge outlasts changes to the base branch that leave the merge base as it is.
	testMergeLife = 12 * time.Hour
)

// A Pull is a pull request. Its conversation is the issue of the same number.
type Pull struct {
	Number int

	issue            *issue
	headRepo         *Repo
	headRef, baseRef string
	head, base       *commit
	mergeCommit      *commit // a trial while it is open; nil for a conflict
	mergedBy         *account
}

// A PullSpec describes a new pull request.
type PullSpec struct {
	Branch      string
	Fork        *Repo  // where Branch is, if not in the repository itself
	Base        string // default: the default branch
	By          string // default Owner
	Title, Body string
}

// OpenPull opens a pull request for a branch that exists. Later commits to that branch update it.
func (r *Repo) OpenPull(spec PullSpec) *Pull {
	defer r.sim.writing()()
	p := &Pull{headRepo: cmp.Or(spec.Fork, r), headRef: spec.Branch, baseRef: cmp.Or(spec.Base, r.defaultBranch)}
	if p.headRepo.branch(p.headRef) == nil || r.branch(p.baseRef) == nil {
		r.sim.opts.Misuse(fmt.Errorf("simulator: a pull request needs the branches %q and %q", p.headRef, p.baseRef))
		return p
	}
	p.open(r.addIssue(r.sim.user(cmp.Or(spec.By, Owner)), cmp.Or(spec.Title, spec.Branch), spec.Body))
	return p
}

func (p *Pull) open(conversation *issue) {
	p.issue, p.Number, conversation.pull = conversation, conversation.Number, p
	p.refresh()
	p.announce("opened", p.issue.author, nil)
}

// Head returns the SHA of the pull request's latest commit.
func (p *Pull) Head() string {
	defer p.headRepo.sim.reading()()
	return p.head.sha
}

// Merge merges the pull request as Owner, and returns the SHA of the merge commit.
func (p *Pull) Merge() string {
	r := p.issue.repo
	defer r.sim.writing()()
	by := r.sim.defaultOwner()
	p.refresh()
	if p.mergeCommit == nil || !p.issue.isOpen() {
		r.sim.opts.Misuse(fmt.Errorf("simulator: pull request %d is closed or has a conflict", p.Number))
		return ""
	}
	p.mergeCommit, p.mergedBy = r.merge(p.base, p.head, by, fmt.Sprintf("Merge pull request #%d from %s", p.Number, p.headRef)), by
	p.issue.setState("closed", by)
	r.moveBranch(p.baseRef, p.mergeCommit, by)
	return p.mergeCommit.sha
}

func (p *Pull) refresh() {
	r := p.issue.repo
	p.head, p.base = p.headRepo.branch(p.headRef), r.branch(p.baseRef)
	p.mergeCommit = r.merge(p.base, p.head, p.issue.author, "Merge "+p.head.sha+" into "+p.base.sha)
	refs, prefix := r.git().refs, fmt.Sprintf("refs/pull/%d/", p.Number)
	refs[prefix+"head"], refs[prefix+"merge"] = p.head, p.mergeCommit
}

func (r *Repo) pulls() []*Pull {
	pulls := filtered(stateOf[issues](r).all, func(i *issue) bool { return i.pull != nil })
	return mapped(pulls, func(i *issue) *Pull { return i.pull })
}

// followBranchInPulls updates the open pull requests that a branch is part of. Only a new head makes an event.
func (r *Repo) followBranchInPulls(branch string, tip *commit, by *account) {
	pulls := r.pulls()
	if r.forkOf != nil {
		pulls = append(pulls, r.forkOf.pulls()...)
	}
	for _, p := range pulls {
		switch before := p.head.sha; {
		case !p.issue.isOpen():
		case p.headRepo == r && p.headRef == branch:
			p.refresh()
			p.announce("synchronize", by, object{"before": before, "after": tip.sha})
		case p.issue.repo == r && p.baseRef == branch && !p.keepsTestMerge(tip):
			p.refresh()
		}
	}
}

// keepsTestMerge reports whether the test merge stays as it is when the base branch moves. Reading never renews it.
func (p *Pull) keepsTestMerge(base *commit) bool {
	return p.mergeCommit != nil && time.Since(p.mergeCommit.at) < testMergeLife &&
		mergeBase(base, p.head) == mergeBase(p.base, p.head)
}

func (p *Pull) announce(action string, by *account, fields object) {
	r := p.issue.repo
	r.org.emit(event{name: "pull_request", action: action, repo: r, sender: by, fields: func() object {
		return merged(fields, object{"number": p.Number, "pull_request": p.json()})
	}})
}

func (p *Pull) files() []fileChange { return diff(mergeBase(p.base, p.head), p.head) }

func (p *Pull) url() string { return fmt.Sprintf("%s/pulls/%d", p.issue.repo.apiURL(), p.Number) }

func (p *Pull) json() object {
	r, self, web := p.issue.repo, p.url(), p.issue.webURL()
	side := func(repo *Repo, ref string, tip *commit) object {
		return object{
			"label": repo.org.login + ":" + ref, "ref": ref, "sha": tip.sha,
			"user": r.sim.userJSON(repo.org.account), "repo": repo.json(installationView),
		}
	}
	out := merged(p.issue.sharedJSON(), object{
		"url": self, "diff_url": web + ".diff", "patch_url": web + ".patch", "draft": false, "auto_merge": nil,
		"head": side(p.headRepo, p.headRef, p.head), "base": side(r, p.baseRef, p.base),
		"merged": false, "merged_at": nil, "merged_by": nil, "merge_commit_sha": nil, "mergeable": false, "mergeable_state": "dirty",
		"review_comments": 0, "maintainer_can_modify": false, "requested_reviewers": []object{}, "requested_teams": []object{},
		"commits": len(p.head.since(p.base)), "additions": 0, "deletions": 0, "changed_files": len(p.files()),
	})
	links := object{"self": object{"href": self}, "html": object{"href": web}}
	for name, href := range map[string]string{
		"issue": p.issue.url(), "comments": p.issue.url() + "/comments",
		"commits": self + "/commits", "review_comments": self + "/comments",
		"review_comment": r.apiURL() + "/pulls/comments{/number}", "statuses": r.apiURL() + "/statuses/" + p.head.sha,
	} {
		out[name+"_url"], links[name] = href, object{"href": href}
	}
	out["_links"] = links
	if p.mergeCommit != nil {
		out["merge_commit_sha"], out["mergeable"], out["mergeable_state"] = p.mergeCommit.sha, true, "clean"
	}
	if p.mergedBy != nil {
		out["merged"], out["merged_at"], out["merged_by"] = true, timestamp(p.issue.closed), r.sim.userJSON(p.mergedBy)
		out["mergeable"], out["mergeable_state"] = nil, "unknown"
	}
	return out
}

func (s *Sim) pullRoutes() {
	read, write := needs("pull_requests", "read"), needs("pull_requests", "write")
	s.route("POST /repos/{owner}/{repo}/pulls", write, createPull)
	s.route("PATCH /repos/{owner}/{repo}/pulls/{pull_number}", write, withPull(updatePull))
	s.route("GET /repos/{owner}/{repo}/pulls", read, func(c *call) reply {
		pulls := filtered(c.repo.pulls(), func(p *Pull) bool {
			return c.asksForState(p.issue) && c.allows("base", p.baseRef) && c.allows("head", p.headRepo.org.login+":"+p.headRef)
		})
		slices.Reverse(pulls)
		return ok(page(c, pulls, (*Pull).json))
	})
	s.route("GET /repos/{owner}/{repo}/pulls/{pull_number}", read, withPull(func(_ *call, p *Pull) reply { return ok(p.json()) }))
	s.route("GET /repos/{owner}/{repo}/pulls/{pull_number}/files", read, withPull(func(c *call, p *Pull) reply {
		files := p.files()
		return ok(page(c, files[:min(len(files), maxPullFiles)], c.repo.fileChangeJSON))
	}))
}

func withPull(handle func(*call, *Pull) reply) func(*call) reply {
	return func(c *call) reply {
		if i := c.repo.issue(int(c.id("pull_number"))); i != nil && i.pull != nil {
			return handle(c, i.pull)
		}
		return notFound()
	}
}
