package github

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// listing serves the things numbered from 0 to *count, with an ETag that covers only the body, as GitHub's does.
func listing(count, billed *int) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		page, _ := strconv.Atoi(r.FormValue("page"))
		items := []thing{}
		for id := page * 100; id < min(*count, (page+1)*100); id++ {
			items = append(items, thing{id})
		}
		body := must(json.Marshal(map[string]any{"things": items}))
		etag := fmt.Sprintf(`W/"%x"`, sha256.Sum256(body))
		if r.Header.Get("If-None-Match") == etag {
			w.WriteHeader(http.StatusNotModified)
			return
		}
		link := `<http://127.0.0.1/api/v3/x?page=0>; rel="first"`
		if (page+1)*100 < *count {
			link += fmt.Sprintf(`, <http://127.0.0.1/api/v3/x?a=b,c&page=%d&per_page=100>; rel="next"`, page+1)
		}
		*billed++
		answer(200, string(body), "ETag", etag, "Link", link)(w, r)
	}
}

func TestListsAreWholeAndRevalidated(t *testing.T) {
	t.Parallel()
	var count, billed int
	f := inMemory(Options{}, listing(&count, &billed))
	for _, step := range []struct{ count, billed int }{{250, 3}, {250, 0}, {251, 1}, {200, 2}, {0, 1}, {100, 1}, {101, 2}} {
		count, billed = step.count, 0
		items, err := ListIn[thing](t.Context(), f.org, "/x?a=b", "things")
		if err != nil || len(items) != count || billed > step.billed {
			t.Errorf("%d things: got %d for %d billed requests, %v", count, len(items), billed, err)
		}
	}
	if f.requests[0] != "GET /x?a=b&per_page=100" {
		t.Errorf("the first request was %s", f.requests[0])
	}
}

func TestAnUnreadListIsNotAnEmptyOne(t *testing.T) {
	t.Parallel()
	first := answer(200, `{"things":[{"id":1}]}`, "Link", `</api/v3/x?page=2>; rel="next"`)
	for name, second := range map[string]http.HandlerFunc{
		"failure": answer(500, ""), "no body": answer(200, ""), "no key": answer(200, "{}"), "null": answer(200, `{"things":null}`),
		"a page": answer(200, "<html>"), "bare": answer(200, "[]"), "unasked 304": answer(304, ""), "a circle": first,
	} {
		f := serve(t, Options{}, inTurn(first, second))
		if items, err := ListIn[thing](t.Context(), f.org, "/x", "things"); err == nil || items != nil {
			t.Errorf("%s gave %v, %v", name, items, err)
		}
	}
}

func TestFreshAnswersLastUntilAWriteNearby(t *testing.T) {
	for _, c := range []struct {
		write, read string
		stale       bool
	}{
		{"/orgs/a/rulesets/1", "/orgs/a/rulesets/1", true},
		{"/orgs/A/rulesets/1", "/orgs/a/rulesets?page=2", true},
		{"/orgs/a/rulesets", "/orgs/a/rulesets/1", true},
		{"/orgs/a/actions/permissions", "/orgs/a/actions/permissions/selected-actions", true},
		{"/orgs/a/rulesets", "/organizations/1/rulesets?page=2", true},
		{"/repositories/5/rulesets/1", "/repos/a/b/rulesets/1", true},
		{"/repos/a/b", "/installation/repositories", true},
		{"/repos/a/b", "/orgs/a/repos", true},
		{"/orgs/a/rulesets/1", "/orgs/a/teams/t", false},
		{"/repos/a/b/rulesets", "/repos/a/c/rulesets", false},
	} {
		synctest.Test(t, func(t *testing.T) {
			f := inMemory(Options{}, taking(time.Second, fine))
			ctx := WithFreshSince(t.Context(), time.Now())
			read := func() { must(Get[thing](ctx, f.org, c.read)) }
			read()
			read()
			succeeds(t, f.org.Send(ctx, "PUT", c.write, nil))
			time.Sleep(time.Second)
			read()
			read()
			want := []string{"GET " + c.read, "PUT " + c.write}
			if c.stale {
				want = append(want, "GET "+c.read)
			}
			f.saw(t, want...)
		})
	}
}

func TestWhoSharesARead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := inMemory(Options{}, taking(time.Second, answer(404, "{}")))
		var group sync.WaitGroup
		fresh := WithFreshSince(t.Context(), time.Now())
		read := func(ctx context.Context, client *Client, requests int) {
			t.Helper()
			group.Go(func() {
				if _, err := Get[thing](ctx, client, "/x"); !IsNotFound(err) && ctx.Err() == nil {
					t.Errorf("got %v", err)
				}
			})
			time.Sleep(time.Millisecond)
			f.saw(t, slices.Repeat([]string{"GET /x"}, requests)...)
		}
		impatient, cancel := context.WithCancel(fresh)
		read(impatient, f.org, 1)
		read(fresh, f.org, 0)
		cancel()
		read(fresh, f.org, 1) // those who were waiting ask for themselves, once
		read(WithPriority(fresh, Urgent), f.org, 1)
		read(WithFreshSince(fresh, time.Now()), f.org, 1)
		group.Wait()
		read(fresh, f.org, 0)
		read(t.Context(), f.org, 1)
		read(WithoutCache(fresh), f.org, 1)
		read(fresh, f.Installation(8), 1)
		group.Wait()
	})
}

