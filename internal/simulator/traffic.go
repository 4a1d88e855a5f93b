package simulator

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"
)

const requestsKept = 100_000

// A Request is an entry of the request log.
type Request struct {
	Time   time.Time // of its arrival
	Method string
	Path   string // without /api/v3 and the query; an org is named even if a link gave its id
	Query  string
	Route  string // such as "/orgs/{org}/rulesets"; empty when no route matches
	Body   []byte
	Actor  string // the caller's login; the App's bot for its JWT and its tokens
	Org    string // the account whose installation's token was used

	Status  int  // 0 when the connection was dropped
	Applied bool // a write that took effect, whatever the caller was told
	Billed  bool // it counted against REST's hourly limit
	Early   bool // it arrived while the caller had been told to wait
	Points  int  // what it took from the GraphQL limit

	isMutation bool
}

// String returns "METHOD /path".
func (r Request) String() string { return r.Method + " " + r.Path }

// IsWrite says whether the request tried to change something. Asking for a token does not count, nor does a query.
func (r Request) IsWrite() bool {
	if r.Route == GraphQLRoute {
		return r.isMutation
	}
	return r.Method != http.MethodGet && !strings.HasSuffix(r.Route, "/access_tokens")
}

// Matches compares the request with "METHOD /path" or "/path", where * stands for any text, slashes included.
// The path may also be a route, such as "PUT /orgs/{org}/rulesets/{ruleset_id}".
func (r Request) Matches(pattern string) bool { return matcher(pattern)(r) }

func matcher(pattern string) func(Request) bool {
	if !strings.Contains(pattern, " ") {
		pattern = "* " + pattern
	}
	glob := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, ".*") + "$")
	return func(r Request) bool { return glob.MatchString(r.String()) || glob.MatchString(r.Method+" "+r.Route) }
}

// An Exchange is a request with its answer.
type Exchange struct {
	Request
	Answer []byte
	// Undescribed marks an answer that GitHub is known to give although its OpenAPI description rules it out.
	Undescribed bool
}

// Counts are totals since the start or ResetRequests. Unlike the log, they forget nothing.
type Counts struct {
	Requests    int
	Writes      int // attempts, see Request.IsWrite
	Billed      int
	NotModified int
	Queries     int // GraphQL requests, which are among Requests and never among Billed
	Points      int // see Request.Points
	Tokens      int // installation tokens made
	Early       int // see Request.Early
	MaxInFlight int // the most requests that one installation or user had open at once
}

type traffic struct {
	log    []Request
	counts Counts
	total  int // never reset
}

func (c *call) request(arrived time.Time) Request {
	r := Request{Time: arrived, Method: c.method, Path: c.path, Query: c.query.Encode(), isMutation: c.isMutation()}
	if len(c.body) > 0 {
		r.Body = c.body
	}
	if c.route != nil {
		r.Route = c.route.pattern
		if parts := strings.SplitN(c.path, "/", 4); parts[1] == "organizations" && len(parts) == 4 {
			r.Path = "/orgs/" + c.param("org") + "/" + parts[3]
		}
	}
	if c.actor != nil {
		r.Actor = c.actor.login
	}
	if in := c.installation(); in != nil {
		r.Org = in.org.login
	}
	if c.token != nil {
		r.Early = c.meter(c.token.budget()).isEarly(arrived)
	}
	return r
}

func (t *traffic) record(r Request, b *budget) {
	t.total++
	t.log = appendBounded(t.log, r, requestsKept)
	count := func(counter *int, happened bool) {
		if happened {
			*counter++
		}
	}
	t.counts.Requests++
	count(&t.counts.Writes, r.IsWrite())
	count(&t.counts.Billed, r.Billed)
	count(&t.counts.NotModified, r.Status == http.StatusNotModified)
	count(&t.counts.Tokens, r.Applied && !r.IsWrite())
	count(&t.counts.Early, r.Early)
	count(&t.counts.Queries, r.Route == GraphQLRoute)
	t.counts.Points += r.Points
	if b != nil {
		t.counts.MaxInFlight = max(t.counts.MaxInFlight, b.inFlight)
	}
}

// Requests returns the latest requests, oldest first: all, or those that match one of the patterns (see Request.Matches).
func (s *Sim) Requests(patterns ...string) []Request {
	matchers := mapped(patterns, matcher)
	defer s.reading()()
	return filtered(s.traffic.log, func(r Request) bool {
		return len(matchers) == 0 || slices.ContainsFunc(matchers, func(matches func(Request) bool) bool { return matches(r) })
	})
}

// Writes returns the requests in the log that tried to change something.
func (s *Sim) Writes() []Request {
	defer s.reading()()
	return filtered(s.traffic.log, Request.IsWrite)
}

// Counts returns the totals.
func (s *Sim) Counts() Counts {
	defer s.reading()()
	return s.traffic.counts
}

// ResetRequests empties the log and the counts.
func (s *Sim) ResetRequests() {
	defer s.writing()()
	s.traffic = traffic{total: s.traffic.total}
}
