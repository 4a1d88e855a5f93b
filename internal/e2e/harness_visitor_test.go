package e2e

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

// WithSignIn gives the servers that start later the App's OAuth settings.
func (w *world) WithSignIn() *world {
	for _, entry := range w.SignInEnv() {
		name, value, _ := strings.Cut(entry, "=")
		w.Setenv(name, value)
	}
	callback := w.PublicURL() + "/auth/callback"
	w.Configure(func(o *simulator.Options) { o.CallbackURLs = []string{callback} })
	return w
}

// visitor is someone with cookies, but without a browser.
type visitor struct {
	t      testing.TB
	base   string
	client *http.Client
}

// pageAnswer is the answer to a request, after any redirects.
type pageAnswer struct {
	*http.Response
	t    testing.TB
	Text string
}

// Visitor returns someone who has not signed in. Their requests go to each replica in turn.
func (w *world) Visitor() *visitor {
	jar, err := cookiejar.New(nil)
	must(w.t, err)
	return &visitor{t: w.t, base: w.PublicURL(), client: &http.Client{Jar: jar, Transport: w.balancer.transport, Timeout: patience}}
}

// SignIn returns a visitor who has signed in through the simulator.
func (w *world) SignIn(login string) *visitor {
	w.t.Helper()
	v := w.Visitor()
	v.Post(v.Get("/auth/login").Request.URL.String(), url.Values{"login": {login}}).Want(http.StatusOK, "Sign out")
	return v
}

// WithToken returns a script that sends an API token.
func (w *world) WithToken(token string) *visitor {
	v := w.Visitor()
	v.client.Transport = bearer{v.client.Transport, token}
	return v
}

type bearer struct {
	http.RoundTripper
	token string
}

func (b bearer) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+b.token)
	return b.RoundTripper.RoundTrip(r)
}

// Staying returns the same visitor, who now follows no redirect.
func (v *visitor) Staying() *visitor {
	client := *v.client
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &visitor{v.t, v.base, &client}
}

func (v *visitor) address(path string) string {
	if strings.HasPrefix(path, "/") {
		return v.base + path
	}
	return path
}

// Get takes a path or a whole address, as Post does.
func (v *visitor) Get(path string) pageAnswer {
	v.t.Helper()
	return v.read(v.client.Get(v.address(path)))
}

func (v *visitor) Post(path string, form url.Values) pageAnswer {
	v.t.Helper()
	return v.read(v.client.PostForm(v.address(path), form))
}

func (v *visitor) read(response *http.Response, err error) pageAnswer {
	v.t.Helper()
	must(v.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(v.t, err)
	must(v.t, checkAgainstOpenAPI(response, text))
	return pageAnswer{response, v.t, string(text)}
}

// Want checks the status, and that the answer holds some texts.
func (a pageAnswer) Want(status int, parts ...string) pageAnswer {
	a.t.Helper()
	if a.StatusCode != status {
		a.t.Fatalf("%s: want status %d, got %d:\n%s", a.Request.URL, status, a.StatusCode, a.Text)
	}
	wantText(a.t, a.Text, parts...)
	return a
}

// Decode reads a successful answer of the API.
func (a pageAnswer) Decode(into any) {
	a.t.Helper()
	must(a.t, json.Unmarshal([]byte(a.Want(http.StatusOK).Text), into))
}
