package query_test

import (
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/query"
)

// entry makes an entry that has one field.
func entry(t *testing.T, field, value string) query.Entry {
	t.Helper()
	var e query.Entry
	if field == "created" {
		var err error
		if e.Created, err = time.Parse("2006-01-02 15:04:05", value); err != nil {
			t.Fatal(err)
		}
		return e
	}
	*map[string]*string{
		"action": &e.Action, "actor": &e.Actor, "user": &e.User, "repo": &e.Repo, "org": &e.Org,
		"operation": &e.Operation, "country": &e.Country,
	}[field] = value
	return e
}

// examples starts with each one in GitHub's reference. Values are separated by commas.
var examples = []struct{ query, found, missed string }{
	{"operation:access", "access", "create,"},
	{"operation:authentication", "authentication", "access"},
	{"operation:create", "create", "modify"},
	{"operation:modify", "modify", "create"},
	{"operation:remove", "remove", "restore"},
	{"operation:restore", "restore", "remove"},
	{"operation:transfer", "transfer", "access"},
	{"repo:my-org/our-repo", "my-org/our-repo,My-Org/Our-Repo", "my-org/our-repo.js,other/our-repo,"},
	{"repo:my-org/our-repo repo:my-org/another-repo", "my-org/our-repo,my-org/another-repo", "my-org/third"},
	{"-repo:my-org/not-this-repo", "my-org/our-repo,", "my-org/not-this-repo"},
	{"actor:octocat", "octocat", "hubot,octocat2"},
	{"actor:octocat actor:hubot", "octocat,hubot", "mona"},
	{"-actor:hubot", "octocat,", "hubot"},
	{"action:team", "team.create,team.add_member", "team_discussions.enable,org.team"},
	{"-action:hook", "team.create", "hook.create,hook.events_changed"},
	{"action:team.create", "team.create", "team.destroy,team.create_more"},
	{"-action:hook.events_changed", "hook.create", "hook.events_changed"},
	{"created:2014-07-08", "2014-07-08 00:00:00,2014-07-08 23:59:59.999", "2014-07-07 23:59:59.999,2014-07-09 00:00:00"},
	{"created:>=2014-07-08", "2014-07-08 00:00:00,2030-01-01 00:00:00", "2014-07-07 23:59:59.999"},
	{"created:<=2014-07-08", "2014-07-08 23:59:59.999,2001-01-01 00:00:00", "2014-07-09 00:00:00"},
	{"created:2014-07-01..2014-07-31", "2014-07-01 00:00:00,2014-07-31 23:59:59.999", "2014-06-30 23:59:59,2014-08-01 00:00:00"},
	{"country:de", "de,DE", "dk,"},
	{"country:Mexico", "mx", "me"},
	{`country:"United States"`, "us", "gb,um"},

	{"created:>2014-07-08", "2014-07-09 00:00:00", "2014-07-08 23:59:59.999"},
	{"created:<2014-07-08", "2014-07-07 23:59:59.999", "2014-07-08 00:00:00"},
	{"created:2014-07-08T12:00:00+02:00", "2014-07-08 10:00:00.500", "2014-07-08 12:00:00,2014-07-08 10:00:01"},
	{"created:2014-07-08T12:00:00.250Z", "2014-07-08 12:00:00.250", "2014-07-08 12:00:00.251"},
	{"created:>2014-07-08t23:30-0100", "2014-07-09 00:31:00", "2014-07-09 00:30:59"},
	{"created:2014-07-08..*", "2020-01-01 00:00:00", "2014-07-07 00:00:00"},
	{"created:*..2014-07-08", "2014-07-08 12:00:00", "2014-07-09 00:00:00"},
	{"created:2014-07-08 created:2014-07-10", "2014-07-08 01:00:00,2014-07-10 01:00:00", "2014-07-09 01:00:00"},
	{"created:<2014-07-08 created:>2014-07-10", "2014-07-07 01:00:00,2014-07-11 01:00:00", "2014-07-09 01:00:00"},
	{"created:<2014-07-10 created:>2014-07-08", "2014-07-09 01:00:00", "2014-07-07 01:00:00,2014-07-11 01:00:00"},
	{"-created:2014-07-08", "2014-07-09 00:00:00", "2014-07-08 09:00:00"},
	{"action:repo.* -action:repo.config", "repo.access", "repo.config.lock_anonymous_git_access"},
	{"ACTOR:Dependabot[bot]\u00a0\tactor:@mona ", "dependabot[bot],mona", "dependabot"},
	{`user:"mona"`, "mona", "hubot"},
	{"org:acme", "Acme", "acme-eu"},
	{`country:“cote d'ivoire” country:UK country:USA country:"Saint Kitts and Nevis" country:Türkiye`, "ci,gb,us,kn,tr", "ua"},
	{`country:Germany country:France country:Russia country:Serbia country:"United Kingdom" country:Yemen`,
		"de,fr,ru,rs,gb,ye", "dd"},
}

