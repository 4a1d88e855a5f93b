package policy_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/plumbline-app/plumbline/policy"
)

const exported = `{
	"id": 7, "source": "acme/web", "_links": {}, "//": "one", "//": "two",
	"name": "Schön \ud83d\ude80 a\/b",
	"conditions": {"ref_name": {"include": ["refs/heads/main"], "exclude": []}},
	"rules": [{"type": "deletion", "parameters": {}}]
}
`

func TestEncodingsAndLineEnds(t *testing.T) {
	t.Parallel()
	encode := func(e encoding.Encoding) func(string) string {
		return func(text string) string {
			encoded, err := e.NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
			if err != nil {
				t.Fatal(err)
			}
			return encoded
		}
	}
	text := "# für alle\n" + head + "rulesets:\n  - file: a.json\nchecks:\n  - name: c\n    expr: |\n      true &&\n      true\n"
	clean := mustLoad(t, text, "a.json", exported).For("acme")
	if got := clean.Rulesets[0].Name; got != "Schön 🚀 a/b" {
		t.Errorf("the name is %q", got)
	}
	for name, save := range map[string]func(string) string{
		"CRLF":               encode(unicode.UTF8),
		"CR":                 func(s string) string { return strings.ReplaceAll(s, "\n", "\r") },
		"Ctrl-Z":             func(s string) string { return s + "\x1a" },
		"UTF-8 with a mark":  encode(unicode.UTF8BOM),
		"UTF-16LE":           encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":           encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"UTF-16LE, no mark":  encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"UTF-16BE, no mark":  encode(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"UTF-32 with a mark": encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
	} {
		p, problems := policy.Load(files(save(text), "a.json", save(exported)), "")
		if p == nil || toJSON(t, p.For("acme")) != toJSON(t, clean) {
			t.Errorf("%s is read differently:\n%s", name, lines(problems))
		}
		_, problems = policy.Load(files(save(head+"mode: x\n")), "")
		if !strings.HasPrefix(lines(problems), "plumbline.yml:3:7:") {
			t.Errorf("%s moves a problem:\n%s", name, lines(problems))
		}
	}
}

func TestSpellingsThatMeanTheSame(t *testing.T) {
	t.Parallel()
	for typed, clean := range map[string]string{
		"mode: off":       `mode: "off"`,
		"mode: ENFORCE":   "mode: enforce",
		"delegate: on":    "delegate: true",
		"delegate: 'Yes'": "delegate: true",
		"organization: {has_repository_projects: no}": "organization: {has_repository_projects: false}",
		"limits: {max_changes: '010'}":                "limits: {max_changes: 10}",
		"limits: {always_hold: OIDC-Subject}":         "limits: {always_hold: [oidc_subject]}",
		"overrides:\nchecks:\nlimits:\noidc:":         "",
		"audit:":                                      "audit: {}",
		"...\n---\n# nothing more":                    "",
		"$schema: schema.json":                        "",

		"apps: {allow: [007, 2024, 1.10, no, on, 0x1F, 1e3, 2024-01-01, true]}": "" +
			`apps: {allow: ["007", "2024", "1.10", "no", "on", "0x1F", "1e3", "2024-01-01", "true"]}`,

		"rulesets: {name: 1.10, rules: {type: Deletion, parameters: }, " +
			"conditions: {ref_name: {include: ~all}}, bypass_actors: }": "" +
			`rulesets: [{name: "1.10", rules: [{type: deletion}], conditions: {ref_name: {include: ["~ALL"]}}}]`,

		"x-a: &a {mode: manual, max_age: 1d}\nx-b: &b {max_age: 2d, except: [b]}\n" +
			"credentials: {mode: off, <<: [*a, *b]}": "credentials: {mode: off, max_age: 1d, except: [b]}",

		"attestations: {repos: &r {include: a}}\nactions: {repos: *r}": "" +
			"attestations: {repos: {include: [a]}}\nactions: {repos: {include: [a]}}",
	} {
		wantJSON(t, mustLoad(t, head+typed).For("acme"), toJSON(t, mustLoad(t, head+clean).For("acme")))
	}
	wantJSON(t, mustLoad(t, head+"apps: {allow: [007, 1.10, no]}").For("acme").Apps.Allow, `["007", "1.10", "no"]`)
}

