// Package notify posts alerts, repairs, holds, waiver requests and emergency waivers to a Slack-compatible webhook.
//
// It follows each org's journal, so nothing is lost to a restart. A message whose answer was lost is sent again.
package notify

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/backoff"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/queue"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	task = "notify"
	// minInterval is the least time between two messages about one org. What happens meanwhile shares the next.
	minInterval = 2 * time.Second
	maxWait     = 10 * time.Minute
	timeout     = 10 * time.Second
	// After failuresToReport in a row, the org's report says so.
	failuresToReport = 5
	// entriesAtOnce bounds how much of the journal one message sums up.
	entriesAtOnce = 5000
)

// progress is how far an org's journal has been posted.
type progress struct {
	Began     bool      `json:"began"`
	Through   int64     `json:"through"`
	NotBefore time.Time `json:"not_before,omitzero"`
	Failures  int       `json:"failures,omitempty"`
}

const note store.Note[progress] = "notify"

type notifier struct {
	// address is a secret.
	address string
	client  *http.Client
	started time.Time
	// retryAfter, in epoch milliseconds, is what the receiver has asked of all orgs.
	retryAfter atomic.Int64
}

// Extensions returns the task that posts to an address, or nothing if that is empty.
func Extensions(address string) []reconcile.Extension {
	if address == "" {
		return nil
	}
	// A redirect would turn the POST into a GET that seems to succeed.
	noRedirects := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	client := &http.Client{Timeout: timeout, CheckRedirect: noRedirects}
	n := &notifier{address: address, client: client, started: time.Now()}
	return []reconcile.Extension{{Task: task, Priority: store.Routine, Run: n.run, OnChange: true, OnPoll: true}}
}

func (n *notifier) run(ctx context.Context, env reconcile.Env, item store.WorkItem) (next queue.Next, err error) {
	known, err := note.Get(ctx, env.Store.Queries, item.Org)
	if err != nil {
		return next, err
	}
	if due := time.UnixMilli(max(known.NotBefore.UnixMilli(), n.retryAfter.Load())); due.After(time.Now()) {
		return queue.Next{At: due}, nil
	}
	at := known
	if !at.Began {
		// What happened before a notification address was set is not posted.
		if at.Through, err = env.Store.SeqBefore(ctx, item.Org, n.started); err != nil {
			return next, err
		}
	}
	pending, err := gather(ctx, env.Store.Queries, item.Org, at.Through)
	if err != nil || at.Began && pending.through == at.Through {
		return next, err
	}
	at.Began = true
	var failure error
	if len(pending.lines) > 0 {
		at.NotBefore, failure = time.Now().Add(minInterval), n.post(ctx, pending.message(env.Org().Login))
	}
	if failure == nil {
		at.Through, at.Failures = pending.through, 0
	} else {
		at.NotBefore = time.Now().Add(backoff.Delay(time.Second, maxWait, at.Failures))
		at.Failures++
		env.Log.Warn().Err(failure).Str("org", env.Org().Login).Time("retry", at.NotBefore).
			Msg("a notification failed, and will be sent again")
	}
	save := func(tx *store.Tx) error { return note.Put(ctx, tx, item.Org, at) }
	if err := env.Store.Update(context.WithoutCancel(ctx), save); err != nil {
		return next, err
	}
	notice := ""
	if at.Failures >= failuresToReport {
		notice = fmt.Sprintf("Notifications are waiting, because %v. The operator should check `PLUMBLINE_NOTIFY_URL`.", failure)
	}
	if failure != nil || pending.more {
		next.At = at.NotBefore.Add(time.Millisecond)
	}
	return next, env.SetNotice(ctx, task, plan.OK, notice)
}

// post's errors hold no part of the address, and nothing that the receiver wrote.
func (n *notifier) post(ctx context.Context, m message) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, n.address, bytes.NewReader(control.JSON(m)))
	if err != nil {
		return errors.New("the address is not valid")
	}
	request.Header.Set("Content-Type", "application/json")
	answer, err := n.client.Do(request)
	if err != nil {
		return errors.New("the receiver " + unreachable(err))
	}
	defer answer.Body.Close()
	if answer.StatusCode/100 == 2 {
		return nil
	}
	if seconds, err := strconv.ParseUint(answer.Header.Get("Retry-After"), 10, 32); err == nil {
		n.retryAfter.Store(time.Now().Add(min(time.Duration(seconds)*time.Second, maxWait)).UnixMilli())
	}
	return fmt.Errorf("the receiver answered with status %d", answer.StatusCode)
}

func unreachable(err error) string {
	if _, is := errors.AsType[*net.DNSError](err); is {
		return "has a name that cannot be resolved"
	}
	if failure, is := errors.AsType[net.Error](err); is && failure.Timeout() {
		return "did not answer in time"
	}
	if errors.Is(err, syscall.ECONNREFUSED) {
		return "refused the connection"
	}
	return "broke off the connection, or has a certificate that is not trusted"
}
