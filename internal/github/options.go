package github

import (
	"cmp"
	"net"
	"net/http"
	"time"

	"github.com/rs/zerolog"
)

// Options configures clients. The zero value talks to GitHub.com, unpaced.
type Options struct {
	Host            Host
	ReadsPerMinute  int  // per installation; 0 is unpaced
	WritesPerMinute int  // likewise
	ContentPerHour  int  // requests of [Create] per installation; default 400, or no limit if writes are unpaced
	Concurrency     int  // requests in flight per installation; default 8
	NoGraphQL       bool // every query fails with ErrNoGraphQL, unsent
	Log             zerolog.Logger

	UserAgent  string            // default "plumbline"
	Timeout    time.Duration     // for each attempt; default 15 s, since GitHub gives up after 10
	RetryDelay time.Duration     // about how long the first retry waits; default 200 ms
	CacheBytes int               // for all installations together; default 20 MiB
	Transport  http.RoundTripper // default: a connection pool that honours HTTPS_PROXY
	// Wrap, if set, goes round Transport, and so sees each request just as it is sent.
	Wrap func(http.RoundTripper) http.RoundTripper
	// Observe, if set, is told of every request sent. The status is 0 when no answer came. The method of a GraphQL
	// query is QUERY, so that it is not taken for a write.
	Observe func(method string, status int, took time.Duration)
}

func (o Options) withDefaults() *Options {
	o.Host = o.Host.orPublic()
	o.Concurrency = cmp.Or(o.Concurrency, 8)
	o.UserAgent = cmp.Or(o.UserAgent, "plumbline")
	o.Timeout = cmp.Or(o.Timeout, 15*time.Second)
	o.RetryDelay = cmp.Or(o.RetryDelay, 200*time.Millisecond)
	o.CacheBytes = cmp.Or(o.CacheBytes, 20<<20)
	if o.WritesPerMinute > 0 {
		o.ContentPerHour = cmp.Or(o.ContentPerHour, contentPerHour)
	}
	if o.Transport == nil {
		o.Transport = &http.Transport{
			Proxy:               http.ProxyFromEnvironment,
			DialContext:         (&net.Dialer{Timeout: 10 * time.Second}).DialContext,
			TLSHandshakeTimeout: 10 * time.Second,
			ForceAttemptHTTP2:   true,
			// Without pings, one dead HTTP/2 connection would swallow every request.
			HTTP2:               &http.HTTP2Config{SendPingTimeout: 15 * time.Second, PingTimeout: 5 * time.Second},
			MaxIdleConnsPerHost: 256,
			IdleConnTimeout:     90 * time.Second,
		}
	}
	if o.Wrap != nil {
		o.Transport = o.Wrap(o.Transport)
	}
	return &o
}
