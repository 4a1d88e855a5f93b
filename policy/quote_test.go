package policy_test

import (
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/policy"
)

func TestAnErrorQuotesItsLineUnlessThatMayHoldASecret(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{
		"mode: enfroce\n": "mode: enfroce",
		"actions:\r\n  enabled_repositoriez: all # ours\r\n":                              "  enabled_repositoriez: all # ours",
		"mode: enfroce # " + strings.Repeat("long ", 100):                                 "",
		"registries:\n- name: a\n  password: hunter2\n":                                   "",
		"registries:\n- name: a\n  api_key: hunter2\n":                                    "",
		"registries:\n- name: a\n  secret:\n    hunter-2!\n":                              "",
		"registries:\n- name: a\n  address: https://ci:hunter2@x.example\n":               "",
		"registries:\n- name: a\n  value: ghp_hunter2" + strings.Repeat("s3cr", 8) + "\n": "",
	} {
		_, problems := policy.Load(files(head+text), "")
		var quotes []string
		for _, p := range problems {
			quotes = append(quotes, p.Quote)
		}
		got := strings.Join(quotes, "")
		if len(problems) == 0 || strings.Contains(got, "hunter") || !strings.HasPrefix(text, "registries") && got != want {
			t.Errorf("%q quotes %q, want %q", text, quotes, want)
		}
	}
}
