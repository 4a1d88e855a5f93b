package command

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/store"
)

func bodies() map[string][]string {
	return map[string][]string{
		"/plumbline":                                    {""},
		"/Plumbline\u00a0Plan \t org  ":                 {"Plan org"},
		"\ufeffHello\r\n/plumbline plan\r\nBye":         {"plan"},
		"Hello\r/plumbline plan\rBye":                   {"plan"},
		"   /plumbline plan\n/plumbline apply":          {"plan", "apply"},
		"/plumbline plan\n-- \nSent from my phone":      {"plan"},
		"- first\n/plumbline plan":                      {"plan"},
		"> old\n\n/plumbline plan":                      {"plan"},
		"```\nx\n```\n/plumbline plan":                  {"plan"},
		"<!-- hint -->\n/plumbline plan":                {"plan"},
		"/plumbline explain `ruleset/a` <b>":            {"explain `ruleset/a` <b>"},
		"<blockquote>x</blockquote>\n\n/plumbline plan": {"plan"},

		"/plumbline plan\n\nOn Monday, A wrote:\n> /plumbline pause":          {"plan"},
		"/plumbline plan\n\n-----Original Message-----\n/plumbline pause":     {"plan"},
		"/plumbline plan\n\nFrom: A\nSent: Monday\nTo: B\n\n/plumbline pause": {"plan"},

		"say /plumbline pause":                              nil,
		"/plumblines pause":                                 nil,
		"`/plumbline pause`":                                nil,
		"`a\n/plumbline pause\nb`":                          nil,
		"    /plumbline pause":                              nil,
		"\t/plumbline pause":                                nil,
		"- /plumbline pause":                                nil,
		"> /plumbline pause":                                nil,
		"> quoted\n/plumbline pause":                        nil,
		"```\n/plumbline pause":                             nil,
		"~~~\n```\n/plumbline pause\n~~~":                   nil,
		"````\n```\n/plumbline pause\n````":                 nil,
		"1. step\n   ```\n   /plumbline pause\n   ```":      nil,
		"<!--\n\n/plumbline pause\n\n-->":                   nil,
		"text <!--\n/plumbline pause\n-->":                  nil,
		"<pre>\n\n/plumbline pause\n\n</pre>":               nil,
		"<blockquote>\n\n/plumbline pause\n\n</blockquote>": nil,
	}
}

func TestLines(t *testing.T) {
	for body, want := range bodies() {
		if got := Lines(body); !slices.Equal(got, want) {
			t.Errorf("%q: got %q, want %q", body, got, want)
		}
	}
}

func TestParse(t *testing.T) {
	type parsed struct {
		verb, subject, reason string
		org                   bool
		id                    int64
		lasts                 time.Duration
	}
	for line, want := range map[string]parsed{
		"":                                 {verb: "help"},
		"STATUS Org":                       {verb: "status", org: true},
		"apply org ruleset/Main":           {verb: "apply", org: true, subject: "ruleset/Main"},
		"apply oidc org":                   {verb: "apply", org: true, subject: "oidc"},
		`explain "ruleset/for my org"`:     {verb: "explain", subject: "ruleset/for my org"},
		"approve w12.":                     {verb: "approve", id: 12},
		"undo `C34`":                       {verb: "undo", id: 34},
		"pause For 1H30M":                  {verb: "pause", lasts: 90 * time.Minute},
		"verify Release/v1.2":              {verb: "verify", subject: "Release/v1.2"},
		"waive oidc org for 2h, because X": {verb: "waive", subject: "oidc", org: true, lasts: 2 * time.Hour, reason: "X"},
		"pause for an hour.":               {verb: "pause", lasts: time.Hour},
		"waive oidc for 2 hours because X": {verb: "waive", subject: "oidc", lasts: 2 * time.Hour, reason: "X"},

		"waive rules for main FOR 1 day, 2 Hours and 5 min, because X": {
			verb: "waive", subject: "rules for main", lasts: 26*time.Hour + 5*time.Minute, reason: "X",
		},
		"waive ruleset/rules for main for 1d because down for 9h because of DNS": {
			verb: "waive", subject: "ruleset/rules for main", lasts: 24 * time.Hour, reason: "down for 9h because of DNS",
		},
	} {
		r, err := parse(line)
		if got := (parsed{r.verb.name, r.subject, r.reason, r.org, r.id, time.Duration(r.lasts)}); got != want || err != nil {
			t.Errorf("%q: got %+v and %v, want %+v", line, got, err, want)
		}
	}
}

func TestParseSaysWhatIsWrong(t *testing.T) {
	for line, want := range map[string]string{
		"aprove W1":                        "Did you mean `/plumbline approve`?",
		"plna":                             "Did you mean `/plumbline plan`?",
		"xyzzy":                            "`/plumbline help` lists them",
		`apply ""`:                         "Write it as",
		"approve 12":                       "approve W12",
		"approve W1 W2":                    "approve W12",
		"undo C0":                          "undo C34",
		"undo C99999999999999999999":       "undo C34",
		"resume tomorrow":                  "Write it as",
		"pause oidc":                       "pause [for 1h]",
		"pause for 0s":                     "above zero",
		"waive oidc for 2 moons because x": "such as `30m`",
		"waive oidc for 2h":                "because REASON",
		"waive org for 2h because x":       "Write it as",
	} {
		if _, err := parse(line); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", line, err, want)
		}
	}
}

func TestFindControl(t *testing.T) {
	var controls []store.Control
	for id := range strings.FieldsSeq("ruleset/oidc oidc ruleset/production ruleset/Release/v1 ruleset/npm registry/npm") {
		controls = append(controls, store.Control{ID: id})
	}
	for name, want := range map[string]string{
		"Production": "ruleset/production", "release/v1": "ruleset/Release/v1", "OIDC": "oidc", "registry/npm": "registry/npm",
	} {
		if got, err := FindControl(name, controls); got != want || err != nil {
			t.Errorf("%q: got %q and %v, want %q", name, got, err, want)
		}
	}
	for name, want := range map[string]string{"npm": "Several controls", "v1": "no such control", "prod": "no such control"} {
		if got, err := FindControl(name, controls); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %q and %v, want %q", name, got, err, want)
		}
	}
}

// BenchmarkLines takes the longest comments that GitHub allows, in the shapes that are hardest to parse.
func BenchmarkLines(b *testing.B) {
	for name, unit := range map[string]string{
		"prose": "some words\n", "quotes": ">", "lists": "- ", "comments": "x <!--",
		"tags": "<a b='", "ticks": "` ``", "slashes": "`a`/",
		"stairs": strings.Repeat("> - ", 16) + "x\n", "open ticks": "\\``",
	} {
		body := "/plumbline help\n\n" + strings.Repeat(unit, 65_000/len(unit))
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				Lines(body)
			}
		})
	}
}
