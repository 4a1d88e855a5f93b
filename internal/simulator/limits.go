package simulator

import (
	"cmp"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// Limits are the rate limits of each installation and user. A limit of 0 is off, and without Hourly no rate headers are sent.
type Limits struct {
	AuditLog         int // requests an hour for each org's audit log
	Hourly           int
	Concurrent       int
	PointsPerMinute  int // for each endpoint: a read costs 1, a write 5
	ContentPerMinute int // new issues, comments and the like
	ContentPerHour   int

	GraphQLHourly    int // points, apart from Hourly
	GraphQLPerMinute int // queries

	Hour, Minute time.Duration // how long these last, for tests that cannot wait for real ones
	Status       int           // 403 (default) or 429
}

// GitHubLimits returns what GitHub.com allows a small installation.
func GitHubLimits() Limits {
	return Limits{
		AuditLog: 1750, Hourly: 5000, Concurrent: 100, PointsPerMinute: 900, ContentPerMinute: 80, ContentPerHour: 500,
		GraphQLHourly: 5000, GraphQLPerMinute: 2000,
	}
}

func (l Limits) hour() time.Duration   { return cmp.Or(l.Hour, time.Hour) }
func (l Limits) minute() time.Duration { return cmp.Or(l.Minute, time.Minute) }

// A window counts what was spent in a fixed stretch of time.
type window struct {
	used int
	ends time.Time
}

// current starts a new stretch when the last one is over. It ends on a whole second, which the headers can express.
func (w *window) current(length time.Duration) *window {
	if now := time.Now(); !now.Before(w.ends) {
		*w = window{ends: wholeSecond(now.Add(length))}
	}
	return w
}

func wholeSecond(t time.Time) time.Time { return t.Add(time.Second - 1).Truncate(time.Second) }

// spend says whether the cost fitted into the limit.
func (w *window) spend(cost, limit int, length time.Duration) bool {
	w.current(length).used += cost
	return limit == 0 || w.used <= limit
}

// A budget is what one installation or user has used.
type budget struct {
	rest, graphQL              meter
	contentMinute, contentHour window
	points                     map[*route]*window
	inFlight                   int
}

// A meter is the part of a budget that REST and GraphQL do not share.
type meter struct {
	hourly            window
	toldAt, waitUntil time.Time
}

func (c *call) meter(b *budget) *meter {
	if c.isGraphQL() {
		return &b.graphQL
	}
	return &b.rest
}

// hourly returns what the call's API has used in the present hour.
func (c *call) hourly(b *budget) *window { return c.meter(b).hourly.current(c.sim.opts.Limits.hour()) }

func (c *call) hourlyLimit() int {
	if c.isGraphQL() {
		return c.sim.opts.Limits.GraphQLHourly
	}
	return c.sim.opts.Limits.Hourly
}

// earlyGrace excuses the requests that were already on their way when the caller was told to wait.
const earlyGrace = 250 * time.Millisecond

func (m *meter) isEarly(arrived time.Time) bool {
	return arrived.Before(m.waitUntil) && arrived.After(m.toldAt.Add(earlyGrace))
}

func (m *meter) tellToWait(until time.Time, latency time.Duration) {
	if now := time.Now(); now.After(m.waitUntil) {
		m.toldAt = now.Add(latency)
	}
	if until.After(m.waitUntil) {
		m.waitUntil = until
	}
}

// enterBudget counts the request as in flight, and refuses it when it is over a limit.
func (c *call) enterBudget(b *budget) *reply {
	b.inFlight++
	l := c.sim.opts.Limits
	if c.route == nil || c.path == "/rate_limit" {
		return nil
	}
	if limit := c.hourlyLimit(); limit > 0 && c.hourly(b).used >= limit {
		return new(c.primaryLimit(b, l.Status, c.hourly(b).ends))
	}
	if l.Concurrent > 0 && b.inFlight > l.Concurrent {
		return new(c.secondaryLimit(b, l.Status, l.minute()))
	}
	cost, perMinute := 5, l.PointsPerMinute
	switch {
	case c.isMutation():
		perMinute = l.GraphQLPerMinute
	case c.isGraphQL():
		cost, perMinute = 1, l.GraphQLPerMinute
	case c.method == http.MethodGet:
		cost = 1
	}
	if b.points[c.route] == nil {
		put(&b.points, c.route, &window{})
	}
	var full *window
	switch {
	case !b.points[c.route].spend(cost, perMinute, l.minute()):
		full = b.points[c.route]
	case !c.createsContent():
		return nil
	case !b.contentMinute.spend(1, l.ContentPerMinute, l.minute()):
		full = &b.contentMinute
	case !b.contentHour.spend(1, l.ContentPerHour, l.hour()):
		full = &b.contentHour
	default:
		return nil
	}
	return new(c.secondaryLimit(b, l.Status, time.Until(full.ends)))
}

func (c *call) createsContent() bool {
	if c.sim.opts.Quirks.AllWritesCreateContent {
		return c.method != http.MethodGet && !c.isGraphQL()
	}
	return c.method == http.MethodPost &&
		(strings.Contains(c.route.pattern, "/issues") || strings.Contains(c.route.pattern, "/pulls"))
}

func (c *call) primaryLimit(b *budget, status int, reset time.Time) reply {
	limit := cmp.Or(c.hourlyLimit(), 5000)
	c.setRateHeaders(limit, window{used: limit, ends: reset})
	c.meter(b).tellToWait(reset, c.sim.opts.Latency)
	if c.isGraphQL() {
		return c.outOfPoints()
	}
	return limited(status, "API rate limit exceeded for installation.", "#primary-rate-limits")
}

// secondaryLimit sends no Retry-After for a wait of 0.
func (c *call) secondaryLimit(b *budget, status int, wait time.Duration) reply {
	if seconds := int(math.Ceil(wait.Seconds())); seconds > 0 {
		c.answerWith.Set("Retry-After", strconv.Itoa(seconds))
		c.meter(b).tellToWait(time.Now().Add(wait), c.sim.opts.Latency)
	}
	const message = "You have exceeded a secondary rate limit. Please wait a few minutes before you try again."
	if c.isGraphQL() && c.sim.opts.Quirks.GraphQLSecondaryLimitIs200 {
		return graphErrorf("", message).reply()
	}
	return limited(status, message, "#about-secondary-rate-limits")
}

func limited(status int, message, anchor string) reply {
	body := object{"message": message, "documentation_url": docsURL + "/overview/rate-limits-for-the-rest-api" + anchor}
	return reply{status: cmp.Or(status, http.StatusForbidden), body: body}
}

// bill charges a billable request to the hourly limit, reports what is left, and says whether it charged.
// A GraphQL query has paid its points by now.
func (c *call) bill(b *budget, billable bool) bool {
	billable = billable && c.path != "/rate_limit" && !c.isGraphQL()
	if billable {
		c.hourly(b).used++
	}
	if limit := c.hourlyLimit(); limit > 0 && c.answerWith.Get("X-RateLimit-Limit") == "" {
		c.setRateHeaders(limit, *c.hourly(b))
	}
	return billable
}

func (c *call) setRateHeaders(limit int, w window) {
	for name, value := range rateJSON(limit, w) {
		c.answerWith.Set("X-RateLimit-"+name, formatID(value))
	}
	resource := "core"
	if c.isGraphQL() {
		resource = "graphql"
	}
	c.answerWith.Set("X-RateLimit-Resource", resource)
}

func rateJSON(limit int, w window) map[string]int64 {
	used := min(w.used, limit)
	return map[string]int64{"limit": int64(limit), "used": int64(used), "remaining": int64(limit - used), "reset": w.ends.Unix()}
}

func showRateLimit(c *call) reply {
	l := c.sim.opts.Limits
	if l.Hourly == 0 || c.token == nil {
		return failure(http.StatusNotFound, "Rate limiting is not enabled.")
	}
	core := rateJSON(l.Hourly, *c.hourly(c.token.budget()))
	resources := object{"core": core, "search": rateJSON(30, window{ends: time.Now()})}
	if l.GraphQLHourly > 0 {
		resources["graphql"] = rateJSON(l.GraphQLHourly, *c.token.budget().graphQL.hourly.current(l.hour()))
	}
	return ok(object{"rate": core, "resources": resources})
}

// SetRemaining says how much of the hourly limit the org's installation has left in the present hour.
func (o *Org) SetRemaining(remaining int) {
	defer o.sim.writing()()
	l := o.sim.opts.Limits
	o.installation.budget.rest.hourly.current(l.hour()).used = l.Hourly - remaining
}
