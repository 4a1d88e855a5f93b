// Package delegate lets an org add controls in its own .plumbline repository, once an owner has confirmed that.
package delegate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/edge/source"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/checkrun"
	"github.com/plumbline-app/plumbline/internal/github/gitfs"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	repoName = ".plumbline"
	// task also stands in for a control in notices.
	task = "delegate"
)

// plural is what messages call the controls that an org may add.
func plural(env reconcile.Env) string { return env.Kinds.Delegable().Plural() }

func lastGood(env reconcile.Env) string {
	return " The org's last good " + plural(env) + ", and the central policy, still hold."
}

// confirmed is the id of the repository that an owner has vouched for.
const confirmed store.Note[int64] = "delegate_repo"

// progress is how far the confirmed repository has been read.
type progress struct {
	Trail gitfs.Trail `json:"trail"`
	// Fault is what is wrong at the tip.
	Fault string `json:"fault,omitempty"`
	// Good is the newest commit that had no fault.
	Good string `json:"good,omitempty"`
}

const progressNote store.Note[progress] = "delegate_progress"

// Extension is the task that follows each org's own repository. Where the policy does not delegate it sends no request.
func Extension() reconcile.Extension {
	return reconcile.Extension{Task: task, Priority: store.Routine, OnPoll: true, ReadsPolicy: true, Run: follow}
}

func workItem(org int64) store.WorkItem { return work.NewItem(org, task, store.Routine) }

// AfterPush returns the work that follows a push to a repository's default branch.
func AfterPush(ctx context.Context, q store.Queries, org, repo int64, name string) ([]store.WorkItem, error) {
	id, err := confirmed.Get(ctx, q, org)
	if id != repo && !strings.EqualFold(name, repoName) {
		return nil, err
	}
	return []store.WorkItem{workItem(org)}, err
}

// Confirm takes an owner's word that a repository speaks for the org. It returns the answer to give, or "" if
// there was nothing to confirm.
func Confirm(ctx context.Context, env reconcile.Env, repo control.Repo, by string) (string, error) {
	org := env.Org()
	id, err := confirmed.Get(ctx, env.Store.Queries, org.ID)
	if err != nil || id == repo.ID || !env.OrgPolicy().Delegate {
		return "", err
	}
	if offered, err := candidate(ctx, env); offered != repo.ID || err != nil {
		return "", err
	}
	err = env.Store.Update(ctx, func(tx *store.Tx) error {
		place := plan.Place{Org: org.Login, Repo: repo.Name, RepoID: repo.ID, Control: task}
		entry := store.Entry{Type: store.Confirmed, Place: place, By: by}
		return errors.Join(confirmed.Put(ctx, tx, org.ID, repo.ID), env.Record(ctx, tx, org.ID, entry),
			tx.Enqueue(ctx, workItem(org.ID)))
	})
	return "**This repository is confirmed.** " +
		"From now on, whoever can push to its default branch can add " + plural(env) + " for " + escape.Code(org.Login) +
		" in `plumbline.yml`, so protect that branch.\n\n" +
		"Nothing else was applied. For held or manual changes, comment `/plumbline apply org` again.", err
}

