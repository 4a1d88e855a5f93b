package reconcile

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	// RequestLife is how long a waiver may wait for approval.
	RequestLife = 7 * 24 * time.Hour
	// mostUrgent is how many repositories one decision may put among the repairs. More are a rollout's work.
	mostUrgent = 20
)

// Refusal is a sentence that tells someone why what they asked for is not done.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// Refuse formats a [Refusal].
func Refuse(format string, args ...any) error { return Refusal(fmt.Sprintf(format, args...)) }

// Exceptions changes one org's waivers and pauses for one person, whose authority the caller has established.
// It works in the caller's transaction and needs no lock, so it takes effect at once however busy the org is.
type Exceptions struct {
	engine *Engine
	tx     *store.Tx
	org    int64
	by     store.Person
	// issue is where the person is answered, and so needs no notice.
	issue store.Issue
}

// Exceptions returns the operations on an org's waivers and pauses.
func (e *Engine) Exceptions(tx *store.Tx, org int64, by store.Person, issue store.Issue) Exceptions {
	return Exceptions{e, tx, org, by, issue}
}

// Waive asks for a waiver with the given Control, Repo, Lasts and Reason. It starts at once in an Emergency,
// for the operator, and where the policy wants no approval.
func (o Exceptions) Waive(ctx context.Context, x store.Exception) (store.Exception, error) {
	limits, err := o.limits(ctx, x.Lasts)
	if err == nil && x.Repo != 0 {
		err = o.worksInRepo(ctx, x)
	}
	if err != nil {
		return x, err
	}
	x = o.ask(x)
	if kind, known := o.engine.kinds[o.engine.kindOf(x.Control)]; known {
		x.Lifts = kind.Describe().Lifts && x.Repo != 0
	}
	if x.Emergency {
		return o.start(ctx, x, "started in an emergency")
	}
	if limits.Approvals == 0 || o.by.ID == 0 {
		return o.start(ctx, x, "started")
	}
	if x, err = o.put(ctx, x, "requested"); err != nil {
		return x, err
	}
	return x, o.setTimer(ctx, x)
}

// worksInRepo refuses a repository's waiver that would stop nothing, because its control works on the org alone.
func (o Exceptions) worksInRepo(ctx context.Context, x store.Exception) error {
	inOrg, orgErr := o.tx.State(ctx, o.org, x.Control, 0)
	inRepos, err := o.tx.InRepos(ctx, o.org, x.Control)
	kind, known := o.engine.kinds[o.engine.kindOf(x.Control)]
	works := known && kind.Describe().Lifts || inRepos || inOrg.PerRepo || inOrg.Candidate != nil && inOrg.Candidate.PerRepo
	err = errors.Join(orgErr, err)
	if works || err != nil {
		return err
	}
	return Refuse("%s does not work on single repositories here, so it can only be waived for the whole org.", escape.Code(x.Control))
}

// Approve adds the person's approval to a waiver, and starts it if that was the last one needed.
func (o Exceptions) Approve(ctx context.Context, id int64) (store.Exception, error) {
	x, err := OpenWaiver(ctx, o.tx.Queries, o.org, id)
	switch {
	case err != nil:
		return x, err
	case !x.Start.IsZero():
		return x, Refuse("W%d has started already, and lasts %s.", id, until(x.End))
	case x.AskerID == o.by.ID:
		return x, Refuse("Nobody can approve their own waiver. Another admin has to approve W%d.", id)
	}
	limits, err := o.limits(ctx, x.Lasts)
	if err != nil {
		return x, err
	}
	isNew := !slices.Contains(x.ApproverIDs, o.by.ID)
	if isNew {
		x.Approvers, x.ApproverIDs = append(x.Approvers, o.by.Login), append(x.ApproverIDs, o.by.ID)
	}
	switch {
	case len(x.Approvers) >= limits.Approvals:
		if x, err = o.start(ctx, x, "approved and started"); err != nil {
			return x, err
		}
		return x, o.tell(ctx, x, "start")
	case isNew:
		return o.put(ctx, x, "approved")
	}
	return x, Refuse("You have approved W%d already. It needs another admin.", id)
}

