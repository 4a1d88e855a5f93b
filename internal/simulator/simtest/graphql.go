package simtest

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/vektah/gqlparser/v2"
	"github.com/vektah/gqlparser/v2/ast"
	"github.com/vektah/gqlparser/v2/validator"

	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

// GraphQLSchema returns GitHub's schema from the test data. The first call loads it.
var GraphQLSchema = sync.OnceValues(func() (*ast.Schema, error) {
	file := filepath.Join(testenv.DataDir(), "graphql", "schema.graphql")
	text, err := os.ReadFile(file) //nolint:gosec // The path comes from the test's own environment.
	if err != nil {
		return nil, err
	}
	return gqlparser.LoadSchema(&ast.Source{Name: file, Input: string(text)})
})

// validQueries holds the *ast.QueryDocument of each text that has passed.
var validQueries sync.Map

func validQuery(schema *ast.Schema, text string) (*ast.QueryDocument, error) {
	if document, found := validQueries.Load(text); found {
		return document.(*ast.QueryDocument), nil
	}
	document, faults := gqlparser.LoadQueryWithRules(schema, text, nil)
	if len(faults) > 0 {
		return nil, faults
	}
	validQueries.Store(text, document)
	return document, nil
}

// checkGraphQL holds a query, whatever became of it, and its answer against GitHub's schema.
func checkGraphQL(e simulator.Exchange) error {
	schema, err := GraphQLSchema()
	if err != nil {
		return err
	}
	var request struct {
		Query, OperationName string
		Variables            map[string]any
	}
	if err := json.Unmarshal(e.Body, &request); err != nil {
		return fmt.Errorf("the request: %w", err)
	}
	document, err := validQuery(schema, request.Query)
	if err != nil {
		return fmt.Errorf("the query: %w", err)
	}
	operation := document.Operations.ForName(request.OperationName)
	if operation == nil {
		return fmt.Errorf("the query has no operation %q", request.OperationName)
	}
	variables, err := validator.VariableValues(schema, operation, request.Variables)
	if err != nil {
		return fmt.Errorf("the variables: %w", err)
	}
	if e.Status != http.StatusOK || e.Undescribed {
		return nil
	}
	return answerCheck{schema, variables}.whole(operation, e.Answer)
}

type answerCheck struct {
	schema    *ast.Schema
	variables map[string]any
}

func (c answerCheck) whole(operation *ast.OperationDefinition, body []byte) error {
	var answer struct {
		Data   map[string]any
		Errors []struct {
			Message    string
			Extensions struct{ Code string }
		}
	}
	if err := json.Unmarshal(body, &answer); err != nil {
		return fmt.Errorf("the answer: %w", err)
	}
	switch {
	case answer.Data != nil && operation.Operation == ast.Mutation:
		return c.object(c.schema.Mutation, operation.SelectionSet, answer.Data)
	case answer.Data != nil:
		return c.object(c.schema.Query, operation.SelectionSet, answer.Data)
	case len(answer.Errors) == 0:
		return errors.New("the answer has neither data nor errors")
	case answer.Errors[0].Extensions.Code != "":
		return fmt.Errorf("the query is valid, and the simulator lacks a resolver for it: %s", answer.Errors[0].Message)
	}
	return nil
}

// object checks that a value has exactly the keys that were asked of its type.
func (c answerCheck) object(t *ast.Definition, set ast.SelectionSet, value map[string]any) error {
	asked := map[string][]*ast.Field{}
	c.collect(t, set, asked)
	for key := range value {
		if asked[key] == nil {
			return fmt.Errorf("%s was not asked of %s", key, t.Name)
		}
	}
	for key, same := range asked {
		got, isThere := value[key]
		switch {
		case !isThere:
			return fmt.Errorf("%s is missing from %s", key, t.Name)
		case same[0].Name == "__typename" && got != t.Name:
			return fmt.Errorf("%s is %v in %s", key, got, t.Name)
		}
		var inner ast.SelectionSet
		for _, f := range same {
			inner = append(inner, f.SelectionSet...)
		}
		if err := c.value(same[0].Definition.Type, inner, got); err != nil {
			return fmt.Errorf("%s: %w", key, err)
		}
	}
	return nil
}

