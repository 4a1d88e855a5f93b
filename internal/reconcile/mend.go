package reconcile

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/store"
)

// mostRounds bounds how often one look writes and compares again.
const mostRounds = 5

// staleReadLag is how far GitHub's reads are taken to trail its webhooks, at most.
const staleReadLag = 3 * time.Second

// mend brings the control's accepted version in line: it compares, writes what the gate allows,
// and compares again until there is nothing more that it may write.
func (r *record) mend(ctx context.Context) error {
	l := r.look
	q, err := l.inquire(ctx, r.control, r.control.Accepted)
	if q == nil {
		return err
	}
	if err := l.awaitSuccessors(ctx, q); err != nil {
		return err
	}
	if l.isTakenOver(r.control) {
		if !q.subject.Removed {
			return nil
		}
		r.Resource = ""
	}
	sameVersion := r.Version == q.version.Digest
	q.subject.Quick = sameVersion && l.owns(r.control)
	w := &writer{record: r, inquiry: q}
	verdict, err := q.verdict(ctx)
	if err == nil && r.mayBeNamesake(verdict) {
		var repo *control.Repo
		repo, err = l.confirmRepo(github.WithFreshSince(ctx, time.Now()))
		if err == nil && q.kind.Describe().EditsRepo {
			// The stored fields may be from before a repair that another look has made.
			q.repo, q.subject.Repo = repo, repo
			verdict, err = q.verdict(ctx)
		}
	}
	var newer newerVersion
	if err == nil {
		newer, err = r.findNewer(ctx, q, verdict)
	}
	if err == nil {
		verdict, err = q.withoutWeakening(ctx, newer, verdict)
	}
	before, journaled := r.State, len(r.entries)
	if err == nil && !sameVersion {
		r.WasOK, r.Unfixable, r.Retries, r.InLine = false, nil, nil, ""
	}
	for round := 1; err == nil; round++ {
		r.absorb(q, verdict)
		gate := q.gate(r.State)
		gate.isSequel = w.isSequel
		if round == 1 {
			w.found = verdict.Changes
		}
		if gate.waiting, err = r.waiting(ctx, q, verdict); err != nil {
			return err
		}
		gate.newer = newer
		if err = r.confirmFacts(ctx, q, gate, verdict); err != nil {
			if round == 1 {
				// The comparison is void, so the next look starts from where this one did.
				before.ListAskedAt = r.ListAskedAt
				r.State, r.entries = before, r.entries[:journaled]
			}
			break
		}
		result := w.round(ctx, gate, verdict, round <= mostRounds)
		if q.repo == nil && q.usesRepos && slices.ContainsFunc(r.writes, isRefused) {
			l.fail(ctx, r.recheckRefusedList(ctx))
		}
		if len(result.written) == 0 || result.err != nil {
			usedRepos := r.UsesRepos && q.subject.Quick
			memory := r.Memory
			r.Assessment = q.assessment(verdict, result.rulings)
			r.UsesRepos = r.UsesRepos || usedRepos
			if len(result.written) > 0 {
				r.Memory = memory
			}
			if round == 1 && q.subject.Quick && l.focus.cause.Event != "" && len(verdict.Changes) == 0 {
				// An event told of a change that the read does not show, so the read may be stale.
				l.add(sequel{again: time.Now().Add(staleReadLag)})
			}
			if result.err == nil && q.subject.Mode.Writes() {
				r.noteRemnant(verdict)
			}
			r.scheduleNext(verdict, result.rulings)
			l.fail(ctx, r.forgetListing(ctx))
			return result.err
		}
		if result.live != nil {
			verdict = *result.live
			if r.upkeep {
				// GitHub's answer shows Plumbline's own write and nobody else's.
				r.InLine = verdict.Observed
			}
		} else if err = r.checkpoint(ctx, nil); err == nil {
			verdict, err = q.verdict(github.WithFreshSince(ctx, time.Now()))
		}
		if err == nil {
			r.noteResidue(result.written, verdict)
		}
	}
	if !mustWait(err) {
		r.Assessment = q.unread(r.Assessment, err)
	}
	return err
}

func isRefused(write store.Write) bool { return write.Result == store.Refused }

