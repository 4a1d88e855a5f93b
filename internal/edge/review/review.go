// Package review puts a check on each pull request of the policy's repository: whether the policy is valid,
// and what merging it would change.
//
// A task of the App opens and completes the check. The reading in between can take many minutes, so it runs
// beside the queue, under a lease in the store; if its process dies, the task starts it again.
package review

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/edge/source"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/checkrun"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	task = "review"
	// keyPrefix starts the external id of a pull request's check.
	keyPrefix = "pull/"

	lease       = 15 * time.Second
	mostStarts  = 2
	longestWork = 30 * time.Minute
)

// job is the review of one commit of a pull request. It is stored until its check is complete.
type job struct {
	Pull   int    `json:"pull"`
	Commit string `json:"commit"`
	// Key is the check's external id.
	Key string `json:"key"`
	// Starts counts the workers that the job has had, and Beat is the last sign of life of the latest.
	Starts int       `json:"starts"`
	Beat   time.Time `json:"beat"`
	// Private is set if the repository was so when the work started.
	Private bool     `json:"private"`
	Result  *outcome `json:"result,omitempty"`
}

// outcome is what a check says, with the holds that it shows.
type outcome struct {
	checkrun.Result
	Shows []store.DisplayedHolds `json:"shows,omitempty"`
}

func note(pull int) store.Note[job] { return store.Note[job](task + "/" + strconv.Itoa(pull)) }

// WorkItem is the work that reviews a pull request. Each delivery that causes it gives a new check.
func WorkItem(pull int) store.WorkItem {
	return store.WorkItem{WorkKey: store.WorkKey{Org: store.App, Task: task, Resource: strconv.Itoa(pull)}, Priority: store.Repair}
}

// OfCommit is the work that reviews the pull requests whose head is a commit. No event names those from a fork.
func OfCommit(commit string) store.WorkItem {
	item := WorkItem(0)
	item.Family = commit
	return item
}

// PullOf returns the pull request that a check's external id stands for, or 0.
func PullOf(externalID string) int {
	rest, _ := strings.CutPrefix(externalID, keyPrefix)
	number, _, _ := strings.Cut(rest, "/")
	pull, _ := strconv.Atoi(number)
	return pull
}

// Config is what a reviewer works with.
type Config struct {
	Store     *store.Store
	Kinds     []control.Driver
	Source    *source.Source
	Revisions revision.Reader
	Planner   *planner.Planner
	Log       zerolog.Logger
}

// Reviewer reviews pull requests.
type Reviewer struct {
	Config
	jobs chan job
	// validating and previewing bound the reviews that are at each stage.
	validating, previewing chan struct{}
}

// New returns a reviewer. It needs both its [Reviewer.Extension] and [Reviewer.Run].
func New(config Config) *Reviewer {
	return &Reviewer{
		Config: config, jobs: make(chan job, 16), validating: make(chan struct{}, 4), previewing: make(chan struct{}, 2),
	}
}

// Extension is the task that writes the checks.
func (r *Reviewer) Extension() reconcile.Extension {
	return reconcile.Extension{Task: task, Priority: store.Repair, App: true, Run: r.attend}
}

func (r *Reviewer) attend(ctx context.Context, _ reconcile.Env, item store.WorkItem) (next queue.Next, err error) {
	pull, _ := strconv.Atoi(item.Resource)
	switch {
	case item.Resource == queued:
		err = r.checkQueued(ctx, item.Family)
	case pull == 0:
		next.Then, err = r.pullsAt(ctx, item.Family, item.Cause)
	default:
		next, err = r.advance(ctx, pull, item.Cause.Delivery)
	}
	if limit, limited := errors.AsType[*github.RateLimitError](err); limited {
		// The limit is one installation's, and must not stop the App's other tasks. A cursor keeps the cause.
		return queue.Next{Cursor: "waiting", At: limit.Until}, nil
	}
	if github.IsPermanent(err) || errors.Is(err, source.ErrNoRepository) {
		zerolog.Ctx(ctx).Warn().Err(err).Int("pull", pull).
			Msg("cannot check a pull request; the App needs `pull_requests: read` and `checks: write`")
		return queue.Next{}, r.forget(ctx, pull)
	}
	return next, err
}

func (r *Reviewer) pullsAt(ctx context.Context, commit string, cause store.Cause) (items []store.WorkItem, err error) {
	repo, err := r.Source.Open(ctx)
	if err != nil {
		return nil, err
	}
	pulls, err := github.List[source.Pull](ctx, repo.Client, repo.Path("/pulls?state=open"))
	for _, pull := range pulls {
		if item := WorkItem(pull.Number); pull.Head.Commit == commit {
			item.Cause = cause
			items = append(items, item)
		}
	}
	return items, err
}

