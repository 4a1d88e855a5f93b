package github

import (
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// GitHub allows 80 requests that create content in a minute, and 500 in an hour. Going beyond that pauses all of an
// installation's requests, repairs included. The rest is left for reports and for answers to commands.
const (
	contentPerMinute = 60
	contentBurst     = 12
	contentPerHour   = 400
)

// contentBudget counts the requests of [Create].
type contentBudget struct {
	perHour int // 0 is unlimited
	pace    *rate.Limiter

	mu sync.Mutex
	// sent has the times of the last hour's requests, oldest first.
	sent []time.Time
	// reserved counts the requests that callers are about to send.
	reserved int
	// promised is the latest time at which anyone was told to come back.
	promised time.Time
}

func newContentBudget(o *Options) *contentBudget {
	if o.WritesPerMinute <= 0 {
		return &contentBudget{perHour: o.ContentPerHour, pace: rate.NewLimiter(rate.Inf, 0)}
	}
	return &contentBudget{perHour: o.ContentPerHour, pace: rate.NewLimiter(contentPerMinute/60.0, contentBurst)}
}

// Create is [Do] for a request that may count toward GitHub's limit on new content. Call [Client.ReserveContent] first.
func Create[T any](ctx context.Context, c *Client, method, path string, body any) (T, error) {
	if err := c.content.pace.Wait(ctx); err != nil {
		var zero T
		return zero, err
	}
	c.content.spend(time.Now())
	return Do[T](ctx, c, method, path, body)
}

// ReserveContent keeps room in the hourly limit for some requests of [Create], until release is called. If there is no room,
// release is nil and later says when to ask again. Each caller gets a later time than the last, so that they do not all
// return at once.
func (c *Client) ReserveContent(requests int) (release func(), later time.Time) {
	return c.content.reserve(time.Now(), requests)
}

func (b *contentBudget) spend(now time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.perHour > 0 {
		b.sent = append(b.sent, now)
	}
}

func (b *contentBudget) reserve(now time.Time, requests int) (release func(), later time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.sent = slices.DeleteFunc(b.sent, func(at time.Time) bool { return now.Sub(at) >= time.Hour })
	if b.perHour == 0 || len(b.sent)+b.reserved+requests <= b.perHour {
		b.reserved += requests
		return func() {
			b.mu.Lock()
			defer b.mu.Unlock()
			b.reserved -= requests
		}, time.Time{}
	}
	share := time.Hour * time.Duration(requests) / time.Duration(b.perHour)
	freeAt := now.Add(share) // If only reservations are in the way, they may not all be used.
	if excess := len(b.sent) + requests - b.perHour; excess > 0 && excess <= len(b.sent) {
		freeAt = b.sent[excess-1].Add(time.Hour)
	}
	b.promised = slices.MaxFunc([]time.Time{freeAt, b.promised.Add(share)}, time.Time.Compare)
	return nil, b.promised
}
