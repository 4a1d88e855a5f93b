package expr

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/overloads"
)

const (
	maxLength = 4096
	maxDepth  = 64
	// maxCost is in CEL's units, about one per operation.
	maxCost = 100_000
	// maxSize counts a value with all that is in it: one for each item, and one for every ten bytes of text.
	maxSize = 100_000
	// maxTypeWork bounds the type checker, whose time for each part of an expression is the square of its type's size.
	maxTypeWork = 100_000
)

// The errors of an expression that was stopped at a limit.
var (
	ErrTooCostly = fmt.Errorf("the expression takes more than %d steps", maxCost)
	ErrTooLarge  = fmt.Errorf("the expression builds a value of more than %d items, or %d MB of text", maxSize, maxSize*10/1_000_000)
)

// checkSizes refuses what the source alone shows to be too large. It runs before the type checker, which has no limits.
func checkSizes(tree *ast.AST) error {
	var patterns int64
	for _, node := range ast.MatchDescendants(ast.NavigateAST(tree), ast.FunctionMatcher(overloads.Matches)) {
		for _, argument := range node.AsCall().Args() {
			patterns += patternSize(text(argument.AsLiteral()))
		}
		if patterns > maxPatternSize {
			return errLargePattern
		}
	}
	var sizer typeSizer
	sizer.size(tree.Expr(), map[string]int{})
	if sizer.largest > maxSize {
		return ErrTooLarge
	}
	if sizer.work > maxTypeWork {
		return errors.New("the expression builds too many deeply nested lists or maps")
	}
	return nil
}

// typeSizer estimates how many parts the types in an expression have. Each `.map(x, {x: x})` doubles them.
type typeSizer struct {
	largest int
	work    int64
}

func (s *typeSizer) size(node ast.Expr, variables map[string]int) int {
	size := 1
	switch node.Kind() {
	case ast.IdentKind:
		size = max(size, variables[node.AsIdent()])
	case ast.SelectKind:
		size = s.size(node.AsSelect().Operand(), variables)
	case ast.CallKind:
		size = s.largestOf(append([]ast.Expr{node.AsCall().Target()}, node.AsCall().Args()...), variables)
		if isCall(node, overloads.TypeConvertDyn) {
			size = 1
		}
	case ast.ListKind:
		size += s.largestOf(node.AsList().Elements(), variables)
	case ast.MapKind:
		var keys, values []ast.Expr
		for _, entry := range node.AsMap().Entries() {
			keys, values = append(keys, entry.AsMapEntry().Key()), append(values, entry.AsMapEntry().Value())
		}
		size += s.largestOf(keys, variables) + s.largestOf(values, variables)
	case ast.ComprehensionKind:
		loop, inner := node.AsComprehension(), maps.Clone(variables)
		inner[loop.IterVar()] = s.size(loop.IterRange(), variables) - 1
		inner[loop.AccuVar()] = s.size(loop.AccuInit(), variables)
		size = s.largestOf([]ast.Expr{loop.LoopStep(), loop.Result()}, inner)
	default:
	}
	s.largest = max(s.largest, size)
	s.work += int64(size) * int64(size)
	return min(size, maxSize+1)
}

func (s *typeSizer) largestOf(nodes []ast.Expr, variables map[string]int) int {
	largest := 1
	for _, node := range nodes {
		largest = max(largest, s.size(node, variables))
	}
	return largest
}

// untypeLoopVariables gives the variables of macros the type dyn, which GitHub's fields have anyway. Only through a
// variable can a type be used twice, so no type is then larger than its source, whatever the checker infers.
// A loop over constants keeps its type, and with it the checker's errors.
func untypeLoopVariables(tree *ast.AST) {
	factory, id := ast.NewExprFactory(), ast.MaxID(tree)
	untyped := func(node ast.Expr) ast.Expr {
		if isConstants(node) {
			return node
		}
		id++
		return factory.NewCall(id, overloads.TypeConvertDyn, node)
	}
	ast.PostOrderVisit(tree.Expr(), ast.NewExprVisitor(func(node ast.Expr) {
		if node.Kind() != ast.ComprehensionKind {
			return
		}
		loop := node.AsComprehension()
		over, start := untyped(loop.IterRange()), loop.AccuInit()
		// optMap and optFlatMap name their accumulator. The others hide it, as @result.
		if loop.AccuVar()[0] != '@' {
			start = untyped(start)
		}
		node.SetKindCase(factory.NewComprehension(node.ID(), over, loop.IterVar(), loop.AccuVar(),
			start, loop.LoopCondition(), loop.LoopStep(), loop.Result()))
	}))
}

func isConstants(node ast.Expr) bool {
	items := node.AsList().Elements()
	isComputed := func(item ast.Expr) bool { return item.Kind() != ast.LiteralKind }
	return !isComputed(node) || len(items) > 0 && !slices.ContainsFunc(items, isComputed)
}
