package simulator

import (
	"net/url"
	"strings"
)

type route struct {
	method  string
	pattern string   // as in the OpenAPI description
	params  []string // the names of the pattern's wildcards
	access  access
	handle  func(*call) reply
}

// A router is a tree of path segments in which a literal beats a wildcard.
// http.ServeMux will not do: it refuses pairs such as issues/comments/{id} and issues/{number}/comments.
type router struct {
	children map[string]*router
	routes   map[string]*route // by method
}

const (
	oneSegment   = "{}"
	restSegments = "{...}"
)

// route adds "METHOD /path/{name}/{rest...}" to the API. Before the handler runs, {org} and {owner}/{repo} are
// resolved into call.org and call.repo, and the caller's access is checked.
func (s *Sim) route(spec string, access access, handle func(*call) reply) {
	method, pattern, _ := strings.Cut(spec, " ")
	r := &route{method: method, pattern: strings.ReplaceAll(pattern, "...}", "}"), access: access, handle: handle}
	node := &s.api
	for segment := range strings.SplitSeq(pattern[1:], "/") {
		if strings.HasPrefix(segment, "{") {
			r.params = append(r.params, strings.Trim(segment, "{.}"))
			if strings.HasSuffix(segment, "...}") {
				segment = restSegments
			} else {
				segment = oneSegment
			}
		}
		if node.children[segment] == nil {
			put(&node.children, segment, &router{})
		}
		node = node.children[segment]
	}
	if node.routes[method] != nil {
		panic("simulator: two routes for " + spec)
	}
	put(&node.routes, method, r)
}

// find returns the route for the segments, and the values of its wildcards.
func (n *router) find(method string, segments, values []string) (*route, []string) {
	if n == nil {
		return nil, nil
	}
	if len(segments) == 0 {
		return n.routes[method], values
	}
	if r, found := n.children[segments[0]].find(method, segments[1:], values); r != nil {
		return r, found
	}
	if segments[0] != "" {
		if r, found := n.children[oneSegment].find(method, segments[1:], append(values, segments[0])); r != nil {
			return r, found
		}
	}
	return n.children[restSegments].find(method, nil, append(values, strings.Join(segments, "/")))
}

// pathSegments splits before it unescapes, so that an escaped slash stays inside its segment.
func pathSegments(escapedPath string) []string {
	segments := strings.Split(strings.TrimPrefix(escapedPath, "/"), "/")
	for i, segment := range segments {
		if plain, err := url.PathUnescape(segment); err == nil {
			segments[i] = plain
		}
	}
	return segments
}

// put sets a key in a map that may not exist yet.
func put[M ~map[K]V, K comparable, V any](m *M, key K, value V) {
	if *m == nil {
		*m = M{}
	}
	(*m)[key] = value
}