func TestFilesThatCannotBeRead(t *testing.T) {
	t.Parallel()
	included := func(text string) fstest.MapFS { return files(head+"rulesets: [{file: a.json}]", "a.json", text) }
	for want, fsys := range map[string]fstest.MapFS{
		"plumbline.yml:1:1: there is no plumbline.yml or plumbline.yaml": {},
		"there is also a plumbline.yml":                                  files(head, "plumbline.yaml", head),
		"plumbline.yml:1:1: the file is empty":                           files("# only a comment\n"),
		"plumbline.yml:4:1: a second document":                           files(head + "---\nmode: off"),
		"plumbline.yml:3:6: this character is damaged":                   files(head + "# caf\xe9"),
		"plumbline.yml:3:1: the control character U+0000":                files(head + "\x00\x00"),
		"indent with spaces":                                             files(head + "oidc:\n\tlevel: org"),
		"line 1 has a no-break space":                                    files("version:\u00a01\norgs: [acme]"),
		"unresolved merge conflict":                                      files(head + "<<<<<<< ours\nmode: off\n=======\n"),
		"lines of Markdown":                                              files("```yaml\n" + head + "```\n"),
		"that starts on line 2":                                          files("version: 1\norgs: [acme\nmode: off\n"),
		"this is not a policy":                                           files(exported),
		"<< takes a map":                                                 files(head + "<<: defaults"),
		"a.json:1:1: the file is empty":                                  included(""),
		"a.json:1:1: the file has no rulesets":                           included("[]"),
		"a.json:1:1: this is not a ruleset":                              included(`{"message": "Not Found"}`),
		"a.json:2:1: this is not valid JSON":                             included("{\"name\": \"a\",\n}"),
		"unexpected end of JSON":                                         included(exported[:len(exported)/2]),
		"JSON has no comments":                                           included("// mine\n" + exported),
		"cannot name another file":                                       included(`{"name": "a", "file": "a.json"}`),
		"this is a policy, not a ruleset file":                           files(head + "rulesets: [{file: plumbline.yml}]"),
	} {
		if p, problems := policy.Load(fsys, ""); p != nil || !strings.Contains(lines(problems), want) {
			t.Errorf("want %q, got:\n%s", want, lines(problems))
		}
	}
}

func TestAFileWithSeveralRulesets(t *testing.T) {
	t.Parallel()
	a, b := `{"name": "a", "target": "push", "rules": []}`, `{"name": "b", "target": "push", "rules": []}`
	for name, text := range map[string]string{
		"list.json": "[" + a + "," + b + "]", "wrapped.json": `{"count": 2, "rulesets": [` + a + "," + b + "]}",
		"lines.json": a + "\n" + b, "pages.json": "[" + a + "][" + b + "]", "documents.yml": a + "\n---\n" + b,
	} {
		all := mustLoad(t, head+"rulesets: [{file: "+name+", enforcement: evaluate}]", name, text).For("acme").Rulesets
		one := mustLoad(t, head+"rulesets: [{file: "+name+", name: b}]", name, text).For("acme").Rulesets
		if len(all) != 2 || all[1].Name != "b" || all[1].Enforcement != "evaluate" || len(one) != 1 || one[0].Name != "b" {
			t.Errorf("%s: got %+v and %+v", name, all, one)
		}
		_, problems := policy.Load(files(head+"rulesets: [{file: "+name+", name: c}]", name, text), "")
		if !strings.Contains(lines(problems), `none is named "c"`) {
			t.Errorf("%s:\n%s", name, lines(problems))
		}
	}
}

