package github

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"
)

// queriesAtOnce is low because GitHub also limits the computing time that queries take, and one may take ten seconds.
const queriesAtOnce = 2

// newQueryPacer returns the pacer of a client's GraphQL queries, which have a budget of their own.
func newQueryPacer(o *Options) *pacer {
	p := newPacer(&Options{ReadsPerMinute: o.ReadsPerMinute, Concurrency: min(o.Concurrency, queriesAtOnce)})
	p.resource = "graphql"
	return p
}

// withoutQueryLimit turns the query pacer's rate limit into an error that makes nobody wait.
func withoutQueryLimit(err error) error {
	if limit, is := errors.AsType[*RateLimitError](err); is {
		return fmt.Errorf("%w: %s", ErrNoGraphQL, limit.Error())
	}
	return err
}

// queryLimit records and returns the rate limit that the answer to a query announces, if any. GitHub announces most
// with status 200. A spent budget stops queries alone. A secondary limit stops REST too, since the two share it.
func (t transport) queryLimit(resp *http.Response, body []byte) error {
	failure := &Error{Message: explain(resp.StatusCode, nil)}
	var answer struct {
		Errors []QueryProblem `json:"errors"`
	}
	if resp.StatusCode != http.StatusOK {
		failure.Message = explain(resp.StatusCode, body)
	} else if bytes.Contains(body, []byte(`"errors"`)) && json.Unmarshal(body, &answer) == nil {
		failure.Message = (&QueryError{answer.Errors}).Error()
	}
	refused := resp.StatusCode == http.StatusForbidden || resp.StatusCode == http.StatusTooManyRequests
	window, reset := resetOf(resp.Header)
	switch {
	case failure.says("secondary rate limit") && (refused || resp.StatusCode == http.StatusOK):
	case (&QueryError{answer.Errors}).Has("RATE_LIMITED", "RATE_LIMIT"), refused && resp.Header.Get(headerRemaining) == "0":
		if window == 0 {
			reset = time.Now().Add(time.Minute)
		}
		t.queries.update(func() { t.queries.block(reset) })
		return &vetoError{withoutQueryLimit(&RateLimitError{Until: reset})}
	case resp.StatusCode == http.StatusOK:
		return nil
	}
	// The budget in the headers is GraphQL's, and says nothing of how long REST must wait.
	secondary := &http.Response{StatusCode: resp.StatusCode, Header: resp.Header.Clone()}
	secondary.Header.Del(headerRemaining)
	if resp.StatusCode == http.StatusOK {
		secondary.StatusCode = http.StatusForbidden
	}
	limit := t.pacer.limitedBy(secondary, failure, queryPath)
	if limit == nil {
		return nil
	}
	t.queries.update(t.queries.slowDown)
	return limit
}
