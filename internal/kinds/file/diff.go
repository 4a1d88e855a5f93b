package file

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

const part = "pull request"

func (kind) Diff(s input, state *live) diffResult {
	if state == nil {
		return diffResult{PerRepo: s.Repo == nil, Skip: s.Repo != nil}
	}
	var result diffResult
	switch {
	case state.base.isEmpty:
		result.Findings = drifted("", "The repository is empty, so it lacks `%s`, and no pull request can be opened. "+
			"Push a first commit.", s.Spec.Path)
	case state.base.meets(s.Spec):
		result = diffInLine(s, state)
	default:
		result = diffAmiss(s, state)
	}
	if state.proposal.isOpen() {
		// Whatever becomes due while the pull request stays open is upkeep, and repairs nobody's tampering.
		result.Observed = "proposed"
	}
	return result
}

func drifted(link, format string, args ...any) []plan.Finding {
	return []plan.Finding{{Status: plan.Drifted, Message: fmt.Sprintf(format, args...), Link: link}}
}

func webPage(s input, suffix string) string {
	return s.Org.Web + github.Path("/%s/%s", s.Org.Login, s.Repo.Name) + suffix
}

// diffInLine withdraws a pull request that has become needless, unless a person has work in it.
func diffInLine(s input, state *live) diffResult {
	base, p := state.base, state.proposal
	result := diffResult{Findings: ownersFindings(state.faults, "`"+base.inEffect+"`", webPage(s, "/blob/HEAD/"+base.inEffect))}
	if p.isOpen() && p.isUntouched {
		result.Memory = s.Memory
		result.Changes = []plan.Change{{
			Action: plan.Delete, Part: part, Resource: s.Spec.Path,
			Before: control.JSON(offer{Path: s.Spec.Path, Blob: p.offered.Blob, Replaces: base.file.SHA}),
			Diff:   []plan.Difference{{Path: "state", Before: "open", After: "withdrawn"}},
		}}
	}
	return result
}

func diffAmiss(s input, state *live) diffResult {
	base, p := state.base, state.proposal
	want := offer{Path: s.Spec.Path, Blob: blobOf(s.Spec.Content), Replaces: base.file.SHA}
	var result diffResult
	if p.isOpen() || p.wasClosed() {
		// If someone has replaced all of Plumbline's commits, only the memory tells what they proposed.
		result.Memory.Proposed = cmp.Or(p.declined.Blob, p.offered.Blob, s.Memory.Proposed, want.Blob)
	}
	isOffered, rival := result.Memory.Proposed == want.Blob, rivalOf(s, base)
	switch {
	case base.obstacle != "":
		result.Findings = drifted("", "`%s` cannot be proposed here: %s.", want.Path, base.obstacle)
	case s.Spec.Source == "":
		result.Findings = drifted("", "`%s` is missing. Add it, or give the policy's entry a `source`.", want.Path)
	case hides(base.inEffect, want.Path):
		result.Findings = drifted("", "GitHub reads `%s` and ignores `%s`. Remove the first.", base.inEffect, want.Path)
	case rival != "":
		result.Findings = drifted("", "%s wants other content in `%s`. Select this repository in only one of them.", rival, want.Path)
	case p.wasClosed() && isOffered:
		result.Findings = drifted(p.pull.Link, "The pull request for `%s` was closed unmerged. Reopen it, or commit the file. "+
			"Plumbline opens another only when the source changes.", want.Path)
	case p.isOpen() && p.pull.Base.Ref != base.name:
		result.Findings = drifted(p.pull.Link, "Change the base of the pull request for `%s` to the default branch.", want.Path)
	case p.isOpen() && isOffered && (p.offered == want || !p.isUntouched):
		waits := plan.Finding{Status: plan.Pending, Link: p.pull.Link, Message: "A pull request for `" + want.Path + "` is open."}
		result.Findings = append(ownersFindings(state.faults, "the proposed `"+want.Path+"`", p.pull.Link), waits)
	case !p.isUntouched:
		result.Findings = drifted(webPage(s, "/tree/"+p.branch), "Someone has pushed to the branch `%s`, so Plumbline cannot propose "+
			"the present source there. Merge or move that work, and delete the branch.", p.branch)
	default:
		result.Changes = []plan.Change{proposing(s.Spec, state, want)}
		if !p.isOpen() {
			result.Effect = func(plan.Change) control.Effect { return control.Effect{Gains: control.EveryRepo} }
		}
	}
	return result
}

// proposing returns the change that opens the pull request, or updates it. It has the content's blob and not the content,
// because a change is stored for each repository.
func proposing(spec policy.File, state *live, want offer) plan.Change {
	change := plan.Change{Action: plan.Create, Part: part, Resource: want.Path, After: control.JSON(want)}
	difference := plan.Difference{Path: want.Path, After: fmt.Sprintf("%s (%.12s)", spec.Source, want.Blob)}
	if want.Replaces != "" {
		change.Action, difference.Before = plan.Update, "other content"
	}
	if p := state.proposal; p.isOpen() {
		change.Action, difference.Before = plan.Update, fmt.Sprintf("an earlier proposal (%.12s)", p.offered.Blob)
		change.Before = control.JSON(offer{Path: want.Path, Blob: p.offered.Blob, Replaces: want.Replaces})
	}
	change.Diff = []plan.Difference{difference}
	if hides(want.Path, state.base.inEffect) {
		change.Warnings = []string{fmt.Sprintf("Once this is merged, GitHub ignores `%s`.", state.base.inEffect)}
	}
	if isWorkflow(want.Path) {
		change.Warnings = []string{"A workflow that runs on `push` or `pull_request` starts as soon as it is proposed, " +
			"with the repository's secrets, and before anyone there has reviewed it."}
	}
	return change
}

// rivalOf names another control that would put other content on the same branch.
func rivalOf(s input, base defaultBranch) string {
	for _, other := range s.Policy.Files {
		id := name + "/" + other.Name
		differs := other.Source != "" && strings.EqualFold(other.Path, s.Spec.Path) && other.Content != s.Spec.Content
		isContent := other.When == policy.FileMissing && base.inEffect != ""
		if !differs || isContent || !s.YieldsTo(id, other.Mode) {
			continue
		}
		if selected, err := s.Repo.In(other.Repos); selected || err != nil {
			return id
		}
	}
	return ""
}
