package safesettings

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/policy"
)

// files are those of a .github directory.
type files map[string]string

type converted struct {
	*policy.Org
	t           *testing.T
	text, notes string
}

func (f files) tryImport(t *testing.T) (importer.Result, string, error) {
	t.Helper()
	dir := filepath.Join(t.TempDir(), ".github")
	for name, content := range f {
		path := filepath.Join(dir, name)
		if err := cmp.Or(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(content), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	result, err := Import(filepath.Dir(dir), "", "acme")
	return result, dir, err
}

func (f files) convert(t *testing.T) converted {
	t.Helper()
	result, dir, err := f.tryImport(t)
	if err != nil {
		t.Fatal(err)
	}
	loaded, problems := policy.LoadFiles(map[string][]byte{"plumbline.yml": result.Policy}, "")
	if loaded == nil {
		t.Fatal(problems.Err())
	}
	local := strings.NewReplacer(dir+string(filepath.Separator), "", filepath.Dir(dir)+string(filepath.Separator), "").Replace
	return converted{loaded.For("acme"), t, local(string(result.Policy)), local(importer.ListNotes(result.Notes))}
}

func (c converted) wantNotes(parts ...string) {
	c.t.Helper()
	for _, part := range parts {
		if !strings.Contains(c.notes, part) {
			c.t.Errorf("want %q among the notes:%s", part, c.notes)
		}
	}
}

// wantRulesets checks those of one repository, each written as "name: rules | bypass actors".
func (c converted) wantRulesets(repo string, want ...string) {
	c.t.Helper()
	var got []string
	for _, ruleset := range c.Rulesets {
		if !ruleset.Repos.Matches(policy.Repo{Name: repo}) {
			continue
		}
		line := ruleset.Name + ":"
		for _, rule := range ruleset.Rules {
			line += " " + rule.Type
			if len(rule.Parameters) > 0 {
				line += strings.ReplaceAll(importer.Identity(rule.Parameters), `"`, "")
			}
		}
		for _, actor := range ruleset.BypassActors {
			line += " | " + cmp.Or(actor.Role, actor.Team, actor.User, actor.App, actor.ActorType)
		}
		got = append(got, line)
	}
	if !slices.Equal(got, want) {
		c.t.Errorf("%s gets\n%s\nwant\n%s\nin\n%s", repo, strings.Join(got, "\n"), strings.Join(want, "\n"), c.text)
	}
}

func TestClassicProtectionBecomesRulesets(t *testing.T) {
	t.Parallel()
	const loose = "enforce_admins: true, allow_force_pushes: true, allow_deletions: true, "
	for _, test := range []struct {
		protection string
		want       []string
		note       string
	}{
		{"{" + loose + "required_pull_request_reviews: {required_approving_review_count: 1, " +
			"dismissal_restrictions: {users: [], teams: []}}}",
			[]string{"main: pull_request{required_approving_review_count:1}"}, "limits who may dismiss a review"},
		{"{enforce_admins: yes}", []string{"main: deletion non_fast_forward"}, ""},
		{"{required_signatures: {enabled: true}, enforce_admins: null, allow_deletions: true}",
			[]string{"main: required_signatures | admin", "main-history: non_fast_forward"}, "the role admin may bypass"},
		{"{" + loose + "lock_branch: true, allow_fork_syncing: true, required_linear_history: true}",
			[]string{"main: deletion required_linear_history update{update_allows_fetch_and_merge:true}"}, ""},
		{"{" + loose + "required_status_checks: {strict: true, contexts: [007, ci], " +
			"checks: [{context: ci, app_id: 9}, {context: no, app_id: -1}]}}",
			[]string{"main: required_status_checks{required_status_checks:[{context:007},{context:ci,integration_id:9},{context:no}]," +
				"strict_required_status_checks_policy:true}"}, ""},
		{"{" + loose + "required_signatures: true, required_pull_request_reviews: {required_approving_review_count: '2', " +
			"require_code_owner_reviews: true, bypass_pull_request_allowances: {teams: [ops], apps: bot}}}",
			[]string{
				"main: required_signatures",
				"main-reviews: pull_request{require_code_owner_review:true,required_approving_review_count:2} | bot | ops",
			},
			"a ruleset of its own"},
		{"{" + loose + "required_conversation_resolution: true, required_pull_request_reviews: null}",
			[]string{"main: pull_request{required_review_thread_resolution:true}"}, "also requires a pull request"},
		{"{" + loose + "block_creations: true, restrictions: {users: [ann]}}",
			[]string{"main-pushes: creation update | admin | ann"}, "restrictions became"},
		{"{enforce_admins: true, required_status_checks: {contexts: [ci, '{{EXTERNALLY_DEFINED}}']}}",
			[]string{"main: deletion non_fast_forward"}, "set by hand"},
		{"{enforce_admins: true, required_signature: true}",
			[]string{"main: deletion non_fast_forward"}, `"required_signature" is no key`},
		{"null", nil, "removes its classic protection"},
		{"{}", nil, "removes its classic protection"},
		{"true", nil, "must be a map"},
		{"{allow_deletions: maybe}", nil, "allow_deletions must be true or false"},
		{"{required_pull_request_reviews: {required_approving_review_count: 11}}", nil,
			`settings.yml:3: branch "main": required_approving_review_count must be`},
	} {
		t.Run(test.protection, func(t *testing.T) {
			t.Parallel()
			c := files{"settings.yml": "branches:\n  - name: main\n    protection: " + test.protection}.convert(t)
			c.wantRulesets("api", test.want...)
			c.wantRulesets("admin")
			c.wantNotes(test.note)
		})
	}
}

func TestLayersMergeAsInSafeSettings(t *testing.T) {
	t.Parallel()
	checks := func(contexts string) string {
		return "branches: [{name: default, protection: {required_status_checks: {contexts: [" + contexts + "]}}}]\n"
	}
	c := files{
		"settings.yml":      checks("ci") + "restrictedRepos: [sandbox]",
		"suborgs/web.yml":   checks("ci, e2e") + "suborgrepos: [web-*]",
		"repos/web-a.yaml":  checks("lint"),
		"repos/same.yml":    checks(""),
		"repos/bare.yml":    "branches: [{name: default, protection: null}]",
		"repos/sandbox.yml": checks("x"),
	}.convert(t)
	rule := func(contexts ...string) string {
		return ": required_status_checks{required_status_checks:[{context:" + strings.Join(contexts, "},{context:") + "}]} | admin"
	}
	history := ": deletion non_fast_forward"
	c.wantRulesets("api", "default-branch"+rule("ci"), "default-branch-history"+history)
	c.wantRulesets("same", "default-branch"+rule("ci"), "default-branch-history"+history)
	c.wantRulesets("web-b", "default-branch-history"+history, "default-branch (web)"+rule("ci", "e2e"))
	c.wantRulesets("web-a", "default-branch-history"+history, "default-branch (web-a)"+rule("ci", "e2e", "lint"))
	c.wantRulesets("bare")
	c.wantRulesets("sandbox")
	c.wantNotes("repos/sandbox.yml:1: the file: restrictedRepos")
}

func TestRulesetsKeepTheirLevel(t *testing.T) {
	t.Parallel()
	const refs = "conditions: {ref_name: {include: [~ALL]}}"
	reviews := func(count int) string {
		return fmt.Sprintf("{type: pull_request, parameters: {required_approving_review_count: %d}}", count)
	}
	c := files{
		"settings.yml": `rulesets:
  - {name: org, conditions: {ref_name: {include: [~ALL]}, repository_name: {include: [~ALL], exclude: [other]}},
     rules: [{type: deletion}], mode: enforce, bypass_actors: [{actor_type: RepositoryRole, actor_id: 5}]}`,
		"suborgs/a.yml": `suborgrepos: [a-*]
rulesets:
  - {name: own, exclude: [a-2], ` + refs + `, rules: [{type: creation}]}
  - name: checks
    ` + refs + `
    rules: [{type: update},
     {type: required_status_checks, parameters: {required_status_checks: [{context: "{{EXTERNALLY_DEFINED}}"}]}}]`,
		"repos/a-3.yml": "rulesets: [{name: own, rules: [{type: creation}]}]",
		"repos/a-4.yml": "rulesets: [{name: own, rules: [" + reviews(1) + ", " + reviews(2) + "]}]",
		"repos/b.yml":   "rulesets: [{name: own, " + refs + ", rules: [{type: update}]}, {name: gone}]",
		"repos/c.yml":   "rulesets: [{name: own, " + refs + ", rules: [{type: update}]}]",
	}.convert(t)
	c.wantRulesets("admin", "org: deletion | admin")
	c.wantRulesets("other")
	c.wantRulesets("a-1", "org: deletion | admin", "own: creation", "checks: update")
	c.wantRulesets("a-2", "org: deletion | admin", "checks: update")
	c.wantRulesets("c", "org: deletion | admin", "own (b): update")
	c.wantRulesets("a-3", "org: deletion | admin", "own: creation", "checks: update")
	c.wantNotes(`repos/a-4.yml:1: ruleset "own": the rule "pull_request" is already on line 1`)
	c.wantNotes("asks for its removal", `this one is "own (b)"`, "mode is no key")
	for _, ruleset := range c.Rulesets {
		if (ruleset.Level == policy.LevelOrg) != (ruleset.Name == "org") ||
			ruleset.AllowStricter != (ruleset.Name == "checks") || ruleset.Mode != policy.Report {
			t.Errorf("got %+v", ruleset)
		}
	}
}

func TestRestrictedRepos(t *testing.T) {
	t.Parallel()
	for restriction, want := range map[string]string{
		"[admin, '*-test']":                               ".github administration docs",
		"{include: [docs, admin*], exclude: [admin]}":     "admin administration docs",
		`{exclude: ['^admin$', '^\.github$', '.*-test']}`: "administration docs",
		`{exclude: ['^admin', test]}`:                     ".github docs",
		"{include: []}":                                   "",
	} {
		c := files{
			"settings.yml": "repository: {has_wiki: false}", "../deployment-settings.yml": "restrictedRepos: " + restriction,
		}.convert(t)
		got := slices.DeleteFunc([]string{".github", "a-test", "admin", "administration", "docs"}, func(name string) bool {
			return len(c.Repositories) == 0 || !c.Repositories[0].Repos.Matches(policy.Repo{Name: name})
		})
		if strings.Join(got, " ") != want {
			t.Errorf("%s selects %q, want %q", restriction, got, want)
		}
	}
}

func TestFaultsNameTheirPlace(t *testing.T) {
	t.Parallel()
	const fine = "repository: {has_wiki: false}\n"
	for want, f := range map[string]files{
		"there is no settings.yml":                        {"other.yml": fine},
		"none of safe-settings' keys":                     {"settings.yml": "version: 1"},
		"settings.yml:1: the file must hold a map":        {"settings.yml": "- a"},
		"settings.yml:2:1: \"repository\" is already set": {"settings.yml": fine + fine},
		"a.yml:2:1: this is not valid YAML":               {"settings.yml": fine, "repos/a.yml": "repository:\n\thas_wiki: true"},
		"a second file for the repository":                {"settings.yml": fine, "repos/a.yml": "", "repos/a.yaml": ""},
		`settings.yml:2: "^(a|b)$" cannot be`:             {"settings.yml": fine + "restrictedRepos: ['^(a|b)$']"},
		`not "excludes"`:                                  {"settings.yml": fine + "restrictedRepos: {excludes: [a]}"},
		`b.yml:1: the suborg a has "x" too`: {
			"settings.yml": fine, "suborgs/a.yml": "suborgrepos: x", "suborgs/b.yml": "suborgrepos: [x]",
		},
		"larger than 1 MiB": {"settings.yml": strings.Repeat("#\n", 1<<20)},
	} {
		if _, _, err := f.tryImport(t); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestEveryKeyThatIsLeftOutIsListed(t *testing.T) {
	t.Parallel()
	c := files{
		"settings.yml": "repository:\n  private: true\n  has_wiki: sometimes\n  archived: true\n" +
			"  security:\n    enableVulnerabilityAlerts: true\n" +
			"    enableTelepathy: true\nmilestones: []\nnovelty: 1\nbranches: [main]\n",
		"repos/site.yml":             "repository: {name: site, visibility: public}",
		"repos/notes.txt":            "",
		"suborgs/lost.yml":           "repository: {has_issues: false}",
		"../deployment-settings.yml": "configvalidators: [{script: 'process.exit(1)'}]",
	}.convert(t)
	c.wantNotes("settings.yml:3: repository.has_wiki: has_wiki must be true or false", "settings.yml:4: repository.archived",
		"settings.yml:7: repository.security.enableTelepathy", "settings.yml:8: milestones",
		"settings.yml:9: novelty", "settings.yml:10: branches",
		"repos/site.yml:1: repository.visibility", "repos/notes.txt:1", "suborgs/lost.yml:1",
		"deployment-settings.yml:1: configvalidators")
	if want := "repos: {exclude: [site]}\n    settings:\n      visibility: [private, internal]"; !strings.Contains(c.text, want) {
		t.Errorf("want %q in:\n%s", want, c.text)
	}
}

func TestANoBreakSpaceAfterAKeyIsShown(t *testing.T) {
	t.Parallel()
	files{"settings.yml": "repository:\n  has_wiki:\u00a0false"}.convert(t).wantNotes(`must be a map, not "has_wiki:\u00a0false"`)
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	t.Parallel()
	const clean = "restrictedRepos: ['007', 'no', 'on']\nrepository: {has_wiki: false, description: 'né'}\n"
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(clean, "\n", "\r\n"))
	want := files{"settings.yml": clean}.convert(t).text
	if !strings.Contains(want, `exclude: ["007", "no", "on"]`) {
		t.Errorf("names must stay text:\n%s", want)
	}
	for form, f := range map[string]files{
		"a byte-order mark and CRLF": {"settings.yml": "\ufeff" + strings.ReplaceAll(clean, "\n", "\r\n")},
		"UTF-16":                     {"settings.yml": utf16},
		"bare words and a merge key": {"settings.yaml": "restrictedRepos: [007, no, on]\n" +
			"repository: {<<: &base {has_wiki: Off}, description: né}"},
		"empty files": {"settings.yml": clean, "repos/a.yml": "---\n# nothing yet\n", "suborgs/.gitkeep": ""},
	} {
		if got := f.convert(t).text; got != want {
			t.Errorf("with %s:\n%s\nwant\n%s", form, got, want)
		}
	}
}

// layering is a generated configuration whose layers set only the description, each to a text of its own or a shared one.
type layering struct {
	Org      string
	Excluded []string
	Suborgs  []generatedSuborg
	Repos    map[string]string
}

type generatedSuborg struct{ Glob, Tier, Description string }

// fits matches as minimatch does: only a dot fits a leading dot.
func fits(glob, name string) bool {
	matched, _ := path.Match(glob, name)
	return matched && (name[0] != '.' || glob[0] == '.')
}

// describes works out what safe-settings would do, one repository at a time.
func (l layering) describes(name, tier string) string {
	if slices.ContainsFunc(l.Excluded, func(glob string) bool { return fits(glob, name) }) {
		return ""
	}
	for _, suborg := range l.Suborgs {
		if fits(suborg.Glob, name) || suborg.Tier == tier {
			return cmp.Or(l.Repos[name], suborg.Description, l.Org)
		}
	}
	return cmp.Or(l.Repos[name], l.Org)
}

func (l layering) files() files {
	stating := func(description string) string {
		if description == "" {
			return "repository: {has_wiki: false}\n"
		}
		return "repository: {description: " + description + "}\n"
	}
	f := files{"settings.yml": stating(l.Org) + "restrictedRepos: " + importer.Identity(append([]string{}, l.Excluded...))}
	for i, suborg := range l.Suborgs {
		text := bytes.NewBufferString(stating(suborg.Description))
		fmt.Fprintf(text, "suborgrepos: [%q]\n", suborg.Glob)
		if suborg.Tier != "" {
			fmt.Fprintf(text, "suborgproperties: [{tier: %s}]", suborg.Tier)
		}
		f[fmt.Sprintf("suborgs/%d.yml", i)] = text.String()
	}
	for name, description := range l.Repos {
		f["repos/"+name+".yml"] = stating(description)
	}
	return f
}

func TestEachRepositoryGetsExactlyTheValueThatItHad(t *testing.T) {
	t.Parallel()
	names := []string{"api", "api-test", "web-a", "web-b", "web-test", "docs", ".github", ".web-test"}
	globs := rapid.SampledFrom([]string{"web-*", "*-test", "api", "web-?", "api*", "docs", "*", ".*", ".github"})
	texts := rapid.SampledFrom([]string{"", "one", "two", "three"})
	generate := rapid.Custom(func(t *rapid.T) layering {
		l := layering{
			Org: texts.Draw(t, "org"), Excluded: rapid.SliceOfN(globs, 0, 1).Draw(t, "excluded"),
			Repos: rapid.MapOf(rapid.SampledFrom(names), texts).Draw(t, "repos"),
		}
		for _, glob := range rapid.SliceOfNDistinct(globs, 0, 3, rapid.ID).Draw(t, "globs") {
			tier := rapid.SampledFrom([]string{"", "gold", "tin"}).Draw(t, "tier")
			l.Suborgs = append(l.Suborgs, generatedSuborg{glob, tier, texts.Draw(t, "text")})
		}
		return l
	})
	for seed := range 200 {
		l := generate.Example(seed)
		c := l.files().convert(t)
		for _, name := range names {
			for _, tier := range []string{"gold", "tin", "none"} {
				got := ""
				for _, entry := range c.Repositories {
					repo := policy.Repo{Name: name, Properties: map[string][]string{"tier": {tier}}}
					if text, stated := entry.Settings["description"]; stated && entry.Repos.Matches(repo) {
						got += fmt.Sprint(text)
					}
				}
				saidToBeLost := name == ".web-test" && got == "" &&
					strings.Contains(c.notes, "repositories that fit *-test: where the policy")
				if want := l.describes(name, tier); got != want && !saidToBeLost {
					t.Fatalf("seed %d: %s in tier %s gets %q, want %q, from %+v:\n%s", seed, name, tier, got, want, l, c.text)
				}
			}
		}
	}
}