// Unwaive ends a waiver, or withdraws the request for it.
func (o Exceptions) Unwaive(ctx context.Context, id int64) (store.Exception, error) {
	x, err := OpenWaiver(ctx, o.tx.Queries, o.org, id)
	if err != nil {
		return x, err
	}
	return o.close(ctx, x, "ended")
}

// Pause stops repairs and rollouts in the org, in place of any earlier pause. Zero lasts as long as the policy allows.
func (o Exceptions) Pause(ctx context.Context, lasts policy.Duration) (store.Exception, error) {
	x := o.ask(store.Exception{Pause: true, Lasts: lasts})
	limits, err := o.limits(ctx, lasts)
	if err != nil {
		return x, err
	}
	if lasts == 0 {
		x.Lasts = limits.Max
	}
	if _, err := o.closeAll(ctx, "replaced", func(old store.Exception) bool { return old.Pause && old.Control == "" }); err != nil {
		return x, err
	}
	return o.start(ctx, x, "started")
}

// Resume ends every pause in the org, those of undone changes included, and returns them.
func (o Exceptions) Resume(ctx context.Context) ([]store.Exception, error) {
	return o.closeAll(ctx, "ended", func(x store.Exception) bool { return x.Pause })
}

// OpenWaiver returns a waiver that is in force or waits for approval, or else a [Refusal].
func OpenWaiver(ctx context.Context, q store.Queries, org, id int64) (store.Exception, error) {
	open, err := q.OpenExceptions(ctx, org)
	if err != nil {
		return store.Exception{}, err
	}
	for _, x := range open {
		if x.ID == id && !x.Pause && time.Now().Before(deadline(x)) {
			return x, nil
		}
	}
	return store.Exception{}, Refuse("There is no open waiver W%d in this org. It may have ended.", id)
}

// limits returns the org's limits, after checking a duration against them.
func (o Exceptions) limits(ctx context.Context, lasts policy.Duration) (policy.Waivers, error) {
	org, orgErr := o.tx.Org(ctx, o.org)
	head, err := o.tx.Head(ctx)
	if err = errors.Join(orgErr, err); err != nil {
		return policy.Waivers{}, err
	}
	p, err := o.engine.policyOf(ctx, o.tx.Queries, head)
	if err != nil {
		return policy.Waivers{}, err
	}
	own := p.For(org.Name)
	if own == nil {
		return policy.Waivers{}, Refuse("The policy does not manage %s.", org.Login)
	}
	if lasts > own.Waivers.Max {
		return own.Waivers, Refuse("%s is too long: the policy's `waivers.max` is %s.", lasts, own.Waivers.Max)
	}
	return own.Waivers, nil
}

func (o Exceptions) ask(x store.Exception) store.Exception {
	x.Asker, x.AskerID, x.Issue, x.AskedAt = o.by.Login, o.by.ID, o.issue, storedNow()
	return x
}

// storedNow is as precise as the store's timers, which must not fire before the time that they stand for.
func storedNow() time.Time { return time.Now().UTC().Truncate(time.Millisecond) }

func (o Exceptions) start(ctx context.Context, x store.Exception, event string) (_ store.Exception, err error) {
	x.Start = storedNow()
	if x.Lasts > 0 {
		x.End = x.Start.Add(time.Duration(x.Lasts))
	}
	if x, err = o.put(ctx, x, event); err != nil {
		return x, err
	}
	if x.Pause {
		return x, o.setTimer(ctx, x)
	}
	return x, errors.Join(o.setTimer(ctx, x), o.lookAgain(ctx, x))
}

func (o Exceptions) close(ctx context.Context, x store.Exception, event string) (_ store.Exception, err error) {
	x.ClosedAt, x.ClosedBy = storedNow(), o.by.Login
	x, err = o.put(ctx, x, event)
	if err == nil && !x.Start.IsZero() {
		err = o.lookAgain(ctx, x)
	}
	if err != nil || event == "replaced" {
		return x, err
	}
	return x, o.tell(ctx, x, "end")
}

func (o Exceptions) closeAll(ctx context.Context, event string, pick func(store.Exception) bool) (closed []store.Exception, err error) {
	open, err := o.tx.OpenExceptions(ctx, o.org)
	for _, x := range open {
		if err == nil && pick(x) {
			x, err = o.close(ctx, x, event)
			closed = append(closed, x)
		}
	}
	return closed, err
}

