package simulator

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"time"
)

// GraphQLRoute is the Path and the Route of a GraphQL request, at whichever address it arrived.
const GraphQLRoute = "/graphql"

// GraphQL makes queries go wrong. A Person meets none of it. A field is named as "Repository.deployKeys",
// or as "deployKeys" for that field of every type.
type GraphQL struct {
	Off     bool     // every query gets 404
	Lacks   []string // fields and types that this server is too old for: a query that names one fails whole
	Refuses []string // fields that are null, with a FORBIDDEN error

	TimeoutAbove   int // a query that reads more repositories times out, and costs TimeoutPoints on top
	TimeoutStatus  int // 502 (default) or 504
	ResourcesAbove int // the repositories beyond this many in one query are null, with RESOURCE_LIMITS_EXCEEDED
}

// TimeoutPoints is the penalty for a query that times out. GitHub says that there is one, and not how large it is.
const TimeoutPoints = 10

// A graphError is an entry of an answer's errors. A resolver returns one in place of its value.
type graphError struct {
	Type       string   `json:"type,omitempty"`
	Path       []any    `json:"path,omitempty"`
	Locations  []object `json:"locations,omitempty"`
	Extensions object   `json:"extensions,omitempty"`
	Message    string   `json:"message"`

	staged bool // a switch caused it, and not the query or a missing resolver
}

func graphErrorf(errorType, format string, args ...any) *graphError {
	return &graphError{Type: errorType, Message: fmt.Sprintf(format, args...)}
}

// reply is the answer to a query that fails whole: status 200, and no data.
func (e *graphError) reply() reply {
	return reply{status: http.StatusOK, body: object{"errors": []*graphError{e}}, undescribed: e.staged}
}

func (s *Sim) graphQLRoutes() {
	s.route("POST "+GraphQLRoute, anyToken(), answerQuery)
	s.web.HandleFunc("POST "+GraphQLRoute, s.serveAPI)
	s.web.HandleFunc("POST /api"+GraphQLRoute, s.serveAPI)
}

// apiPath returns the path by which a request is routed. As on GitHub Enterprise Server, GraphQL is not below /api/v3.
func apiPath(escaped string) string {
	switch escaped {
	case "/api" + GraphQLRoute:
		return GraphQLRoute
	case apiPrefix + GraphQLRoute:
		return escaped
	}
	return strings.TrimPrefix(escaped, apiPrefix)
}

func (c *call) isGraphQL() bool { return c.path == GraphQLRoute }

// A query is one GraphQL request, as a resolver sees it. The call's org and repo are those within which the field lies.
type query struct {
	*call
	args object // of the field that is being resolved; numbers are float64, as in any decoded JSON

	graph  *graph
	faults GraphQL
	size   querySize
	repos  map[*Repo]bool // those that have been read
	at     []any          // the path of the field that is being resolved
	errors []*graphError
	data   []byte
}

func answerQuery(c *call) reply {
	q := &query{call: c, graph: stateOf[graph](c.sim), repos: map[*Repo]bool{}}
	if !c.isPerson {
		q.faults = c.sim.opts.GraphQL
	}
	if q.faults.Off {
		return notFound()
	}
	var in queryRequest
	if err := c.decode(&in); err != nil {
		return malformed(err)
	}
	selections, refusal := q.prepare(in)
	if refusal != nil {
		return refusal.reply()
	}
	if limited := q.spend(q.size.points()); limited != nil {
		return *limited
	}
	if !q.writeObject(q.graph.types[q.rootType()], nil, selections) {
		q.data = []byte("null")
	}
	if q.faults.TimeoutAbove > 0 && len(q.repos) > q.faults.TimeoutAbove {
		return q.timeOut()
	}
	return ok(struct {
		Data   json.RawMessage `json:"data"`
		Errors []*graphError   `json:"errors,omitempty"`
	}{q.data, q.errors})
}

// spend takes points from the caller's budget, or refuses a query that costs more than is left.
func (q *query) spend(points int) *reply {
	if q.token == nil {
		return nil
	}
	b, limit := q.token.budget(), q.sim.opts.Limits.GraphQLHourly
	if hourly := q.hourly(b); limit > 0 && hourly.used+points > limit {
		return new(q.primaryLimit(b, 0, hourly.ends))
	}
	q.charge(points)
	return nil
}

func (q *query) charge(points int) {
	q.points += points
	q.hourly(q.token.budget()).used += points
}

func (q *query) timeOut() reply {
	q.charge(TimeoutPoints)
	cause := graphErrorf("", "Something went wrong while executing your query. This may be the result of a timeout.")
	body := object{"data": nil, "errors": []*graphError{cause}}
	return reply{status: cmp.Or(q.faults.TimeoutStatus, http.StatusBadGateway), body: body}
}

func (c *call) outOfPoints() reply {
	if c.sim.opts.Quirks.GraphQLSaysRateLimit {
		return graphErrorf("RATE_LIMIT", "API rate limit already exceeded for installation.").reply()
	}
	return graphErrorf("RATE_LIMITED", "API rate limit exceeded for installation.").reply()
}

// rateLimit returns nil on a server without that limit, as GitHub Enterprise Server does.
func (q *query) rateLimit() any {
	limit := q.sim.opts.Limits.GraphQLHourly
	if limit == 0 || q.token == nil {
		return nil
	}
	rate := rateJSON(limit, *q.hourly(q.token.budget()))
	return object{
		"cost": q.size.points(), "node_count": q.size.nodes, "limit": limit,
		"used": rate["used"], "remaining": rate["remaining"], "reset_at": time.Unix(rate["reset"], 0),
	}
}

// SetRemainingPoints says how much of its hourly GraphQL limit the org's installation has left in the present hour.
func (o *Org) SetRemainingPoints(remaining int) {
	defer o.sim.writing()()
	l := o.sim.opts.Limits
	o.installation.budget.graphQL.hourly.current(l.hour()).used = l.GraphQLHourly - remaining
}