func TestAReadThatAWriteOvertookIsNotReused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := inMemory(Options{}, inTurn(taking(5*time.Second, fine), answer(200, `{"id":2}`)))
		ctx := WithFreshSince(t.Context(), time.Now())
		go func() { must(Get[thing](ctx, f.org, "/x")) }()
		time.Sleep(time.Second)
		succeeds(t, f.org.Send(ctx, "PUT", "/x", nil))
		time.Sleep(time.Minute)
		if got := must(Get[thing](ctx, f.org, "/x")); got.ID != 2 {
			t.Errorf("got %v, from before the write", got)
		}
	})
}

func TestAWriteToAnOrgStopsTheReuseOfWhatItsRepositoriesInherit(t *testing.T) {
	t.Parallel()
	f := inMemory(Options{}, fine)
	ctx := WithFreshSince(t.Context(), time.Now().Add(-time.Second))
	read := func() {
		must(Get[thing](ctx, f.org, "/repos/a/web/actions/oidc"))
		must(Get[thing](ctx, f.org, "/repos/a/web/labels"))
	}
	read()
	f.requests = nil
	succeeds(t, f.org.Send(ctx, "PUT", "/orgs/a/actions/oidc", nil))
	read()
	f.saw(t, "PUT /orgs/a/actions/oidc", "GET /repos/a/web/actions/oidc")
}

func TestCacheIsBoundedAcrossInstallations(t *testing.T) {
	t.Parallel()
	const limit = 20_000
	f := inMemory(Options{CacheBytes: limit}, answer(200, `{"id":1,"unused":"`+strings.Repeat("x", 2*limit)+`"}`))
	ctx := WithFreshSince(t.Context(), time.Now())
	for i := range 200 {
		must(Get[thing](ctx, f.Installation(int64(i%4)), Path("/repos/a/r%d", i)))
		must(Get[json.RawMessage](ctx, f.org, "/too-large"))
		if f.cache.bytes > limit {
			t.Fatalf("the cache holds %d bytes", f.cache.bytes)
		}
	}
	f.requests = nil
	must(Get[thing](ctx, f.Installation(0), "/repos/a/r192"))
	must(Get[thing](ctx, f.Installation(0), "/repos/a/r0"))
	f.saw(t, "GET /repos/a/r0")
	for id := range int64(4) {
		f.Forget(id)
	}
	if f.cache.bytes != 0 || len(f.Budgets()) != 1 {
		t.Errorf("%d bytes and %d budgets are left", f.cache.bytes, len(f.Budgets()))
	}
}

func TestPruningChangesNothingThatIsDecoded(t *testing.T) {
	t.Parallel()
	type tree struct {
		thing
		Untagged string
		Empty    []thing         `json:"empty,omitempty"`
		Absent   []thing         `json:"absent"`
		Null     json.RawMessage `json:"null"`
		Zero     *bool           `json:"zero,omitempty"`
		Big      int64           `json:"big,string"`
		At       time.Time       `json:"@at"`
		Any      map[string]any  `json:"any"`
		Child    *tree           `json:"child"`
		Ignored  string          `json:"-"`
	}
	const body = `{"id":1,"untagged":"<a>","empty":[],"null":null,"zero":false,"big":"9007199254740993","@at":"2026-01-01T00:00:00Z",
		"any":{"k":[1]},"unused":1,"Ignored":"unused","child":{"unused":1,"child":{"child":{"child":{"child":{"child":{"id":7}}}}}}}`
	pruned := must(prune([]byte(body), shapeOf(reflect.TypeFor[tree](), 0)))
	var got, want tree
	succeeds(t, json.Unmarshal(pruned, &got))
	succeeds(t, json.Unmarshal([]byte(body), &want))
	if !reflect.DeepEqual(got, want) || strings.Contains(string(pruned), "unused") {
		t.Errorf("pruned to %s", pruned)
	}
}

func TestAVeryLongListKeepsItsFirstPagesAndLeavesRoom(t *testing.T) {
	t.Parallel()
	count, billed := 5050, 0
	f := inMemory(Options{CacheBytes: 40_000}, listing(&count, &billed))
	read := func() {
		must(Get[json.RawMessage](t.Context(), f.org, "/orgs/acme/other"))
		if items := must(ListIn[thing](t.Context(), f.org, "/x", "things")); len(items) != count {
			t.Fatalf("got %d things", len(items))
		}
	}
	read()
	billed, f.requests = 0, nil
	read()
	if spared := len(f.requests) - billed; spared < 5 || f.cache.bytes > 15_000 {
		t.Errorf("%d requests were spared by %d bytes", spared, f.cache.bytes)
	}
}

// initial keeps the first letter of a text.
type initial string

func (*initial) PrunesItself()                  {}
func (i *initial) MarshalJSON() ([]byte, error) { return json.Marshal(string(*i)) }
func (i *initial) UnmarshalJSON(data []byte) error {
	*i = initial(data[1:2])
	return nil
}

func TestRawTextIsTheSameWithAndWithoutTheCache(t *testing.T) {
	t.Parallel()
	f := inMemory(Options{}, answer(200, "[\n  {\"a\": [1, \"<b c>\"]}\n]\n"))
	for _, ctx := range []context.Context{t.Context(), WithoutCache(t.Context())} {
		if got := must(List[json.RawMessage](ctx, f.org, "/x")); string(got[0]) != `{"a":[1,"<b c>"]}` {
			t.Errorf("got %s", got)
		}
	}
}

func TestATypeMayPruneItself(t *testing.T) {
	t.Parallel()
	f := inMemory(Options{}, answer(200, `["a`+strings.Repeat("x", 10_000)+`", "bcd"]`))
	if got := must(List[initial](t.Context(), f.org, "/x")); !slices.Equal(got, []initial{"a", "b"}) || f.cache.bytes > 2000 {
		t.Errorf("got %v, and the cache holds %d bytes", got, f.cache.bytes)
	}
}
