// Package github talks to GitHub: tokens, pacing, retries, ETags, paging and errors.
//
// A request passes through the cache, the loop that retries and follows redirects, the pacer, go-github,
// ghinstallation and our transport, in that order.
package github

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rsa"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"

	gogithub "github.com/google/go-github/v66/github"
	"golang.org/x/oauth2"

	"github.com/plumbline-app/plumbline/internal/base/backoff"
)

const (
	maxRetries   = 2
	maxRedirects = 5
)

// Client makes requests for one installation or token. It is safe for concurrent use.
type Client struct {
	options *Options
	cache   *cache
	pacer   *pacer
	queries *pacer
	content *contentBudget
	keys    *keyring

	authenticate authenticator
	signs        bool // its requests are signed with the App's key, and carry no token

	mu      sync.Mutex
	session *session
}

func newClient(options *Options, cache *cache, keys *keyring, authenticate authenticator) *Client {
	return &Client{
		options: options, cache: cache, keys: keys, authenticate: authenticate,
		pacer: newPacer(options), queries: newQueryPacer(options), content: newContentBudget(options),
	}
}

// NewTokenClient returns a client that uses a fixed token, or none if it is empty.
func NewTokenClient(token string, options Options) *Client {
	o := options.withDefaults()
	return newClient(o, newCache(o.CacheBytes), &keyring{}, func(_ *rsa.PrivateKey, base http.RoundTripper) http.RoundTripper {
		if token == "" {
			return base
		}
		return &oauth2.Transport{Base: base, Source: oauth2.StaticTokenSource(&oauth2.Token{AccessToken: token})}
	})
}

// Host returns the GitHub that the client talks to.
func (c *Client) Host() Host { return c.options.Host }

// Concurrency returns how many requests the client has in flight at most.
func (c *Client) Concurrency() int { return c.options.Concurrency }

type request struct {
	method, path string
	body         any
	etag, accept string
}

func (r request) writes() bool {
	return r.method != http.MethodGet && r.method != http.MethodHead && !r.isQuery()
}

// mayRepeat reports whether r may be sent again after a transient failure. A query that ran out of time would do so
// again, and cost extra points.
func (r request) mayRepeat(failure *Error) bool {
	if r.isQuery() {
		return !IsTooHeavy(failure)
	}
	return r.method != http.MethodPost || failure.unsent()
}

func (r request) failed(err error) error {
	return fmt.Errorf("%s %s: %w", r.method, scrub(r.path), err)
}

// reply is a 2xx or 304 answer.
type reply struct {
	status      int
	body        []byte
	etag, link  string
	revalidated bool // GitHub said only that the body is unchanged
}

// exchange sends a request until it has a final answer: it follows redirects within the API, renews a rejected
// token, and retries what is safe to retry.
func (c *Client) exchange(ctx context.Context, r request) (reply, error) {
	if r.writes() {
		defer c.cache.invalidate(c, r.path)
	}
	var retries, renewals, redirects int
	var lost error // the failure of a write that may have been made all the same
	for {
		answer, err := c.attempt(ctx, r)
		failure, ok := err.(*Error) //nolint:errorlint // an Error that a guard's error wraps is not this request's
		switch {
		case err == nil:
			return answer, nil
		case !ok:
			return reply{}, joinLostWrite(lost, err)
		case IsUnauthorized(err) && renewals < c.keys.size():
			renewals++
		case failure.redirects(r) && redirects < maxRedirects:
			redirects++
			r.path, ok = c.pathOf(r.path, failure.location)
			if !ok {
				return reply{}, joinLostWrite(lost, err)
			}
		case IsNotFound(err) && r.method == http.MethodDelete && lost != nil:
			return reply{status: http.StatusNoContent}, nil
		case IsTransient(err) && retries < maxRetries && r.mayRepeat(failure):
			if r.writes() && !failure.unsent() {
				lost = err
			}
			delay := backoff.Delay(c.options.RetryDelay, maxWait, 2*retries) // four times as long each time
			retries++
			if backoff.Sleep(ctx, delay/2+rand.N(delay)) != nil {
				return reply{}, err
			}
		default:
			return reply{}, joinLostWrite(lost, err)
		}
	}
}

