package simulator

import (
	"regexp"
	"slices"
	"strings"
)

// A graph is the part of GitHub's GraphQL schema that the simulator can answer. The resolvers declare it,
// because the simulator must run where GitHub's schema is not at hand.
type graph struct {
	types    map[string]*graphType
	possible map[string][]string   // the object types of each interface and union
	finders  map[string]nodeFinder // by the prefix of a node id
}

// setDefaults runs at the first query. A new area is a file, and a line here.
func (g *graph) setDefaults() {
	g.rootTypes()
	g.actorTypes()
	g.repoTypes()
	g.rulesetTypes()
	g.ruleTypes()
	g.classicTypes()
	g.environmentTypes()
	g.fileTypes()
	g.memberTypes()
	g.teamTypes()
	g.grantTypes()
	g.connectionTypes() // Last, because it completes the connections that the others name.
}

type graphType struct {
	name   string
	fields map[string]*graphField
}

type graphField struct {
	owner, name string
	arguments   []string // those that the resolver heeds; a query with any other is refused
	result      string   // the type as GraphQL writes it, such as "[Label]!"
	access      access
	resolve     func(q *query, source any) any
}

// resolvers are fields of a type whose values are Ts, by signature: "name: Type!" or "name(argument, other): Type".
// A resolver returns a scalar, a time, the value behind an object, a slice for a list or for a whole connection, nil,
// or a *graphError. An enum may be in lower case, as REST has it. For an interface or a union, it returns ofType.
type resolvers[T any] map[string]func(q *query, source T) any

var signature = regexp.MustCompile(`^(\w+)(?:\((.+)\))?: (\S+)$`)

// addFields adds fields to an object type, which it makes if need be. A caller who lacks the access is refused them.
func addFields[T any](g *graph, typeName string, access access, fields resolvers[T]) {
	if g.types[typeName] == nil {
		put(&g.types, typeName, &graphType{name: typeName})
	}
	t := g.types[typeName]
	for declared, resolve := range fields {
		parts := signature.FindStringSubmatch(declared)
		if parts == nil || t.fields[parts[1]] != nil {
			panic("simulator: malformed or declared twice: " + typeName + "." + declared)
		}
		f := &graphField{
			owner: typeName, name: parts[1], result: parts[3], access: access,
			arguments: strings.Fields(strings.ReplaceAll(parts[2], ",", " ")),
			resolve:   func(q *query, source any) any { return resolve(q, as[T](source)) },
		}
		if f.isConnection() {
			f.arguments = append(f.arguments, "first", "after", "last", "before")
		}
		put(&t.fields, f.name, f)
	}
}

var capital = regexp.MustCompile(`[A-Z]`)

// addRESTFields adds fields to a type whose values are REST's objects, where their names are in snake case.
func (g *graph) addRESTFields(typeName string, signatures ...string) {
	fields := resolvers[object]{}
	for _, declared := range signatures {
		name, result, _ := strings.Cut(declared, ": ")
		key := strings.ToLower(capital.ReplaceAllString(name, "_$0"))
		fields[declared] = func(_ *query, o object) any {
			if result == "Boolean!" {
				return o[key] == true
			}
			return o[key]
		}
	}
	addFields(g, typeName, anyToken(), fields)
}

// addPossible says that object types implement an interface, or belong to a union.
func (g *graph) addPossible(abstract string, typeNames ...string) {
	put(&g.possible, abstract, append(g.possible[abstract], typeNames...))
}

// A nodeFinder returns what has this numeric id, or nil when there is nothing that the caller can see.
type nodeFinder struct {
	typeName string
	find     func(q *query, id int64) any
}

// addNode lets Query.node and Query.nodes find a type, by the prefix that nodeID gives it in REST.
func (g *graph) addNode(typeName, prefix string, find func(q *query, id int64) any) {
	g.addPossible("Node", typeName)
	put(&g.finders, prefix, nodeFinder{typeName, find})
}

// A concrete is the value of an interface or a union.
type concrete struct {
	typeName string
	value    any
}

func ofType(typeName string, value any) any {
	if isNull(value) {
		return nil
	}
	return concrete{typeName, value}
}

// objectTypes returns the types that a value of the named type can have: none for a scalar or an enum.
func (g *graph) objectTypes(name string) []string {
	if g.types[name] != nil {
		return []string{name}
	}
	return g.possible[name]
}

func (f *graphField) resultName() string { return strings.Trim(f.result, "[]!") }
func (f *graphField) isConnection() bool { return strings.HasSuffix(f.resultName(), "Connection") }

func (f *graphField) isAmong(names []string) bool {
	return len(names) > 0 && (slices.Contains(names, f.name) || slices.Contains(names, f.owner+"."+f.name))
}

// isEnum tells the two sorts of leaf apart.
func isEnum(leafType string) bool {
	switch leafType {
	case "String", "ID", "Int", "Float", "Boolean", "BigInt", "DateTime", "URI", "GitObjectID", "CustomPropertyValue":
		return false
	}
	return true
}
