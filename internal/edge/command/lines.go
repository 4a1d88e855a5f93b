package command

import (
	"bytes"
	"regexp"
	"strings"

	"github.com/yuin/goldmark/ast"
	"github.com/yuin/goldmark/parser"
	"github.com/yuin/goldmark/text"
	"github.com/yuin/goldmark/util"

	"github.com/plumbline-app/plumbline/internal/base/prose"
)

const (
	prefix = "/plumbline"
	// A comment may hold mostLines commands, each of longestLine characters.
	mostLines   = 5
	longestLine = 1000
)

var (
	commandLine = regexp.MustCompile(`(?i)^ {0,3}` + prefix + `(?:[\s\p{Z}]+(.*))?$`)
	// mailHistory starts the earlier messages under a reply, in mail programs that don't quote them.
	mailHistory = regexp.MustCompile(`(?im)^(-+ ?(original|forwarded) message ?-+ *$|_{10,}\n+From: |From: .*\n(Sent|Date): )`)
	quoteTag    = regexp.MustCompile(`(?i)<(/?)(blockquote|code|pre)[\s>]`)
	// deepNesting is a line that starts with dozens of quotes and lists within each other.
	deepNesting = regexp.MustCompile(`(?m)^((?:[ \t>*+-]|\d+[.)]){64})(?:[ \t>*+-]|\d+[.)])+`)
)

// Lines returns what follows "/plumbline" on each line that starts with it, leaving out what GitHub shows as a quote
// or as code, or hides. It stops at one more than a comment may hold.
func Lines(body string) []string {
	if !strings.Contains(strings.ToLower(body), prefix) {
		return nil
	}
	body = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "").Replace(body)
	if history := mailHistory.FindStringIndex(body); history != nil {
		body = body[:history[0]]
	}
	f := finder{source: []byte(tame(body))}
	markdown := parser.NewParser(parser.WithBlockParsers(parser.DefaultBlockParsers()...),
		parser.WithInlineParsers(util.Prioritized(parser.NewCodeSpanParser(), 100), util.Prioritized(parser.NewRawHTMLParser(), 400)))
	_ = ast.Walk(markdown.Parse(text.NewReader(f.source)), f.visit)
	return f.lines
}

// tame takes out the shapes that cost quadratic time to parse, where a text has far more of them than anyone writes.
func tame(body string) string {
	if strings.Count(body, "\\`") > 200 {
		body = strings.ReplaceAll(body, "\\`", "'")
	}
	return deepNesting.ReplaceAllString(body, "$1")
}

type finder struct {
	source []byte
	lines  []string
	// quoted counts the HTML quotes that are open, and next is where the first line not yet looked at can start.
	quoted, next int
}

func (f *finder) visit(node ast.Node, entering bool) (ast.WalkStatus, error) {
	if !entering {
		return ast.WalkContinue, nil
	}
	switch node := node.(type) {
	case *ast.Blockquote, *ast.CodeSpan:
		return ast.WalkSkipChildren, nil
	case *ast.HTMLBlock:
		f.countQuotes(append(node.Lines().Value(f.source), f.closure(node)...))
	case *ast.RawHTML:
		f.countQuotes(node.Segments.Value(f.source))
	case *ast.Text:
		f.take(node.Segment.Start)
	}
	if len(f.lines) > mostLines {
		return ast.WalkStop, nil
	}
	return ast.WalkContinue, nil
}

func (f *finder) closure(block *ast.HTMLBlock) []byte {
	if !block.HasClosure() {
		return nil
	}
	return block.ClosureLine.Value(f.source)
}

func (f *finder) countQuotes(html []byte) {
	for _, tag := range quoteTag.FindAllSubmatch(html, -1) {
		f.quoted = max(0, f.quoted+1-2*len(tag[1]))
	}
}

// take keeps the line on which some text starts, if that text begins a command.
func (f *finder) take(at int) {
	if f.quoted > 0 || at < f.next || !bytes.HasPrefix(f.source[at:], []byte("/")) {
		return
	}
	start := bytes.LastIndexByte(f.source[:at], '\n') + 1
	line, _, _ := bytes.Cut(f.source[start:], []byte("\n"))
	f.next = start + len(line)
	if match := commandLine.FindSubmatch(line); match != nil && at == start+bytes.IndexByte(line, '/') {
		f.lines = append(f.lines, prose.Cut(strings.Join(strings.Fields(string(match[1])), " "), longestLine))
	}
}
