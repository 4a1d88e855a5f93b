package github

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
)

// Mutation is the name of a GraphQL mutation.
type Mutation string

// The only mutations that the client sends. REST cannot reach a classic rule that has a pattern.
const (
	CreateBranchProtectionRule Mutation = "createBranchProtectionRule"
	DeleteBranchProtectionRule Mutation = "deleteBranchProtectionRule"
)

func (m Mutation) isAllowed() bool {
	return slices.Contains([]Mutation{CreateBranchProtectionRule, DeleteBranchProtectionRule}, m)
}

// mutationBody is made by [Client.Mutate] alone, so no caller writes the text of a mutation.
type mutationBody queryBody

func (r request) isMutation() bool {
	_, is := r.body.(mutationBody)
	return is
}

// Mutate sends one mutation with its input. It is a write like a POST: it takes a write's turn, passes the write guards, and
// is not sent again if it may have arrived. A refusal is an [Error], with the status that REST would give.
func (c *Client) Mutate(ctx context.Context, mutation Mutation, input any) error {
	r := request{method: http.MethodPost, path: queryPath}
	if !mutation.isAllowed() {
		return r.failed(ErrMutation)
	}
	if c.options.NoGraphQL {
		return errSwitchedOff
	}
	name := string(mutation)
	text := fmt.Sprintf("mutation($input: %sInput!) { %s(input: $input) { clientMutationId } }",
		strings.ToUpper(name[:1])+name[1:], name)
	r.body = mutationBody{text, map[string]any{"input": input}}
	answer, err := c.exchange(with(ctx, func(o *requestOptions) { o.mutates = true }), r)
	if err != nil {
		return err
	}
	err = r.decodeData(answer.body, &struct{}{})
	if failure, ok := errors.AsType[*QueryError](err); ok {
		return &Error{Method: r.method, Path: r.path, Status: failure.status(), Message: failure.Error()}
	}
	return err
}

// status is 0, as for a lost answer, unless the errors say that nothing was done. GitHub's internal errors have no type.
func (e *QueryError) status() int {
	switch {
	case e.Has("FORBIDDEN", "INSUFFICIENT_SCOPES"):
		return http.StatusForbidden
	case e.Has("NOT_FOUND"):
		return http.StatusNotFound
	case e.Has("UNPROCESSABLE"):
		return http.StatusUnprocessableEntity
	}
	return 0
}