// joinLostWrite adds the error of an earlier attempt whose answer was lost, so that the failure still counts as
// transient. That attempt may have made the write, even if the retry was then refused.
func joinLostWrite(lost, err error) error {
	if lost == nil || IsTransient(err) {
		return err
	}
	return fmt.Errorf("%w; then %w", lost, err)
}

// redirects reports whether r should be sent again, with its method and body, to e.location.
// After 302 and 303 a write may already have been made.
func (e *Error) redirects(r request) bool {
	mayBeDone := r.writes() && (e.Status == http.StatusFound || e.Status == http.StatusSeeOther)
	return e.location != "" && !e.minting && !mayBeDone && !r.isGraphQL()
}

// unsent reports that the caller's request certainly never reached GitHub.
func (e *Error) unsent() bool {
	network, ok := errors.AsType[*net.OpError](e.cause)
	return e.minting || (ok && network.Op == "dial")
}

// pathOf turns a link in the answer to path into an API path. It is false for a link that leads anywhere else.
func (c *Client) pathOf(path, link string) (string, bool) {
	base, err := url.Parse(c.options.Host.API + path)
	if err != nil {
		return "", false
	}
	target, err := base.Parse(link)
	if err != nil {
		return "", false
	}
	return c.options.Host.relative(target)
}

// attempt waits for its turn and sends the request once.
func (c *Client) attempt(ctx context.Context, r request) (reply, error) {
	opts := requestOptionsOf(ctx)
	if err := cmp.Or(checkPath(r.method, r.path), r.checkGraphQL()); err != nil {
		return reply{}, r.failed(err)
	}
	if r.writes() && opts.readOnly {
		return reply{}, r.failed(ErrReadOnly)
	}
	if r.isQuery() {
		if err := c.queries.acquire(ctx, false); err != nil {
			return reply{}, withoutQueryLimit(err)
		}
		defer c.queries.release()
	} else {
		if err := c.pacer.acquire(ctx, r.writes()); err != nil {
			return reply{}, err
		}
		defer c.pacer.release()
	}

	s, err := c.currentSession()
	if err != nil {
		return reply{}, err
	}
	answer, err := c.send(ctx, s.api, r)
	if failure, ok := errors.AsType[*Error](err); ok && IsUnauthorized(err) {
		if failure.minting || c.signs {
			c.keys.reject(s.key)
		}
		c.endSession(s)
	}
	return answer, err
}

func (c *Client) send(ctx context.Context, api *gogithub.Client, r request) (reply, error) {
	// The "./" keeps a colon in the first segment from being read as a scheme.
	address := "." + r.path
	if r.isGraphQL() {
		address = c.options.Host.graphQL()
	}
	req, err := api.NewRequest(r.method, address, r.body)
	if err != nil {
		return reply{}, r.failed(err)
	}
	req.Header.Set("Accept", cmp.Or(r.accept, "application/vnd.github+json"))
	if r.etag != "" {
		req.Header.Set("If-None-Match", r.etag)
	}
	limited, cancel := context.WithTimeout(ctx, c.options.Timeout)
	defer cancel()
	var body bytes.Buffer
	resp, err := api.Do(limited, req, &body)
	if err == nil {
		link := strings.Join(resp.Header.Values("Link"), ",")
		return reply{status: resp.StatusCode, body: body.Bytes(), etag: resp.Header.Get("ETag"), link: link}, nil
	}
	if veto, ok := errors.AsType[*vetoError](err); ok {
		return reply{}, r.failed(veto.reason)
	}
	if limit, ok := errors.AsType[*RateLimitError](err); ok {
		return reply{}, limit
	}
	failure, ok := errors.AsType[*Error](err)
	switch {
	case ok && failure.Status == http.StatusNotModified && r.etag != "":
		return reply{status: http.StatusNotModified}, nil
	case ok:
		return reply{}, failure
	case ctx.Err() != nil:
		return reply{}, r.failed(ctx.Err())
	}
	return reply{}, unanswered(r.method, r.path, err)
}

// unanswered describes a network fault without the address, which may be pre-signed.
func unanswered(method, path string, err error) *Error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	message := scrub(err.Error())
	if errors.Is(err, context.DeadlineExceeded) {
		message = "timed out"
	}
	return &Error{Method: method, Path: scrub(path), Message: message, cause: err}
}
