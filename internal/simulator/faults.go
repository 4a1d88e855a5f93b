package simulator

import (
	"cmp"
	"net/http"
	"slices"
	"sync/atomic"
	"time"
)

// Faults are chances, from 0 to 1, that a request or a webhook goes wrong. Options.Seed drives them.
type Faults struct {
	ServerError    float64 // 500, 502 or 503, and nothing is done
	Timeout        float64 // no answer for Hang, then the connection drops
	LostAnswer     float64 // the request is carried out, but the caller gets a 502 or a dropped connection
	PrimaryLimit   float64
	SecondaryLimit float64
	RevokedToken   float64

	DropWebhook    float64 // it is not sent, and is listed as a failed delivery
	DoubleWebhook  float64
	ReorderWebhook float64 // it is held back for up to Hang

	Hang       time.Duration // default 200 ms
	RetryAfter time.Duration // how long a rate limit lasts; default one second
}

// MixedFaults makes this share of requests fail, evenly in every way. As many webhooks are dropped, doubled and reordered.
func MixedFaults(share float64) Faults {
	each := share / 6
	return Faults{
		ServerError: each, Timeout: each, LostAnswer: each, PrimaryLimit: each, SecondaryLimit: each, RevokedToken: each,
		DropWebhook: share, DoubleWebhook: share, ReorderWebhook: share,
	}
}

func (f Faults) hang() time.Duration { return cmp.Or(f.Hang, 200*time.Millisecond) }

// A Failure is what happens to one request instead of its answer. With only Delay set, the true answer comes late.
type Failure struct {
	Status     int
	Message    string
	Drop       bool // close the connection without an answer
	AfterWrite bool // carry the request out first
	Delay      time.Duration

	PrimaryLimit   bool // the hourly limit is used up until RetryAfter has passed
	SecondaryLimit bool // with a Retry-After header, unless RetryAfter is 0
	RetryAfter     time.Duration
	RevokeToken    bool
}

func (f Failure) onlyDelays() bool { return f == Failure{Delay: f.Delay} }

func (s *Sim) chance(p float64) bool { return p > 0 && s.random.Float64() < p }

func (s *Sim) drawFault(c *call) *Failure {
	f, hasToken := s.opts.Faults, c.installation() != nil
	wait := cmp.Or(f.RetryAfter, time.Second)
	oneOf := func(statuses ...int) int { return statuses[s.random.IntN(len(statuses))] }
	switch {
	case s.chance(f.ServerError):
		return &Failure{Status: oneOf(500, 502, 503)}
	case s.chance(f.Timeout):
		return &Failure{Drop: true, Delay: f.hang()}
	case s.chance(f.LostAnswer):
		return &Failure{AfterWrite: true, Status: http.StatusBadGateway, Drop: s.chance(0.5)}
	case hasToken && s.chance(f.PrimaryLimit):
		return &Failure{PrimaryLimit: true, RetryAfter: wait, Status: oneOf(403, 429)}
	case hasToken && s.chance(f.SecondaryLimit):
		return &Failure{SecondaryLimit: true, RetryAfter: wait, Status: oneOf(403, 429)}
	case hasToken && s.chance(f.RevokedToken):
		return &Failure{RevokeToken: true}
	}
	return nil
}

func (c *call) fail(f Failure, b *budget) reply {
	clear(c.answerWith)
	if b == nil {
		b = &budget{}
	}
	switch {
	case f.Drop:
		return reply{}
	case f.PrimaryLimit:
		return c.primaryLimit(b, f.Status, wholeSecond(time.Now().Add(f.RetryAfter)))
	case f.SecondaryLimit:
		return c.secondaryLimit(b, f.Status, f.RetryAfter)
	case f.RevokeToken:
		_, secret := c.credential()
		delete(c.sim.tokens, secret)
		return failure(http.StatusUnauthorized, "Bad credentials")
	}
	status := cmp.Or(f.Status, http.StatusBadGateway)
	r := failure(status, cmp.Or(f.Message, http.StatusText(status)))
	r.undescribed = true
	return r
}

type interceptor struct{ decide func(Request) *Failure }

// Intercept shows each request to decide before it is carried out, until stop is called. A nil Failure lets it through.
// decide runs outside the lock and on many goroutines: it may block, or change the simulator.
func (s *Sim) Intercept(decide func(Request) *Failure) (stop func()) {
	defer s.writing()()
	added := &interceptor{decide}
	s.interceptors = append(slices.Clip(s.interceptors), added)
	return func() {
		defer s.writing()()
		s.interceptors = filtered(s.interceptors, func(i *interceptor) bool { return i != added })
	}
}

// Always is the number of times for a Fail that lasts until it is stopped.
const Always = -1

// Fail makes the next requests that match the pattern (see Request.Matches) fail.
func (s *Sim) Fail(pattern string, times int, f Failure) (stop func()) {
	matches := matcher(pattern)
	var seen atomic.Int64
	return s.Intercept(func(r Request) *Failure {
		if matches(r) && (times == Always || seen.Add(1) <= int64(times)) {
			return &f
		}
		return nil
	})
}

func intercept(interceptors []*interceptor, r Request) *Failure {
	for _, i := range interceptors {
		if f := i.decide(r); f != nil {
			return f
		}
	}
	return nil
}
