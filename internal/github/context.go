package github

import (
	"context"
	"time"
)

// Priority decides who goes first when requests wait for their turn.
type Priority int

// The priorities, most urgent first. Normal is the default.
const (
	Urgent     Priority = iota - 1 // repairs and commands
	Normal                         // rollouts
	Background                     // sweeps, which stop when half of the hourly budget is gone
)

// Requester says on whose behalf requests are made. Within one priority, kinds of work take turns, and so do the
// actors whose changes have led to one kind of work.
type Requester struct{ Work, Actor string }

// requestOptions is how the requests made under one context behave.
type requestOptions struct {
	priority   Priority
	requester  Requester
	freshSince time.Time
	uncached   bool
	readOnly   bool
	mutates    bool // the request to GraphQL is a write
	log        bool
	guards     []func(context.Context) error
}

type requestOptionsKey struct{}

func requestOptionsOf(ctx context.Context) requestOptions {
	c, _ := ctx.Value(requestOptionsKey{}).(requestOptions)
	return c
}

func with(ctx context.Context, change func(*requestOptions)) context.Context {
	c := requestOptionsOf(ctx)
	change(&c)
	return context.WithValue(ctx, requestOptionsKey{}, c)
}

// WithPriority sets the priority of requests.
func WithPriority(ctx context.Context, p Priority) context.Context {
	return with(ctx, func(c *requestOptions) { c.priority = p })
}

// WithRequester sets whose turns requests use.
func WithRequester(ctx context.Context, r Requester) context.Context {
	return with(ctx, func(c *requestOptions) { c.requester = r })
}

// WithFreshSince lets a GET reuse the answer, 404 included, to an identical one that started at t or later,
// unless the client has since written to that collection. The zero time turns this off again.
func WithFreshSince(ctx context.Context, t time.Time) context.Context {
	return with(ctx, func(c *requestOptions) { c.freshSince = t })
}

// FreshSince returns the time that [WithFreshSince] has set, for a caller that keeps answers of its own.
func FreshSince(ctx context.Context) time.Time { return requestOptionsOf(ctx).freshSince }

// WithoutCache makes reads neither use nor fill the cache.
func WithoutCache(ctx context.Context) context.Context {
	return with(ctx, func(c *requestOptions) { c.uncached = true })
}

// AsLog lets a list have far more pages, for a caller that reads a log a page at a time and holds none of it.
func AsLog(ctx context.Context) context.Context {
	return with(ctx, func(c *requestOptions) { c.log = true })
}

// ReadOnly makes every write fail with ErrReadOnly. No derived context can lift it.
func ReadOnly(ctx context.Context) context.Context {
	return with(ctx, func(c *requestOptions) { c.readOnly = true })
}

// WithWriteGuard has guard called just before each write is sent, retries included, and after any guard that
// ctx already has. If it fails, nothing is sent and the caller gets its error. The request holds its slot
// meanwhile, so a guard must not call the same client.
func WithWriteGuard(ctx context.Context, guard func(context.Context) error) context.Context {
	return with(ctx, func(c *requestOptions) {
		c.guards = append(c.guards[:len(c.guards):len(c.guards)], guard)
	})
}
