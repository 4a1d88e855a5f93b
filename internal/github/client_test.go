package github

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestRawJSONTravelsUnchanged(t *testing.T) {
	t.Parallel()
	const body = `{"rules":[{"type":"brand_new","parameters":{"id":9007199254740993,"pattern":"<a&b>"}}],"bypass_actors":[]}`
	f := serve(t, Options{}, func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(http.StatusAccepted)
		_, _ = io.Copy(w, r.Body)
	})
	got, err := Do[json.RawMessage](t.Context(), f.org, "PUT", "/x", json.RawMessage(body))
	if err != nil || string(got) != body {
		t.Errorf("got %s, %v", got, err)
	}
	if got, err := Do[*thing](t.Context(), f.org, "PUT", "/x", nil); got != nil || err != nil {
		t.Errorf("an empty answer gave %v, %v", got, err)
	}
}

func TestOnlySafeRequestsAreRetried(t *testing.T) {
	t.Parallel()
	faults := map[string]http.HandlerFunc{
		"502":       answer(502, "<html>"),
		"hang-up":   hangUp,
		"cut short": answer(200, `{"id"`, "Content-Length", "100"),
	}
	for name, fault := range faults {
		for method, attempts := range map[string]int{"GET": 2, "PUT": 2, "PATCH": 2, "DELETE": 2, "POST": 1} {
			t.Run(method+" "+name, func(t *testing.T) {
				f := serve(t, Options{}, inTurn(fault, fine))
				err := f.org.Send(t.Context(), method, "/x", thing{})
				if lost := attempts == 1; IsTransient(err) != lost || (err != nil) != lost {
					t.Errorf("got %v", err)
				}
				f.saw(t, slices.Repeat([]string{method + " /x"}, attempts)...)
			})
		}
	}
}

func TestTimeOutsEndAfterThreeAttempts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := inMemory(Options{}, taking(time.Hour, fine))
		start := time.Now()
		_, err := Get[thing](t.Context(), f.org, "/x")
		if !IsTransient(err) || err.Error() != "GET /x: timed out" || time.Since(start) > 47*time.Second {
			t.Errorf("got %v after %v", err, time.Since(start))
		}
		f.saw(t, "GET /x", "GET /x", "GET /x")
	})
}

func TestAfterALostAnswer(t *testing.T) {
	t.Parallel()
	f := serve(t, Options{}, inTurn(hangUp, answer(404, "{}")))
	succeeds(t, f.org.Send(t.Context(), "DELETE", "/x", nil))
	if err := f.org.Send(t.Context(), "DELETE", "/x", nil); !IsNotFound(err) {
		t.Errorf("a first 404 gave %v", err)
	}

	f = serve(t, Options{}, inTurn(hangUp, answer(429, "{}")))
	err := f.org.Send(t.Context(), "PUT", "/x", nil)
	if _, limited := errors.AsType[*RateLimitError](err); !limited || !IsTransient(err) {
		t.Errorf("%v should be a rate limit, and say that the write may have been made", err)
	}
}

func TestPostIsRetriedWhenOnlyTheTokenFailed(t *testing.T) {
	t.Parallel()
	f := serve(t, Options{}, fine)
	f.locked(func() {
		f.mint = inTurn(answer(503, ""), answer(201, `{"token":"installation-token-1","expires_at":"2999-01-01T00:00:00Z"}`))
	})
	succeeds(t, f.org.Send(t.Context(), "POST", "/x", nil))
	f.saw(t, "POST /x")
}

func TestRedirectsKeepMethodAndBody(t *testing.T) {
	t.Parallel()
	for _, status := range []int{301, 307, 308} {
		echo := func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) }
		f := serve(t, Options{}, inTurn(answer(status, "{}", "Location", "/api/v3/repositories/5/rulesets/1"), echo))
		got, err := Do[thing](t.Context(), f.org, "PUT", "/repos/a/old/rulesets/1", thing{3})
		if err != nil || got.ID != 3 {
			t.Errorf("%d: got %v, %v", status, got, err)
		}
		f.saw(t, "PUT /repos/a/old/rulesets/1", "PUT /repositories/5/rulesets/1")
	}
	for status, attempts := range map[int]int{303: 1, 307: 1 + maxRedirects} {
		f := serve(t, Options{}, answer(status, "", "Location", "/api/v3/x"))
		if f.org.Send(t.Context(), "POST", "/x", nil) == nil {
			t.Errorf("%d passed for success", status)
		}
		f.saw(t, slices.Repeat([]string{"POST /x"}, attempts)...)
	}
}

func TestTokenStaysOnItsHost(t *testing.T) {
	t.Parallel()
	seen := make(chan http.Header, 10)
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		seen <- r.Header
		_, _ = io.WriteString(w, "[]")
	}))
	defer other.Close()
	elsewhere := other.URL + "/api/v3/x"

	f := serve(t, Options{}, answer(200, `[{"id":1}]`, "Link", "<"+elsewhere+`>; rel="next"`))
	if items, err := List[thing](t.Context(), f.org, "/x"); err == nil || items != nil {
		t.Errorf("a link to another host gave %v, %v", items, err)
	}
	f = serve(t, Options{}, answer(302, "", "Location", elsewhere))
	for _, path := range []string{"/x", elsewhere, strings.TrimPrefix(elsewhere, "http:")} {
		if _, err := Get[[]thing](t.Context(), f.org, path); err == nil {
			t.Errorf("GET %s succeeded", path)
		}
	}
	if len(seen) > 0 {
		t.Fatal("the other host got a request")
	}
	if body, err := f.org.Raw(t.Context(), "/x", "application/octet-stream"); err != nil || string(body) != "[]" {
		t.Fatalf("Raw gave %q, %v", body, err)
	}
	if header := <-seen; header.Get("Authorization") != "" {
		t.Error("a download carried the token")
	}
}

