package escape_test

import (
	"bytes"
	"html"
	"regexp"
	"strings"
	"testing"

	"github.com/yuin/goldmark"
	"github.com/yuin/goldmark/extension"
	"pgregory.net/rapid"

	"github.com/plumbline-app/plumbline/internal/base/escape"
)

func TestOrdinaryTextIsLeftAlone(t *testing.T) {
	t.Parallel()
	for _, text := range []string{
		"default-branch", "ruleset/tags", "1.342s", "use_default is false: opt in (now).",
		"2026-01-02 15:04:05 UTC", "Größe 日本語 👩‍💻",
	} {
		for _, got := range []string{escape.Markdown(text), escape.Message(text), escape.Terminal(text), escape.CSV(text)} {
			if got != text {
				t.Errorf("%q became %q", text, got)
			}
		}
	}
}

func TestExamples(t *testing.T) {
	t.Parallel()
	for _, c := range [][2]string{
		{escape.Terminal("a\x1b[2J\r\n\u009b\u202eb\xff"), `a\x1b[2J\r\n\u009b\u202eb` + "\ufffd"},
		{escape.Lines("a\tb\r\nc\rd"), "a\tb\nc\\rd"},
		{escape.Markdown("\n  /plumbline apply"), `\/plumbline apply`},
		{escape.Message("Run `/plumbline apply`, *now*."), "Run `/plumbline apply`, \\*now\\*."},
		{escape.CSV("=1+1"), "'=1+1"},
		{escape.CSV("  @SUM(A1)"), "'  @SUM(A1)"},
		{escape.CSV("\t-2"), "'\t-2"},
		{escape.CSV("a;=1+1; b\n@c"), "a;'=1+1; b\n'@c"},
		{escape.CSV(""), ""},
		{escape.CSV("a\x1b[2J\u202e\r=b\nc"), `a\x1b[2J\u202e\r=b` + "\nc"},
		{string(escape.JSON([]byte("[\n\"é\u202e\u009b\x7f\"]"))), "[\n" + `"é\u202e\u009b\u007f"]`},
		{escape.Color(true).Paint(escape.Red, "\x1b[0m"), "\x1b[31m\\x1b[0m\x1b[0m"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

var (
	tags = regexp.MustCompile(`<[^>]*>`)
	code = regexp.MustCompile(`(?s)<code[^>]*>.*?</code>`)
	// live is what GitHub acts on in rendered text: mentions, references and emoji.
	live = regexp.MustCompile(`(?i)@\w|#\d|gh-\d|:(\w*[a-z]\w*|\d{3,}):`)
)

func hostileText() *rapid.Generator[string] {
	piece := rapid.SampledFrom([]string{
		"a", "1", " ", "    ", "\n", "\n\n", "\r", "\t", "\\", "`", "```", "*", "**", "_", "~~",
		"|", "#", "-", "---", "+", "=", ".", ")", "!",
		"[x](y)", "[^1]", "[ ]", "<b>", "<!--", ">", "&amp;", "&#64;", "@octocat", "#12", "GH-3",
		":smile:", ":100:", ":", "$", "/plumbline apply",
		"https://example.com", "www.example.com", "me@example.com", "\u202e", "\x1b",
	})
	return rapid.Map(rapid.SliceOfN(piece, 0, 8), func(pieces []string) string { return strings.Join(pieces, "") }).
		Filter(func(text string) bool { return strings.TrimSpace(text) != "" })
}

func render(t *rapid.T, markdown string) string {
	var out bytes.Buffer
	if err := goldmark.New(goldmark.WithExtensions(extension.GFM, extension.Footnote)).Convert([]byte(markdown), &out); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestHostileTextRendersAsText(t *testing.T) {
	t.Parallel()
	inCell := func(cell string) string { return "| h |\n|---|\n| " + cell + " |\n" }
	rapid.Check(t, func(t *rapid.T) {
		text := hostileText().Draw(t, "text")
		want := escape.Terminal(strings.TrimSpace(strings.NewReplacer("\r\n", " ", "\n", " ", "\t", " ").Replace(text)))
		for _, c := range []struct{ markdown, like, want string }{
			{escape.Markdown(text), "x", want},
			{"- " + escape.Markdown(text), "- x", want},
			{"## " + escape.Markdown(text), "## x", want},
			{escape.Code(text), "x", want},
			{escape.Message(text), "x", ""},
			{inCell(escape.Markdown(text)), inCell("x"), want},
			{inCell(escape.CodeCell(text)), inCell("x"), want},
			{inCell(escape.Message(text)), inCell("x"), ""},
			{escape.Block("", text) + "end", "```\nx\n```\nend", ""},
		} {
			page := render(t, c.markdown)
			outsideCode := code.ReplaceAllString(page, "")
			gotTags, wantTags := tags.FindAllString(outsideCode, -1), tags.FindAllString(code.ReplaceAllString(render(t, c.like), ""), -1)
			if strings.Join(gotTags, "") != strings.Join(wantTags, "") {
				t.Fatalf("%q has markup: %s", c.markdown, page)
			}
			if live.MatchString(html.UnescapeString(outsideCode)) || strings.HasPrefix(c.markdown, "/") {
				t.Fatalf("%q is live: %s", c.markdown, page)
			}
			seen := strings.ReplaceAll(html.UnescapeString(tags.ReplaceAllString(page, "")), "\u2060", "")
			if !strings.Contains(seen, c.want) {
				t.Fatalf("%q reads %q, want %q", c.markdown, seen, c.want)
			}
		}
	})
}