// put stores an exception, and journals what has happened to it.
func (o Exceptions) put(ctx context.Context, x store.Exception, event string) (store.Exception, error) {
	org, err := o.tx.Org(ctx, o.org)
	if err == nil {
		x, err = o.tx.PutException(ctx, o.org, x)
	}
	if err != nil {
		return x, err
	}
	entry := store.Entry{Type: store.Excepted, By: o.by.Login, Exception: &x, Message: fmt.Sprintf("waiver W%d %s", x.ID, event)}
	entry.Org, entry.Repo, entry.RepoID, entry.Control = org.Login, x.RepoName, x.Repo, x.Control
	if x.Pause {
		entry.Message = "pause " + event
	}
	return x, o.engine.Record(ctx, o.tx, o.org, entry)
}

// tell owes a notice to the issue where an exception was asked for.
func (o Exceptions) tell(ctx context.Context, x store.Exception, event string) error {
	if x.Issue.Number == 0 || x.Issue.Repo == o.issue.Repo && x.Issue.Number == o.issue.Number {
		return nil
	}
	notice := store.Command{ID: fmt.Sprintf("%s/%d", event, x.ID), Issue: x.Issue, WrittenAt: time.Now(), Notice: &x}
	return errors.Join(o.tx.AddCommand(ctx, o.org, notice), o.tx.Enqueue(ctx, Commands(o.org)))
}

// lookAgain marks what an exception covers. A repository's ruleset may be its own or the org's, so both are looked at.
func (o Exceptions) lookAgain(ctx context.Context, x store.Exception) error {
	family := o.engine.Family(o.engine.kindOf(x.Control))
	items := []store.WorkItem{Check(o.org, 0, family, "")}
	switch {
	case x.Repo != 0:
		return o.tx.Enqueue(ctx, append(items, Check(o.org, x.Repo, family, ""))...)
	case family != "":
		items = append(items, Rollout(o.org, family))
	default:
		items = append(items, o.engine.rollouts(o.org)...)
	}
	// Drift that is known need not wait for the walk to reach it.
	states, err := o.tx.OutOfLine(ctx, o.org, x.Control, mostUrgent)
	for _, state := range states {
		items = append(items, Check(o.org, state.Repo, o.engine.Family(o.engine.kindOf(state.Control)), ""))
	}
	return errors.Join(err, o.tx.Enqueue(ctx, items...))
}

// deadline returns when an exception, or the request for it, runs out. It is zero if it never does.
func deadline(x store.Exception) time.Time {
	if x.Start.IsZero() {
		return x.AskedAt.Add(RequestLife)
	}
	return x.End
}

func (o Exceptions) setTimer(ctx context.Context, x store.Exception) error {
	timer := mark(o.org, taskExpiry, store.Repair)
	timer.NotBefore = deadline(x)
	if timer.NotBefore.IsZero() {
		return nil
	}
	timer.Resource = strconv.FormatInt(timer.NotBefore.UnixMilli(), 10)
	return o.tx.Schedule(ctx, timer)
}

func (v *Visit) expire(ctx context.Context, _ store.WorkItem) (queue.Next, error) {
	return queue.Next{}, v.closeSpent(ctx)
}

// closeSpent closes the exceptions that have run out, and the pauses that a new policy has ended.
// Polls call it too, because a suspension drops the org's timers.
func (v *Visit) closeSpent(ctx context.Context) error {
	isSpent := func(x store.Exception) bool {
		if x.Version != "" {
			c, known := v.view.Load().control(x.Control)
			return !known || c.Latest().Digest != x.Version
		}
		return !deadline(x).IsZero() && !time.Now().Before(deadline(x))
	}
	if open, err := v.Store.OpenExceptions(ctx, v.id); err != nil || !slices.ContainsFunc(open, isSpent) {
		return err
	}
	return v.Store.Update(ctx, func(tx *store.Tx) error {
		_, err := v.Exceptions(tx, v.id, store.Person{}, store.Issue{}).closeAll(ctx, "expired", isSpent)
		return err
	})
}
