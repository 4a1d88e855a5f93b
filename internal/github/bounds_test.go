package github

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
)

// endless links each page to another, and gives it the body that page returns.
func endless(page func(number int) string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		number, _ := strconv.Atoi(r.URL.Query().Get("page"))
		answer(200, page(number), "Link", fmt.Sprintf(`</api/v3/x?page=%d>; rel="next"`, number+1))(w, r)
	}
}

func numbered(number int) string { return fmt.Sprintf(`[{"id":%d}]`, number) }

func TestAListWithoutEndIsAnError(t *testing.T) {
	t.Parallel()
	long := strings.Repeat("a", 1<<20)
	type named struct {
		ID   int    `json:"id"`
		Name string `json:"name"`
	}
	for _, c := range []struct {
		name     string
		page     func(number int) string
		requests int
		want     string
	}{
		{"new pages", numbered, maxPages, "over 2000 pages"},
		{"empty pages", func(int) string { return "[]" }, 11, "does not end"},
		{"a circle of three", func(n int) string { return numbered(n % 3) }, 50, "does not end"},
		{"long pages", func(n int) string { return "[" + strings.Repeat("{},", 70_000+n) + "{}]" }, 3, "over 200000 items"},
		{"large pages", func(n int) string { return fmt.Sprintf(`[{"id":%d,"name":"%s"}]`, n, long) }, 48, "48 MiB"},
		{"many objects", func(int) string { return "[" + strings.Repeat("{},", maxObjects) + "{}]" }, 1, "150000 objects"},
		{"many values", func(int) string { return "[" + strings.Repeat("null,", maxValues+1) + "{}]" }, 1, "1000000 values"},
	} {
		t.Run(c.name, func(t *testing.T) {
			f := inMemory(Options{}, endless(c.page))
			items, err := List[named](t.Context(), f.org, "/x")
			if items != nil || err == nil || !strings.Contains(err.Error(), c.want) || len(f.requests) > c.requests {
				t.Errorf("%d items after %d requests, %v", len(items), len(f.requests), err)
			}
		})
	}
}

func TestTheCountOfPagesOutlastsAStoredCursor(t *testing.T) {
	t.Parallel()
	f := inMemory(Options{}, endless(numbered))
	_, next, err := Page[thing](t.Context(), f.org, "/x?page=1998#1998.0.0", "")
	succeeds(t, err)
	if _, _, err := Page[thing](t.Context(), f.org, next, ""); err == nil {
		t.Error("page 2000 may have a successor")
	}
	_, _, err = Page[thing](AsLog(t.Context()), f.org, next, "")
	succeeds(t, err)
	f.saw(t, "GET /x?page=1998&per_page=100", "GET /x?page=1999&per_page=100", "GET /x?page=1999&per_page=100")
}

func TestPunctuationInATextIsNotCountedAsValues(t *testing.T) {
	t.Parallel()
	succeeds(t, checkValues([]byte(`["\\", "\"`+strings.Repeat("{,", maxValues+1)+`"]`)))
}

func TestNoContentIsNotAnEmptyList(t *testing.T) {
	t.Parallel()
	f := inMemory(Options{}, answer(204, ""))
	_, bare := List[thing](t.Context(), f.org, "/x")
	_, wrapped := ListIn[thing](t.Context(), f.org, "/x", "things")
	_, unpaged := Get[[]thing](t.Context(), f.org, "/x")
	for _, err := range []error{bare, wrapped, unpaged} {
		if !IsTransient(err) || !strings.Contains(err.Error(), "holds no list") {
			t.Errorf("error %v", err)
		}
	}
}

func TestNoContentIsNotAnEmptyObject(t *testing.T) {
	t.Parallel()
	for path, allowed := range map[string]bool{
		"/orgs/acme/actions/permissions/selected-actions": false,
		"/repos/acme/vulnerability-alerts":                false,
		"/repos/acme/web/collaborators/ann/permission":    false,
		"/repos/acme/web/collaborators/ann":               true,
		"/repos/acme/web/vulnerability-alerts":            true,
		"/repos/acme/web/code-security-configuration":     true,
	} {
		for _, status := range []int{200, 204} {
			_, err := Get[thing](t.Context(), inMemory(Options{}, answer(status, "")).org, path)
			if allowed && err != nil || !allowed && !IsTransient(err) {
				t.Errorf("an empty %d for %s gives the error %v", status, path, err)
			}
		}
	}
}

func TestABodyIsReadWholeUpToTheLimit(t *testing.T) {
	t.Parallel()
	const limit = 2 << 20
	for _, size := range []int{0, 1, 1 << 20, 1<<20 + 1, limit, limit + 1} {
		body := strings.Repeat("abc", size)[:size]
		got, err := readAtMost(io.NopCloser(strings.NewReader(body)), limit)
		if errors.Is(err, ErrTooLarge) != (size > limit) || size <= limit && string(got) != body {
			t.Errorf("of %d bytes, %d were read: %v", size, len(got), err)
		}
	}
}
