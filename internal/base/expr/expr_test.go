package expr_test

import (
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/expr"
)

func input(t *testing.T) expr.Input {
	t.Helper()
	in := expr.Input{Now: time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)}
	err := errors.Join(
		json.Unmarshal([]byte(`{"id": 9007199254740993, "name": "web", "description": null, "homepage": "https://acme.example",
			"size": 4096, "topics": ["go", "api"], "license": null, "private": true, "pushed_at": "2026-02-01T00:00:00Z"}`), &in.Repo),
		json.Unmarshal([]byte(`{"login": "acme", "email": null, "plan": {"seats": 10, "filled_seats": 9}}`), &in.Org))
	if err != nil {
		t.Fatal(err)
	}
	return in
}

func compile(t *testing.T, source string) *expr.Program {
	t.Helper()
	program, err := expr.Compile(source, expr.Repository)
	if err != nil {
		t.Fatalf("%s: %v", source, err)
	}
	return program
}

func TestEval(t *testing.T) {
	t.Parallel()
	for source, want := range map[string]bool{
		`repo.description != ""`:                              false,
		`repo.description != null`:                            false,
		`null == repo["description"]`:                         true,
		`size(repo.description) > 0`:                          false,
		`repo.homepage != null && repo.homepage != ""`:        true,
		`org.email.endsWith("@acme.example")`:                 false,
		`repo.license != null`:                                false,
		`repo.private`:                                        true,
		`repo.id == 9007199254740992`:                         false,
		`repo.size / 1024 == 4 && repo.size > 0.5`:            true,
		`org.plan.seats - org.plan.filled_seats >= 2`:         false,
		`"go" in repo.topics`:                                 true,
		`sets.contains(repo.topics, ["go", "cli"])`:           false,
		`repo.name.upperAscii().matches("^[A-Z]+$")`:          true,
		`repo.?parent.name.orValue("") == ""`:                 true,
		`has(repo.parent)`:                                    false,
		`now - timestamp(repo.pushed_at) < duration("720h")`:  true,
		`now - timestamp(repo.pushed_at) < duration("168h")`:  false,
		`repo.topics.all(t, t != org.login && size(t) <= 35)`: true,
	} {
		if got, err := compile(t, source).Eval(input(t)); err != nil || got != want {
			t.Errorf("%s = %v, %v; want %v", source, got, err, want)
		}
	}
}

func TestEvalWithoutAnAnswer(t *testing.T) {
	t.Parallel()
	ten := "[0,1,2,3,4,5,6,7,8,9]"
	for source, want := range map[string]string{
		`repo.descripton != ""`: "no such key: descripton",
		`repo.name`:             "its type is string",
		`repo.size / 0 == 1`:    "division by zero",
		strings.Repeat(ten+".all(x, ", 9) + "true" + strings.Repeat(")", 9):               expr.ErrTooCostly.Error(),
		`size("aaaaaaaaaa"` + strings.Repeat(`.replace("a", "aaaaaaaaaa")`, 12) + ") > 0": expr.ErrTooCostly.Error(),
		`size(["aaaaaaaaaa"]` + strings.Repeat(`.map(s, s + s)`, 40) + ") > 0":            expr.ErrTooCostly.Error(),
	} {
		if _, err := compile(t, source).Eval(input(t)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: error %v, want %q", source, err, want)
		}
	}
}

func TestCompileNamesTheFault(t *testing.T) {
	t.Parallel()
	for source, want := range map[string]string{
		" ":                             "empty",
		`org.name = "x"`:                "character 10 ",
		"org.a &&\n  orgs.b":            "(line 2, character 3 ",
		`repo.private`:                  "each: repository",
		`size(org.name)`:                "its type is int",
		`org.name.matches("(")`:         "invalid matches argument",
		`duration("90d") > now - now`:   "invalid duration argument",
		strings.Repeat("(", 200) + "1":  "recursion",
		strings.Repeat("true && ", 999): "size exceeds limit",
	} {
		_, err := expr.Compile(source, expr.Organization)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%.40s: error %v, want one line with %q", source, err, want)
		}
	}
}

func TestUse(t *testing.T) {
	t.Parallel()
	for source, want := range map[string]expr.Use{
		`org.login == "acme"`: {},
		`repo.a.b || has(repo.c) || repo["d"] || repo.?e.hasValue() || repo.a.f`: {Fields: []string{"a", "c", "d", "e"}},
		`size(repo) > 1`:  {Whole: true},
		`repo[org.login]`: {Whole: true},
	} {
		if got := compile(t, source).Repo; !reflect.DeepEqual(got, want) {
			t.Errorf("%s reads %+v, want %+v", source, got, want)
		}
	}
}
