// Package expr compiles and evaluates the CEL expressions of checks. It does no I/O.
package expr

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/ext"
	"cel.dev/cel-go/interpreter"
)

// Scope is what a check runs on, named as under the policy's `each`.
type Scope string

// The scopes.
const (
	Repository   Scope = "repository"   // sees repo, org and now
	Organization Scope = "organization" // sees org and now
)

const (
	repoVariable = "repo"
	orgVariable  = "org"
	nowVariable  = "now"
)

// Program is a compiled check. It is safe for concurrent use.
type Program struct {
	// Repo and Org say what the expression reads of each, so that nothing else need be fetched.
	Repo, Org Use

	program cel.Program
}

// Input is what an expression sees.
type Input struct {
	Repo, Org Object
	Now       time.Time
}

// Compile checks an expression. Its error is one line that says where in the source the fault is.
func Compile(source string, scope Scope) (*Program, error) {
	if strings.TrimSpace(source) == "" {
		return nil, errors.New("the expression is empty")
	}
	env, err := environment(scope)
	if err != nil {
		return nil, err
	}
	parsed, issues := env.Parse(source)
	if issues.Err() != nil {
		return nil, explain(issues)
	}
	if err := checkSizes(parsed.NativeRep()); err != nil {
		return nil, err
	}
	nullMeansBlank(parsed.NativeRep())
	untypeLoopVariables(parsed.NativeRep())
	checked, issues := env.Check(parsed)
	if issues.Err() != nil {
		return nil, explain(issues)
	}
	if result := checked.OutputType(); result.Kind() != types.BoolKind && result.Kind() != types.DynKind {
		return nil, fmt.Errorf("the expression must be true or false, but its type is %s", result)
	}
	program, err := env.Program(checked, evaluationLimits(env)...)
	if err != nil {
		return nil, err
	}
	tree := checked.NativeRep()
	return &Program{Repo: useOf(tree, repoVariable), Org: useOf(tree, orgVariable), program: program}, nil
}

// Eval reports whether the expression holds. An error means that it has no answer for this input.
func (p *Program) Eval(input Input) (bool, error) {
	value, _, err := p.program.Eval(map[string]any{
		repoVariable: input.Repo.native(),
		orgVariable:  input.Org.native(),
		nowVariable:  input.Now,
	})
	if stop, stopped := errors.AsType[interpreter.EvalCancelledError](err); stopped {
		if stop.Cause == interpreter.MemoryLimitExceeded {
			return false, ErrTooLarge
		}
		return false, ErrTooCostly
	}
	if err != nil {
		return false, err
	}
	holds, isBool := value.(types.Bool)
	if !isBool {
		return false, fmt.Errorf("the expression must be true or false, but its type is %s", value.Type().TypeName())
	}
	return bool(holds), nil
}

func environment(scope Scope) (*cel.Env, error) {
	object := cel.MapType(cel.StringType, cel.DynType)
	options := []cel.EnvOption{
		cel.Variable(orgVariable, object),
		cel.Variable(nowVariable, cel.TimestampType),
		cel.OptionalTypes(),
		cel.CrossTypeNumericComparisons(true),
		cel.ParserExpressionSizeLimit(maxLength),
		cel.ParserRecursionLimit(maxDepth),
		cel.ASTValidators(cel.ValidateRegexLiterals(), cel.ValidateDurationLiterals(), cel.ValidateTimestampLiterals()),
		ext.Strings(),
		ext.Sets(),
	}
	if scope != Organization {
		options = append(options, cel.Variable(repoVariable, object))
	}
	return cel.NewEnv(options...)
}

// explain words the first fault: the later ones mostly follow from it.
func explain(issues *cel.Issues) error {
	first := issues.Errors()[0]
	message := strings.TrimSuffix(strings.TrimPrefix(first.Message, "Syntax error: "), " (in container '')")
	message = strings.Join(strings.Fields(message), " ")
	if strings.HasPrefix(message, "undeclared reference to 'repo'") {
		message = "a check of the organization has no repo: use org, or say `each: repository`"
	}
	switch line, column := first.Location.Line(), first.Location.Column()+1; {
	case line > 1:
		return fmt.Errorf("%s (line %d, character %d of the expression)", message, line, column)
	case line == 1 && column > 0:
		return fmt.Errorf("%s (character %d of the expression)", message, column)
	}
	return errors.New(message)
}