func TestAFileCannotLeaveTheDirectory(t *testing.T) {
	t.Parallel()
	top := t.TempDir()
	must := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	must(os.MkdirAll(filepath.Join(top, "policy", "data"), 0o750))
	must(os.WriteFile(filepath.Join(top, "outside.json"), []byte(exported), 0o600))
	must(os.WriteFile(filepath.Join(top, "policy", "data", "a.json"), []byte(exported), 0o600))
	for link, target := range map[string]string{
		"up.json": "../outside.json", "absolute.json": filepath.Join(top, "outside.json"), "parent": "..", "loop.json": "loop.json",
		"..data": "data", "mounted.json": "..data/a.json",
	} {
		must(os.Symlink(target, filepath.Join(top, "policy", link)))
	}
	const outside = "outside the policy's directory"
	for file, want := range map[string]string{
		"../outside.json": outside, `..\outside.json`: outside, "data/../../outside.json": outside, `C:\a.json`: outside,
		filepath.Join(top, "outside.json"): outside, "up.json": outside, "absolute.json": outside, "parent/outside.json": outside,
		"loop.json": "circle", "data": "not a regular file", "mounted.json": "", "data/../data/a.json": "",
	} {
		must(os.WriteFile(filepath.Join(top, "policy", "plumbline.yml"), []byte(head+"rulesets: [{file: '"+file+"'}]"), 0o600))
		for dir, name := range map[string]string{top: "policy/plumbline.yml", filepath.Join(top, "policy"): ""} {
			if p, problems := policy.Load(os.DirFS(dir), name); (p != nil) != (want == "") || !strings.Contains(lines(problems), want) {
				t.Errorf("%s: want %q, got:\n%s", file, want, lines(problems))
			}
		}
	}
}

func numbered(count int, format string) string {
	var text strings.Builder
	for i := range count {
		fmt.Fprintf(&text, format, i, i+1)
	}
	return text.String()
}

func TestLimits(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct{ text, want string }{
		"size":      {head + strings.Repeat("#", 1<<20), "larger than 1 MiB"},
		"nesting":   {head + "x-a: " + strings.Repeat("[", 40) + strings.Repeat("]", 40), "more than 32 levels"},
		"deep YAML": {head + "x-a: " + strings.Repeat("[", 500_000), "depth"},
		"deep JSON": {strings.Repeat("[", 5000) + strings.Repeat("]", 5000), "more than 32 levels"},
		"a cycle":   {head + "x-a: &a [*a, *a]", "contains itself"},
		"aliases": {head + "x-0: &a0 a\n" + numbered(25, "x-%[2]d: &a%[2]d [*a%[1]d, *a%[1]d, *a%[1]d]\n"),
			"more than 200000 values"},
		"merges": {head + "x-0: &a0 {}\n" + numbered(12, "x-%[2]d: &a%[2]d {<<: [*a%[1]d, *a%[1]d, *a%[1]d, *a%[1]d]}\n"),
			"more than 200000 values"},
		"aliased text":  {head + "x-a: &a " + strings.Repeat("a", 1<<17) + "\nx-b: [" + strings.Repeat("*a,", 200) + "]", "16 MiB"},
		"keys":          {head + numbered(1001, "x-%d: %d\n"), "more than 1000 keys"},
		"controls":      {head + "code_security:\n" + numbered(1001, "- name: c%d-%d\n"), "more than 1000 entries"},
		"faults":        {head + "limits: {always_hold: [" + strings.Repeat("x,", 11_000) + "]}", "the rest was not checked"},
		"tangled globs": {"version: 1\norgs: '*'\noverrides:\n" + numbered(40, "- {orgs: '*x%dy%d*', mode: off}\n"), "too many ways"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if p, problems := policy.Load(files(test.text), ""); p != nil || !strings.Contains(lines(problems), test.want) {
				t.Errorf("want %q, got:\n%.500s", test.want, lines(problems))
			}
		})
	}
}
