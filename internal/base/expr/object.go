package expr

import (
	"bytes"
	"encoding/json"
	"slices"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
)

// Object is an organization or a repository as GitHub returns it, field by field.
type Object map[string]json.RawMessage

// Use is what an expression reads of one object.
type Use struct {
	Fields []string
	// Whole is set when the fields cannot be told from the source, as in `size(repo)`.
	Whole bool
}

// None reports whether the expression does without the object.
func (u Use) None() bool { return !u.Whole && len(u.Fields) == 0 }

// MetBy reports whether the object is sure to have all that the expression reads.
func (u Use) MetBy(object Object) bool {
	return !u.Whole && !slices.ContainsFunc(u.Fields, func(field string) bool { return object[field] == nil })
}

// Pick returns the part of the object that the expression reads.
func (u Use) Pick(object Object) Object {
	picked := Object{}
	for field, value := range object {
		if u.Whole || slices.Contains(u.Fields, field) {
			picked[field] = value
		}
	}
	return picked
}

func useOf(tree *ast.AST, variable string) Use {
	var use Use
	for _, node := range ast.MatchDescendants(ast.NavigateAST(tree), ast.KindMatcher(ast.IdentKind)) {
		if node.AsIdent() != variable {
			continue
		}
		field := ""
		if parent, found := node.Parent(); found {
			_, field = selection(parent)
		}
		if field == "" {
			use.Whole = true
		} else if !slices.Contains(use.Fields, field) {
			use.Fields = append(use.Fields, field)
		}
	}
	return use
}

// selection takes apart x.field, x.?field and x["field"]. For anything else it returns nothing.
func selection(node ast.Expr) (operand ast.Expr, field string) {
	if node.Kind() == ast.SelectKind {
		return node.AsSelect().Operand(), node.AsSelect().FieldName()
	}
	if isCall(node, operators.Index, operators.OptIndex, operators.OptSelect) {
		arguments := node.AsCall().Args()
		if name, isText := arguments[1].AsLiteral().(types.String); isText {
			return arguments[0], string(name)
		}
	}
	return nil, ""
}

func isCall(node ast.Expr, functions ...string) bool {
	return node.Kind() == ast.CallKind && slices.Contains(functions, node.AsCall().FunctionName())
}

// isFreeText tells the fields for which GitHub sends null or "", depending on whether they were ever set.
// Expressions see "" for both, or `repo.description != ""` would pass a repository without one.
func isFreeText(field string) bool {
	return slices.Contains([]string{
		"description", "homepage", "language", "mirror_url",
		"name", "company", "blog", "location", "email", "billing_email", "twitter_username",
	}, field)
}

// nullMeansBlank keeps `repo.description != null` meaningful, by making it a comparison with "".
func nullMeansBlank(tree *ast.AST) {
	ast.PostOrderVisit(tree.Expr(), ast.NewExprVisitor(func(node ast.Expr) {
		if !isCall(node, operators.Equals, operators.NotEquals) {
			return
		}
		sides := node.AsCall().Args()
		for i, side := range sides {
			operand, field := selection(sides[1-i])
			if side.AsLiteral() == types.NullValue && isFreeText(field) &&
				slices.Contains([]string{repoVariable, orgVariable}, operand.AsIdent()) {
				side.SetKindCase(ast.NewExprFactory().NewLiteral(side.ID(), types.String("")))
			}
		}
	}))
}

func (o Object) native() map[string]any {
	fields := make(map[string]any, len(o))
	for field, raw := range o {
		decoder := json.NewDecoder(bytes.NewReader(raw))
		decoder.UseNumber()
		var value any
		if decoder.Decode(&value) != nil {
			continue
		}
		if value == nil && isFreeText(field) {
			value = ""
		}
		fields[field] = withIntegers(value)
	}
	return fields
}

// withIntegers makes whole numbers CEL's int, so that `repo.size / 1024` has an overload.
func withIntegers(value any) any {
	switch value := value.(type) {
	case json.Number:
		if whole, err := value.Int64(); err == nil {
			return whole
		}
		fraction, _ := value.Float64()
		return fraction
	case []any:
		for i := range value {
			value[i] = withIntegers(value[i])
		}
	case map[string]any:
		for key := range value {
			value[key] = withIntegers(value[key])
		}
	}
	return value
}
