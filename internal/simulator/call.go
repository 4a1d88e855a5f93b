package simulator

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	apiPrefix = "/api/v3"
	docsURL   = "https://docs.github.com/rest"
)

// An object is a JSON object.
type object = map[string]any

// A call is one API request, as a handler sees it.
type call struct {
	sim    *Sim
	method string
	path   string // escaped, without apiPrefix
	query  url.Values
	header http.Header
	body   []byte

	route  *route
	values []string
	org    *Org  // the route's org, or its repository's owner
	repo   *Repo // nil on routes without one

	actor      *account // the App's bot or a user; nil when anonymous
	token      *token   // nil for the App's JWT, for a Person, and when anonymous
	isApp      bool     // signed with the App's JWT
	isPerson   bool     // made through Sim.As, and so allowed everything
	answerWith http.Header

	points     int  // what a GraphQL query has cost
	hasMutated bool // a GraphQL mutation has taken effect
}

// param returns the value of a wildcard in the route.
func (c *call) param(name string) string {
	if i := slices.Index(c.route.params, name); i >= 0 {
		return c.values[i]
	}
	return ""
}

// id returns a numeric wildcard, or 0, which nothing has as its id.
func (c *call) id(name string) int64 { return parseID(c.param(name)) }

func parseID(text string) int64 {
	id, _ := strconv.ParseInt(text, 10, 64)
	return id
}

func formatID(id int64) string { return strconv.FormatInt(id, 10) }

// decode reads the request's body. Answer its error with malformed.
func (c *call) decode(into any) error {
	if len(c.body) == 0 {
		return nil
	}
	return json.Unmarshal(c.body, into)
}

// A reply is a handler's answer. Its body is encoded as JSON, unless it is a []byte.
type reply struct {
	status int
	body   any
	// undescribed marks an answer that GitHub is known to give although its OpenAPI description rules it out.
	undescribed bool
}

func ok(body any) reply       { return reply{status: http.StatusOK, body: body} }
func created(body any) reply  { return reply{status: http.StatusCreated, body: body} }
func accepted(body any) reply { return reply{status: http.StatusAccepted, body: body} }
func noContent() reply        { return reply{status: http.StatusNoContent} }
func notFound() reply         { return failure(http.StatusNotFound, "Not Found") }

func forbidden(message string) reply { return failure(http.StatusForbidden, message) }

func failure(status int, message string) reply {
	return reply{status: status, body: object{"message": message, "documentation_url": docsURL, "status": strconv.Itoa(status)}}
}

// invalid is a 422 whose errors are plain strings, as GitHub's often are.
func invalid(causes ...string) reply {
	body := object{"message": "Validation Failed", "errors": causes, "documentation_url": docsURL, "status": "422"}
	return reply{status: http.StatusUnprocessableEntity, body: body, undescribed: true}
}

// invalidField is a 422 in GitHub's structured form.
func invalidField(resource, field, message string) reply {
	cause := object{"resource": resource, "code": "custom", "field": field, "message": message}
	body := object{"message": "Validation Failed", "errors": []object{cause}, "documentation_url": docsURL, "status": "422"}
	return reply{status: http.StatusUnprocessableEntity, body: body}
}

// malformed answers a body that is not JSON, or does not fit the endpoint's schema.
func malformed(err error) reply {
	if _, isSyntax := errors.AsType[*json.SyntaxError](err); isSyntax {
		return failure(http.StatusBadRequest, "Problems parsing JSON")
	}
	return failure(http.StatusUnprocessableEntity, "Invalid request.\n\n"+err.Error())
}

func (r reply) encode() []byte {
	switch body := r.body.(type) {
	case nil:
		return nil
	case []byte:
		return body
	default:
		return mustJSON(body)
	}
}

func mustJSON(value any) []byte {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		panic(fmt.Errorf("simulator: %w", err))
	}
	return bytes.TrimSuffix(out.Bytes(), []byte("\n"))
}

// perPage returns the page size that the caller asked for, within GitHub's bounds.
func (c *call) perPage() int {
	if size, _ := strconv.Atoi(c.query.Get("per_page")); size > 0 {
		return min(size, 100)
	}
	return 30
}

// link adds to the Link header the address of this request with one query parameter changed.
func (c *call) link(rel, param, value string) {
	query := maps.Clone(c.query)
	query.Set(param, value)
	link := fmt.Sprintf(`<%s%s?%s>; rel=%q`, c.sim.APIURL, c.pathByID(), query.Encode(), rel)
	if earlier := c.answerWith.Get("Link"); earlier != "" {
		link = earlier + ", " + link
	}
	c.answerWith.Set("Link", link)
}

// pathByID returns the request's path as GitHub's links spell it, with an id for the org or the repository.
func (c *call) pathByID() string {
	switch parts := strings.Split(c.path, "/"); parts[1] {
	case "repos":
		return "/repositories/" + formatID(c.repo.ID) + "/" + strings.Join(parts[4:], "/")
	case "orgs":
		return "/organizations/" + formatID(c.org.ID) + "/" + strings.Join(parts[3:], "/")
	}
	return c.path
}

// page renders the numbered page of items that the caller asked for, and links to the others.
func page[T, J any](c *call, items []T, render func(T) J) []J {
	size := c.perPage()
	last := max(1, (len(items)+size-1)/size)
	number, _ := strconv.Atoi(c.query.Get("page"))
	number = min(max(number, 1), last+1)
	if number > 1 {
		c.link("prev", "page", strconv.Itoa(number-1))
	}
	if number < last {
		c.link("next", "page", strconv.Itoa(number+1))
		c.link("last", "page", strconv.Itoa(last))
	}
	if number > 1 {
		c.link("first", "page", "1")
	}
	return mapped(items[min((number-1)*size, len(items)):min(number*size, len(items))], render)
}

// mapped never returns nil, which JSON would show as null.
func mapped[T, J any](items []T, render func(T) J) []J {
	out := make([]J, len(items))
	for i, item := range items {
		out[i] = render(item)
	}
	return out
}

func filtered[T any](items []T, keep func(T) bool) []T {
	out := []T{}
	for _, item := range items {
		if keep(item) {
			out = append(out, item)
		}
	}
	return out
}

// first returns the first item that matches, or the zero value.
func first[T any](items []T, match func(T) bool) (found T) {
	if i := slices.IndexFunc(items, match); i >= 0 {
		return items[i]
	}
	return found
}

func without[T comparable](items []T, unwanted T) []T {
	return slices.DeleteFunc(items, func(item T) bool { return item == unwanted })
}

// merged returns a new object in which later keys replace earlier ones.
func merged(objects ...object) object {
	out := object{}
	for _, o := range objects {
		maps.Copy(out, o)
	}
	return out
}

// timestamp returns GitHub's form of a time, and nil for the zero time.
func timestamp(t time.Time) any {
	if t.IsZero() {
		return nil
	}
	return t.UTC().Format(time.RFC3339)
}

// orNull returns nil for a zero value.
func orNull[T comparable](value T) any {
	var zero T
	if value == zero {
		return nil
	}
	return value
}

func nodeID(kind string, id int64) string {
	return kind + "_" + base64.RawURLEncoding.EncodeToString([]byte(formatID(id)))
}

// fold returns the key under which a name is found in any letter case.
func fold(name string) string { return strings.ToLower(name) }
