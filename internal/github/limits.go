package github

import (
	"net/http"
	"strconv"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/backoff"
)

const (
	headerLimit     = "X-RateLimit-Limit"
	headerRemaining = "X-RateLimit-Remaining"
	headerReset     = "X-RateLimit-Reset"
	headerResource  = "X-RateLimit-Resource"

	coreResource = "core"

	// No limit of GitHub's outlasts its hour, so a longer wait comes from a broken header.
	maxWait = time.Hour + time.Minute
)

// Budget is what GitHub last said of a client's hourly rate limit. Limit is 0 if it has said nothing.
type Budget struct {
	Installation     int64
	Limit, Remaining int
	Reset            time.Time
	BlockedUntil     time.Time // no request is sent before this
}

// limits is what GitHub has said about rate limits. The pacer's mutex guards it.
type limits struct {
	resource       string // GitHub's name for the budget
	budget         Budget
	window         int64                // GitHub's own reset time, which tells one hour from the next
	untimedLimits  int                  // limits in a row that named no time
	separateResets map[string]time.Time // areas with a budget of their own, such as the audit log, that is spent

	// onWait has been told of the wait that ends at announced.
	onWait    func(until time.Time)
	announced time.Time
	slowdown
}

// WaitUntil makes the client keep a wait that GitHub has asked of another process.
func (c *Client) WaitUntil(until time.Time) {
	c.pacer.update(func() { c.pacer.block(until) })
}

func (p *pacer) announceWait() {
	p.mu.Lock()
	remember, until := p.onWait, p.budget.BlockedUntil
	isNews := remember != nil && until.After(p.announced)
	if isNews {
		p.announced = until
	}
	p.mu.Unlock()
	if isNews {
		remember(until)
	}
}

// Budget returns what is known of the client's rate limit.
func (c *Client) Budget() Budget { return c.pacer.currentBudget() }

// QueryBudget is Budget for GraphQL, in points.
func (c *Client) QueryBudget() Budget { return c.queries.currentBudget() }

func (p *pacer) currentBudget() Budget {
	p.mu.Lock()
	defer p.mu.Unlock()
	budget := p.budget
	if time.Now().After(budget.Reset) {
		budget.Remaining = budget.Limit
	}
	return budget
}

// blocking says why a request may not go now, if it may not. Sweeps stop by what remains rather than by what they
// have spent, which holds across restarts and replicas.
func (l *limits) blocking(now time.Time, priority Priority, inFlight int) *RateLimitError {
	b := l.budget
	switch {
	case now.Before(b.BlockedUntil):
		return &RateLimitError{Until: b.BlockedUntil}
	case priority == Background && now.Before(b.Reset) && 2*(b.Remaining-inFlight-1) < b.Limit:
		return &RateLimitError{Until: b.Reset, SweepOnly: true}
	}
	return nil
}

func (l *limits) block(until time.Time) {
	if until.After(l.budget.BlockedUntil) {
		l.budget.BlockedUntil = until
	}
}

// limitFor returns the rate limit that bars a request for path, if any does.
func (p *pacer) limitFor(path string) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	if limit := p.blocking(now, Normal, 0); limit != nil {
		return limit
	}
	if until := p.separateResets[area(path)]; now.Before(until) {
		return &RateLimitError{Until: until}
	}
	return nil
}

// observe reads the budget from an answer. Answers arrive out of order, so within an hour it only falls.
func (p *pacer) observe(resp *http.Response) {
	limit, _ := strconv.Atoi(resp.Header.Get(headerLimit))
	remaining, err := strconv.Atoi(resp.Header.Get(headerRemaining))
	window, reset := resetOf(resp.Header)
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	if resp.StatusCode < http.StatusBadRequest && now.After(p.budget.BlockedUntil) {
		p.untimedLimits = 0
		p.recoverPace(now)
	}
	if err != nil || window == 0 || !p.isAbout(resp.Header) {
		return
	}
	if window == p.window && limit == p.budget.Limit && now.Before(p.budget.Reset) {
		remaining = min(remaining, p.budget.Remaining)
	}
	p.window, p.budget.Limit, p.budget.Remaining, p.budget.Reset = window, limit, remaining, reset
	if remaining == 0 && resp.Header.Get("Retry-After") == "" {
		p.block(reset)
	}
}

// limitedBy records and returns the rate limit that a failure announces, if it announces one.
func (p *pacer) limitedBy(resp *http.Response, failure *Error, path string) *RateLimitError {
	wait, told := retryAfter(resp.Header)
	window, reset := resetOf(resp.Header)
	spent := resp.Header.Get(headerRemaining) == "0" && window != 0
	switch resp.StatusCode {
	case http.StatusTooManyRequests:
	case http.StatusForbidden:
		if !told && !spent && !failure.says("rate limit") && !failure.says("abuse detection") {
			return nil
		}
	case http.StatusServiceUnavailable:
		if !told {
			return nil
		}
		// The failure stays a 5xx, since a write that met it may have been made.
		p.update(func() { p.block(time.Now().Add(wait)) })
		return nil
	default:
		return nil
	}

	limit := &RateLimitError{}
	p.update(func() {
		now := time.Now()
		// The requests that were on their way meet the same limit, and slow the pace no further.
		if !spent && !now.Before(p.budget.BlockedUntil) {
			p.slowDown()
		}
		switch {
		case told:
			p.block(now.Add(wait))
		case spent && !p.isAbout(resp.Header):
			if p.separateResets == nil {
				p.separateResets = map[string]time.Time{}
			}
			p.separateResets[area(path)], limit.Until = reset, reset
			return
		case spent:
			p.block(reset)
		case !now.Before(p.budget.BlockedUntil):
			p.block(now.Add(backoff.Delay(time.Minute, 16*time.Minute, p.untimedLimits)))
			p.untimedLimits++
		}
		limit.Until = p.budget.BlockedUntil
	})
	return limit
}

// isAbout reports whether an answer's headers describe this budget.
func (l *limits) isAbout(h http.Header) bool {
	resource := h.Get(headerResource)
	return resource == "" || resource == l.resource
}

// resetOf returns the end of the hour as GitHub writes it (0 if it does not), and as a time on our clock.
func resetOf(h http.Header) (int64, time.Time) {
	epoch, _ := strconv.ParseInt(h.Get(headerReset), 10, 64)
	return epoch, time.Now().Add(until(h, time.Unix(epoch, 0)))
}

func retryAfter(h http.Header) (time.Duration, bool) {
	value := h.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 32); err == nil {
		return min(max(time.Duration(seconds)*time.Second, time.Second), maxWait), true
	}
	date, err := http.ParseTime(value)
	return until(h, date), err == nil
}

// until measures the wait for t on GitHub's clock, which may differ from ours.
func until(h http.Header, t time.Time) time.Duration {
	now, err := http.ParseTime(h.Get("Date"))
	if err != nil {
		now = time.Now()
	}
	return min(max(t.Sub(now), time.Second), maxWait)
}
