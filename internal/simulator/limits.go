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

	Hour, Minute time.Duration // how long these last, for tests that cannot wait for real ones
	Status       int           // 403 (default) or 429
}

// GitHubLimits returns what GitHub.com allows a small installation.
func GitHubLimits() Limits {
	return Limits{AuditLog: 1750, Hourly: 5000, Concurrent: 100, PointsPerMinute: 900, ContentPerMinute: 80, ContentPerHour: 500}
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
	hourly, contentMinute, contentHour window
	points                             map[*route]*window
	inFlight                           int
	toldAt, waitUntil                  time.Time
}

// earlyGrace excuses the requests that were already on their way when the caller was told to wait.
const earlyGrace = 250 * time.Millisecond

func (b *budget) isEarly(arrived time.Time) bool {
	return arrived.Before(b.waitUntil) && arrived.After(b.toldAt.Add(earlyGrace))
}

func (b *budget) tellToWait(until time.Time, latency time.Duration) {
	if now := time.Now(); now.After(b.waitUntil) {
		b.toldAt = now.Add(latency)
	}
	if until.After(b.waitUntil) {
		b.waitUntil = until
	}
}

// enterBudget counts the request as in flight, and refuses it when it is over a limit.
func (c *call) enterBudget(b *budget) *reply {
	b.inFlight++
	l := c.sim.opts.Limits
	if c.route == nil || c.path == "/rate_limit" {
		return nil
	}
	if l.Hourly > 0 && b.hourly.current(l.hour()).used >= l.Hourly {
		return new(c.primaryLimit(b, l.Status, b.hourly.ends))
	}
	if l.Concurrent > 0 && b.inFlight > l.Concurrent {
		return new(c.secondaryLimit(b, l.Status, l.minute()))
	}
	cost := 5
	if c.method == http.MethodGet {
		cost = 1
	}
	if b.points[c.route] == nil {
		put(&b.points, c.route, &window{})
	}
	var full *window
	switch {
	case !b.points[c.route].spend(cost, l.PointsPerMinute, l.minute()):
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
		return c.method != http.MethodGet
	}
	return c.method == http.MethodPost &&
		(strings.Contains(c.route.pattern, "/issues") || strings.Contains(c.route.pattern, "/pulls"))
}

func (c *call) primaryLimit(b *budget, status int, reset time.Time) reply {
	limit := cmp.Or(c.sim.opts.Limits.Hourly, 5000)
	c.setRateHeaders(limit, window{used: limit, ends: reset})
	b.tellToWait(reset, c.sim.opts.Latency)
	return limited(status, "API rate limit exceeded for installation.", "#primary-rate-limits")
}

// secondaryLimit sends no Retry-After for a wait of 0.
func (c *call) secondaryLimit(b *budget, status int, wait time.Duration) reply {
	if seconds := int(math.Ceil(wait.Seconds())); seconds > 0 {
		c.answerWith.Set("Retry-After", strconv.Itoa(seconds))
		b.tellToWait(time.Now().Add(wait), c.sim.opts.Latency)
	}
	return limited(status, "You have exceeded a secondary rate limit. Please wait a few minutes before you try again.",
		"#about-secondary-rate-limits")
}

func limited(status int, message, anchor string) reply {
	body := object{"message": message, "documentation_url": docsURL + "/overview/rate-limits-for-the-rest-api" + anchor}
	return reply{status: cmp.Or(status, http.StatusForbidden), body: body}
}

// bill charges a billable request to the hourly limit, reports what is left, and says whether it charged.
func (c *call) bill(b *budget, billable bool) bool {
	l := c.sim.opts.Limits
	billable = billable && c.path != "/rate_limit"
	b.hourly.current(l.hour())
	if billable {
		b.hourly.used++
	}
	if l.Hourly > 0 && c.answerWith.Get("X-RateLimit-Limit") == "" {
		c.setRateHeaders(l.Hourly, b.hourly)
	}
	return billable
}

func (c *call) setRateHeaders(limit int, w window) {
	for name, value := range rateJSON(limit, w) {
		c.answerWith.Set("X-RateLimit-"+name, formatID(value))
	}
	c.answerWith.Set("X-RateLimit-Resource", "core")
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
	core := rateJSON(l.Hourly, *c.token.budget().hourly.current(l.hour()))
	return ok(object{"rate": core, "resources": object{"core": core, "search": rateJSON(30, window{ends: time.Now()})}})
}

// SetRemaining says how much of the hourly limit the org's installation has left in the present hour.
func (o *Org) SetRemaining(remaining int) {
	defer o.sim.writing()()
	l := o.sim.opts.Limits
	o.installation.budget.hourly.current(l.hour()).used = l.Hourly - remaining
}
