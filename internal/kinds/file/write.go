package file

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
)

// writesPerPull counts a tree, a commit, a branch and the pull request.
const writesPerPull = 4

const pullBody = `This organization's policy asks for %s here, under the control %s.

Plumbline updates this pull request when the policy's version of the file changes, unless you have pushed to the branch.
If you close this unmerged, it reports that, and opens another only when its version of the file changes.`

var errOvertaken = &control.Problem{
	Status: plan.Drifted, Passing: true, Message: "The file, its branch or its pull request has changed since this was planned.",
}

// Apply withdraws a pull request if the change has no After, opens one if it has no Before, and otherwise updates one.
func (kind) Apply(ctx context.Context, clients *control.Clients, s input, change plan.Change) (applied, error) {
	withdraws, body := len(change.After) == 0, change.After
	if withdraws {
		body = change.Before
	} else {
		release, later := clients.GitHub.ReserveContent(writesPerPull)
		if release == nil {
			return applied{}, &control.Problem{Status: plan.Pending, Until: later,
				Message: "The pull request waits for its turn, because GitHub limits how many can be opened in an hour."}
		}
		defer release()
	}
	var want offer
	if err := json.Unmarshal(body, &want); err != nil {
		return applied{}, err
	}
	// The plan may be minutes old, and people work in these branches.
	ctx = github.WithoutCache(ctx)
	w := writer{repository: repository{clients.GitHub, s.Target}, want: want, content: s.Spec.Content}
	if err := w.read(ctx); err != nil {
		return applied{}, err
	}
	if withdraws {
		note, err := w.withdraw(ctx)
		return applied{Note: note}, err
	}
	err := w.propose(ctx, len(change.Before) > 0)
	return applied{Memory: memory{Proposed: want.Blob}, Note: w.note}, err
}

// writer makes one change. It writes to no branch but the file's own, and never forces a push.
type writer struct {
	repository
	want offer
	// content is the policy's. An undo wants an earlier one, which the repository still has.
	content  string
	base     defaultBranch
	proposal proposal
	note     string
}

func (w *writer) read(ctx context.Context) (err error) {
	w.base, err = w.readDefaultBranch(ctx, w.want.Path)
	if err == nil && !w.base.isEmpty {
		w.proposal, err = w.readProposal(ctx, w.base, w.want.Path)
	}
	return err
}

// propose goes on from wherever an earlier attempt stopped.
func (w *writer) propose(ctx context.Context, updates bool) error {
	p := w.proposal
	isDeclined := p.wasClosed() && p.declined.Blob == w.want.Blob
	if !p.isUntouched || isDeclined || updates && !p.isOpen() || w.base.obstacle != "" || w.base.file.SHA != w.want.Replaces {
		return errOvertaken
	}
	switch {
	case p.isOpen() && p.offered == w.want:
		return nil
	case p.isOpen():
		return w.advanceBranch(ctx)
	case p.offered != w.want:
		if err := w.startBranch(ctx); err != nil {
			return err
		}
	}
	return w.send(ctx, http.MethodPost, "/pulls", map[string]string{
		"title": w.want.title(), "head": p.branch, "base": w.base.name,
		"body": fmt.Sprintf(pullBody, escape.Code(w.want.Path), escape.Code(w.ID)),
	})
}

// startBranch replaces any branch that an earlier pull request has left.
func (w *writer) startBranch(ctx context.Context) error {
	commit, err := w.commit(ctx, w.base.head)
	if err == nil && w.proposal.tip != "" {
		err = w.deleteBranch(ctx)
	}
	if err != nil {
		return err
	}
	return w.send(ctx, http.MethodPost, "/git/refs", map[string]string{"ref": "refs/heads/" + w.proposal.branch, "sha": commit})
}

// advanceBranch adds a commit. That is a fast-forward, so GitHub itself refuses it if someone has just pushed.
func (w *writer) advanceBranch(ctx context.Context) error {
	parents := []string{w.proposal.tip}
	if w.proposal.offered.Replaces != w.want.Replaces {
		// The file has changed on the default branch too. Only a merge ends that conflict.
		parents = append(parents, w.base.head)
	}
	commit, err := w.commit(ctx, parents...)
	if err != nil {
		return err
	}
	return w.send(ctx, http.MethodPatch, "/git/refs/heads/"+w.proposal.branch, map[string]any{"sha": commit, "force": false})
}

