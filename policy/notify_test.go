package policy_test

import (
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/policy"
)

func TestRoutesAreReadAndChangeNoOrg(t *testing.T) {
	p := mustLoad(t, head+`notify:
  - {name: Security, url_secret: slack, on: [repair, policy], severity: high}
  - {name: siem, url_secret: SIEM_URL, format: json, signing_secret: SIEM_KEY}`)
	wantJSON(t, p.Notify, `[{"name": "security", "url_secret": "SLACK", "format": "slack",
		"on": ["repair", "policy"], "severity": "high"},
		{"name": "siem", "url_secret": "SIEM_URL", "signing_secret": "SIEM_KEY", "format": "json"}]`)
	wantJSON(t, p.Secrets(), `["SIEM_KEY", "SIEM_URL", "SLACK"]`)
	wantJSON(t, p.For("acme"), toJSON(t, mustLoad(t, head).For("acme")))
	for _, c := range []struct {
		event    policy.EventType
		severity policy.Severity
		want     bool
	}{{"repair", "high", true}, {"policy", "critical", true}, {"repair", "medium", false}, {"drift", "critical", false}} {
		if p.Notify[0].Takes(c.event, c.severity) != c.want || !p.Notify[1].Takes(c.event, c.severity) {
			t.Errorf("%+v is routed wrongly", c)
		}
	}
}

func TestErrorsInRoutes(t *testing.T) {
	wantOneProblem(t, false, map[string]string{
		"notify: [^{name: a}]":                                          "url_secret",
		"notify: [{name: a, url_secret: A, on: [^repairs]}]":            `"repair"`,
		"notify: [{name: a, url_secret: A, on: ^[]}]":                   "",
		"notify: [{name: a, url_secret: A, format: ^xml}]":              "json",
		"notify: [{name: a, url_secret: A, severity: ^grave}]":          "critical",
		"notify: [{name: ^a b, url_secret: A}]":                         "route's name",
		"notify: [{name: a, url_secret: A}, {name: ^A, url_secret: B}]": "",
		"overrides: [{orgs: [acme], ^notify: []}]":                      "top of the policy",
	})
}

func TestOnlyTheEntryFileOfTheCentralPolicyHasRoutes(t *testing.T) {
	const routes = "notify: [{name: a, url_secret: A}]"
	_, own := policy.LoadDelegated(files("version: 1\nrulesets: []\n" + routes))
	_, included := policy.Load(files(head+"include: [more.yml]", "more.yml", routes), "")
	if !strings.Contains(lines(own), "only the central policy") || !strings.Contains(lines(included), "entry file") {
		t.Errorf("got %s and %s", lines(own), lines(included))
	}
}

func TestAnAddressInARouteIsRefusedAndNotRepeated(t *testing.T) {
	for _, keys := range []string{"url_secret", "url_secret: A, url", "url_secret: A, signing_secret"} {
		_, problems := policy.Load(files(head+"notify: [{name: a, "+keys+`: "https://hooks.example/T0PSECRET"}]`), "")
		if text := lines(problems); !strings.Contains(text, "PLUMBLINE_SECRET_") || strings.Contains(text, "T0PSECRET") {
			t.Errorf("%s: got %s", keys, text)
		}
	}
}

func TestAnAddressInTheWrongPlaceIsNotRepeated(t *testing.T) {
	for _, routes := range []string{
		"URL", "[URL]", "[{name: URL, url_secret: A}]", "[{name: a, url_secret:URL}]", "[{name: a, url_secret: A, format: URL}]",
	} {
		text := head + "notify: " + strings.Replace(routes, "URL", "https://hooks.example/T0PSECRET", 1)
		_, problems := policy.Load(files(text), "")
		if got := toJSON(t, problems); len(problems) == 0 || strings.Contains(got, "T0PSECRET") {
			t.Errorf("%s: got %s", routes, got)
		}
	}
}