// mayBeNamesake reports a surprise in a repository that was reached by its stored name, which another may have taken.
func (r *record) mayBeNamesake(verdict control.RawResult) bool {
	switch {
	case r.look.repo == nil || r.look.focus.cause.RepoName == r.look.repo.Name && !r.look.focus.cause.Late:
		return false
	case r.Resource != "":
		return verdict.Resource != r.Resource
	case verdict.Resource != "" && r.control.Latest().Mode.Writes():
		// It is about to be adopted.
		return !r.look.focus.isNameCurrent()
	}
	return r.WasOK && len(r.Plan.Changes) == 0 && len(verdict.Changes) > 0 && r.Version == r.control.Accepted.Digest
}

// absorb takes from a verdict what is true whether or not anything is written.
func (r *record) absorb(q *inquiry, verdict control.RawResult) {
	r.Version, r.Memory, q.subject.Memory = q.version.Digest, verdict.Memory, verdict.Memory
	switch {
	case verdict.Resource == "" || verdict.Resource == r.Resource:
		r.Resource = verdict.Resource
	case r.Unconfirmed != nil || len(verdict.Changes) == 0 && q.subject.Mode.Writes():
		r.Resource = verdict.Resource
		r.entries = append(r.entries, store.Entry{Type: store.Adopted, Place: q.subject.Place(), Revision: q.version.Revision, Resource: r.Resource})
	}
	q.subject.Resource = r.Resource
	r.settleUnconfirmed(q)
	r.noteUpkeep(verdict)

	pending := map[string]bool{}
	for _, change := range verdict.Changes {
		pending[change.Digest()] = true
	}
	// The consent to a deletion lasts while that waits.
	r.Retries = only(r.Retries, pending)
	if q.subject.Awaits == "" {
		r.Approvals = only(r.Approvals, pending)
	}
	if r.Unfixable != nil && r.Unfixable.Findings != findingsDigest(verdict) {
		// What a finding stood in the way of is no drift.
		r.Unfixable = nil
	}
	if r.Unfixable != nil && !slices.ContainsFunc(verdict.Changes, r.isDrift) {
		r.endDrift()
		return
	}
	hasDrifted := func(f plan.Finding) bool { return f.Status == plan.Drifted }
	if (len(verdict.Changes) == 0 || r.upkeep) && !slices.ContainsFunc(verdict.Findings, hasDrifted) {
		return
	}
	if r.isCausedByEvent(q, verdict) {
		r.Cause = r.look.focus.cause
	}
	if looked := r.look.lastLook(); r.Since.IsZero() && looked.After(r.InLineAt) {
		r.InLineAt = looked
	}
	r.Since = cmp.Or(r.Since, r.Cause.At, time.Now().UTC())
}

// settleUnconfirmed stops looking for what a create with a lost answer may have made: once that has been found, or once
// a read that cannot be stale has not found it.
func (r *record) settleUnconfirmed(q *inquiry) {
	if r.Unconfirmed == nil || q.repo != nil && q.repo.Archived {
		return
	}
	visibleBy := r.Unconfirmed.At.Add(staleReadLag)
	if r.Resource == "" && q.subject.Now.Before(visibleBy) {
		r.look.add(sequel{again: visibleBy})
		return
	}
	r.Unconfirmed, q.subject.Unconfirmed = nil, nil
}

// noteUpkeep works out whether the changes follow from Plumbline's own inputs alone, such as a rotated secret or a new
// repository. They do if GitHub still shows what it showed when the place was last in line.
func (r *record) noteUpkeep(verdict control.RawResult) {
	r.upkeep = verdict.Observed != "" && verdict.Observed == r.InLine
	if !slices.ContainsFunc(verdict.Changes, func(c plan.Change) bool { return c.Hold == "" }) {
		r.InLine = verdict.Observed
	}
}

// endDrift forgets when and by whom the place was changed, now that it has been put back.
func (r *record) endDrift() {
	if !r.Since.IsZero() {
		r.InLineAt, r.Since, r.Cause = time.Now().UTC(), time.Time{}, store.Cause{}
	}
}

// isCausedByEvent reports whether the event in focus is known to be behind the drift, and did not just lead to it.
func (r *record) isCausedByEvent(q *inquiry, verdict control.RawResult) bool {
	f := r.look.focus
	if f.cause.Late {
		return false
	}
	if f.resource == "" {
		isNewHere := f.repo != nil && r.saved.Version == ""
		return f.cause.Event != "" && (isNewHere || q.kind.Describe().EditsRepo && touches(verdict.Changes, strings.Fields(f.cause.Fields)))
	}
	return f.cause.Event != "" && (r.saved.Resource == f.resource ||
		slices.ContainsFunc(verdict.Changes, func(c plan.Change) bool { return c.Resource == f.resource }))
}

