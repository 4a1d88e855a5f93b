package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/edge/report"
	"github.com/plumbline-app/plumbline/internal/edge/source"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	// runAttempts is how often a line is tried before its answer says that it failed.
	runAttempts = 3
	// settleTime is how long an answer waits for the loop to carry out a line's effect.
	settleTime = 10 * time.Second
	// usualDelay is how late GitHub may deliver a comment when nothing is wrong.
	usualDelay = 10 * time.Minute
)

// call is one comment while it is worked on.
type call struct {
	*service
	env reconcile.Env
	store.Command
	// repo is where the comment is, as GitHub describes it now. It may hold the org's report, the policy, or both.
	repo             control.Repo
	atHome, atPolicy bool
	// request is the line that is being run.
	request
}

// refusal is an answer, in Markdown, that ends a line.
type refusal string

func (r refusal) Error() string { return string(r) }

func (c *call) org() int64     { return c.env.Org().ID }
func (c *call) isPublic() bool { return c.repo.Visibility == "public" }

func (c *call) save(ctx context.Context) error {
	return c.env.Store.Update(context.WithoutCancel(ctx), func(tx *store.Tx) error {
		return tx.PutCommand(ctx, c.org(), c.Command)
	})
}

func (c *call) advance(ctx context.Context) (err error) {
	defer queue.Recover(&err)
	if time.Since(c.WrittenAt) >= store.CommandLife {
		return errIgnored
	}
	if err := c.admit(ctx); err != nil {
		return err
	}
	for {
		if err := c.settle(ctx); err != nil {
			return err
		}
		if len(c.Steps) >= len(c.Lines) {
			return c.post(ctx)
		}
		if err := c.runLine(ctx); err != nil {
			return err
		}
	}
}

// locate reads the comment's repository, once in each attempt: it may have been renamed, or made public.
func (c *call) locate(ctx context.Context) error {
	if c.repo.ID != 0 {
		return nil
	}
	repo, err := c.Installations.ReposOf(c.env.Org()).ReadRepo(ctx, c.Issue.Repo, c.Issue.RepoName)
	if repo == nil || err != nil {
		return cmp.Or(err, errIgnored)
	}
	if c.atHome, err = report.IsHome(ctx, c.env, *repo); err != nil {
		return err
	}
	c.atPolicy, err = source.IsPolicyRepo(ctx, c.env.Store.Queries, repo.ID)
	if err == nil {
		c.repo = *repo
	}
	return err
}

// runLine runs the next line, and stores its answer.
func (c *call) runLine(ctx context.Context) error {
	if c.slowReads.isAwaited(c.slowReadKey()) {
		return later(time.Now().Add(slowReadRecheck))
	}
	if err := c.locate(ctx); err != nil {
		return err
	}
	done := len(c.Steps)
	answer, err := c.run(ctx, c.Lines[done])
	if len(c.Steps) > done {
		return nil
	}
	if err != nil {
		if answer, err = c.wordFailure(ctx, err); err != nil {
			return err
		}
	}
	return c.commit(ctx, func(*store.Tx) (store.Step, error) { return store.Step{Answer: answer}, nil })
}

func (c *call) run(ctx context.Context, line string) (_ string, err error) {
	if len(c.Lines) > mostLines {
		c.Lines = c.Lines[:1]
		return "", refusal(fmt.Sprintf("A comment may hold %d commands at most, so none was run.", mostLines))
	}
	if c.request, err = parse(line); err != nil {
		return "", err
	}
	who, what := c.verb.whoInRepo(c.env.OrgPolicy()), "run `"+c.verb.name+"`"
	if c.request.org && c.verb.whoForOrg != 0 {
		who, what = c.verb.whoForOrg, what+" for the whole org"
	}
	if err := c.requireNamedAdmins(ctx); err != nil {
		return "", err
	}
	if err := c.require(ctx, who, what); err != nil {
		return "", err
	}
	if c.lasts > 0 && time.Since(c.WrittenAt) > max(time.Duration(c.lasts), usualDelay) {
		return "", refusal("The time that this asks for had passed when Plumbline got it, so nothing was started. " +
			"Repeat it if it is still needed.")
	}
	if c.verb.reads && !c.sees(c.extentRepo()) {
		return c.elsewhere(ctx)
	}
	zerolog.Ctx(ctx).Info().Str("verb", c.verb.name).Str("repo", c.repo.Name).Msg("running a command")
	return c.verb.run(ctx, c)
}

// wordFailure returns the answer for a line that did not succeed, or the error if it is to be tried again.
func (c *call) wordFailure(ctx context.Context, err error) (string, error) {
	if said, is := errors.AsType[refusal](err); is {
		return string(said), nil
	}
	if said, is := errors.AsType[prose.Refusal](err); is {
		return escape.Message(string(said)), nil
	}
	_, isLater := errors.AsType[later](err)
	if isLater || concernsOrg(err) || c.Attempts < runAttempts && !github.IsForbidden(err) {
		return "", err
	}
	zerolog.Ctx(ctx).Warn().Err(err).Msg("a command failed")
	if errors.Is(err, errUnestablished) {
		return "This is refused, because GitHub could not confirm that you may run it. " +
			"Try again; if this lasts, the operator can run `plumbline doctor`.", nil
	}
	return "This failed. Check with `" + prefix + " status`, and try again; the server's log has the cause.", nil
}

// commit stores a line's effect and its answer in one transaction.
func (c *call) commit(ctx context.Context, effect func(*store.Tx) (store.Step, error)) error {
	next := c.Command
	next.Attempts, next.Detailed = 0, c.Detailed || !c.isPublic()
	err := c.env.Store.Update(ctx, func(tx *store.Tx) error {
		step, err := effect(tx)
		if err != nil {
			return err
		}
		step.At = time.Now().UTC()
		next.Steps = append(slices.Clone(c.Steps), step)
		return tx.PutCommand(ctx, c.org(), next)
	})
	if err == nil {
		c.Command = next
	}
	return err
}

// settle completes an open answer, once the loop has done its part or has had its time.
func (c *call) settle(ctx context.Context) error {
	last := len(c.Steps) - 1
	if last < 0 || !c.Steps[last].Open {
		return nil
	}
	busy, err := c.env.Busy(ctx)
	if busy && time.Since(c.Steps[last].At) < settleTime {
		return later(time.Now().Add(100 * time.Millisecond))
	}
	if err == nil {
		err = c.locate(ctx)
	}
	if err == nil {
		c.request, err = parse(c.Lines[last])
	}
	if err != nil {
		return err
	}
	more, err := c.verb.then(ctx, c)
	_, isLater := errors.AsType[later](err)
	if isLater || concernsOrg(err) || err != nil && c.Attempts < runAttempts {
		return err
	}
	if err != nil {
		zerolog.Ctx(ctx).Warn().Err(err).Msg("cannot read what came of a command")
		more = "The outcome could not be read. Check it with `" + prefix + " status`."
	}
	step := &c.Steps[last]
	if c.verb.leads {
		step.Answer, more = more, step.Answer
	}
	step.Answer, step.Open = paragraphs(step.Answer, more), false
	c.Attempts, c.Detailed = 0, c.Detailed || !c.isPublic()
	return c.save(ctx)
}