// candidate returns the id of the org's .plumbline if that has a file of the org's own, or else 0.
func candidate(ctx context.Context, env reconcile.Env) (int64, error) {
	repo, commit, err := readTip(ctx, env, 0)
	if isOutOfReach(err) {
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	if central, err := source.IsPolicyRoot(ctx, env.Store.Queries, repo.ID); central || err != nil {
		return 0, err
	}
	files := repo.At(ctx, commit, ".")
	for _, name := range []string{"plumbline.yml", "plumbline.yaml"} {
		if _, err := fs.ReadFile(files, name); !errors.Is(err, fs.ErrNotExist) {
			return repo.ID, files.Err()
		}
	}
	return 0, nil
}

var errLeft = errors.New("it has left the org")

func readTip(ctx context.Context, env reconcile.Env, id int64) (repo gitfs.Repo, commit string, err error) {
	if repo, err = gitfs.Find(ctx, env.GitHub(), env.Org().Login, repoName, id); err != nil {
		return repo, "", err
	}
	if repo.Owner.ID != env.Org().ID {
		return repo, "", errLeft
	}
	commit, err = repo.Tip(ctx)
	return repo, commit, err
}

func isOutOfReach(err error) bool {
	return errors.Is(err, errLeft) || errors.Is(err, gitfs.ErrEmpty) || github.IsNotFound(err) || github.IsForbidden(err)
}

func follow(ctx context.Context, env reconcile.Env, item store.WorkItem) (next queue.Next, err error) {
	if !env.OrgPolicy().Delegate {
		return next, env.SetNotice(ctx, task, plan.OK, "")
	}
	id, err := confirmed.Get(ctx, env.Store.Queries, item.Org)
	if err != nil {
		return next, err
	}
	if id == 0 {
		return next, askForConfirmation(ctx, env)
	}
	known, err := progressNote.Get(ctx, env.Store.Queries, item.Org)
	if err != nil {
		return next, err
	}
	repo, commit, err := readTip(ctx, env, id)
	switch {
	case isOutOfReach(err):
		return next, env.SetNotice(ctx, task, plan.Unknown,
			"The org's confirmed `.plumbline` repository cannot be read. Bring it back, or have an owner "+
				"confirm a new one with `/plumbline apply org` there."+lastGood(env)+" ("+err.Error()+")")
	case err != nil:
		return next, err
	case known.Trail.GoesBack(commit) && item.Cursor != commit:
		return queue.Next{Cursor: commit, At: time.Now().Add(gitfs.Lag)}, nil
	case known.Trail.Tip() != commit:
		if known, err = loadCommit(ctx, env, repo, known, commit); err != nil {
			return next, err
		}
	}
	if known.Fault != "" {
		return next, env.SetNotice(ctx, task, plan.Unknown, "Mend the org's own policy in `.plumbline`: "+known.Fault+"."+lastGood(env))
	}
	return next, reportNameClashes(ctx, env)
}

// askForConfirmation tells owners what they would confirm, before they comment in that repository for another reason.
func askForConfirmation(ctx context.Context, env reconcile.Env) error {
	offered, err := candidate(ctx, env)
	if err != nil {
		return err
	}
	message := ""
	if offered != 0 {
		message = "The org's `.plumbline` repository has " + plural(env) + " of its own, " +
			"which are ignored until an owner comments `/plumbline apply org` there. " +
			"Check first who created it and who can push to it."
	}
	return env.SetNotice(ctx, task, plan.OK, message)
}

// loadCommit stores the org's own policy at a new tip, unless it is bad, and says which on the commit.
func loadCommit(ctx context.Context, env reconcile.Env, repo gitfs.Repo, before progress, commit string) (progress, error) {
	org, known := env.Org().ID, progress{Trail: before.Trail.To(commit), Good: cmp.Or(before.Good, before.Trail.Tip())}
	files := repo.At(ctx, commit, ".")
	own, problems := env.Kinds.Delegable().LoadOwn(files)
	if files.Err() != nil {
		return known, files.Err()
	}
	var modes map[string]policy.Mode
	if problems.Err() == nil {
		last, incomplete, err := lastModes(ctx, env, repo, known.Good, commit, own)
		if err != nil {
			return known, err
		}
		if incomplete {
			problems = append(problems, source.IncompleteHistory("plumbline.yml"))
		}
		modes, known.Good = last, commit
	}
	result := checkrun.New(checkrun.Success, "The org's own "+plural(env)+" are valid",
		"The report issue lists what is held or out of line.\n").With(".", problems)
	if err := problems.Err(); err != nil {
		first, _, _ := strings.Cut(err.Error(), "\n")
		known.Fault = prose.Cut(first, 300)
		result = checkrun.Invalid(".", problems, "**Nothing from this commit is in force.**"+lastGood(env))
	}
	if err := checkrun.Put(ctx, repo, commit, task, result); err != nil && !github.IsPermanent(err) {
		return known, err
	}
	return known, env.Store.Update(ctx, func(tx *store.Tx) error {
		if err := progressNote.Put(ctx, tx, org, known); err != nil || known.Fault != "" {
			return err
		}
		return errors.Join(planner.OwnPolicy.Put(ctx, tx, org, control.JSON(own)), planner.OwnLastModes.Put(ctx, tx, org, modes),
			tx.Enqueue(ctx, work.Poll(org)))
	})
}

func reportNameClashes(ctx context.Context, env reconcile.Env) error {
	own, err := planner.ReadOwnPolicy(ctx, env.Store.Queries, env.Kinds, env.Org().ID)
	if err != nil {
		return err
	}
	var names []string
	for _, c := range own.Controls() {
		if planner.IsCentral(env.Controls(), c.ID) {
			names = append(names, fmt.Sprintf("%q", c.Name))
		}
	}
	if len(names) == 0 {
		return env.SetNotice(ctx, task, plan.OK, "")
	}
	return env.SetNotice(ctx, task, plan.Drifted, "The org's own policy in `.plumbline` uses names of central "+
		plural(env)+", and those entries are ignored. Rename "+prose.List(names, 5)+".")
}
