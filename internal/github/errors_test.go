package github

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
)

func kindsOf(err error) string {
	var kinds []string
	for name, is := range map[string]func(error) bool{
		"not found": IsNotFound, "forbidden": IsForbidden, "unsupported": IsUnsupported, "refused": IsRefused,
		"transient": IsTransient, "unauthorized": IsUnauthorized, "suspended": IsSuspended, "uninstalled": IsUninstalled,
	} {
		if is(fmt.Errorf("wrapped: %w", err)) {
			kinds = append(kinds, name)
		}
	}
	slices.Sort(kinds)
	return strings.Join(kinds, ", ")
}

func TestErrors(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		status           int
		body, kind, text string
	}{
		{404, `{"message":"Not Found"}`, "not found", "Not Found"},
		{403, `{"message":"Resource not accessible by integration"}`,
			"forbidden", "Resource not accessible by integration (needs administration=write)"},
		{403, `{"message":"Repository was archived so is read-only."}`, "forbidden", "Repository was archived so is read-only."},
		{403, `{"message":"Upgrade to GitHub Team to enable this feature."}`,
			"unsupported", "Upgrade to GitHub Team to enable this feature."},
		{403, `{"message":"This installation has been suspended"}`, "suspended", "This installation has been suspended"},
		{422, `{"message":"Failed","errors":"locked"}`, "refused", "Failed: locked"},
		{422, `{"message":"Failed","errors":["a","b"]}`, "refused", "Failed: a; b"},
		{422, `{"message":"Failed","errors":[{"resource":"R","field":"name","code":"taken"},{"message":"m"},"s"]}`,
			"refused", "Failed: name: taken; m; s"},
		{409, `{"message":"Failed","errors":{"base":["x"]}}`, "refused", `Failed: {"base":["x"]}`},
		{400, `{"message":"two\nlines\u001b[0m","errors":null}`, "refused", "two lines [0m"},
		{410, `{"message":"This issue was deleted"}`, "refused", "This issue was deleted"},
		{451, `{"message":"Repository access blocked"}`, "forbidden", "Repository access blocked"},
		{502, `<html>proxy</html>`, "transient", "Bad Gateway"},
		{401, `{"message":"Bad credentials"}`, "unauthorized", "Bad credentials"},
	} {
		f := serve(t, Options{}, answer(c.status, c.body, "X-Accepted-GitHub-Permissions", "administration=write"))
		err := f.org.Send(t.Context(), "PUT", "/x", nil)
		if want := fmt.Sprintf("PUT /x: %d %s", c.status, c.text); kindsOf(err) != c.kind || err.Error() != want {
			t.Errorf("got %q (%s), want %q (%s)", err, kindsOf(err), want, c.kind)
		}
	}
}

func TestFailuresToMintAreNotTakenForTheResources(t *testing.T) {
	t.Parallel()
	for kind, mint := range map[string]http.HandlerFunc{
		"uninstalled":  answer(404, `{"message":"Not Found"}`),
		"suspended":    answer(403, `{"message":"This installation has been suspended"}`),
		"unauthorized": answer(401, `{"message":"Integration not found"}`),
		"transient":    answer(201, "<html>"),
	} {
		f := serve(t, Options{}, fine)
		f.locked(func() { f.mint = mint })
		if _, err := Get[thing](t.Context(), f.org, "/x"); kindsOf(err) != kind {
			t.Errorf("%v is %q, want %q", err, kindsOf(err), kind)
		}
		f.saw(t)
	}
}

func TestErrorsHoldNoSecret(t *testing.T) {
	t.Parallel()
	f := serve(t, Options{}, func(w http.ResponseWriter, r *http.Request) {
		echo := r.Header.Get("Authorization") + string(must(io.ReadAll(r.Body))) + " ghp_" + strings.Repeat("hush", 9)
		answer(422, fmt.Sprintf(`{"message":%q}`, echo))(w, r)
	})
	client := NewTokenClient("hush-token", Options{Host: f.Host()})
	for _, err := range []error{
		client.Send(t.Context(), "POST", "/x", map[string]string{"encrypted_value": "hush-sealed"}),
		client.Send(t.Context(), "POST", "/x", map[string]string{"secret": `a"quoted&hush`}),
		client.Send(ReadOnly(t.Context()), "POST", "/app-manifests/hush/conversions", nil),
		client.Send(t.Context(), "POST", "/app-manifests/hush/conversions", nil),
	} {
		if text := err.Error(); strings.Contains(text, "hush") || !strings.Contains(text, hidden) {
			t.Error(text)
		}
	}
}
