// Package report keeps one issue in each org that says what is out of line there, and what to do about it.
package report

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/edge/authority"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/approval"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	taskWrite = "report"
	taskWatch = "report_watch"
	taskClaim = "report_claim"
	// subject stands in for a control in the notice that says why an org has no report.
	subject = "report"

	// An issue is edited editBurst times without delay, and from then on once per editInterval.
	editBurst    = 10
	editInterval = 30 * time.Second
	// Reading many findings is costly, so the next reading waits a second for each so many.
	findingsPerSecond = 1000
)

// Issue is where an org's report is. Number is 0 while it has none.
type Issue struct {
	RepoID int64  `json:"repo_id,omitempty"`
	Repo   string `json:"repo,omitempty"`
	Number int    `json:"number,omitempty"`
	URL    string `json:"url,omitempty"`
}

// state is what is remembered of an org's report. Only the writing task changes it.
type state struct {
	Issue
	// Wanted is the policy's name for the repository. Unfit is set if that cannot hold a report.
	Wanted   string `json:"wanted,omitempty"`
	Unusable string `json:"unfit,omitempty"`
	// AwaitsConfirmation is set while the issue asks an owner to confirm the repository, and holds no report.
	AwaitsConfirmation bool `json:"invites,omitempty"`
	// Digest identifies what was last written.
	Digest string `json:"digest,omitempty"`
	// Reworded is set once the issue no longer needs to read as an earlier release wrote it.
	Reworded bool `json:"reworded,omitempty"`
	// RepoReadAt is when the repository was last seen to be fit.
	RepoReadAt time.Time `json:"repo_read_at,omitzero"`
	// AskedAt is when a request to open the issue was sent whose answer is not known.
	AskedAt time.Time `json:"asked_at,omitzero"`
	// BurstRefilledAt is when a whole editBurst is allowed again. Each edit moves it on by one editInterval.
	BurstRefilledAt time.Time `json:"rested_at,omitzero"`
	// QuietUntil is when a large report may next be worked out.
	QuietUntil time.Time `json:"quiet_until,omitzero"`
	Repairs    repairLog `json:"repairs,omitzero"`
}

const note store.Note[state] = "report"

// Find returns where an org's report was last written. It sends no request.
func Find(ctx context.Context, q store.Queries, org int64) (Issue, error) {
	known, err := note.Get(ctx, q, org)
	if known.AwaitsConfirmation {
		return Issue{}, err
	}
	return known.Issue, err
}

// AfterIssueEvent returns the work that follows a change to an issue, if that is the report.
func AfterIssueEvent(ctx context.Context, q store.Queries, org, repo int64, number int) ([]store.WorkItem, error) {
	known, err := note.Get(ctx, q, org)
	if known.RepoID != repo || known.Number != number {
		return nil, err
	}
	return []store.WorkItem{forcedUpdate(org)}, err
}

// update is the work item that writes the report if its content has changed.
func update(org int64) store.WorkItem { return work.NewItem(org, taskWrite, store.Routine) }

// forcedUpdate is an update that reads the repository and the issue again, and does not trust what is remembered of them.
func forcedUpdate(org int64) store.WorkItem {
	item := update(org)
	item.Cause.Event = taskWatch
	return item
}

// Extensions returns the tasks that keep the reports.
func Extensions(people *authority.Authority) []reconcile.Extension {
	checkOwner := func(ctx context.Context, env reconcile.Env, item store.WorkItem) (queue.Next, error) {
		return claim(ctx, people, env, item)
	}
	return []reconcile.Extension{
		{Task: taskWrite, Priority: store.Routine, Run: write, OnChange: true},
		{Task: taskWatch, Priority: store.Routine, Run: watch, OnPoll: true},
		{Task: taskClaim, Priority: store.Routine, Run: checkOwner},
	}
}

// watch finds, with one request, what no event has told of.
func watch(ctx context.Context, env reconcile.Env, item store.WorkItem) (queue.Next, error) {
	known, err := note.Get(ctx, env.Store.Queries, item.Org)
	if err == nil && known.Unusable == "" {
		err = readFailedPushes(ctx, env)
	}
	if err != nil {
		return queue.Next{}, err
	}
	same := true
	switch {
	case known.Wanted != env.OrgPolicy().Report.Repo:
	case known.Number == 0:
		var repo repository
		repo, _, err = findReportRepo(ctx, env)
		same = known.Unusable != "" && repo.whyUnusable(env) == known.Unusable
	case time.Since(known.RepoReadAt) > env.Sweep:
		same = false
	default:
		var live *issue
		live, err = readIssue(ctx, env, known.Issue)
		same = live != nil && live.digest() == known.Digest
	}
	if err != nil {
		return queue.Next{}, err
	}
	if same {
		return queue.Next{Then: []store.WorkItem{update(item.Org)}}, nil
	}
	return queue.Next{Then: []store.WorkItem{forcedUpdate(item.Org)}}, nil
}

