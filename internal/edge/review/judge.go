package review

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/backoff"
	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/edge/source"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/checkrun"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	mostAttempts = 8
	firstWait    = 200 * time.Millisecond
)

var (
	errNotMerged = errors.New("GitHub has not worked out the merge yet")
	errOvertaken = errors.New("the pull request has moved on")
)

func untouched() checkrun.Result {
	return checkrun.New(checkrun.Success, "The policy is not touched", "This pull request changes none of the policy's files.")
}

func invalid(dir string, problems policy.Problems) checkrun.Result {
	return checkrun.Invalid(dir, problems, "**Mend the errors before merging.** A policy with errors never comes into force.")
}

func overtaken() checkrun.Result {
	return checkrun.New(checkrun.Cancelled, "Overtaken",
		"The pull request changed while it was being checked. The newer check counts.")
}

// unfinished fails, so that a required check never passes a policy that nobody has validated.
func unfinished(cause error) checkrun.Result {
	why, _, _ := strings.Cut(cause.Error(), "\n")
	return checkrun.New(checkrun.Failure, "The check could not be finished",
		"**Press Re-run.** This says nothing about the policy.\n\n"+escape.Block("text", prose.Cut(why, 1000)))
}

// proposedPolicy is the policy as merging a pull request would leave it.
type proposedPolicy struct {
	source.Reading
	// fromHistory are those of the problems that no single commit has.
	fromHistory policy.Problems
	// base is the policy of the default branch, unless that has errors. The server may have yet to put it in force.
	base *policy.Policy

	dir                string
	touched, conflicts bool
	// untrusted says why the pull request's author or readers must learn nothing about the orgs.
	untrusted string
	// owner has the repository. unanswered is set if the policy leaves it out, so that commands there get no answer.
	owner      store.Org
	unanswered bool
}

// judge always comes to a result.
func (r *Reviewer) judge(ctx context.Context, j job) outcome {
	result, err := r.assess(ctx, j)
	switch {
	case errors.Is(err, errOvertaken):
		return outcome{Result: overtaken()}
	case err != nil && ctx.Err() == nil:
		r.Log.Warn().Err(err).Int("pull", j.Pull).Msg("cannot finish the check of a pull request")
		fallthrough
	case err != nil:
		return outcome{Result: unfinished(err)}
	}
	return result
}

func (r *Reviewer) assess(ctx context.Context, j job) (result outcome, err error) {
	defer queue.Recover(&err)
	p, err := r.readPatiently(ctx, j)
	if err != nil {
		return result, err
	}
	valid := func(conclusion, why string) outcome {
		return outcome{Result: checkrun.New(conclusion, "The policy is valid",
			"There is no preview, because "+why+".\n").With(p.dir, p.Problems)}
	}
	switch {
	case !p.touched:
		return outcome{Result: untouched()}, nil
	case p.Policy == nil:
		return outcome{Result: invalid(p.dir, p.Problems)}, nil
	case p.untrusted != "":
		return valid(checkrun.Success, p.untrusted+". Run `plumbline plan` on it to see what it would change"), nil
	case p.conflicts:
		return valid(checkrun.Neutral, "the pull request has conflicts. Resolve them to get one"), nil
	}
	_, inForce, err := r.Revisions.Policy(ctx)
	if errors.Is(err, revision.ErrNoPolicy) {
		return valid(checkrun.Success, "no policy is in force yet. Run `plumbline plan` on it to see what it would change"), nil
	}
	if err != nil {
		return result, err
	}
	name, err := inventory.NameIn(ctx, r.Store.Queries, p.Policy, p.owner)
	p.unanswered = name == ""
	if err != nil {
		return result, err
	}
	r.previewing <- struct{}{}
	defer func() { <-r.previewing }()
	effect, err := r.dryRun(ctx, cmp.Or(p.base, inForce), p.Reading)
	return effect.result(p), err
}

func (r *Reviewer) readPatiently(ctx context.Context, j job) (proposedPolicy, error) {
	for attempt := 0; ; attempt++ {
		p, err := r.read(ctx, j, attempt)
		wait := backoff.Delay(firstWait, time.Minute, attempt)
		limit, limited := errors.AsType[*github.RateLimitError](err)
		if limited {
			wait = time.Until(limit.Until)
		}
		mayPass := limited || github.IsTransient(err) || github.IsUnauthorized(err) || errors.Is(err, errNotMerged)
		if attempt == mostAttempts || !mayPass {
			return p, err
		}
		if backoff.Sleep(ctx, wait) != nil {
			return p, err
		}
	}
}

func (r *Reviewer) read(ctx context.Context, j job, attempt int) (p proposedPolicy, err error) {
	r.validating <- struct{}{}
	defer func() { <-r.validating }()
	repo, err := r.Source.Open(ctx)
	if err != nil {
		return p, err
	}
	pull, err := repo.Pull(ctx, j.Pull)
	if err != nil {
		return p, err
	}
	if pull.Head.Commit != j.Commit || pull.State != "open" || pull.Base.Name != repo.DefaultBranch {
		return p, errOvertaken
	}
	p = proposedPolicy{dir: repo.Dir, touched: true, conflicts: pull.Mergeable != nil && !*pull.Mergeable}
	p.owner = store.Org{ID: repo.Owner.ID, Account: store.Account{Login: repo.Owner.Login}}
	if !repo.Private || !j.Private {
		p.untrusted = "this repository is public"
	}
	if pull.Head.Repo.ID != repo.ID {
		// Strangers must not spend the part of the rate limit that is kept for repairs.
		p.untrusted, ctx = "the pull request comes from a fork", github.WithPriority(ctx, github.Background)
	}
	if pull.Mergeable == nil && attempt < mostAttempts/2 {
		// Only GitHub knows of conflicts outside the policy's files, but that is not worth a long wait.
		return p, errNotMerged
	}
	if !p.conflicts {
		err = r.merge(ctx, repo, j.Commit, &p)
	}
	if err != nil || !p.conflicts && (!p.touched || len(p.Problems) == 0) {
		return p, err
	}
	own, err := repo.Read(ctx, j.Commit)
	switch {
	case p.conflicts:
		p.Reading = own
	case (own.Policy == nil) == (p.Policy == nil):
		// Annotations go on the lines of the pull request's own commit, which the merge may have moved.
		p.Problems = append(own.Problems, p.fromHistory...)
	}
	return p, err
}

// merge fills in what comes of merging a commit into the default branch as that is now.
func (r *Reviewer) merge(ctx context.Context, repo source.Repository, head string, p *proposedPolicy) error {
	tip, err := repo.Tip(ctx)
	if err != nil {
		return err
	}
	merged, err := repo.ReadMerged(ctx, tip, head)
	p.Reading, p.touched, p.conflicts = merged.Reading, merged.Touched || merged.Conflicts, merged.Conflicts
	if err != nil || !merged.Touched || p.Policy == nil || p.untrusted != "" {
		return err
	}
	base, err := repo.Read(ctx, tip)
	if err != nil {
		return err
	}
	err = repo.ReadBetween(ctx, &p.Reading, tip, head)
	p.base, p.fromHistory = base.Policy, p.Problems[len(merged.Problems):]
	return err
}
