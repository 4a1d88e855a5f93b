package simulator

import (
	"bytes"
	"encoding/json"
	"slices"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/vektah/gqlparser/v2/ast"
	"github.com/vektah/gqlparser/v2/parser"
)

// GitHub's limits on a query.
const (
	maxPageSize = 100
	maxNodes    = 500_000
)

// The simulator's own limits, which stop fragments that contain themselves or multiply without end.
const (
	maxQueryTokens = 200_000
	maxQueryFields = 200_000
	maxQueryDepth  = 50
)

type queryRequest struct {
	Query         string
	OperationName string
	Variables     object
}

// A selection is a field that is asked of one object type, with its fragments and variables resolved.
type selection struct {
	key   string
	field *graphField // nil for __typename
	args  object
	below map[string][]*selection // by object type
}

// querySize is what GitHub works out before it runs a query, as if every page were full.
type querySize struct{ connections, nodes int }

func (s querySize) points() int { return max(1, (s.connections+50)/100) }

// A preparation turns a query's text into selections, and refuses what GitHub would refuse before it reads anything.
type preparation struct {
	graph     *graph
	lacks     []string
	fragments ast.FragmentDefinitionList
	variables object
	fields    int
	refusal   *graphError // the first
}

var parsedQueries, _ = lru.New[string, *ast.QueryDocument](64) // It fails only for a size below 1.

func parseQuery(text string) (*ast.QueryDocument, error) {
	if document, found := parsedQueries.Get(text); found {
		return document, nil
	}
	document, err := parser.ParseQueryWithTokenLimit(&ast.Source{Input: text}, maxQueryTokens)
	if err == nil {
		parsedQueries.Add(text, document)
	}
	return document, err
}

// isMutation says whether a request to GraphQL tries to write. It is known before the request is run.
func (c *call) isMutation() bool {
	var in queryRequest
	if !c.isGraphQL() || !bytes.Contains(c.body, []byte("mutation")) || c.decode(&in) != nil {
		return false
	}
	document, err := parseQuery(in.Query)
	if err != nil {
		return false
	}
	operation := document.Operations.ForName(in.OperationName)
	return operation != nil && operation.Operation == ast.Mutation
}

func (q *query) rootType() string {
	if q.isMutation() {
		return "Mutation"
	}
	return "Query"
}

func (q *query) prepare(in queryRequest) ([]*selection, *graphError) {
	document, err := parseQuery(in.Query)
	if err != nil {
		return nil, graphErrorf("", "Parse error: %v", err)
	}
	operation := document.Operations.ForName(in.OperationName)
	if operation == nil {
		return nil, graphErrorf("", "No operation named %q", in.OperationName)
	}
	p := &preparation{graph: q.graph, lacks: q.faults.Lacks, fragments: document.Fragments, variables: object{}}
	for _, v := range operation.VariableDefinitions {
		value, isGiven := in.Variables[v.Variable]
		if !isGiven {
			value = p.value(v.DefaultValue)
		}
		if value == nil && v.Type.NonNull {
			p.refuse("invalidVariable", "Variable $%s of type %s was provided invalid value", v.Variable, v.Type)
		}
		p.variables[v.Variable] = value
	}
	selections := p.selections(q.rootType(), operation.SelectionSet, 0)
	q.size = p.measure(selections, 1)
	if q.size.nodes > maxNodes {
		p.fail(graphErrorf("MAX_NODE_LIMIT_EXCEEDED",
			"This query requests up to %d possible nodes which exceeds the maximum limit of 500,000.", q.size.nodes))
	}
	return selections, p.refusal
}

func (p *preparation) fail(cause *graphError) {
	if p.refusal == nil {
		p.refusal = cause
	}
}

// refuse fails a query that does not fit the schema. Such errors have a code and no type.
func (p *preparation) refuse(code, format string, args ...any) *graphError {
	cause := graphErrorf("", format, args...)
	cause.Extensions = object{"code": code}
	p.fail(cause)
	return cause
}

func locationsOf(at *ast.Position) []object { return []object{{"line": at.Line, "column": at.Column}} }

// value gives a literal the form that it would have as a variable.
func (p *preparation) value(v *ast.Value) any {
	value, err := v.Value(p.variables)
	if err == nil {
		err = json.Unmarshal(mustJSON(value), &value)
	}
	if err != nil {
		p.refuse("argumentLiteralsIncompatible", "Invalid value %s: %v", v, err)
	}
	return value
}

// selections merges the fields that have one key, as GraphQL does.
func (p *preparation) selections(typeName string, set ast.SelectionSet, depth int) []*selection {
	var keys []string
	byKey := map[string][]*ast.Field{}
	for _, f := range p.flatten(typeName, set, depth) {
		if byKey[f.Alias] == nil {
			keys = append(keys, f.Alias)
		}
		byKey[f.Alias] = append(byKey[f.Alias], f)
	}
	return mapped(keys, func(key string) *selection { return p.selection(typeName, byKey[key], depth) })
}

