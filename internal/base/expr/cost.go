package expr

import (
	"fmt"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/functions"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/overloads"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/common/types/traits"
	"cel.dev/cel-go/interpreter"
)

// maxPatternSize is about the length of a regular expression with its repeats written out.
const maxPatternSize = 20_000

var errLargePattern = fmt.Errorf("the regular expressions have over %d characters with their repeats written out", maxPatternSize)

var sizes = types.NewSizeCalculator(types.SizeCalculatorMaxDepth(maxDepth), types.SizeCalculatorMaxTraversal(maxSize))

// evaluationLimits closes the gaps in CEL's cost limit. That charges a call only after it has run, charges one unit if
// the types were not known beforehand, and does not look inside nested lists, which can share their parts.
func evaluationLimits(env *cel.Env) []cel.ProgramOption {
	return []cel.ProgramOption{
		cel.CostLimit(maxCost),
		cel.CostTracking(callCosts{}),
		cel.MemoryTracking(types.MemoryTrackerSizeCalculator(sizes)),
		cel.MemoryLimit(maxSize),
		cel.CustomDecoratorV2(func(node interpreter.InterpretableV2) (interpreter.InterpretableV2, error) {
			call, isCall := node.(interpreter.InterpretableCall)
			if !isCall || productCosts[call.Function()] == nil {
				return node, nil
			}
			return checkedFirst(env, call)
		}),
	}
}

// productCosts prices the functions whose time or result is the product of their arguments' sizes.
var productCosts = map[string]func(args []ref.Val) int64{
	"replace": func(args []ref.Val) int64 {
		count := int64(strings.Count(text(args[0]), text(args[1])))
		return size(args[0]) + count*int64(len(text(args[2])))/10
	},
	"join": func(args []ref.Val) int64 {
		return size(args[0]) + length(args[0])*int64(len(text(args[len(args)-1])))/10
	},
	overloads.Matches: func(args []ref.Val) int64 {
		pattern := patternSize(text(args[1]))
		if pattern > maxPatternSize {
			return maxCost + 1
		}
		// The pattern is compiled for each call.
		return pattern/10 + (1+pattern/40)*size(args[0])
	},
	"indexOf":         searchCost,
	"lastIndexOf":     searchCost,
	"sets.contains":   setsCost,
	"sets.equivalent": setsCost,
	"sets.intersects": setsCost,
}

func searchCost(args []ref.Val) int64 { return size(args[0]) * size(args[1]) }

// setsCost is that of comparing each item with each, where a comparison ends with the smaller of the two.
func setsCost(args []ref.Val) int64 {
	pairs := length(args[0]) * length(args[1])
	return max(pairs, min(size(args[0])*length(args[1]), size(args[1])*length(args[0]))/10)
}

// checkedFirst returns a call that stops the evaluation, without running, if it alone costs more than the limit.
func checkedFirst(env *cel.Env, call interpreter.InterpretableCall) (interpreter.InterpretableV2, error) {
	name := call.Function()
	bindings, err := env.Functions()[name].Bindings()
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(bindings, func(binding *functions.Overload) bool { return binding.Operator == name })
	if i < 0 {
		return nil, fmt.Errorf("CEL has no function %s", name)
	}
	// Without the id of an overload, the call is charged by callCosts.
	return interpreter.NewCall(call.ID(), name, "", call.Args(), func(args ...ref.Val) ref.Val {
		if productCosts[name](args) > maxCost {
			panic(interpreter.EvalCancelledError{Cause: interpreter.CostLimitExceeded})
		}
		switch binding := bindings[i]; {
		case binding.OperandTrait != 0 && !args[0].Type().HasTrait(binding.OperandTrait):
			return types.NewErr("no such overload: %s", name)
		case binding.Function != nil:
			return binding.Function(args...)
		default:
			return binding.Binary(args[0], args[1])
		}
	}), nil
}

// callCosts charges a call for all that it reads.
type callCosts struct{}

func (callCosts) CallCost(function, _ string, args []ref.Val, result ref.Val) *uint64 {
	var cost int64
	switch {
	case slices.ContainsFunc(args, func(arg ref.Val) bool { return arg == nil || types.IsError(arg) }):
	case productCosts[function] != nil:
		cost = productCosts[function](args)
	case function == operators.Equals || function == operators.NotEquals:
		cost = min(size(args[0]), size(args[1]))
	case function == operators.In && args[1].Type() == types.ListType:
		cost = max(length(args[1]), size(args[1])/10)
	case function == "format":
		cost = size(args[0]) + size(args[1]) + size(result)
	default:
		for _, arg := range args {
			if arg.Type() == types.StringType || arg.Type() == types.BytesType {
				cost += size(arg) - 1
			}
		}
	}
	return new(uint64(max(cost, 1)))
}

func size(value ref.Val) int64 { return int64(min(sizes.AggregateSize(value), maxSize+1)) }

func text(value ref.Val) string {
	text, _ := value.(types.String)
	return string(text)
}

func length(value ref.Val) int64 {
	list, isList := value.(traits.Lister)
	if !isList {
		return 0
	}
	count, _ := list.Size().(types.Int)
	return int64(count)
}

var (
	ignoresCase = regexp.MustCompile(`\(\?[a-zA-Z]*i`)
	wideRange   = regexp.MustCompile(`-(\\x\{|[\x{1000}-\x{10FFFF}])`)
)

// patternSize estimates a regular expression's program without building it, which can take over 100 MB.
func patternSize(pattern string) int64 {
	var folding int64
	if ignoresCase.MatchString(pattern) {
		// The parser then visits each character of a range, which takes milliseconds for a wide one.
		folding = 2000 * int64(len(wideRange.FindAllStringIndex(pattern, -1)))
	}
	if len(pattern) > 4*maxLength || folding > maxPatternSize {
		return maxPatternSize + 1
	}
	// An invalid pattern is reported by whoever compiles it.
	parsed, err := syntax.Parse(pattern, syntax.Perl)
	if err != nil {
		return folding + int64(len(pattern))
	}
	return folding + max(int64(len(pattern)), writtenOut(parsed))
}

func writtenOut(pattern *syntax.Regexp) int64 {
	size := int64(1)
	if pattern.Op == syntax.OpLiteral {
		size = int64(len(pattern.Rune))
	}
	for _, part := range pattern.Sub {
		size += writtenOut(part)
	}
	if pattern.Op == syntax.OpRepeat {
		size *= int64(max(pattern.Min, pattern.Max, 1))
	}
	return size
}
