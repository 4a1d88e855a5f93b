package explain

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
)

// markup is how one medium writes the parts of an answer. Each function makes its text safe.
type markup struct {
	heading, text, code func(string) string
	// bullet starts an item of a list.
	bullet string
}

// Text words the answer for a terminal.
func (a Answer) Text() string {
	plain := markup{heading: escape.Terminal, text: escape.Terminal, code: escape.Terminal, bullet: "  "}
	return strings.Join(a.lines(plain), "\n") + "\n"
}

const leftOut = "\n\n_The rest did not fit. The repository's page on the dashboard has it all._"

// Markdown words the answer for a comment, in limit bytes at most.
func (a Answer) Markdown(limit int) string {
	bold := func(text string) string { return "**" + escape.Markdown(text) + "**" }
	var out strings.Builder
	for _, line := range a.lines(markup{heading: bold, text: escape.Message, code: escape.Code, bullet: "- "}) {
		if out.Len()+len(line)+len(leftOut) >= limit {
			return strings.TrimSpace(out.String()) + leftOut
		}
		out.WriteString(line + "\n")
	}
	return strings.TrimSpace(out.String())
}

const longestText = 1000

// outline collects the lines of nested lists.
type outline struct {
	markup
	lines []string
}

func (o *outline) section(title string) { o.lines = append(o.lines, "", o.heading(title)) }

func (o *outline) item(depth int, format string, args ...any) {
	o.lines = append(o.lines, strings.Repeat("  ", depth)+o.bullet+fmt.Sprintf(format, args...))
}

func (o *outline) said(text string) string { return o.text(prose.Cut(text, longestText)) }

// line returns a position after a separator, or "" if the policy has none.
func (o *outline) line(separator string, p Position) string {
	if p.File == "" {
		return ""
	}
	return separator + o.code(p.Where())
}

func (a Answer) lines(m markup) []string {
	o := &outline{markup: m, lines: []string{m.heading(fmt.Sprintf("%s/%s: %s", a.Org, a.Repo, a.Status))}}
	// This comes first, so that a comment which is cut short still has it.
	if len(a.Unknown) > 0 {
		o.section("Not known")
	}
	for _, unknown := range a.Unknown {
		o.item(0, "%s", o.said(unknown))
	}
	o.section(strings.TrimSuffix("Rules in effect on "+a.Branch, " on "))
	for _, rule := range a.Rules {
		o.rule(rule)
	}
	if len(a.Rules) == 0 {
		o.item(0, "%s", a.NoRules())
	}
	if a.Evaluating != nil {
		o.item(0, "%s", o.said("These rulesets are in `evaluate`, and block nothing: "+strings.Join(a.Evaluating, ", ")+"."))
	}
	if a.Revision == 0 {
		o.section("Controls, compared with GitHub just now")
	} else {
		o.section(fmt.Sprintf("Controls, by revision %d of the policy", a.Revision))
	}
	for _, c := range a.Controls {
		o.control(c)
	}
	if len(a.Controls) == 0 {
		o.item(0, "%s", a.NoControls())
		return o.lines
	}
	o.section("Exceptions")
	o.item(0, "%s", o.said(a.Waivers))
	if entry := a.exampleEntry(); entry != "" {
		o.item(0, "An entry looks like this: %s", o.code(entry))
	}
	return o.lines
}

// exampleEntry returns an entry for the policy's `exceptions` that fits the repository, or "".
func (a Answer) exampleEntry() string {
	for _, c := range a.Controls {
		if c.Exception != nil && c.Exception.Entry != "" {
			return c.Exception.Entry
		}
	}
	return ""
}

func (o *outline) rule(rule Rule) {
	o.item(0, "%s", strings.TrimSuffix(o.code(rule.Type)+": "+rule.Meaning(), ": "))
	for _, setting := range rule.Settings {
		value := o.code(setting.Name + ": " + prose.Cut(setting.Value, longestText))
		o.item(1, "%s (%s%s)", value, o.said(strings.Join(setting.Sources, ", ")), o.line("; ", setting.Position))
	}
	for _, origin := range rule.Origins {
		way := "Ask " + o.said(strings.TrimSuffix(origin.Ask, ".")) + "."
		if origin.Exception != nil {
			way = "To lift it: " + o.code(origin.Exception.Comment)
		}
		o.item(1, "From %s: %s. %s", o.code(origin.Source), cmp.Or(o.line("", origin.Position), o.said(origin.Cause())), way)
		if who := origin.WhoMayBypass(); who != "" {
			o.item(2, "%s", o.said(who))
		}
	}
}

func (o *outline) control(c Control) {
	o.item(0, "%s: %s (%s%s)", o.code(c.Control), c.Status, c.Mode, o.line(", ", c.Position))
	o.item(1, "Because %s.", o.said(strings.TrimSuffix(c.Because, ".")))
	if c.Why != "" {
		o.item(1, "Why: %s", o.said(c.Why))
	}
	for _, note := range c.Notes {
		o.item(1, "%s", o.said(note))
	}
	o.item(1, "Ask: %s", o.said(c.Ask))
	if c.Exception != nil {
		o.item(1, "Exception: %s (%s)", o.code(c.Exception.Comment), o.said(c.Exception.Effect))
	}
}
