// Package waiver starts, approves and ends waivers and pauses, the two exceptions that stop the policy from being
// enforced for a while.
package waiver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// RequestLife is how long a waiver may wait for approval.
const RequestLife = 7 * 24 * time.Hour

// Service has what is needed to change waivers and pauses in any org.
type Service struct {
	Kinds     *control.Index
	Revisions *revision.Manager
	// Record appends entries to an org's journal.
	Record func(ctx context.Context, tx *store.Tx, org int64, entries ...store.Entry) error
	Now    func() time.Time
}

// Editor changes one org's waivers and pauses for one person, whose authority the caller must have checked. It works in
// the caller's transaction and needs no lock, so it takes effect at once however busy the org is.
type Editor struct {
	*Service
	tx  *store.Tx
	org int64
	by  store.Person
	// issue is where the person gets the reply to their command, so no separate notice is posted there.
	issue store.Issue
}

// Edit returns the [Editor] of an org's waivers and pauses for one person.
func (s *Service) Edit(tx *store.Tx, org int64, by store.Person, issue store.Issue) Editor {
	return Editor{s, tx, org, by, issue}
}

// Waive asks for a waiver with the given Control, Rule, Repo, Lasts and Reason. It starts at once in an Emergency,
// for the operator, and where the policy wants no approval.
func (ed Editor) Waive(ctx context.Context, x store.Exception) (store.Exception, error) {
	limits, err := ed.limits(ctx, x.Lasts)
	if err == nil && x.Repo != 0 {
		err = ed.worksInRepo(ctx, x)
	}
	if err == nil && x.Rule != "" {
		err = ed.hasRule(ctx, x)
	}
	if err != nil {
		return x, err
	}
	x = ed.ask(x)
	x.Lifts = ed.Kinds.Of(x.Control).Lifts && x.Repo != 0
	if x.Emergency {
		return ed.start(ctx, x, "started in an emergency")
	}
	if limits.Approvals == 0 || ed.by.ID == 0 {
		return ed.start(ctx, x, "started")
	}
	if x, err = ed.put(ctx, x, "requested"); err != nil {
		return x, err
	}
	return x, ed.setTimer(ctx, x)
}

// worksInRepo refuses a repository's waiver that would stop nothing, because its control works on the org alone.
func (ed Editor) worksInRepo(ctx context.Context, x store.Exception) error {
	inOrg, orgErr := ed.tx.State(ctx, ed.org, x.Control, 0)
	inRepos, err := ed.tx.InRepos(ctx, ed.org, x.Control)
	works := ed.Kinds.Of(x.Control).Lifts || inRepos || inOrg.PerRepo || inOrg.Candidate != nil && inOrg.Candidate.PerRepo
	err = errors.Join(orgErr, err)
	if works || err != nil {
		return err
	}
	return prose.Refuse("%s does not work on single repositories here, "+
		"so it can only be waived for the whole org.", escape.Code(x.Control))
}

// hasRule refuses the waiver of a rule that cannot be lifted by itself, or that the control lacks.
func (ed Editor) hasRule(ctx context.Context, x store.Exception) error {
	lifter, lifts := control.LifterOf(ed.Kinds.All, x.Control)
	if !lifts {
		return prose.Refuse("%s has no rules. Leave the rule out to waive all of it.", escape.Code(x.Control))
	}
	if x.Repo == 0 {
		return prose.Refusal("A rule can be lifted only from one repository, not from the whole org.")
	}
	controls, err := ed.tx.Controls(ctx, ed.org)
	var rules []string
	for _, c := range controls {
		// A rule that only the newer version has may apply already, in a stage of its rollout.
		for _, version := range []*store.Version{c.Accepted, c.Candidate} {
			if c.ID == x.Control && version != nil {
				rules = append(rules, lifter.Rules(version.Spec)...)
			}
		}
	}
	rules = slices.Compact(slices.Sorted(slices.Values(rules)))
	if err != nil || slices.Contains(rules, x.Rule) {
		return err
	}
	return prose.Refuse("%s has no rule %s. It has: %s.",
		escape.Code(x.Control), escape.Code(x.Rule), cmp.Or(prose.List(rules, 30), "none"))
}

// Approve adds the person's approval to a waiver, and starts it if that was the last one needed.
func (ed Editor) Approve(ctx context.Context, id int64) (store.Exception, error) {
	x, err := ed.Open(ctx, ed.tx.Queries, ed.org, id)
	switch {
	case err != nil:
		return x, err
	case !x.Start.IsZero():
		return x, prose.Refuse("W%d has started already, and lasts %s.", id, prose.Until(x.End))
	case x.AskerID == ed.by.ID:
		return x, prose.Refuse("Nobody can approve their own waiver. Another of the policy's admins has to approve W%d.", id)
	}
	limits, err := ed.limits(ctx, x.Lasts)
	if err != nil {
		return x, err
	}
	isNew := !slices.Contains(x.ApproverIDs, ed.by.ID)
	if isNew {
		x.Approvers, x.ApproverIDs = append(x.Approvers, ed.by.Login), append(x.ApproverIDs, ed.by.ID)
	}
	switch {
	case len(x.Approvers) >= limits.Approvals:
		if x, err = ed.start(ctx, x, "approved and started"); err != nil {
			return x, err
		}
		return x, ed.notify(ctx, x, "start")
	case isNew:
		return ed.put(ctx, x, "approved")
	}
	return x, prose.Refuse("You have approved W%d already. It needs another of the policy's admins.", id)
}

