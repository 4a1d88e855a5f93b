package appconfig

import (
	"errors"
	"strings"
	"testing"
)

func TestLogsSpellOutControlCharacters(t *testing.T) {
	t.Parallel()
	const text = "a\x1b[2J\u202e\u009b"
	for _, format := range []string{"text", "json"} {
		var out strings.Builder
		log := Config{logFormat: format}.Logger(&out)
		log.Warn().Str("repo", text).Strs("repos", []string{text}).Err(errors.New(text)).Msg(text)
		if got := out.String(); strings.ContainsAny(got, "\x1b\u202e\u009b") || strings.Count(got, `\u202e`) != 4 {
			t.Errorf("%s: %q", format, got)
		}
	}
}
