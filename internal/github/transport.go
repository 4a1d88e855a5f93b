package github

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/rs/zerolog"
)

const maxBodyBytes = 40 << 20

// apiVersion is set here, so that no update of a library changes GitHub's answers. GitHub ends it on 10 March 2028.
// The next, 2026-03-10, has no merge_commit_sha, and older servers refuse it.
const apiVersion = "2022-11-28"

// ErrTooLarge means that an answer or a download is larger than the client will hold in memory.
var ErrTooLarge = errors.New("the answer is too large")

// transport is the transport beneath go-github and ghinstallation. It turns every answer but a 2xx into an error, so
// net/http never follows a redirect with the token, and go-github never applies its own idea of a rate limit.
type transport struct {
	options *Options
	pacer   *pacer
	queries *pacer
}

// vetoError carries an error up through the libraries that must not be retried.
type vetoError struct{ reason error }

func (e *vetoError) Error() string { return e.reason.Error() }

// RoundTrip implements http.RoundTripper.
func (t transport) RoundTrip(req *http.Request) (*http.Response, error) {
	path, _ := t.options.Host.relative(req.URL)
	if req.URL.String() == t.options.Host.graphQL() {
		path = queryPath
	}
	minting := strings.HasPrefix(path, "/app/installations/") && strings.HasSuffix(path, "/access_tokens")
	if err := t.admit(req, path, minting); err != nil {
		if req.Body != nil {
			_ = req.Body.Close()
		}
		return nil, err
	}

	resp, body, err := t.transfer(req, path)
	if errors.Is(err, ErrTooLarge) {
		return nil, &vetoError{err}
	}
	if err != nil {
		failure := unanswered(req.Method, path, err)
		failure.minting = minting
		return nil, failure
	}
	defer t.pacer.announceWait()
	if path == queryPath {
		t.queries.observe(resp)
		if err := t.queryLimit(resp, body); err != nil {
			t.log(req).Warn().Err(err).Msg("GitHub limits our GraphQL queries")
			return nil, err
		}
	} else if !minting {
		t.pacer.observe(resp)
	}
	if resp.StatusCode/100 == 2 {
		if resp.StatusCode == http.StatusAccepted {
			resp.StatusCode = http.StatusOK // go-github calls 202 an error
		}
		resp.Header.Del(headerReset)
		resp.Body = io.NopCloser(bytes.NewReader(body))
		return resp, nil
	}

	failure := &Error{Method: req.Method, Path: scrub(path), Status: resp.StatusCode, minting: minting}
	if resp.StatusCode/100 == 3 {
		failure.location = resp.Header.Get("Location")
	}
	failure.Message = scrub(explain(resp.StatusCode, body), secretsIn(req)...)
	if limit := t.pacer.limitedBy(resp, failure, path); limit != nil {
		t.log(req).Warn().Str("path", failure.Path).Time("until", limit.Until).Msg("GitHub asks us to wait")
		return nil, limit
	}
	if IsForbidden(failure) && failure.says("not accessible") {
		failure.Needs = scrub(resp.Header.Get("X-Accepted-GitHub-Permissions"))
	}
	return nil, failure
}

func isQuery(req *http.Request, path string) bool {
	return path == queryPath && !requestOptionsOf(req.Context()).mutates
}

// admit makes the last checks, after any wait for a turn or a token.
func (t transport) admit(req *http.Request, path string, minting bool) error {
	if err := t.pacer.limitFor(path); err != nil {
		return err
	}
	if minting || isQuery(req, path) || !(request{method: req.Method}).writes() {
		return nil
	}
	for _, guard := range requestOptionsOf(req.Context()).guards {
		if err := guard(req.Context()); err != nil {
			return &vetoError{err}
		}
	}
	return nil
}

// transfer sends the request and reads the whole answer, so that one cut short counts as none.
func (t transport) transfer(req *http.Request, path string) (*http.Response, []byte, error) {
	req = req.Clone(req.Context())
	req.Header.Set("User-Agent", t.options.UserAgent)
	req.Header.Set("X-GitHub-Api-Version", apiVersion)
	start, status := time.Now(), 0
	var body []byte
	resp, err := t.options.Transport.RoundTrip(req)
	if err == nil {
		status = resp.StatusCode
		body, err = readAtMost(resp.Body, maxBodyBytes)
	}
	took := time.Since(start)
	if event := t.log(req).Debug(); event.Enabled() {
		event.Str("method", req.Method).Str("path", scrub(path)).Int("status", status).Dur("took", took).Msg("GitHub request")
	}
	if t.options.Observe != nil {
		method := req.Method
		if isQuery(req, path) {
			method = "QUERY"
		}
		t.options.Observe(method, status, took)
	}
	return resp, body, err
}

// log prefers the caller's logger, which knows the org.
func (t transport) log(req *http.Request) *zerolog.Logger {
	if log := zerolog.Ctx(req.Context()); log.GetLevel() != zerolog.Disabled {
		return log
	}
	return &t.options.Log
}

// readAtMost reads and closes a body. It reads in parts, so that one that is too large is never in memory twice.
func readAtMost(body io.ReadCloser, limit int64) ([]byte, error) {
	defer func() { _ = body.Close() }()
	const partSize = 1 << 20
	var parts [][]byte
	for size := int64(0); ; {
		part, err := io.ReadAll(io.LimitReader(body, partSize))
		parts, size = append(parts, part), size+int64(len(part))
		switch {
		case size > limit:
			return nil, fmt.Errorf("%w: over %d MiB", ErrTooLarge, limit>>20)
		case err != nil || size < partSize:
			return part, err
		case len(part) < partSize:
			return bytes.Join(parts, nil), nil
		}
	}
}