func touches(changes []plan.Change, fields []string) bool {
	return slices.ContainsFunc(changes, func(change plan.Change) bool {
		return slices.ContainsFunc(change.Diff, func(d plan.Difference) bool { return slices.Contains(fields, d.Path) })
	})
}

func only[V any](byDigest map[string]V, keep map[string]bool) map[string]V {
	kept := maps.Clone(byDigest)
	maps.DeleteFunc(kept, func(digest string, _ V) bool { return !keep[digest] })
	return kept
}

// waiting returns the order that has to wait for the rest of the control, if any does.
func (r *record) waiting(ctx context.Context, q *inquiry, verdict control.RawResult) (plan.Order, error) {
	if q.repo != nil {
		return r.waitingInRepo(ctx, q, verdict)
	}
	if !slices.ContainsFunc(verdict.Changes, func(c plan.Change) bool { return c.Order == plan.AfterRepos }) {
		return "", nil
	}
	s := q.engine.Store
	underWay, queueErr := s.IsQueued(ctx, Rollout(q.org.ID, r.look.focus.family).WorkKey)
	lag, err := s.ReposLag(ctx, q.org.ID, r.Control)
	// A rollout has yet to start if this look has changed what repositories go by.
	due := r.saved.Version != r.Version || string(r.saved.Memory) != string(r.Memory) || r.saved.PerRepo != verdict.PerRepo
	if verdict.PerRepo && (due || underWay || !q.org.Listed) || lag {
		return plan.AfterRepos, errors.Join(queueErr, err)
	}
	return "", errors.Join(queueErr, err)
}

func (r *record) waitingInRepo(ctx context.Context, q *inquiry, verdict control.RawResult) (plan.Order, error) {
	inOrg := q.inOrg(q.control, q.version)
	if !inOrg.Settled {
		return plan.AfterOrg, nil
	}
	if !inOrg.UsesRepos || !slices.ContainsFunc(verdict.Changes, func(c plan.Change) bool { return c.Order == plan.AfterOrg }) {
		return "", nil
	}
	// The org's list of repositories may be about to gain this one.
	due, err := q.engine.Store.IsQueued(ctx, Check(q.org.ID, 0, r.look.focus.family, "").WorkKey)
	if due {
		r.look.add(sequel{again: time.Now().Add(time.Second)})
		return plan.AfterOrg, err
	}
	return "", err
}

// noteResidue counts the differences that accepted writes have left. The same one twice stops the writing.
func (r *record) noteResidue(written []plan.Change, verdict control.RawResult) {
	for _, change := range verdict.Changes {
		if !slices.ContainsFunc(written, func(w plan.Change) bool { return w.Part == change.Part }) {
			continue
		}
		retry := store.Retry{Count: r.Retries[change.Digest()].Count + 1}
		if retry.Count >= 2 {
			retry.Until, retry.Status = r.nextSweep(), plan.Drifted
			retry.Message = "GitHub accepts this change but does not keep it, so it is tried again only on each sweep. " +
				"Check that the org's plan and enterprise allow it, or take it out of the policy."
		}
		r.setBack(change, retry)
	}
}

func (r *record) setBack(change plan.Change, retry store.Retry) {
	retries := map[string]store.Retry{}
	maps.Copy(retries, r.Retries)
	retry.Grants = r.look.grants()
	retries[change.Digest()] = retry
	r.Retries = retries
}

// nextSweep returns a time that the next sweep comes after. The org is polled more often, and waits a whole interval.
func (r *record) nextSweep() time.Time {
	interval := r.look.engine.Sweep
	if r.look.repo != nil {
		interval /= 2
	}
	return time.Now().Add(interval)
}

// scheduleNext asks for another look when something is due before the next sweep.
func (r *record) scheduleNext(verdict control.RawResult, rulings []ruling) {
	if verdict.Recheck > 0 {
		r.look.add(sequel{again: time.Now().Add(verdict.Recheck)})
	}
	for _, ruling := range rulings {
		if time.Until(ruling.again) < r.look.engine.Sweep/3 {
			r.look.add(sequel{again: ruling.again})
		}
	}
}
