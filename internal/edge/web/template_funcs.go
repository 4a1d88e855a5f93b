package web

import (
	"fmt"
	"html/template"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
)

// templateFuncs returns the functions with which templates put values into words. None returns HTML.
func templateFuncs() template.FuncMap {
	return template.FuncMap{
		"count": prose.Count, "number": prose.Number, "list": prose.List, "visible": escape.Terminal, "visibleLines": escape.Lines,
		"label": label, "when": when, "took": took, "spans": spans, "kind": kindOf, "name": nameOf,
		"stamp": func(t time.Time) string { return t.UTC().Format(time.RFC3339) },
		"clock": func(t time.Time) string { return t.UTC().Format(time.DateTime) + " UTC" },
	}
}

func label(status plan.Status) string {
	switch status {
	case plan.OK:
		return "In line"
	case "":
		return ""
	}
	return strings.ToUpper(string(status[:1])) + string(status[1:])
}

// when says how long ago, or how far ahead, a time is, and then the time itself.
func when(t time.Time) string {
	d, exact := time.Since(t), " ("+prose.Time(t)+")"
	var span string
	switch abs := d.Abs(); {
	case abs < time.Minute && d >= 0:
		return "just now" + exact
	case abs < 90*time.Minute:
		span = prose.Count(max(1, int(abs.Round(time.Minute).Minutes())), "minute")
	case abs < 48*time.Hour:
		span = prose.Count(int(abs.Round(time.Hour).Hours()), "hour")
	case abs < 45*day:
		span = fmt.Sprintf("%d days", abs.Round(day)/day)
	default:
		return "on " + prose.Time(t)
	}
	if d < 0 {
		return "in " + span + exact
	}
	return span + " ago" + exact
}

func took(ms int64) string {
	switch d := time.Duration(ms) * time.Millisecond; {
	case d < time.Second:
		return fmt.Sprintf("%d ms", ms)
	case d < time.Minute:
		return fmt.Sprintf("%.1f s", d.Seconds())
	case d < 2*time.Hour:
		return fmt.Sprintf("%.0f min", d.Minutes())
	default:
		return fmt.Sprintf("%.0f h", d.Hours())
	}
}

type span struct {
	Text string
	Code bool
}

// spans splits a message at its backticks.
func spans(message string) []span {
	parts := strings.Split(escape.Terminal(message), "`")
	if len(parts)%2 == 0 {
		return []span{{Text: escape.Terminal(message)}}
	}
	all := make([]span, len(parts))
	for i, part := range parts {
		all[i] = span{Text: part, Code: i%2 == 1}
	}
	return all
}

// kindOf and nameOf split "ruleset/main". A control such as "oidc" has only a name.
func kindOf(control string) string { return strings.TrimSuffix(control, nameOf(control)) }

func nameOf(control string) string { return control[strings.Index(control, "/")+1:] }
