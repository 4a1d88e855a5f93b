package policy

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/plumbline-app/plumbline/internal/shape"
)

// About is what a policy tells people about a control. It is kept apart from the control's item, so editing it changes
// nothing that Plumbline enforces. What is empty is not stated.
type About struct {
	// Why is the reason for the control, and Ask is whom to ask about it. Both are plain text, on one line.
	Why      string   `json:"why,omitempty"`
	Ask      string   `json:"ask,omitempty"`
	Severity Severity `json:"severity,omitempty"`
	// Satisfies has the ids of the requirements that the control serves, each once.
	Satisfies []string `json:"satisfies,omitempty"`
}

// Severity says how much it matters that a control is not met.
type Severity string

// The severities, from least to most.
const (
	SeverityLow      Severity = "low"
	SeverityMedium   Severity = "medium"
	SeverityHigh     Severity = "high"
	SeverityCritical Severity = "critical"
)

// Severities lists every severity, from least to most.
func Severities() []Severity {
	return []Severity{SeverityLow, SeverityMedium, SeverityHigh, SeverityCritical}
}

// Compare returns a number above zero if s is worse than other, and one below zero if other is. "" is less than low.
func (s Severity) Compare(other Severity) int {
	order := Severities()
	return cmp.Compare(slices.Index(order, s), slices.Index(order, other))
}

// Worst returns whichever of the two matters more.
func (s Severity) Worst(other Severity) Severity {
	if other.Compare(s) > 0 {
		return other
	}
	return s
}

var cleanRequirement = matching(`[^\p{C},]{1,100}`, "a requirement's id: write at most 100 characters; several go in a list")

func severityKey() shape.Shape {
	return shape.Enum("severity", string(SeverityLow), string(SeverityMedium), string(SeverityHigh), string(SeverityCritical))
}

func aboutKey() shape.Shape {
	return shape.Object("about",
		shape.Text("why").Cleaned(oneLine(maxWhy)).About(fmt.Sprintf("Why the control exists, in at most %d characters.", maxWhy)),
		shape.Text("ask").Cleaned(oneLine(maxAsk)).About(fmt.Sprintf("Whom to ask about it, in at most %d characters.", maxAsk)),
		severityKey().About("How much its findings matter. By default, that depends on the kind of control and on the setting."),
		shape.Text("satisfies").Cleaned(cleanRequirement).List().AtMost(maxSatisfies).
			About("The ids of the requirements that it serves, such as SOC2-CC8.1."),
	).About("Notes for people. Editing them starts no rollout.")
}

// oneLine joins the lines of a text, which a long sentence in YAML often has, and limits its length.
func oneLine(most int) func(string) (string, error) {
	return func(text string) (string, error) {
		text = strings.Join(strings.Fields(text), " ")
		if length := utf8.RuneCountInString(text); length > most {
			return "", fmt.Errorf("it has %d characters: write at most %d", length, most)
		}
		if strings.ContainsFunc(text, unicode.IsControl) {
			return "", fmt.Errorf("%s has a control character", quote(text))
		}
		return cleanFilled(text)
	}
}

// aboutOf returns what is stated about each control, by id.
func aboutOf(controls []control) map[string]About {
	var all map[string]About
	for _, c := range controls {
		if !c.has("about") {
			continue
		}
		stated := typed[About](c.get("about"))
		given := stated.Satisfies
		stated.Satisfies = nil
		for _, id := range given {
			if !slices.Contains(stated.Satisfies, id) {
				stated.Satisfies = append(stated.Satisfies, id)
			}
		}
		if all == nil {
			all = map[string]About{}
		}
		all[c.id] = stated
	}
	return all
}
