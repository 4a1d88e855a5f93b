package simulator

import (
	"encoding/base64"
	"reflect"
	"strconv"
	"strings"
)

// A connection is one page of what a resolver returned.
type connection struct {
	edges             []edge
	start, end, total int
}

type edge struct {
	index int
	item  any
}

const cursorPrefix = "cursor:"

func (e edge) cursor() string {
	return base64.StdEncoding.EncodeToString([]byte(cursorPrefix + strconv.Itoa(e.index)))
}

// paginate returns a connection, or an error for a cursor that the simulator did not make.
func paginate(items reflect.Value, args object) any {
	c := connection{end: items.Len(), total: items.Len()}
	for _, name := range []string{"after", "before"} {
		if args[name] == nil {
			continue
		}
		decoded, _ := base64.StdEncoding.DecodeString(as[string](args[name]))
		digits, isCursor := strings.CutPrefix(string(decoded), cursorPrefix)
		index, err := strconv.ParseUint(digits, 10, 30)
		switch {
		case !isCursor || err != nil:
			return graphErrorf("INVALID_CURSOR_ARGUMENTS", "`%v` does not appear to be a valid cursor.", args[name])
		case name == "after":
			c.start = min(int(index)+1, c.total)
		default:
			c.end = max(c.start, min(int(index), c.total))
		}
	}
	if args["first"] != nil {
		c.end = min(c.end, c.start+int(as[float64](args["first"])))
	} else {
		c.start = max(c.start, c.end-int(as[float64](args["last"])))
	}
	for i := c.start; i < c.end; i++ {
		c.edges = append(c.edges, edge{i, items.Index(i).Interface()})
	}
	return c
}

func (c connection) pageInfo() object {
	info := object{"has_previous_page": c.start > 0, "has_next_page": c.end < c.total}
	if len(c.edges) > 0 {
		info["start_cursor"], info["end_cursor"] = c.edges[0].cursor(), c.edges[len(c.edges)-1].cursor()
	}
	return info
}

// addConnection declares NAMEConnection and NAMEEdge, for a connection whose edges have fields of their own, or whose
// nodes are not of the type NAME. Its resolver returns a []T, and one of the edge's fields must be node.
func addConnection[T any](g *graph, name string, edgeFields resolvers[T]) {
	fields := resolvers[edge]{"cursor: String!": func(_ *query, e edge) any { return e.cursor() }}
	for declared, resolve := range edgeFields {
		fields[declared] = func(q *query, e edge) any { return resolve(q, e.item.(T)) }
	}
	addFields(g, name+"Edge", anyToken(), fields)
	node := g.types[name+"Edge"].fields["node"]
	addFields(g, name+"Connection", anyToken(), resolvers[connection]{
		"totalCount: Int!":          func(_ *query, c connection) any { return c.total },
		"pageInfo: PageInfo!":       func(_ *query, c connection) any { return c.pageInfo() },
		"edges: [" + name + "Edge]": func(_ *query, c connection) any { return c.edges },
		"nodes: [" + node.resultName() + "]": func(q *query, c connection) any {
			return mapped(c.edges, func(e edge) any { return node.resolve(q, e) })
		},
	})
}

// connectionTypes declares the plain connections: a LabelConnection has LabelEdges, whose nodes are Labels.
func (g *graph) connectionTypes() {
	g.addRESTFields("PageInfo", "hasNextPage: Boolean!", "hasPreviousPage: Boolean!", "startCursor: String", "endCursor: String")
	for _, t := range g.types {
		for _, f := range t.fields {
			if f.isConnection() && g.types[f.resultName()] == nil {
				name := strings.TrimSuffix(f.resultName(), "Connection")
				addConnection(g, name, resolvers[any]{"node: " + name: func(_ *query, item any) any { return item }})
			}
		}
	}
}