// flatten returns the fields that apply to a type, those in fragments included.
func (p *preparation) flatten(typeName string, set ast.SelectionSet, depth int) (fields []*ast.Field) {
	p.fields += len(set)
	if depth > maxQueryDepth || p.fields > maxQueryFields {
		p.refuse("tooComplex", "The query is too deep or too large, or a fragment contains itself")
	}
	if p.refusal != nil {
		return nil
	}
	spread := func(at *ast.Position, condition string, directives ast.DirectiveList, inner ast.SelectionSet) {
		if slices.Contains(p.lacks, condition) {
			cause := p.refuse("undefinedType", "No such type %s, so it can't be a fragment condition", condition)
			cause.Locations, cause.staged = locationsOf(at), true
		}
		if p.includes(directives) && (condition == "" || slices.Contains(p.graph.objectTypes(condition), typeName)) {
			fields = append(fields, p.flatten(typeName, inner, depth+1)...)
		}
	}
	for _, item := range set {
		switch item := item.(type) {
		case *ast.Field:
			if p.includes(item.Directives) {
				fields = append(fields, item)
			}
		case *ast.InlineFragment:
			spread(item.Position, item.TypeCondition, item.Directives, item.SelectionSet)
		case *ast.FragmentSpread:
			if fragment := p.fragments.ForName(item.Name); fragment != nil {
				spread(fragment.Position, fragment.TypeCondition, item.Directives, fragment.SelectionSet)
			} else {
				p.refuse("useAndDefineFragment", "Fragment %s was used, but not defined", item.Name)
			}
		}
	}
	return fields
}

func (p *preparation) includes(directives ast.DirectiveList) bool {
	return !slices.ContainsFunc(directives, func(d *ast.Directive) bool {
		condition := d.Arguments.ForName("if")
		return condition != nil && p.value(condition.Value) == (d.Name == "skip")
	})
}

func (p *preparation) selection(typeName string, same []*ast.Field, depth int) *selection {
	asked := same[0]
	s := &selection{key: asked.Alias, field: p.graph.types[typeName].fields[asked.Name]}
	if asked.Name == "__typename" {
		return s
	}
	if s.field == nil || s.field.isAmong(p.lacks) {
		cause := p.refuse("undefinedField", "Field '%s' doesn't exist on type '%s'", asked.Name, typeName)
		cause.Extensions["typeName"], cause.Extensions["fieldName"], cause.staged = typeName, asked.Name, s.field != nil
		cause.Locations = locationsOf(asked.Position)
		return s
	}
	for _, argument := range asked.Arguments {
		if !slices.Contains(s.field.arguments, argument.Name) {
			p.refuse("argumentNotAccepted", "Field '%s' doesn't accept argument '%s'", asked.Name, argument.Name)
		}
		put(&s.args, argument.Name, p.value(argument.Value))
	}
	var inner ast.SelectionSet
	for _, f := range same {
		inner = append(inner, f.SelectionSet...)
	}
	types := p.graph.objectTypes(s.field.resultName())
	if (len(types) == 0) != (len(inner) == 0) {
		p.refuse("selectionMismatch", "Field '%s' returns %s: objects need selections, and scalars take none",
			asked.Name, s.field.result)
	}
	for _, name := range types {
		put(&s.below, name, p.selections(name, inner, depth+1))
	}
	return s
}

// measure counts each connection once for each parent that it may have. Of a union's types, the largest counts.
func (p *preparation) measure(selections []*selection, parents int) (size querySize) {
	for _, s := range selections {
		if p.refusal != nil || s.field == nil {
			continue
		}
		children := parents
		switch {
		case s.field.isConnection():
			children *= p.pageSize(s)
			size.connections += parents
			size.nodes += children
		case has(s.args, "ids"):
			children *= p.idCount(s)
			size.nodes += children
		}
		var largest querySize
		for _, below := range s.below {
			// Past the limit the query fails anyway, and the cap keeps the product from overflowing.
			inner := p.measure(below, min(children, maxNodes+1))
			largest = querySize{max(largest.connections, inner.connections), max(largest.nodes, inner.nodes)}
		}
		size = querySize{size.connections + largest.connections, size.nodes + largest.nodes}
	}
	return size
}

func (p *preparation) pageSize(s *selection) int {
	size := int(as[float64](s.args["first"]) + as[float64](s.args["last"]))
	switch {
	case (s.args["first"] == nil) == (s.args["last"] == nil):
		p.fail(graphErrorf("MISSING_PAGINATION_BOUNDARIES",
			"You must provide a `first` or `last` value to properly paginate the `%s` connection.", s.field.name))
	case size < 1 || size > maxPageSize:
		p.fail(graphErrorf("EXCESSIVE_PAGINATION",
			"Requesting %d records on the `%s` connection is outside the limit of 1 to 100 records.", size, s.field.name))
	}
	return size
}

func (p *preparation) idCount(s *selection) int {
	count := len(listArgument(s.args["ids"]))
	if count > maxPageSize {
		p.fail(graphErrorf("ARGUMENT_LIMIT", "You may not provide more than 100 node ids; you provided %d.", count))
	}
	return count
}

// listArgument reads a list of strings or of enums. GraphQL takes a single value for a list of one.
func listArgument(value any) []string {
	if one, isOne := value.(string); isOne {
		return []string{one}
	}
	return listOf[string](value)
}