// Unwaive ends a waiver, or withdraws the request for it.
func (ed Editor) Unwaive(ctx context.Context, id int64) (store.Exception, error) {
	x, err := ed.Open(ctx, ed.tx.Queries, ed.org, id)
	if err != nil {
		return x, err
	}
	if x.Declared != "" {
		return x, prose.Refuse("W%d is one of the policy's `exceptions`. To end it sooner, take it out of the policy.", id)
	}
	return ed.Close(ctx, x, "ended")
}

// Pause stops repairs and rollouts in the org, in place of any earlier pause. If lasts is zero, the pause is as long as
// the policy allows.
func (ed Editor) Pause(ctx context.Context, lasts policy.Duration) (store.Exception, error) {
	x := ed.ask(store.Exception{Pause: true, Lasts: lasts})
	limits, err := ed.limits(ctx, lasts)
	if err != nil {
		return x, err
	}
	if lasts == 0 {
		x.Lasts = limits.Max
	}
	if _, err := ed.closeAll(ctx, "replaced", func(old store.Exception) bool { return old.Pause && old.Control == "" }); err != nil {
		return x, err
	}
	return ed.start(ctx, x, "started")
}

// Resume ends every pause in the org, those of undone changes included, and returns them.
func (ed Editor) Resume(ctx context.Context) ([]store.Exception, error) {
	return ed.closeAll(ctx, "ended", func(x store.Exception) bool { return x.Pause })
}

// Open returns a waiver that is in force or waits for approval, or else a [prose.Refusal].
func (s *Service) Open(ctx context.Context, q store.Queries, org, id int64) (store.Exception, error) {
	open, err := q.OpenExceptions(ctx, org)
	if err != nil {
		return store.Exception{}, err
	}
	for _, x := range open {
		if x.ID == id && !x.Pause && s.Now().Before(deadline(x)) {
			return x, nil
		}
	}
	return store.Exception{}, prose.Refuse("There is no open waiver W%d in this org. It may have ended.", id)
}

// limits returns the org's limits, after checking a duration against them.
func (ed Editor) limits(ctx context.Context, lasts policy.Duration) (policy.Waivers, error) {
	org, orgErr := ed.tx.Org(ctx, ed.org)
	head, err := ed.tx.Head(ctx)
	if err = errors.Join(orgErr, err); err != nil {
		return policy.Waivers{}, err
	}
	p, err := ed.Revisions.PolicyOf(ctx, ed.tx.Queries, head)
	if err != nil {
		return policy.Waivers{}, err
	}
	own := p.For(org.Name)
	if own == nil {
		return policy.Waivers{}, prose.Refuse("The policy does not manage %s.", org.Login)
	}
	if lasts > own.Waivers.Max {
		return own.Waivers, prose.Refuse("%s is too long: the policy's `waivers.max` is %s.", lasts, own.Waivers.Max)
	}
	return own.Waivers, nil
}

func (ed Editor) ask(x store.Exception) store.Exception {
	x.Asker, x.AskerID, x.Issue, x.AskedAt = ed.by.Login, ed.by.ID, ed.issue, ed.storedNow()
	return x
}

// storedNow returns the time cut to the precision of the store's timers, so that a timer never fires before its
// deadline.
func (s *Service) storedNow() time.Time { return s.Now().UTC().Truncate(time.Millisecond) }

func (ed Editor) start(ctx context.Context, x store.Exception, event string) (_ store.Exception, err error) {
	x.Start = ed.storedNow()
	if x.Lasts > 0 {
		x.End = x.Start.Add(time.Duration(x.Lasts))
	}
	if x, err = ed.put(ctx, x, event); err != nil {
		return x, err
	}
	if x.Pause {
		return x, ed.setTimer(ctx, x)
	}
	return x, errors.Join(ed.setTimer(ctx, x), ed.Recheck(ctx, x))
}

// Close ends an exception, and journals that with event as the reason. If it had started, what it covered is reconciled
// again.
func (ed Editor) Close(ctx context.Context, x store.Exception, event string) (_ store.Exception, err error) {
	x.ClosedAt, x.ClosedBy = ed.storedNow(), ed.by.Login
	x, err = ed.put(ctx, x, event)
	if err == nil && !x.Start.IsZero() {
		err = ed.Recheck(ctx, x)
	}
	if err != nil || event == "replaced" {
		return x, err
	}
	return x, ed.notify(ctx, x, "end")
}