// advance takes a pull request's job one step on. delivery is the event that asks for a new one, if any.
func (r *Reviewer) advance(ctx context.Context, number int, delivery string) (next queue.Next, err error) {
	j, err := note(number).Get(ctx, r.Store.Queries, store.App)
	key := fmt.Sprintf("%s%d/%s", keyPrefix, number, delivery)
	asked := delivery != "" && key != j.Key
	if err != nil || !asked && j.Key == "" {
		return next, err
	}
	if expiry := j.Beat.Add(lease); !asked && j.Result == nil && expiry.After(time.Now()) {
		return queue.Next{At: expiry}, nil
	}
	repo, err := r.Source.Open(ctx)
	if err != nil {
		return next, err
	}
	if j.Key != "" && (asked || j.Result != nil || j.Starts >= mostStarts) {
		if err := r.complete(ctx, repo, j, asked); err != nil || !asked {
			return next, err
		}
	}
	if asked {
		pull, err := repo.Pull(ctx, number)
		// A check belongs to a commit, so one for another base could pass a pull request of the same commit.
		if err != nil || pull.State != "open" || pull.Base.Name != repo.DefaultBranch {
			return next, err
		}
		j = job{Pull: number, Commit: pull.Head.Commit, Key: key, Starts: j.crashes(pull.Head.Commit)}
		if j.Starts >= mostStarts {
			return next, r.complete(ctx, repo, j, false)
		}
		if err := r.save(ctx, j); err != nil {
			return next, err
		}
	}
	return r.start(ctx, repo, j)
}

func (r *Reviewer) start(ctx context.Context, repo source.Repository, j job) (queue.Next, error) {
	started := checkrun.New("", "Reading the policy", "This changes nothing on GitHub.")
	if err := checkrun.Put(ctx, repo.Repo, j.Commit, j.Key, started); err != nil {
		return queue.Next{}, err
	}
	j.Starts, j.Beat, j.Private = j.Starts+1, time.Now(), repo.Private
	if err := r.save(ctx, j); err != nil {
		return queue.Next{}, err
	}
	select {
	case r.jobs <- j:
	case <-ctx.Done():
	}
	return queue.Next{At: j.Beat.Add(lease)}, nil
}

func (r *Reviewer) complete(ctx context.Context, repo source.Repository, j job, superseded bool) error {
	var result checkrun.Result
	check := shown{Pull: j.Pull, At: time.Now()}
	switch {
	case j.Result == nil && superseded:
		result = overtaken()
	case j.Result == nil:
		result = givenUp()
	case j.Private && !repo.Private:
		result = unfinished(errors.New("the repository became public meanwhile"))
	default:
		result, check.Orgs = j.Result.Result, j.Result.Shows
	}
	err := checkrun.Put(ctx, repo.Repo, j.Commit, j.Key, result)
	if github.IsRefused(err) {
		check.Orgs, err = nil, checkrun.Put(ctx, repo.Repo, j.Commit, j.Key, unfinished(err))
	}
	if err != nil {
		return err
	}
	return r.Store.Update(ctx, func(tx *store.Tx) error {
		return errors.Join(shownNote(j.Pull).Put(ctx, tx, store.App, check), j.end(ctx, tx))
	})
}

func (r *Reviewer) save(ctx context.Context, j job) error {
	return r.Store.Update(ctx, func(tx *store.Tx) error { return note(j.Pull).Put(ctx, tx, store.App, j) })
}

func (r *Reviewer) forget(ctx context.Context, pull int) error {
	return r.Store.Update(ctx, func(tx *store.Tx) error { return note(pull).Delete(ctx, tx, store.App) })
}

// Run does the reading until ctx ends.
func (r *Reviewer) Run(ctx context.Context) error {
	var workers sync.WaitGroup
	defer workers.Wait()
	for {
		select {
		case j := <-r.jobs:
			workers.Go(func() { r.work(ctx, j) })
		case <-ctx.Done():
			return nil
		}
	}
}

// work keeps a job's lease until there is a result. A server that stops hands the job back.
func (r *Reviewer) work(server context.Context, j job) {
	ctx, cancel := context.WithTimeout(github.ReadOnly(server), longestWork)
	defer cancel()
	results := make(chan outcome, 1)
	go func(j job) { results <- r.judge(ctx, j) }(j)
	for beats, done := time.Tick(lease/5), false; !done; {
		next := j
		select {
		case <-beats:
			next.Beat = time.Now()
		case result := <-results:
			done = true
			if server.Err() == nil {
				next.Result = &result
			} else {
				next.Starts, next.Beat = j.Starts-1, time.Time{}
			}
		}
		if !r.renew(context.WithoutCancel(ctx), j, next, done) {
			cancel()
		}
	}
}

// renew replaces a job with its next state, and reports false if it has passed to another worker.
func (r *Reviewer) renew(ctx context.Context, j, next job, wake bool) (held bool) {
	err := r.Store.Update(ctx, func(tx *store.Tx) error {
		stored, err := note(j.Pull).Get(ctx, tx.Queries, store.App)
		held = stored.Key == j.Key && stored.Starts == j.Starts
		if !held || err != nil {
			return err
		}
		if err := note(j.Pull).Put(ctx, tx, store.App, next); err != nil || !wake {
			return err
		}
		return tx.Enqueue(ctx, WorkItem(j.Pull))
	})
	if err != nil {
		r.Log.Warn().Err(err).Int("pull", j.Pull).Msg("cannot store the progress of a review")
	}
	return held || err != nil
}
