package command

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
)

func FuzzComment(f *testing.F) {
	for _, body := range []string{
		"/plumbline", "/plumbline apply org ruleset/main\r\n/Plumbline status", "/plumbline undo `C12`.",
		"/plumbline waive \"ruleset/a b\" for 2 hours, because: it is on fire", "/plumbline pause for 30m\n/plumbline approve w1",
		"> /plumbline apply\n\n```\n/plumbline apply\n```\n<!--\n/plumbline apply\n-->\n<pre>\n\n/plumbline apply\n</pre>",
		"/plumbline verify v1.0/a\n/plumbline audit actor:hubot\n-----Original Message-----\n/plumbline resume",
	} {
		f.Add(body)
	}
	for body := range bodies() {
		f.Add(body)
	}
	f.Fuzz(func(t *testing.T, body string) {
		lines := Lines(body)
		if len(lines) > mostLines+1 {
			t.Errorf("%d lines", len(lines))
		}
		for _, line := range lines {
			if utf8.RuneCountInString(line) > longestLine || strings.ContainsAny(line, "\r\n") {
				t.Errorf("not one short line: %q", line)
			}
			r, err := parse(line)
			if _, refused := errors.AsType[prose.Refusal](err); err != nil && (!refused || errors.Is(err, errUsage)) {
				t.Errorf("%q gets no answer that a person can use: %v", line, err)
			}
			if word, _, _ := strings.Cut(line, " "); err == nil && line != "" && r.verb.name != strings.ToLower(word) {
				t.Errorf("%q runs %s", line, r.verb.name)
			}
			// A search is always about the whole org, and has only that audience.
			unguarded := r.org && r.verb.whoForOrg == 0 && r.verb.name != "audit"
			if err == nil && (r.id < 0 || r.lasts < 0 || unguarded) {
				t.Errorf("%q is read as %+v", line, r)
			}
			if err == nil && r.verb.name == "waive" && (r.lasts == 0 || r.subject == "" || r.reason == "") {
				t.Errorf("%q is a waiver without its terms: %+v", line, r)
			}
		}

		unix := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(body)
		if got := Lines(strings.ReplaceAll(unix, "\n", "\r\n")); !slices.Equal(got, lines) {
			t.Errorf("with Windows line ends the commands are %q, not %q", got, lines)
		}
		// However a text is quoted, by a person or by the App, it holds no command.
		reply := "> " + strings.ReplaceAll(unix, "\n", "\n> ")
		for _, quoted := range []string{reply, escape.Block("", body), escape.Markdown(body), escape.Code(body)} {
			if got := Lines(quoted); len(got) > 0 {
				t.Errorf("%q runs %q", quoted, got)
			}
		}
	})
}
