package progress

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/reconcile/stages"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	longestSentence = 600
	longestCell     = 150
	leftOut         = "\n_The rest did not fit. `plumbline rollout` shows it all._\n"
)

// Markdown words rollouts in limit bytes at most.
func Markdown(rollouts []Rollout, limit int) string {
	var out strings.Builder
	for _, r := range rollouts {
		for _, line := range r.lines() {
			if out.Len()+len(line)+len(leftOut) >= limit {
				return out.String() + leftOut
			}
			out.WriteString(line + "\n")
		}
	}
	return out.String()
}

func (r Rollout) lines() []string {
	var controls []string
	for _, id := range r.Controls {
		controls = append(controls, escape.Code(prose.Cut(id, longestCell)))
	}
	head := fmt.Sprintf("\n**Revision %d** changes %s. %s %s", r.Revision, cmp.Or(prose.List(controls, shownNames), "some controls"),
		sentence(r.Summary), r.Advice("/plumbline"))
	lines := []string{strings.TrimRight(head, " "), "\n| Stage | Adds | Terms | State |\n|---|---|---|---|"}
	for _, stage := range r.Stages {
		lines = append(lines, row(stage.Name, stage.Adds, stage.Terms, stage.State))
	}
	lines = append(lines, "")
	for _, stage := range r.Stages {
		if stage.Note != "" {
			lines = append(lines, "- The stage "+escape.Code(stage.Name)+": "+sentence(stage.Note))
		}
	}
	// Where room runs out, the orgs with something to say are the ones to keep.
	var quiet []string
	for _, org := range r.Orgs {
		line := "- Reached in " + escape.Code(org.Org) + ": " + org.Reached + "."
		if org.Note == "" && org.BlockedPushes() == "" {
			quiet = append(quiet, line)
			continue
		}
		if org.Note != "" {
			line += " Not in line: " + sentence(strings.TrimSuffix(org.Note, ".")) + "."
		}
		if org.BlockedPushes() != "" {
			line += " The staged rules failed " + sentence(org.BlockedPushes()) + "."
		}
		lines = append(lines, line)
	}
	return slices.Concat(lines, quiet)
}

// Preview lists the stages that a change would go through.
func Preview(rollout policy.Rollout) string {
	lines := []string{
		"\n### Stages\n\nAfter the merge, the change goes out in this order. Taking access away, and new orgs and repositories, " +
			"do not wait.\n\n| Stage | Adds | Terms |\n|---|---|---|",
	}
	for _, stage := range rollout.Stages {
		lines = append(lines, row(stage.Name, adds(stage, true), terms(stage)))
	}
	if end := (stages.Rollout{Stages: rollout.Stages, Stage: len(rollout.Stages) - 1}); !end.Current().IsEverything() {
		lines = append(lines, row(end.Next().Name, "all that is left", ""))
	}
	return strings.Join(lines, "\n") + "\n"
}

func row(cells ...string) string {
	for i, cell := range cells {
		cells[i] = escape.Markdown(prose.Cut(cell, longestCell))
	}
	return "| " + strings.Join(cells, " | ") + " |"
}

func sentence(text string) string { return escape.Message(prose.Cut(text, longestSentence)) }
