package github

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestPaceAndConcurrency(t *testing.T) {
	for name, c := range map[string]struct {
		options Options
		method  string
		want    time.Duration
	}{
		"reads after a burst of 20": {Options{ReadsPerMinute: 600, WritesPerMinute: 1, Concurrency: 99}, "GET", 3 * time.Second},
		"writes after a burst of 3": {Options{ReadsPerMinute: 1, WritesPerMinute: 60}, "PUT", 38 * time.Second},
		"four at a time":            {Options{Concurrency: 4}, "GET", 10 * time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			f := inMemory(c.options, taking(time.Second, fine))
			start := time.Now()
			var group sync.WaitGroup
			for range 40 {
				group.Go(func() { succeeds(t, f.org.Send(t.Context(), c.method, "/x", nil)) })
			}
			group.Wait()
			if took := time.Since(start).Round(time.Millisecond); took != c.want {
				t.Errorf("%s: 40 requests of a second took %v, want %v", name, took, c.want)
			}
		})
	}
}

func TestTheMostUrgentGoesNext(t *testing.T) {
	for _, options := range []Options{{WritesPerMinute: 10}, {Concurrency: 1}} {
		synctest.Test(t, func(t *testing.T) {
			f := inMemory(options, taking(time.Second, fine))
			var group sync.WaitGroup
			queue := func(ctx context.Context, priority Priority, path string) {
				group.Go(func() { _ = f.org.Send(WithPriority(ctx, priority), "PUT", path, nil) })
				synctest.Wait()
			}
			impatient, cancel := context.WithCancel(t.Context())
			queue(t.Context(), Normal, "/rollout/1")
			queue(t.Context(), Background, "/sweep")
			queue(t.Context(), Normal, "/rollout/2")
			queue(impatient, Urgent, "/cancelled")
			queue(t.Context(), Normal, "/rollout/3")
			queue(t.Context(), Urgent, "/repair")
			cancel()
			group.Wait()
			f.saw(t, "PUT /rollout/1", "PUT /repair", "PUT /rollout/2", "PUT /rollout/3", "PUT /sweep")
		})
	}
}

func limitedFor(t *testing.T, err error, want time.Duration, sweepOnly bool) {
	t.Helper()
	limit, ok := errors.AsType[*RateLimitError](err)
	if !ok || time.Until(limit.Until) != want || limit.SweepOnly != sweepOnly || kindsOf(err) != "" {
		t.Errorf("got %v at %v, want a rate limit of %v", err, time.Now().UTC(), want)
	}
}

func epochIn(d time.Duration) string { return strconv.FormatInt(time.Now().Add(d).Unix(), 10) }

func TestNothingIsSentDuringARateLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		date := func(d time.Duration) string { return time.Now().Add(d).UTC().Format(http.TimeFormat) }
		for _, status := range []int{403, 429} {
			for want, limit := range map[time.Duration]func() []string{
				time.Minute:      func() []string { return nil },
				30 * time.Second: func() []string { return []string{"Retry-After", "30"} },
				40 * time.Second: func() []string { return []string{"Retry-After", date(40 * time.Second)} },
				maxWait:          func() []string { return []string{"Retry-After", "999999999"} },
				10 * time.Minute: func() []string { // GitHub's clock is an hour behind ours
					return []string{headerRemaining, "0", headerReset, epochIn(-50 * time.Minute), "Date", date(-time.Hour)}
				},
			} {
				f := inMemory(Options{}, inTurn(answer(status, `{"message":"You have exceeded a secondary rate limit"}`, limit()...), fine))
				limitedFor(t, f.org.Send(t.Context(), "GET", "/first", nil), want, false)
				time.Sleep(want - time.Second)
				limitedFor(t, f.org.Send(WithPriority(t.Context(), Urgent), "PUT", "/early", nil), time.Second, false)
				succeeds(t, f.Installation(8).Send(t.Context(), "GET", "/other-org", nil))
				time.Sleep(time.Second)
				succeeds(t, f.org.Send(t.Context(), "GET", "/after", nil))
				f.saw(t, "GET /first", "GET /other-org", "GET /after")
			}
		}
	})
}