func write(ctx context.Context, env reconcile.Env, item store.WorkItem) (next queue.Next, err error) {
	known, err := note.Get(ctx, env.Store.Queries, item.Org)
	if err != nil {
		return next, err
	}
	w := &writer{Env: env, state: known}
	trusted := item.Cause.Event == "" && known.Wanted == env.OrgPolicy().Report.Repo
	if trusted && (known.Unusable != "" || known.AwaitsConfirmation) {
		return next, nil
	}
	for _, due := range []time.Time{known.BurstRefilledAt.Add(-(editBurst - 1) * editInterval), known.QuietUntil} {
		if trusted && due.After(time.Now()) {
			return queue.Next{At: due}, nil
		}
	}
	facts, err := w.gather(ctx)
	if err != nil {
		return next, err
	}
	if seconds := facts.read / findingsPerSecond; seconds > 0 {
		w.QuietUntil = time.Now().Add(time.Duration(seconds) * time.Second)
	}
	page, omitted := facts.page()
	// A first issue is not worth opening while it has neither a finding nor a verdict. Its repository is still looked for.
	w.isEarly = facts.isHalfRead && known.Number == 0 && page.State == closed
	switch {
	case trusted && w.isEarly:
	case !trusted || page.digest() != known.Digest:
		next, err = w.publish(ctx, page, facts.holds.Display(item.Org, approval.Extent{}, omitted))
	case w.Repairs.Through != known.Repairs.Through || w.Reworded != known.Reworded || !w.QuietUntil.Equal(known.QuietUntil):
		err = w.save(ctx)
	}
	if facts.isHalfRead && next.At.IsZero() {
		// Nothing queues the report when a scan ends without a further finding.
		next.At = time.Now().Add(time.Duration(1+facts.read/findingsPerSecond) * time.Second)
	}
	return next, err
}

// writer brings one org's issue up to date.
type writer struct {
	reconcile.Env
	state
	isEarly bool
}

// gather returns the facts for the issue. An earlier release worded it differently, and an upgrade alone must write
// nothing. So such an issue stays as it is until it has something new to say, or the policy states a severity.
func (w *writer) gather(ctx context.Context) (facts, error) {
	statesSeverity := func(c store.Control) bool { return c.About.Severity != "" }
	if !w.Reworded && w.Number != 0 && !slices.ContainsFunc(w.Controls(), statesSeverity) {
		old, err := gather(ctx, w.Env, &w.Repairs, true)
		if err != nil {
			return old, err
		}
		page, _ := old.page()
		if page.digest() == w.Digest {
			return old, nil
		}
		// The digest is out of date if the process ended just after an edit.
		if live, err := readIssue(ctx, w.Env, w.Issue); err != nil || live != nil && live.digest() == page.digest() {
			return old, err
		}
	}
	w.Reworded = true
	f, err := gather(ctx, w.Env, &w.Repairs, false)
	if f.isHalfRead && err == nil {
		// That a scan has begun is no news, or each rollout would edit the issue twice.
		whole := f
		whole.isHalfRead = false
		if page, _ := whole.page(); page.digest() == w.Digest {
			return whole, nil
		}
	}
	return f, err
}

func (w *writer) save(ctx context.Context) error {
	return w.Store.Update(ctx, func(tx *store.Tx) error { return note.Put(ctx, tx, w.Org().ID, w.state) })
}

// publish reads the repository before every write: it may have become public a moment ago.
func (w *writer) publish(ctx context.Context, page content, displayed store.DisplayedHolds) (next queue.Next, err error) {
	repo, confirmed, err := findReportRepo(ctx, w.Env)
	if err != nil {
		return next, err
	}
	if repo.ID == w.RepoID {
		// Under an old name the issue would seem to have been transferred, and would not be withdrawn.
		w.Repo = repo.Name
	}
	unusable := repo.whyUnusable(w.Env)
	if w.Number != 0 && (unusable != "" || repo.ID != w.RepoID) {
		if err := w.withdraw(ctx); err != nil {
			return next, err
		}
	}
	w.Wanted, w.RepoID, w.Repo = w.OrgPolicy().Report.Repo, repo.ID, repo.Name
	if unusable != "" {
		return next, w.giveUp(ctx, unusable)
	}
	var notice string
	w.AwaitsConfirmation = !confirmed
	if w.isEarly && confirmed {
		w.Unusable = ""
		return next, w.save(ctx)
	}
	if w.AwaitsConfirmation {
		page, displayed.Holds = confirmationRequest(), nil
		notice = "This org has no report yet. " +
			"An owner has to confirm the repository `" + repo.Name + "`, with `/plumbline apply org` there."
	}
	began := time.Now()
	live, err := w.put(ctx, page)
	switch {
	case errors.Is(err, errMayExist):
		return queue.Next{At: w.AskedAt.Add(listLag)}, nil
	case github.IsPermanent(err):
		return next, w.giveUp(ctx, "GitHub refused to write the report issue. Check that the App may write issues. ("+err.Error()+")")
	case err != nil:
		return next, err
	}
	w.Number, w.URL, w.Digest, w.Unusable, w.AskedAt, w.RepoReadAt = live.Number, live.URL, page.digest(), "", time.Time{}, began
	err = w.Store.Update(ctx, func(tx *store.Tx) error {
		return errors.Join(note.Put(ctx, tx, w.Org().ID, w.state), approval.RecordDisplayed(ctx, tx, displayed, began))
	})
	if err != nil {
		return next, err
	}
	return next, w.SetNotice(ctx, subject, plan.OK, notice)
}

func (w *writer) giveUp(ctx context.Context, why string) error {
	w.Unusable, w.Number, w.URL, w.Digest, w.AskedAt = why, 0, "", "", time.Time{}
	if err := w.SetNotice(ctx, subject, plan.OK, "This org has no report issue. "+why); err != nil {
		return err
	}
	return w.save(ctx)
}

// content is all of an issue that Plumbline writes.
type content struct {
	Title string `json:"title"`
	Body  string `json:"body"`
	State string `json:"state,omitempty"`
}

const (
	open   = "open"
	closed = "closed"
)

// digest ignores the line ends and the outer space, which GitHub may change.
func (c content) digest() string {
	body := strings.TrimSpace(strings.ReplaceAll(c.Body, "\r\n", "\n"))
	sum := sha256.Sum256([]byte(c.State + "\n" + c.Title + "\n" + body))
	return hex.EncodeToString(sum[:16])
}