func TestExamples(t *testing.T) {
	t.Parallel()
	for _, example := range examples {
		parsed, err := query.Parse(example.query)
		if err != nil {
			t.Errorf("%s: %v", example.query, err)
			continue
		}
		field, _, _ := strings.Cut(strings.ToLower(strings.TrimPrefix(example.query, "-")), ":")
		for want, values := range map[bool]string{true: example.found, false: example.missed} {
			for value := range strings.SplitSeq(values, ",") {
				if parsed.Matches(entry(t, field, value)) != want {
					t.Errorf("%s on %q: want %v", example.query, value, want)
				}
			}
		}
	}
}

func TestQualifiersMustAllHold(t *testing.T) {
	t.Parallel()
	e := query.Entry{Action: "repo.access", Actor: "mona", Created: time.Date(2026, 1, 2, 0, 0, 0, 0, time.UTC)}
	for text, want := range map[string]bool{
		"": true,
		"action:repo actor:mona created:2026-01-02":  true,
		"action:repo actor:hubot created:2026-01-02": false,
		"action:repo actor:mona created:2026-01-03":  false,
		"user:mona": false,
	} {
		if parsed, err := query.Parse(text); err != nil || parsed.Matches(e) != want {
			t.Errorf("%q: error %v, want the match to be %v", text, err, want)
		}
	}
}

func TestErrorsPointAtTheFault(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"repo:our-repo":                  "`repo:our-repo` at character 1: name the repository with its owner",
		"actor:é acton:repo":             "`acton:repo` at character 9: no such qualifier: did you mean action?",
		"hashed_token:x":                 "use one of action, actor",
		"deleted":                        "no search by text",
		"-":                              "no search by text",
		"actor:a OR actor:b":             "`OR` at character 9: there are no operators",
		"actor: mona":                    "a value must follow the colon",
		`actor:""`:                       "a value must follow the colon",
		`actor:"Mona Lisa"`:              "no spaces",
		`actor:mo"na"`:                   "around the whole value",
		"actor:a,b":                      "repeat actor:",
		"actor:a\x1b[2J":                 `"actor:a\x1b[2J" at character 1: the value has a control character`,
		"repo:acme/*":                    "no pattern",
		"action:repo.":                   "a category or a full name",
		"operation:delete":               "use one of access",
		`org:a country:"United States`:   "character 7: the quote is never closed",
		"country:United States":          "`country:United` at character 1: no such country",
		"country:zz":                     "no such country",
		"created:2014-02-30":             `"2014-02-30" is not a date`,
		"created:>0001-01-01":            "is not a date",
		"created:2014-07-01..":           `"" is not a date`,
		"created:=>2014-07-08":           "=> is no comparison",
		"created:2014-07-31..2014-07-30": "ends before it starts",
		strings.Repeat("org:a ", 101):    "character 601: a query may have 100 terms at most",
	} {
		if _, err := query.Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: error %v, want %s", text, err, want)
		}
	}
}