func (ed Editor) closeAll(ctx context.Context, event string, pick func(store.Exception) bool) (
	closed []store.Exception, err error,
) {
	open, err := ed.tx.OpenExceptions(ctx, ed.org)
	for _, x := range open {
		if err == nil && pick(x) {
			x, err = ed.Close(ctx, x, event)
			closed = append(closed, x)
		}
	}
	return closed, err
}

// put stores an exception, and journals what has happened to it.
func (ed Editor) put(ctx context.Context, x store.Exception, event string) (store.Exception, error) {
	org, err := ed.tx.Org(ctx, ed.org)
	if err == nil {
		x, err = ed.tx.PutException(ctx, ed.org, x)
	}
	if err != nil {
		return x, err
	}
	entry := store.Entry{Type: store.Excepted, By: ed.by.Login, Exception: &x, Message: fmt.Sprintf("waiver W%d %s", x.ID, event)}
	entry.Org, entry.Repo, entry.RepoID, entry.Control = org.Login, x.RepoName, x.Repo, x.Control
	if x.Pause {
		entry.Message = "pause " + event
	}
	return x, ed.Record(ctx, ed.tx, ed.org, entry)
}

// notify enqueues a notice for the issue where an exception was asked for, unless the reply goes there anyway.
func (ed Editor) notify(ctx context.Context, x store.Exception, event string) error {
	if x.Issue.Number == 0 || x.Issue.Repo == ed.issue.Repo && x.Issue.Number == ed.issue.Number {
		return nil
	}
	notice := store.Command{ID: fmt.Sprintf("%s/%d", event, x.ID), Issue: x.Issue, WrittenAt: ed.Now(), Notice: &x}
	return errors.Join(ed.tx.AddCommand(ctx, ed.org, notice), ed.tx.Enqueue(ctx, work.Commands(ed.org)))
}

// Recheck enqueues the reconciling of all that an exception covers. A repository's ruleset may be its own or the org's,
// so the org is always checked too.
func (ed Editor) Recheck(ctx context.Context, x store.Exception) error {
	family := ed.Kinds.Of(x.Control).Family
	items := []store.WorkItem{work.Check(ed.org, 0, family, "")}
	switch {
	case x.Repo != 0:
		return ed.tx.Enqueue(ctx, append(items, work.Check(ed.org, x.Repo, family, ""))...)
	case family != "":
		items = append(items, work.Rollout(ed.org, family))
	default:
		items = append(items, work.Rollouts(ed.org, ed.Kinds.Families)...)
	}
	// Places with known drift are enqueued directly, so that they need not wait for the rollout to reach them.
	states, err := ed.tx.OutOfLine(ctx, ed.org, x.Control, work.MostUrgent)
	for _, state := range states {
		items = append(items, work.Check(ed.org, state.Repo, ed.Kinds.Of(state.Control).Family, ""))
	}
	return errors.Join(err, ed.tx.Enqueue(ctx, items...))
}

// deadline returns when an exception, or the request for it, runs out. It is zero if it never does.
func deadline(x store.Exception) time.Time {
	if x.Start.IsZero() {
		return x.AskedAt.Add(RequestLife)
	}
	return x.End
}

func (ed Editor) setTimer(ctx context.Context, x store.Exception) error {
	timer := work.NewItem(ed.org, work.TaskExpiry, store.Repair)
	timer.NotBefore = deadline(x)
	if timer.NotBefore.IsZero() {
		return nil
	}
	timer.Resource = strconv.FormatInt(timer.NotBefore.UnixMilli(), 10)
	return ed.tx.Schedule(ctx, timer)
}

// CloseSpent closes an org's exceptions that have run out, and the pauses that a new version of their control has ended.
func (s *Service) CloseSpent(ctx context.Context, db *store.Store, org int64, controls []store.Control) error {
	isSpent := func(x store.Exception) bool {
		if x.Version != "" {
			return !slices.ContainsFunc(controls, func(c store.Control) bool {
				return c.ID == x.Control && c.Latest().Digest == x.Version
			})
		}
		return !deadline(x).IsZero() && !s.Now().Before(deadline(x))
	}
	open, err := db.OpenExceptions(ctx, org)
	if err != nil || !slices.ContainsFunc(open, isSpent) {
		return err
	}
	return db.Update(ctx, func(tx *store.Tx) error {
		_, err := s.Edit(tx, org, store.Person{}, store.Issue{}).closeAll(ctx, "expired", isSpent)
		return err
	})
}

// PauseForUndo pauses one version of a control in one place, so that an undone change is not made again.
func (ed Editor) PauseForUndo(ctx context.Context, place plan.Place, version string) (store.Exception, error) {
	x := store.Exception{Pause: true, Control: place.Control, Repo: place.RepoID, RepoName: place.Repo, Version: version}
	return ed.start(ctx, ed.ask(x), "started for an undo")
}
