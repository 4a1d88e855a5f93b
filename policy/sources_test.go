package policy_test

import (
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/policy"
)

const withSource = head + "files: [{name: a, path: LICENSE, source: files/a}]"

func TestASourceIsPartOfItsControl(t *testing.T) {
	t.Parallel()
	p := mustLoad(t, `version: 1
orgs: [acme, labs]
include: [more/*.yml]
overrides: [{orgs: [labs], files: [{name: a, source: files/b, when: different}]}]`,
		"more/files.yml", `files: [{name: a, path: '/.github\CODEOWNERS', source: files/a}, {name: b, path: README.md}]`,
		"files/a", "* @a\n", "files/b", "")
	stored, problems := policy.LoadFiles(p.Files, p.Name)
	if stored == nil {
		t.Fatal(problems.Err())
	}
	if len(problems) != 1 || !strings.Contains(problems[0].Message, `"files/b" is empty`) {
		t.Errorf("the warnings are: %s", lines(problems))
	}
	const readme = `{"name": "b", "mode": "report", "path": "README.md", "when": "missing"}`
	wantJSON(t, stored.For("acme").Files, `[{"name": "a", "mode": "report", "path": ".github/CODEOWNERS", "source": "files/a",
		"content": "* @a\n", "when": "missing"}, `+readme+`]`)
	wantJSON(t, stored.For("labs").Files, `[{"name": "a", "mode": "report", "path": ".github/CODEOWNERS", "source": "files/b",
		"when": "different"}, `+readme+`]`)
}

func TestASourceIsTheSameHoweverItWasSaved(t *testing.T) {
	t.Parallel()
	for _, saved := range []string{"é\n\f\n", "\ufeffé\r\n\f\r\n", "é\r\f\r", "\xff\xfe\xe9\x00\r\x00\n\x00\f\x00\n\x00"} {
		if got := mustLoad(t, withSource, "files/a", saved).For("acme").Files[0].Content; got != "é\n\f\n" {
			t.Errorf("%q is read as %q", saved, got)
		}
	}
}

func TestASourceMustBeASmallText(t *testing.T) {
	t.Parallel()
	for saved, want := range map[string]string{
		"one\ntw\xf6\n":                "files/a:2:3",
		"\x89PNG\r\n":                  "binary or in a legacy encoding",
		strings.Repeat("a", 128<<10+1): "at most 128 KiB",
		strings.Repeat("a", 2<<20):     "at most 128 KiB",
	} {
		if p, problems := policy.Load(files(withSource, "files/a", saved), ""); p != nil || !strings.Contains(lines(problems), want) {
			t.Errorf("%.20q: want %q, got %s", saved, want, lines(problems))
		}
	}
}

func TestErrorsInFiles(t *testing.T) {
	t.Parallel()
	entry := func(keys string) string { return "files: [{name: a, " + keys + "}]" }
	wantOneProblem(t, false, map[string]string{
		"files: [^{name: a}]":                       "needs path",
		entry("path: ^docs/"):                       "name a file",
		entry("path: ^a/../../b"):                   "outside a repository",
		entry("path: ^.Git/config"):                 "outside a repository",
		entry("path: ^'*.md'"):                      "must name one file",
		entry("path: ^" + strings.Repeat("a", 256)): "longer than 255",
		entry("path: a, ^when: different"):          "needs a source",
		entry("path: a, source: ^absent"):           "no such file",
		entry("path: a, source: ^../secret"):        "outside the policy's directory",
		entry("path: a, ^content: text"):            "content",
	})
}
