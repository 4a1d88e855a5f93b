package github

import (
	"strings"
	"testing"
)

func TestPathKeepsTextAsText(t *testing.T) {
	t.Parallel()
	type login string
	path := Path("/orgs/%s/things/%d/%s?q=%s", login("a/b?c#d"), 5, "sha256:0 %", "x&y=+ z")
	f := serve(t, Options{}, fine)
	succeeds(t, f.org.Send(t.Context(), "GET", path, nil))
	f.saw(t, "GET /orgs/a%2Fb%3Fc%23d/things/5/sha256:0%20%25?q=x%26y%3D%2B+z")
}

func TestParseURL(t *testing.T) {
	t.Parallel()
	for want, addresses := range map[Host][]string{
		{"https://github.com", "https://api.github.com", false}: {
			"github.com", " https://API.github.com:443/ ", "https://www.github.com",
		},
		{"https://acme.ghe.com", "https://api.acme.ghe.com", false}: {"https://acme.ghe.com/", "api.acme.ghe.com"},
		{"https://api.acme.example", "https://api.acme.example/api/v3", true}: {
			"api.acme.example", "https://api.acme.example/api/v3/",
		},
		{"https://notghe.com:8443", "https://notghe.com:8443/api/v3", true}:       {"notghe.com:8443"},
		{"https://github.com.example", "https://github.com.example/api/v3", true}: {"github.com.example"},
		{"http://[::1]:9", "http://[::1]:9/api/v3", true}:                         {"http://[::1]:9"},
	} {
		for _, address := range addresses {
			if got, err := ParseURL(address); got != want || err != nil {
				t.Errorf("%q gave %v, %v", address, got, err)
			}
		}
	}
	for address, want := range map[string]string{
		"":                           "not a web address",
		"ssh://github.com":           "not a web address",
		"http://git.acme.example":    "use https://git.acme.example",
		"https://github.com/acme":    "use https://github.com",
		"https://me:hush@github.com": "password",
	} {
		if _, err := ParseURL(address); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%q gave %v, want %q", address, err, want)
		}
	}
}
