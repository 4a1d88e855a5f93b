package github

import (
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestASecondaryLimitSlowsThePaceForAWhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var limited atomic.Bool
		f := inMemory(Options{ReadsPerMinute: 600}, func(w http.ResponseWriter, r *http.Request) {
			if limited.Load() {
				time.Sleep(time.Second) // so that several requests are on their way
				w.Header().Set("Retry-After", "60")
				answer(403, `{"message":"You have exceeded a secondary rate limit."}`)(w, r)
			}
		})
		var remembered []time.Time
		f.OnWait(func(_ int64, until time.Time) { remembered = append(remembered, until) })
		send := func() error { return f.org.Send(t.Context(), http.MethodGet, "/orgs/acme", nil) }
		meetLimit := func() {
			time.Sleep(time.Minute)
			limited.Store(true)
			var group sync.WaitGroup
			for range 3 {
				group.Go(func() { _ = send() })
			}
			group.Wait()
			limited.Store(false)
			time.Sleep(time.Minute)
		}
		wantPace := func(perMinute int) {
			t.Helper()
			sent := 0
			for end := time.Now().Add(time.Minute); time.Now().Before(end) && send() == nil; {
				sent++
			}
			if sent < perMinute || sent > perMinute+22 { // the burst is 20
				t.Errorf("%d requests in a minute, want %d", sent, perMinute)
			}
		}

		wantPace(600)
		for _, perMinute := range []int{300, 150, 75, 75} {
			meetLimit()
			wantPace(perMinute)
		}
		if len(remembered) != 4 || !remembered[3].Equal(f.org.Budget().BlockedUntil) {
			t.Errorf("the waits %v were remembered", remembered)
		}
		for _, perMinute := range []int{150, 300, 600, 600} {
			time.Sleep(calmPeriod)
			wantPace(perMinute)
		}
	})
}

func TestEveryRequestNamesTheAPIVersion(t *testing.T) {
	t.Parallel()
	var versions []string
	f := inMemory(Options{}, answer(200, `{}`))
	f.connect(Options{Host: f.Host(), Transport: transportFunc(func(r *http.Request) (*http.Response, error) {
		versions = append(versions, r.Header.Get("X-GitHub-Api-Version"))
		return f.RoundTrip(r)
	})})
	err := f.org.Send(t.Context(), http.MethodGet, "/orgs/acme", nil)
	if err != nil || len(versions) != 2 || versions[0] != "2022-11-28" || versions[1] != "2022-11-28" {
		t.Errorf("the token's request and the read have the versions %q: %v", versions, err)
	}
}

type transportFunc func(*http.Request) (*http.Response, error)

func (f transportFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }
