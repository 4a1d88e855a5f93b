package selftest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// writeWithin bounds a write, which an interruption does not end.
	writeWithin = 15 * time.Second
	// mostRead is how much of one answer is read. The client refuses one that is so large.
	mostRead = 41 << 20
)

// aboutPeople matches the paths at which a write invites, removes or revokes someone.
var aboutPeople = regexp.MustCompile(`/(members|memberships|invitations|collaborators|outside_collaborators|` +
	`organization-roles|credential-authorizations|personal-access-token[a-z-]*)(/|$)`)

var errOutOfBounds = errors.New("the selftest makes no such write")

// Transport lies beneath the GitHub client. It refuses the writes that a selftest never makes, and can keep a recording.
type Transport struct {
	org, repo string
	records   bool
	next      http.RoundTripper

	installation, status atomic.Int64
	// turn has each write sent alone, so that the recording's order is the one in which GitHub saw the requests.
	turn sync.RWMutex

	// aboutApp has the first answer to each read of the App and its installations, which every plan would ask for again.
	aboutApp sync.Map

	mu        sync.Mutex
	check     string
	exchanges []rawExchange
}

// rawExchange is a request and its answer, with their secrets and names.
type rawExchange struct {
	check, method, path, query, token string
	status                            int
	request, answer                   []byte
}

type keptAnswer struct {
	header http.Header
	body   []byte
}

// NewTransport returns the transport for a scratch org and its repository.
func NewTransport(org, repo string, records bool) *Transport {
	return &Transport{org: org, repo: repo, records: records}
}

// Wrap is for [github.Options].
func (t *Transport) Wrap(next http.RoundTripper) http.RoundTripper {
	t.next = next
	return t
}

func (t *Transport) allowTokens(installation int64) { t.installation.Store(installation) }

func (t *Transport) lastStatus() int { return int(t.status.Load()) }

// begin names the check to which the next requests belong.
func (t *Transport) begin(check string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.check = check
}

// allows judges a request that is no GET. The only mutations that the client sends take ids from the scratch repository.
func (t *Transport) allows(path string) bool {
	path = strings.ToLower(path)
	for _, place := range []string{"/orgs/" + t.org, "/repos/" + t.org + "/" + t.repo} {
		if rest, isBelow := strings.CutPrefix(path+"/", strings.ToLower(place)+"/"); isBelow {
			// A team's role is the one write below the org that names a repository.
			_, _, isGrant := strings.Cut(rest, "/repos/")
			isElsewhere := isGrant && !strings.HasSuffix(path, strings.ToLower("/repos/"+t.org+"/"+t.repo))
			rest, _, _ = strings.Cut(rest, "/repos/")
			return !isElsewhere && !aboutPeople.MatchString("/"+rest)
		}
	}
	return path == "/graphql" || path == fmt.Sprintf("/app/installations/%d/access_tokens", t.installation.Load())
}

// RoundTrip implements [http.RoundTripper].
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	e := rawExchange{method: req.Method, query: req.URL.RawQuery}
	e.path = strings.TrimPrefix(strings.TrimPrefix(req.URL.Path, "/api/v3"), "/api")
	_, e.token, _ = strings.Cut(req.Header.Get("Authorization"), " ")
	if req.Body != nil {
		body, err := io.ReadAll(req.Body)
		if err := errors.Join(err, req.Body.Close()); err != nil {
			return nil, err
		}
		req = req.Clone(req.Context())
		e.request, req.Body = body, io.NopCloser(bytes.NewReader(body))
	}
	if req.Method == http.MethodGet && isOfApp(e.path) {
		return t.sendOnce(req, e)
	}
	isQuery := e.path == "/graphql" && !bytes.HasPrefix(e.request, []byte(`{"query":"mutation`))
	if req.Method == http.MethodGet || isQuery {
		t.turn.RLock()
		defer t.turn.RUnlock()
		return t.send(req, e)
	}
	if !t.allows(e.path) {
		return nil, errOutOfBounds
	}
	t.turn.Lock()
	defer t.turn.Unlock()
	if err := req.Context().Err(); err != nil {
		return nil, err
	}
	// A write that was abandoned on its way could take effect after the clean-up has looked for it.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(req.Context()), writeWithin)
	defer cancel()
	resp, err := t.send(req.WithContext(ctx), e)
	if err == nil {
		t.status.Store(int64(resp.StatusCode))
	}
	return resp, err
}

func isOfApp(path string) bool { return path == "/app" || strings.HasPrefix(path, "/app/") }

func (t *Transport) sendOnce(req *http.Request, e rawExchange) (*http.Response, error) {
	address := req.URL.String()
	kept, _ := t.aboutApp.Load(address)
	answer, isKept := kept.(keptAnswer)
	if !isKept {
		resp, err := t.send(req, e)
		if err != nil || resp.StatusCode != http.StatusOK {
			return resp, err
		}
		answer.header = resp.Header
		answer.body, _ = io.ReadAll(resp.Body) // It is in memory by now.
		t.aboutApp.Store(address, answer)
	}
	body := io.NopCloser(bytes.NewReader(answer.body))
	return &http.Response{StatusCode: http.StatusOK, Header: answer.header.Clone(), Body: body, ContentLength: -1, Request: req}, nil
}

func (t *Transport) send(req *http.Request, e rawExchange) (*http.Response, error) {
	resp, err := t.next.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	e.answer, err = io.ReadAll(io.LimitReader(resp.Body, mostRead))
	if err := errors.Join(err, resp.Body.Close()); err != nil {
		return nil, err
	}
	e.status, resp.Body = resp.StatusCode, io.NopCloser(bytes.NewReader(e.answer))
	// The App's own requests are about its tokens and its other orgs. One without a token is a download from elsewhere.
	isLeftOut := isOfApp(e.path) || strings.EqualFold(e.path, "/orgs/"+t.org+"/installation") || e.token == ""
	if t.records && !isLeftOut && e.status != http.StatusNotModified {
		t.mu.Lock()
		defer t.mu.Unlock()
		e.check = t.check
		t.exchanges = append(t.exchanges, e)
	}
	return resp, nil
}