type gitCommit struct {
	SHA          string    `json:"sha"`
	Tree         gitObject `json:"tree"`
	Verification struct {
		Verified bool `json:"verified"`
	} `json:"verification"`
}

// commit makes a commit that has the wanted file, and all the other files of its last parent.
func (w *writer) commit(ctx context.Context, parents ...string) (string, error) {
	parent, err := github.Get[gitCommit](ctx, w.client, w.Path()+github.Path("/git/commits/%s", parents[len(parents)-1]))
	if err != nil {
		return "", err
	}
	if parent.Tree.SHA == "" {
		// Without base_tree, the commit would delete every other file.
		return "", errors.New("GitHub shows a commit without its tree")
	}
	file := map[string]string{"path": w.want.Path, "type": "blob", "mode": modeFile}
	if w.base.file.Mode == modeExecutable {
		file["mode"] = modeExecutable
	}
	if blobOf(w.content) == w.want.Blob {
		file["content"] = w.content
	} else {
		file["sha"] = w.want.Blob
	}
	tree, err := github.Create[gitObject](ctx, w.client, http.MethodPost, w.Path()+"/git/trees",
		map[string]any{"base_tree": parent.Tree.SHA, "tree": []map[string]string{file}})
	if err != nil {
		return "", explainForbidden(err, isWorkflow(w.want.Path))
	}
	// GitHub signs the commit only if it names no author and no committer.
	made, err := github.Create[gitCommit](ctx, w.client, http.MethodPost, w.Path()+"/git/commits",
		map[string]any{"message": w.want.commitMessage(), "tree": tree.SHA, "parents": parents})
	if !made.Verification.Verified {
		w.note = "GitHub did not sign the commit."
	}
	return made.SHA, err
}

func (w *writer) withdraw(ctx context.Context) (note string, err error) {
	p := w.proposal
	if !p.isOpen() {
		return "", &control.Problem{Status: plan.Drifted, Passing: true,
			Message: "The pull request is no longer open. If it was merged, revert it on GitHub."}
	}
	err = w.send(ctx, http.MethodPatch, fmt.Sprint("/pulls/", p.pull.Number),
		map[string]string{"state": "closed", "title": fmt.Sprintf("%.240s%s", p.pull.Title, withdrawnSuffix)})
	if err != nil {
		return "", err
	}
	if !p.isUntouched {
		return "The branch is kept, because someone has pushed to it.", nil
	}
	err = w.deleteBranch(ctx)
	if control.IsLasting(err) {
		return fmt.Sprintf("The branch could not be deleted. (%v)", err), nil
	}
	return "", err
}

// deleteBranch looks once more, since GitHub cannot make a deletion depend on the branch's tip.
func (w *writer) deleteBranch(ctx context.Context) error {
	tip, err := w.readTip(ctx, w.proposal.branch)
	if err != nil {
		return err
	}
	if tip != w.proposal.tip {
		return errOvertaken
	}
	return w.client.Send(ctx, http.MethodDelete, w.Path()+"/git/refs/heads/"+w.proposal.branch, nil)
}

func (w *writer) send(ctx context.Context, method, suffix string, body any) error {
	_, err := github.Create[struct{}](ctx, w.client, method, w.Path()+suffix, body)
	// A branch that is moved across other people's changes to workflows may need their permission too.
	return explainForbidden(err, method == http.MethodPatch && suffix == "/git/refs/heads/"+w.proposal.branch)
}

// explainForbidden names the permission for workflows, which GitHub's own refusal does not.
func explainForbidden(err error, mayConcernWorkflow bool) error {
	refusal, is := errors.AsType[*github.Error](err)
	if !is || !mayConcernWorkflow || refusal.Needs == "" {
		return err
	}
	return &control.Problem{Status: plan.Drifted, Message: "To commit this, Plumbline needs both `contents: write` and " +
		"`workflows: write`. Add them to the App, and have an owner of the org accept them."}
}
