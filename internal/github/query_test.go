package github

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

const postQuery = "POST /api/graphql"

var someData = answer(200, `{"data":{"id":1}}`)

func ask(t *testing.T, f *fake) error { return f.org.Query(t.Context(), "{ id }", nil, &thing{}) }

// graphQLOr answers queries with one handler, and REST with another.
func graphQLOr(queries, rest http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, queryPath) {
			queries(w, r)
		} else {
			rest(w, r)
		}
	}
}

func points(remaining int) []string {
	return []string{
		headerResource, "graphql", headerLimit, "5000", headerRemaining, fmt.Sprint(remaining),
		headerReset, fmt.Sprint(time.Now().Add(time.Hour).Unix()),
	}
}

func TestTheAddressOfGraphQL(t *testing.T) {
	t.Parallel()
	for web, want := range map[string]string{
		"https://github.com":       "https://api.github.com/graphql",
		"https://acme.ghe.com":     "https://api.acme.ghe.com/graphql",
		"https://git.acme.example": "https://git.acme.example/api/graphql",
	} {
		if got := must(ParseURL(web)).graphQL(); got != want {
			t.Errorf("%s has it at %s, want %s", web, got, want)
		}
	}
}

func TestAQueryIsARead(t *testing.T) {
	t.Parallel()
	var observed string
	observe := func(method string, _ int, _ time.Duration) { observed = method }
	f := inMemory(Options{Observe: observe}, inTurn(answer(500, ""), someData))
	var got thing
	succeeds(t, f.org.Query(ReadOnly(t.Context()), "query Named { id }", nil, &got))
	f.saw(t, postQuery, postQuery)
	if got.ID != 1 || observed != "QUERY" {
		t.Errorf("got %+v, observed as %s", got, observed)
	}
}

func TestNoOtherMutationIsSent(t *testing.T) {
	t.Parallel()
	f := inMemory(Options{}, someData)
	for _, document := range []string{
		"mutation { deleteRef }", "# query\n mutation M { deleteRef }",
		"query Q { id } mutation M { deleteRef }", "subscription { id }",
	} {
		if err := f.org.Query(t.Context(), document, nil, &thing{}); !errors.Is(err, ErrMutation) {
			t.Errorf("%q gave %v", document, err)
		}
	}
	for _, path := range []string{"/graphql", "/api/graphql"} {
		if err := f.org.Send(t.Context(), "POST", path, map[string]string{"query": "{ id }"}); !errors.Is(err, ErrMutation) {
			t.Errorf("a POST to %s gave %v", path, err)
		}
	}
	if err := f.org.Mutate(t.Context(), "archiveRepository", nil); !errors.Is(err, ErrMutation) {
		t.Errorf("a mutation that is not listed gave %v", err)
	}
	if f.org.Query(t.Context(), "{ id", nil, &thing{}) == nil {
		t.Error("a malformed query succeeded")
	}
	f.saw(t)
}

func TestAMutationIsAWrite(t *testing.T) {
	t.Parallel()
	f, veto := inMemory(Options{}, someData), errors.New("veto")
	if err := f.org.Mutate(ReadOnly(t.Context()), DeleteBranchProtectionRule, nil); !errors.Is(err, ErrReadOnly) {
		t.Errorf("where writes are not allowed: %v", err)
	}
	guarded := WithWriteGuard(t.Context(), func(context.Context) error { return veto })
	if err := f.org.Mutate(guarded, DeleteBranchProtectionRule, nil); !errors.Is(err, veto) {
		t.Errorf("under a guard that fails: %v", err)
	}
	f.saw(t)
}

func TestAMutationThatFailsIsSentOnce(t *testing.T) {
	t.Parallel()
	failing := func(errorType string) http.HandlerFunc {
		return answer(200, `{"data":{"x":null},"errors":[{"type":"`+errorType+`","message":"no"}]}`)
	}
	for name, test := range map[string]struct {
		handler http.HandlerFunc
		is      func(error) bool
	}{
		"a server error":  {answer(500, "{}"), IsTransient},
		"no type":         {failing(""), IsTransient},
		"forbidden":       {failing("FORBIDDEN"), IsForbidden},
		"not found":       {failing("NOT_FOUND"), IsNotFound},
		"refused":         {failing("UNPROCESSABLE"), IsRefused},
		"an empty answer": {answer(200, "{}"), IsTransient},
	} {
		f := inMemory(Options{RetryDelay: time.Millisecond}, test.handler)
		if err := f.org.Mutate(t.Context(), CreateBranchProtectionRule, nil); !test.is(err) {
			t.Errorf("%s gave %v", name, err)
		}
		f.saw(t, postQuery)
	}
}

func TestGraphQLCanBeSwitchedOff(t *testing.T) {
	t.Parallel()
	f := inMemory(Options{NoGraphQL: true}, someData)
	if err := ask(t, f); !errors.Is(err, ErrNoGraphQL) {
		t.Errorf("got %v", err)
	}
	f.saw(t)
}

