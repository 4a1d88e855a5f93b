package plan

import (
	"cmp"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/policy"
)

// NeedsAttention reports whether someone should act on a finding with the status. Only then does its severity count.
func (s Status) NeedsAttention() bool { return s == Drifted || s == Held || s == Unknown }

// weightOf is higher for what comes earlier in a list. It is 0 for no severity, so a plan without any keeps its order.
func weightOf(severity policy.Severity) int { return slices.Index(policy.Severities(), severity) + 1 }

func (c Change) weight() int { return weightOf(c.Severity) }

func (f Finding) weight() int { return weightOf(f.Urgency()) }

// Urgency is the finding's severity if it needs attention, and otherwise empty. A waiver of a grave control is not grave.
func (f Finding) Urgency() policy.Severity {
	if !f.Status.NeedsAttention() {
		return ""
	}
	return f.Severity
}

func byWeight[T interface{ weight() int }](a, b T) int { return cmp.Compare(b.weight(), a.weight()) }

// Severities counts things by their severity.
type Severities map[policy.Severity]int

// Add counts n things, unless they have no severity.
func (s *Severities) Add(severity policy.Severity, n int) {
	if severity == "" {
		return
	}
	if *s == nil {
		*s = Severities{}
	}
	(*s)[severity] += n
}

// Sentence returns "By severity: 1 critical, 353 low.", or "" if nothing was counted.
func (s Severities) Sentence() string {
	var counts []string
	for _, severity := range slices.Backward(policy.Severities()) {
		if n := s[severity]; n > 0 {
			counts = append(counts, prose.Number(n)+" "+string(severity))
		}
	}
	if counts == nil {
		return ""
	}
	return "By severity: " + strings.Join(counts, ", ") + "."
}

// severityNote ends the title of a change or a finding.
func severityNote(severity policy.Severity) string {
	if severity == "" {
		return ""
	}
	return " · " + string(severity) + " severity"
}
