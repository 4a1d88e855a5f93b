package policy

import (
	"strings"
	"testing"
)

func TestDurationsInWords(t *testing.T) {
	for text, want := range map[string]string{
		"1h30m": "1h30m", "2 hours": "2h", "2hrs": "2h", " 2\u00a0H ": "2h", "30 Minutes": "30m", "30 MIN": "30m",
		"1h 30m": "1h30m",
		"a week": "7d", "two days": "2d", "an hour and 30 minutes": "1h30m", "1 day, 2 hours, and 5 secs": "1d2h5s",
	} {
		if got, err := ParseDuration(text); err != nil || Duration(got).String() != want {
			t.Errorf("%q: got %v and %v, want %s", text, got, err, want)
		}
	}
	for want, texts := range map[string][]string{
		"not a duration": {
			"", "2", "hours", "6M", "6 M", "6 months", "1 year", "1.5 hours", "1,5 hours", "half an hour", "an hour and a half",
			"-2 hours", "2 hours and", "twenty one days", "a few days", "1 000 days", "500ms",
		},
		"too long":   {"99999999999999999999 days", "15000 weeks and 15000 weeks"},
		"above zero": {"0 hours"},
	} {
		for _, text := range texts {
			if got, err := ParseDuration(text); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%q: got %v and %v, want %q", text, got, err, want)
			}
		}
	}
}