func (c answerCheck) collect(t *ast.Definition, set ast.SelectionSet, into map[string][]*ast.Field) {
	applies := func(condition string, directives ast.DirectiveList) bool {
		skips := func(d *ast.Directive) bool { return d.ArgumentMap(c.variables)["if"] == (d.Name == "skip") }
		return !slices.ContainsFunc(directives, skips) && (condition == "" || slices.Contains(c.schema.PossibleTypes[condition], t))
	}
	for _, item := range set {
		switch item := item.(type) {
		case *ast.Field:
			if applies("", item.Directives) {
				into[item.Alias] = append(into[item.Alias], item)
			}
		case *ast.InlineFragment:
			if applies(item.TypeCondition, item.Directives) {
				c.collect(t, item.SelectionSet, into)
			}
		case *ast.FragmentSpread:
			if applies(item.Definition.TypeCondition, item.Directives) {
				c.collect(t, item.Definition.SelectionSet, into)
			}
		}
	}
}

func (c answerCheck) value(t *ast.Type, set ast.SelectionSet, value any) error {
	named := c.schema.Types[t.Name()]
	items, isList := value.([]any)
	fields, isObject := value.(map[string]any)
	switch {
	case value == nil && !t.NonNull:
		return nil
	case t.Elem != nil && isList:
		for i, item := range items {
			if err := c.value(t.Elem, set, item); err != nil {
				return fmt.Errorf("%d: %w", i, err)
			}
		}
		return nil
	case t.Elem == nil && named.IsCompositeType() && isObject:
		return c.anyObject(named, set, fields)
	case t.Elem == nil && named.IsLeafType() && isLeafOf(named, value):
		return nil
	}
	return fmt.Errorf("%.80s is not of the type %s", fmt.Sprint(value), t)
}

// anyObject passes a value of an interface or a union if it fits one of the possible types.
func (c answerCheck) anyObject(t *ast.Definition, set ast.SelectionSet, value map[string]any) error {
	// The types that the query names come first: Node has hundreds, and the fault in a named one says most.
	var candidates []*ast.Definition
	for _, item := range set {
		switch item := item.(type) {
		case *ast.InlineFragment:
			candidates = append(candidates, c.schema.Types[item.TypeCondition])
		case *ast.FragmentSpread:
			candidates = append(candidates, c.schema.Types[item.Definition.TypeCondition])
		}
	}
	possible := c.schema.PossibleTypes[t.Name]
	candidates = slices.DeleteFunc(candidates, func(d *ast.Definition) bool { return !slices.Contains(possible, d) })
	if !t.IsAbstractType() {
		candidates = nil
	}
	var firstFault error
	for _, candidate := range append(candidates, possible...) {
		err := c.object(candidate, set, value)
		if err == nil {
			return nil
		}
		if firstFault == nil {
			firstFault = err
		}
	}
	return firstFault
}

func isLeafOf(t *ast.Definition, value any) bool {
	text, isText := value.(string)
	number, isNumber := value.(float64)
	switch {
	case t.Kind == ast.Enum:
		return t.EnumValues.ForName(text) != nil
	case t.Name == "Boolean":
		return value == true || value == false
	case t.Name == "Int":
		return isNumber && number == math.Trunc(number)
	case t.Name == "Float":
		return isNumber
	case t.Name == "DateTime":
		at, err := time.Parse(time.RFC3339, text)
		return err == nil && at.Nanosecond() == 0
	case t.Name == "CustomPropertyValue":
		_, isList := value.([]any)
		return isText || isList
	}
	return isText
}
