package github

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

var firstKey, secondKey = sync.OnceValue(newKey), sync.OnceValue(newKey)

func newKey() *rsa.PrivateKey { return must(rsa.GenerateKey(rand.Reader, 2048)) }

func pemOf(key *rsa.PrivateKey) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)})
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// fake mints and checks tokens, records every other request, and leaves the answers to a test's handler.
type fake struct {
	*App
	org     *Client
	handler http.HandlerFunc

	mu       sync.Mutex
	key      *rsa.PrivateKey
	mint     http.HandlerFunc
	mints    int
	revoked  int // tokens up to this number are refused
	requests []string
}

// serve runs a fake on loopback.
func serve(t *testing.T, options Options, handler http.HandlerFunc) *fake {
	f := &fake{handler: handler, key: firstKey()}
	server := httptest.NewServer(f)
	t.Cleanup(server.Close)
	options.Host, options.RetryDelay = must(ParseURL(server.URL)), time.Millisecond
	return f.connect(options)
}

// inMemory runs a fake with no sockets, as the clock of testing/synctest requires.
func inMemory(options Options, handler http.HandlerFunc) *fake {
	f := &fake{handler: handler, key: firstKey()}
	options.Host, options.Transport = must(ParseURL("http://127.0.0.1")), f
	return f.connect(options)
}

func (f *fake) connect(options Options) *fake {
	f.App = must(NewApp(1, pemOf(firstKey()), options))
	f.org = f.Installation(7)
	return f
}

func (f *fake) RoundTrip(r *http.Request) (*http.Response, error) {
	recorder := httptest.NewRecorder()
	f.ServeHTTP(recorder, r)
	return recorder.Result(), r.Context().Err()
}

func (f *fake) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	f.route(r)(w, r)
}

func (f *fake) route(r *http.Request) http.HandlerFunc {
	f.mu.Lock()
	defer f.mu.Unlock()
	path := strings.TrimPrefix(r.URL.RequestURI(), "/api/v3")
	scheme, credential, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	var token int
	if path == "/app" || strings.HasPrefix(path, "/app/") {
		if _, err := jwt.Parse(credential, func(*jwt.Token) (any, error) { return f.key.Public(), nil }); err != nil {
			return answer(401, `{"message":"A JSON web token could not be decoded"}`)
		}
	} else if _, err := fmt.Sscanf(credential, "installation-token-%d", &token); scheme == "token" &&
		(err != nil || token <= f.revoked) {
		return answer(401, `{"message":"Bad credentials"}`)
	}
	if !strings.HasSuffix(path, "/access_tokens") {
		f.requests = append(f.requests, r.Method+" "+path)
		return f.handler
	}
	f.mints++
	if f.mint != nil {
		return f.mint
	}
	expires := time.Now().Add(time.Hour).Format(time.RFC3339)
	return answer(201, fmt.Sprintf(`{"token":"installation-token-%d","expires_at":%q}`, f.mints, expires))
}

func (f *fake) locked(change func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	change()
}

// saw checks the requests made since it was last called.
func (f *fake) saw(t *testing.T, want ...string) {
	t.Helper()
	f.locked(func() {
		t.Helper()
		if !slices.Equal(f.requests, want) {
			t.Errorf("requests:\n got %q\nwant %q", f.requests, want)
		}
		f.requests = nil
	})
}

func (f *fake) minted(t *testing.T, want int) {
	t.Helper()
	var got int
	f.locked(func() { got = f.mints })
	if got != want {
		t.Errorf("%d tokens were asked for, want %d", got, want)
	}
}

// answer takes headers as pairs of name and value.
func answer(status int, body string, headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for pair := range slices.Chunk(headers, 2) {
			w.Header().Set(pair[0], pair[1])
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

// inTurn uses each handler once, and the last from then on.
func inTurn(handlers ...http.HandlerFunc) http.HandlerFunc {
	var mu sync.Mutex
	return func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		next := handlers[0]
		if len(handlers) > 1 {
			handlers = handlers[1:]
		}
		mu.Unlock()
		next(w, r)
	}
}

func taking(d time.Duration, next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-time.After(d):
		case <-r.Context().Done():
		}
		next(w, r)
	}
}

func hangUp(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

var fine = answer(200, `{"id":1}`)

type thing struct {
	ID int `json:"id"`
}

func succeeds(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Errorf("unexpected error: %v", err)
	}
}
