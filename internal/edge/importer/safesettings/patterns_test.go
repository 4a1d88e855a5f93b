package safesettings

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/policy"
)

const noWiki = "repository: {has_wiki: false}\n"

var someNames = strings.Fields(".github .github-private .a-test a-test a.b admin api my-api web1 web2 webx")

// selected returns the names that have a setting, once for each entry that gives it to them.
func (c converted) selected(setting string) string {
	var names []string
	for _, name := range someNames {
		for _, entry := range c.Repositories {
			if _, stated := entry.Settings[setting]; stated && entry.Repos.Matches(policy.Repo{Name: name}) {
				names = append(names, name)
			}
		}
	}
	return strings.Join(names, " ")
}

// The names are those that minimatch 10 selects, apart from the last row's.
func TestSuborgPatterns(t *testing.T) {
	t.Parallel()
	const visible = "a-test a.b admin api my-api web1 web2 webx"
	for _, test := range []struct{ list, want, note string }{
		{`["*"]`, visible, "does not fit a name that starts with a dot"},
		{`["**"]`, visible, "earlier versions differ"},
		{`["*", .github]`, ".github " + visible, "minds letter case"},
		{`["{*,.*}"]`, strings.Join(someNames, " "), "braces"},
		{`["*-test", "?github"]`, "a-test", ""},
		{`["*.*"]`, "a.b", ""},
		{`[".*"]`, ".github .github-private .a-test", ""},
		{`[api]`, "api", "also took names that contain it"},
		{`["web[0-9]"]`, "web1 web2", ""},
		{`["{a{pi,dmin},web?}"]`, "admin api web1 web2 webx", ""},
		{`["{,my-}api"]`, "api my-api", ""},
		{`['^api$']`, "api", "finds no repository for it"},
	} {
		c := files{"settings.yml": "restrictedRepos: []", "suborgs/a.yml": noWiki + "suborgrepos: " + test.list}.convert(t)
		if got := c.selected("has_wiki"); got != test.want {
			t.Errorf("%s selects %q, want %q", test.list, got, test.want)
		}
		c.wantNotes(test.note)
	}
}

func TestRestrictionPatterns(t *testing.T) {
	t.Parallel()
	for _, test := range []struct{ restriction, want, note string }{
		{`["*"]`, ".github .github-private .a-test", "only exact names"},
		{`{include: ["*-*"]}`, "a-test my-api", ""},
		{`{include: [api]}`, "api", "which fit any part of a name"},
		{`{include: ['.*-test']}`, ".a-test a-test", "read as regular expressions"},
		{`{exclude: ['.*', 'a*', 'web?']}`, "my-api", "read as globs"},
		// The one case that is not exact: safe-settings manages .a-test.
		{`["*-test", "a*", "web*"]`, ".github .github-private my-api", "repositories that fit *-test: where the policy"},
	} {
		c := files{"settings.yml": noWiki + "restrictedRepos: " + test.restriction}.convert(t)
		if got := c.selected("has_wiki"); got != test.want {
			t.Errorf("%s selects %q, want %q", test.restriction, got, test.want)
		}
		c.wantNotes(test.note)
	}
}

func TestRegularExpressionsSelectWhatTheyMatch(t *testing.T) {
	t.Parallel()
	for _, pattern := range []string{
		`^(api|admin)$`, `^api$|test`, `\.github`, `^.github$`, `^web\d$`, `^(my-)?api$`,
		`^[^/]+-.*$`, `.+hub`, `^a.b$`, `^[a-zA-Z]pi$`,
	} {
		for _, key := range []string{"include", "exclude"} {
			c := files{"settings.yml": noWiki + "restrictedRepos: {" + key + ": ['" + pattern + "']}"}.convert(t)
			want := slices.DeleteFunc(slices.Clone(someNames), func(name string) bool {
				return regexp.MustCompile(pattern).MatchString(name) != (key == "include")
			})
			got := c.selected("has_wiki")
			if got != strings.Join(want, " ") || strings.Contains(c.notes, "where the policy excludes") {
				t.Errorf("%s %s selects %q, want %q:\n%s", key, pattern, got, want, c.text)
			}
		}
	}
}

func TestPatternsThatNoGlobSaysAreRefused(t *testing.T) {
	t.Parallel()
	lists := map[string][]string{
		"suborgrepos: ['%s']": {
			"!api", "#api", "@(a|b)", "+(a)", "web{1..3}", "{api}", "[!a]*", "[A-Z]*",
			"[.a]*", "a,b", "^api-.*", "^api", "", "[0-9][0-9][0-9]",
		},
		"restrictedRepos: ['%s']":            {"^admin$"},
		"restrictedRepos: {include: ['%s']}": {`^(?!a)`, `^a+$`, `^[^a]`, `\bapi`, `^a\*`, `a^b`},
	}
	for form, patterns := range lists {
		for _, pattern := range patterns {
			list := strings.Replace(form, "%s", pattern, 1)
			f := files{"settings.yml": noWiki + list}
			if strings.HasPrefix(form, "suborg") {
				f = files{"settings.yml": noWiki, "suborgs/a.yml": list}
			}
			if _, _, err := f.tryImport(t); err == nil || !strings.Contains(err.Error(), "cannot be converted") {
				t.Errorf("%q in %s: got %v", pattern, form, err)
			}
		}
	}
}

func TestHiddenRepositoriesKeepTheOrgsValuesBesideASuborgForAll(t *testing.T) {
	t.Parallel()
	protection := func(key string) string { return "branches: [{name: main, protection: {" + key + ": true}}]\n" }
	c := files{
		"settings.yml": protection("required_signatures") + "restrictedRepos: [admin]",
		"suborgs/all.yml": protection("required_linear_history") + `suborgrepos: ["*"]
rulesets: [{name: tests, include: ["*-test"], rules: [{type: creation}]}]`,
	}.convert(t)
	const history = "main-history: deletion non_fast_forward"
	c.wantRulesets(".a-test", "main: required_signatures | admin", history)
	c.wantRulesets("a-test", history, "main (all): required_linear_history required_signatures | admin", "tests: creation")
	c.wantRulesets("admin")
}
