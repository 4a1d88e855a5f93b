package expr

import (
	"encoding/json"
	"errors"
	"testing"
	"time"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"
)

// FuzzLimitsChangeNoAnswer compares with CEL as it comes, on expressions too short to need a limit.
func FuzzLimitsChangeNoAnswer(f *testing.F) {
	for _, source := range []string{
		`repo.topics.map(t, {t: [t]}).all(m, m.exists_one(k, m[k][0] == k))`,
		`repo.?name.optMap(n, n.replace("w", "W", 1)).orValue("").indexOf("e") == 1`,
		`sets.contains(repo.topics.filter(t, t.matches("^g.{1,3}")), ["go"])`,
		`[[1], [2.0]].map(x, x[0] + 1).size() > 0 || repo.topics.join("-") in {"a": 1}`,
		`"%s %d".format([repo.name, repo.size]).split(" ").all(s, s.lastIndexOf("z") < 0)`,
	} {
		f.Add(source)
	}
	input := Input{Now: time.Unix(0, 0)}
	err := json.Unmarshal([]byte(`{"name": "web", "size": 4, "topics": ["go", "api"], "license": null}`), &input.Repo)
	env, envErr := environment(Repository)
	if err := errors.Join(err, envErr); err != nil {
		f.Fatal(err)
	}
	variables := map[string]any{repoVariable: input.Repo.native(), orgVariable: input.Org.native(), nowVariable: input.Now}
	f.Fuzz(func(t *testing.T, source string) {
		parsed, issues := env.Parse(source)
		if len(source) > 120 || issues.Err() != nil || checkSizes(parsed.NativeRep()) != nil {
			return
		}
		nullMeansBlank(parsed.NativeRep())
		checked, issues := env.Check(parsed)
		if issues.Err() != nil || checked.OutputType().Kind() != types.BoolKind {
			return
		}
		unlimited, err := env.Program(checked, cel.CostLimit(maxCost/100))
		if err != nil {
			return
		}
		program, err := Compile(source, Repository)
		if err != nil {
			t.Fatalf("CEL compiles it, but: %v", err)
		}
		want, _, wantErr := unlimited.Eval(variables)
		if got, err := program.Eval(input); wantErr == nil && (err != nil || types.Bool(got) != want) {
			t.Errorf("got %v, %v; CEL gives %v", got, err, want)
		}
	})
}