func TestFailedQueriesAreToldApartAndNotRepeated(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		status      int
		body, text  string
		heavy, none bool
		id          int
	}{
		{status: 200, body: `{"data":{"id":1},"errors":[{"type":"FORBIDDEN","message":"No."}]}`, text: "GraphQL: No.", id: 1},
		{status: 200, body: `{"data":{"id":1},"errors":[{"type":"RESOURCE_LIMITS_EXCEEDED"}]}`, heavy: true, id: 1},
		{status: 200, body: `{"errors":[{"type":"MAX_NODE_LIMIT_EXCEEDED"}]}`, heavy: true},
		{status: 200, body: `{"data":null,"errors":[{"message":"This may be the result of a timeout."}]}`, heavy: true},
		{status: 502, heavy: true},
		{status: 504, heavy: true},
		{status: 404, none: true},
		{status: 200, body: `{"data":null}`, text: "no data"},
		{status: 200, body: `<html>`},
	} {
		f := inMemory(Options{}, answer(c.status, c.body))
		var got thing
		err := f.org.Query(t.Context(), "{ id }", nil, &got)
		if err == nil || !strings.Contains(err.Error(), c.text) || IsTooHeavy(err) != c.heavy ||
			errors.Is(err, ErrNoGraphQL) != c.none || got.ID != c.id {
			t.Errorf("%d %s gave %+v and %v", c.status, c.body, got, err)
		}
		f.saw(t, postQuery)
	}
}

func TestASpentGraphQLBudgetDelaysNoRepair(t *testing.T) {
	t.Parallel()
	for body, status := range map[string]int{
		`{"errors":[{"type":"RATE_LIMITED"}]}`:  200,
		`{"errors":[{"type":"RATE_LIMIT"}]}`:    200,
		`{"message":"API rate limit exceeded"}`: 403,
	} {
		synctest.Test(t, func(t *testing.T) {
			f := inMemory(Options{ReadsPerMinute: 600}, graphQLOr(inTurn(answer(status, body, points(0)...), someData), fine))
			began := time.Now()
			for range 2 {
				err := ask(t, f)
				if _, waits := errors.AsType[*RateLimitError](err); waits || !errors.Is(err, ErrNoGraphQL) {
					t.Errorf("%s gave %v", body, err)
				}
			}
			succeeds(t, f.org.Send(WithPriority(t.Context(), Urgent), "PUT", "/thing", nil))
			f.saw(t, postQuery, "PUT /thing")
			if waited := time.Since(began); waited > 0 || f.org.Budget() != (Budget{}) {
				t.Errorf("REST waited %v, and has the budget %+v", waited, f.org.Budget())
			}
			time.Sleep(time.Hour + time.Minute)
			succeeds(t, ask(t, f))
		})
	}
}

func TestSweepsLeaveHalfOfThePoints(t *testing.T) {
	t.Parallel()
	f := inMemory(Options{}, graphQLOr(answer(200, `{"data":{}}`, points(2000)...), fine))
	succeeds(t, ask(t, f))
	if budgets := f.QueryBudgets(); len(budgets) != 1 || budgets[0].Remaining != 2000 || budgets[0].Limit != 5000 {
		t.Errorf("the budgets are %+v", budgets)
	}
	sweep := WithPriority(t.Context(), Background)
	if err := f.org.Query(sweep, "{ id }", nil, &thing{}); !errors.Is(err, ErrNoGraphQL) {
		t.Errorf("a sweep's query gave %v", err)
	}
	succeeds(t, f.org.Send(sweep, "GET", "/thing", nil))
	succeeds(t, ask(t, f))
}

func TestASecondaryLimitOnAQueryPausesRESTForItsOwnTime(t *testing.T) {
	t.Parallel()
	for body, status := range map[string]int{
		`{"errors":[{"message":"You have exceeded a secondary rate limit."}]}`: 200,
		`{"message":"You have exceeded a secondary rate limit."}`:              403,
	} {
		synctest.Test(t, func(t *testing.T) {
			f := inMemory(Options{}, graphQLOr(answer(status, body, points(0)...), fine))
			for _, err := range []error{ask(t, f), f.org.Send(t.Context(), "GET", "/thing", nil)} {
				if limit, is := errors.AsType[*RateLimitError](err); !is || time.Until(limit.Until) > 2*time.Minute {
					t.Errorf("%s led to %v", body, err)
				}
			}
			f.saw(t, postQuery)
		})
	}
}

func TestSlowQueriesTakeNoTurnFromREST(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		const slow = 5 * time.Second
		f := inMemory(Options{Concurrency: queriesAtOnce}, graphQLOr(taking(slow, someData), fine))
		began, done := time.Now(), make(chan error)
		for range 2 * queriesAtOnce {
			go func() { done <- ask(t, f) }()
		}
		synctest.Wait()
		succeeds(t, f.org.Send(t.Context(), "GET", "/thing", nil))
		restTook := time.Since(began)
		for range 2 * queriesAtOnce {
			succeeds(t, <-done)
		}
		if queriesTook := time.Since(began); restTook != 0 || queriesTook != 2*slow {
			t.Errorf("REST took %v, and the queries %v", restTook, queriesTook)
		}
	})
}

func TestAnAnswerIsReusedWithinAPassUntilAWrite(t *testing.T) {
	t.Parallel()
	f := inMemory(Options{}, graphQLOr(someData, fine))
	pass := WithFreshSince(t.Context(), time.Now().Add(-time.Second))
	for range 2 {
		succeeds(t, f.org.Query(pass, "{ id }", nil, &thing{}))
		succeeds(t, f.org.Query(pass, "{ id }", nil, &thing{}))
		succeeds(t, f.org.Send(pass, "PUT", "/thing", nil))
		f.saw(t, postQuery, "PUT /thing")
	}
}