func TestWaitersLeaveAtOnceAndLimitsBackOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := inMemory(Options{Concurrency: 2}, taking(time.Second, answer(429, "")))
		inFlight := 2
		for _, want := range []time.Duration{time.Minute, 2 * time.Minute, 4 * time.Minute} {
			var group sync.WaitGroup
			for range 10 {
				group.Go(func() { limitedFor(t, f.org.Send(t.Context(), "GET", "/x", nil), want, false) })
			}
			group.Wait()
			f.saw(t, slices.Repeat([]string{"GET /x"}, inFlight)...)
			inFlight = 1 // the limit has halved the concurrency
			time.Sleep(want)
		}
	})
}

func TestALimitOnMintingStopsEveryRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := inMemory(Options{}, fine)
		f.mint = answer(429, "", "Retry-After", "5")
		var group sync.WaitGroup
		for range 8 {
			group.Go(func() { limitedFor(t, f.org.Send(t.Context(), "GET", "/x", nil), 5*time.Second, false) })
		}
		group.Wait()
		f.minted(t, 1)
	})
}

func TestSweepsLeaveHalfOfTheBudget(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		remaining, reset := 100, epochIn(time.Hour)
		f := inMemory(Options{}, func(w http.ResponseWriter, r *http.Request) {
			remaining--
			answer(200, "{}", headerLimit, "100", headerRemaining, strconv.Itoa(remaining), headerReset, reset)(w, r)
		})
		spend := func(priority Priority) (err error) {
			for i := 0; i < 200 && err == nil; i++ {
				err = f.org.Send(WithPriority(t.Context(), priority), "GET", "/x", nil)
			}
			f.saw(t, slices.Repeat([]string{"GET /x"}, 50)...)
			return err
		}
		limitedFor(t, spend(Background), time.Hour, true)
		if got := f.Budgets(); len(got) != 1 || got[0].Installation != 7 || got[0].Remaining != 50 || got[0].Limit != 100 {
			t.Errorf("budgets are %+v", got)
		}
		limitedFor(t, spend(Urgent), time.Hour, false)

		time.Sleep(time.Hour)
		remaining, reset = 100, epochIn(time.Hour)
		limitedFor(t, spend(Background), time.Hour, true)
	})
}

func TestTheAuditLogsOwnLimitStopsNoRepair(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		spent := answer(403, "", headerResource, "audit_log", headerRemaining, "0", headerReset, epochIn(time.Hour))
		f := inMemory(Options{}, inTurn(spent, fine))
		for range 2 {
			limitedFor(t, f.org.Send(t.Context(), "GET", "/orgs/a/audit-log", nil), time.Hour, false)
		}
		succeeds(t, f.org.Send(t.Context(), "PUT", "/orgs/a/rulesets/1", nil))
		f.saw(t, "GET /orgs/a/audit-log", "PUT /orgs/a/rulesets/1")
	})
}

func TestTheAuditLogsOwnLimitOnALaterPageStopsNoOtherList(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		spent := answer(403, "", headerResource, "audit_log", headerRemaining, "0", headerReset, epochIn(time.Hour))
		f := inMemory(Options{}, inTurn(spent, fine))
		limitedFor(t, f.org.Send(t.Context(), "GET", "/organizations/1/audit-log?after=x", nil), time.Hour, false)
		succeeds(t, f.org.Send(t.Context(), "GET", "/organizations/1/repos?page=2", nil))
		succeeds(t, f.org.Send(t.Context(), "GET", "/repositories/5", nil))
		limitedFor(t, f.org.Send(t.Context(), "GET", "/orgs/a/audit-log", nil), time.Hour, false)
	})
}
