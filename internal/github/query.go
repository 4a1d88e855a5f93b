package github

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/vektah/gqlparser/v2/ast"
	"github.com/vektah/gqlparser/v2/parser"
)

// queryPath stands for the GraphQL endpoint in messages and in the cache, wherever the host has it.
const queryPath = "/graphql"

// ErrNoGraphQL is wrapped in the error of a query that cannot be made now: GraphQL is switched off, the server has
// none, or its budget is spent. It is never a [RateLimitError], since REST can go on.
var ErrNoGraphQL = errors.New("GraphQL is not available")

var errSwitchedOff = fmt.Errorf("%w: it is switched off", ErrNoGraphQL)

// QueryError has the errors that GitHub sends with status 200, perhaps beside a part of the data.
type QueryError struct{ Problems []QueryProblem }

// QueryProblem is one entry of an answer's `errors`.
type QueryProblem struct {
	// Type is FORBIDDEN or NOT_FOUND, for example. It is empty if the query does not fit the server's schema.
	Type    string `json:"type"`
	Message string `json:"message"`
	// Path leads to the field that failed, through names and list indexes. Locations point into the query's text.
	Path      []any `json:"path"`
	Locations []struct {
		Line int `json:"line"`
	} `json:"locations"`
}

func (e *QueryError) Error() string {
	var messages []string
	for _, problem := range e.Problems {
		messages = append(messages, problem.Message)
	}
	return "GraphQL: " + scrub(strings.Join(slices.Compact(messages), "; "))
}

// Has reports whether a problem is of one of the types.
func (e *QueryError) Has(types ...string) bool {
	return slices.ContainsFunc(e.Problems, func(p QueryProblem) bool { return slices.Contains(types, p.Type) })
}

func (e *QueryError) says(words string) bool {
	return strings.Contains(strings.ToLower(e.Error()), words)
}

// IsTooHeavy reports a query that asked for more than GitHub does at once. A smaller one may succeed.
func IsTooHeavy(err error) bool {
	if failure, ok := errors.AsType[*QueryError](err); ok {
		return failure.Has("RESOURCE_LIMITS_EXCEEDED", "MAX_NODE_LIMIT_EXCEEDED") || failure.says("result of a timeout")
	}
	return errors.Is(err, ErrTooLarge) || is(err, func(e *Error) bool {
		timedOut := e.Status == http.StatusBadGateway || e.Status == http.StatusGatewayTimeout
		return !e.minting && (timedOut || errors.Is(e, context.DeadlineExceeded))
	})
}

type queryBody struct {
	Query     string         `json:"query"`
	Variables map[string]any `json:"variables,omitempty"`
}

// Query sends a GraphQL query and decodes the answer's data into the value that into points to. Names and other text
// from outside belong in variables.
//
// A query is a read. If the error is a [QueryError], into has whatever data came with it, in which a null means
// "unknown" and not "none".
func (c *Client) Query(ctx context.Context, query string, variables map[string]any, into any) error {
	body := queryBody{query, variables}
	r := request{method: http.MethodPost, path: queryPath, body: body}
	if c.options.NoGraphQL {
		return errSwitchedOff
	}
	encoded, err := json.Marshal(body)
	if err != nil {
		return r.failed(err)
	}
	if requestOptionsOf(ctx).freshSince.IsZero() {
		// An answer has no ETag, so it is of use only to those who take it as fresh.
		ctx = WithoutCache(ctx)
	}
	key := entryKey{path: fmt.Sprintf("%s/%x", queryPath, sha256.Sum256(encoded))}
	answer, err := c.cached(ctx, key, func(*entry) (reply, error) { return c.exchange(ctx, r) })
	if IsNotFound(err) {
		return fmt.Errorf("%w: the server has no such endpoint", ErrNoGraphQL)
	}
	if err != nil {
		return err
	}
	return r.decodeData(answer.body, into)
}

func (r request) decodeData(body []byte, into any) error {
	if err := checkValues(body); err != nil {
		return r.failed(fmt.Errorf("%w: %w", ErrTooLarge, err))
	}
	var answer struct {
		Data   json.RawMessage `json:"data"`
		Errors []QueryProblem  `json:"errors"`
	}
	if err := json.Unmarshal(body, &answer); err != nil {
		return r.unreadable(err)
	}
	hasData := len(answer.Data) > 0 && string(answer.Data) != "null"
	if hasData {
		if err := json.Unmarshal(answer.Data, into); err != nil {
			return r.unreadable(err)
		}
	}
	switch {
	case len(answer.Errors) > 0:
		return &QueryError{answer.Errors}
	case !hasData:
		return r.unreadable(errors.New("it has no data"))
	}
	return nil
}

func (r request) isQuery() bool {
	_, is := r.body.(queryBody)
	return is
}

func (r request) isGraphQL() bool { return r.isQuery() || r.isMutation() }

// checkGraphQL lets nothing reach GraphQL but a document of queries from [Client.Query], and what [Client.Mutate] sends.
func (r request) checkGraphQL() error {
	if r.isMutation() {
		return nil
	}
	body, isQuery := r.body.(queryBody)
	if !isQuery {
		parts := segments(r.path)
		if strings.HasPrefix(parts[0], "graphql") || parts[0] == "api" {
			return ErrMutation
		}
		return nil
	}
	document, err := parser.ParseQuery(&ast.Source{Input: body.Query})
	if err != nil {
		return fmt.Errorf("the query is malformed: %w", err)
	}
	if slices.ContainsFunc(document.Operations, func(o *ast.OperationDefinition) bool { return o.Operation != ast.Query }) {
		return ErrMutation
	}
	return nil
}