func TestDownloadFailures(t *testing.T) {
	t.Parallel()
	f := serve(t, Options{}, inTurn(answer(403, "sig=hush"), hangUp))
	signed := f.Host().Web + "/blob?sig=hush"
	for _, address := range []string{signed, signed, "ftp://127.0.0.1/blob?sig=hush", "http://127.0.0.1:x/?sig=hush"} {
		if _, err := f.org.Download(t.Context(), address); err == nil || strings.Contains(err.Error(), "hush") {
			t.Errorf("%s gave %v", address, err)
		}
	}
	for text, want := range map[string]error{"1234": nil, "12345": ErrTooLarge} {
		if _, err := readAtMost(io.NopCloser(strings.NewReader(text)), 4); !errors.Is(err, want) {
			t.Errorf("reading %s gave %v", text, err)
		}
	}
}

func TestOrgsAndRepositoriesAreNeverDeleted(t *testing.T) {
	t.Parallel()
	f := serve(t, Options{}, answer(307, "", "Location", "/api/v3/repositories/5"))
	for _, path := range []string{
		"/orgs/acme", "/ORGS/acme?x=1", "/organizations/1", "/repos/acme/web", "/repos/acme%2Fweb", "/repositories/5",
		"/repos/acme/web/", "/repos/acme//web", "/repos/acme/web#/rulesets/1", "repos/acme/web",
		Path("/repos/acme/web/%s", ""), Path("/repos/acme/web/%s", "."), Path("/orgs/acme/private-registries/%s", ".."),
		"/orgs/acme/x/%2e%2e",
	} {
		if err := f.org.Send(t.Context(), "DELETE", path, nil); !errors.Is(err, ErrProtected) && !errors.Is(err, errBadPath) {
			t.Errorf("DELETE %s gave %v", path, err)
		}
	}
	f.saw(t)
	if err := f.org.Send(t.Context(), "DELETE", "/repos/acme/web/rulesets/1", nil); !errors.Is(err, ErrProtected) {
		t.Errorf("a redirect to a repository gave %v", err)
	}
	f.saw(t, "DELETE /repos/acme/web/rulesets/1")
}

func TestReadOnlyAndWriteGuards(t *testing.T) {
	t.Parallel()
	f := serve(t, Options{}, inTurn(fine, answer(500, "")))
	readOnly := WithPriority(ReadOnly(t.Context()), Urgent)
	succeeds(t, f.org.Send(readOnly, "GET", "/x", nil))
	if err := f.org.Send(readOnly, "PUT", "/x", nil); !errors.Is(err, ErrReadOnly) {
		t.Errorf("got %v", err)
	}
	f.saw(t, "GET /x")

	lockLost, calls := errors.New("the lock is lost"), 0
	ctx := WithWriteGuard(t.Context(), func(context.Context) error {
		calls++
		if calls > 1 {
			return lockLost
		}
		return nil
	})
	ctx = WithWriteGuard(ctx, func(context.Context) error { return nil })
	f.org.DropToken()
	if err := f.org.Send(ctx, "PUT", "/x", nil); !errors.Is(err, lockLost) {
		t.Errorf("got %v", err)
	}
	f.saw(t, "PUT /x")
}

func TestTokenClient(t *testing.T) {
	t.Parallel()
	f := serve(t, Options{}, func(w http.ResponseWriter, r *http.Request) {
		_ = json.NewEncoder(w).Encode(r.Header.Get("Authorization"))
	})
	for token, want := range map[string]string{"": "", "abc": "Bearer abc"} {
		if got, err := Get[string](t.Context(), NewTokenClient(token, Options{Host: f.Host()}), "/user"); got != want || err != nil {
			t.Errorf("token %q sent %q, %v", token, got, err)
		}
	}
}

func TestTokensAreKeptAndRenewed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := inMemory(Options{}, fine)
		burst := func() {
			var group sync.WaitGroup
			for range 20 {
				group.Go(func() { succeeds(t, f.Installation(7).Send(t.Context(), "POST", "/x", nil)) })
			}
			group.Wait()
		}
		burst()
		time.Sleep(49 * time.Minute)
		burst()
		f.minted(t, 1)

		time.Sleep(2 * time.Minute)
		burst()
		f.minted(t, 2)

		f.revoked = 2
		burst()
		f.minted(t, 3)

		f.revoked = 100
		if err := f.org.Send(t.Context(), "GET", "/x", nil); !IsUnauthorized(err) {
			t.Errorf("got %v", err)
		}
		f.minted(t, 4)
	})
}

func TestKeyRotation(t *testing.T) {
	t.Parallel()
	f := serve(t, Options{}, fine)
	succeeds(t, f.SetKeys(pemOf(secondKey()), pemOf(firstKey())))
	succeeds(t, f.org.Send(t.Context(), "GET", "/x", nil))
	succeeds(t, f.Client().Send(t.Context(), "GET", "/app", nil))

	f.locked(func() { f.key = secondKey() })
	if f.SetKeys(pemOf(firstKey()), []byte("junk")) == nil || f.SetKeys() == nil {
		t.Error("bad keys were accepted")
	}
	succeeds(t, f.Client().Send(t.Context(), "GET", "/app", nil))
	succeeds(t, f.Installation(8).Send(t.Context(), "GET", "/x", nil))
	succeeds(t, f.org.Send(t.Context(), "GET", "/x", nil))
	f.minted(t, 2)
}
