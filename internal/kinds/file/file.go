// Package file is the control that wants a file on the default branch of each repository, and proposes it in a pull request.
package file

import (
	"context"
	"crypto/sha1" //nolint:gosec // Git names its objects by SHA-1.
	"fmt"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

const name = "file"

// memory spares a repository that has its file the search for a pull request. All else is read from GitHub, so that
// losing the database opens no pull request twice.
type memory struct {
	// Proposed is the blob of a pull request that has been neither merged nor withdrawn.
	Proposed string `json:"proposed,omitempty"`
}

type (
	input      = control.Input[policy.File, memory]
	diffResult = control.Result[memory]
	applied    = control.Applied[memory, *live]
)

// live is nil in the org, and for a repository that is not selected.
type live struct {
	base defaultBranch
	// proposal is blank unless there was a reason to read it.
	proposal proposal
	// faults are GitHub's errors for CODEOWNERS: on the default branch if that is in line, and otherwise in the pull request.
	faults []ownersError
}

type kind struct{}

// Driver returns the kind.
func Driver() control.Driver { return control.Drive(kind{}) }

func (kind) Describe() control.Descriptor {
	// The audit log has no entry for a change to a file, so only a push names who made one.
	return control.Descriptor{
		Name: name, PendingIsDrift: true, Severity: policy.SeverityMedium,
		Events: []control.Event{
			{Name: "push", RouteBySpecs: routePush, IfMissing: "a changed file is found only by the next sweep"},
			{Name: "pull_request", RouteBySpecs: routePull, IfMissing: "a closed pull request is found only by the next sweep"},
		},
	}
}

func (kind) Declared(org *policy.Org) (all []control.Declared[policy.File]) {
	for _, spec := range org.Files {
		all = append(all, control.Declared[policy.File]{
			ID: name + "/" + spec.Name, Mode: spec.Mode, Spec: spec, Needs: control.WithSelector(needs(spec), spec.Repos),
		})
	}
	return all
}

func needs(spec policy.File) map[string]string {
	if spec.Source == "" {
		return map[string]string{"metadata": "read", "contents": "read"}
	}
	level := control.Access(spec.Mode, "write")
	all := map[string]string{"metadata": "read", "contents": level, "pull_requests": level}
	if spec.Mode.Writes() && isWorkflow(spec.Path) {
		all["workflows"] = "write"
	}
	return all
}

func isWorkflow(path string) bool { return strings.HasPrefix(path, ".github/workflows/") }

func (kind) Covers(spec policy.File, repo control.Repo) (bool, error) { return repo.In(spec.Repos) }

func (kind) Weakens(before, after policy.File) []string {
	return control.Relaxed(before, after, map[string]control.Looser{
		"path":    control.Changed,
		"when":    func(had, has any) bool { return had != has && has == string(policy.FileMissing) },
		"content": func(_, _ any) bool { return false },
	})
}

func (kind) Read(ctx context.Context, clients *control.Clients, s input) (*live, error) {
	if s.Repo == nil {
		return nil, nil
	}
	if selected, err := s.Repo.In(s.Spec.Repos); !selected {
		return nil, err
	}
	repo := repository{clients.GitHub, s.Target}
	base, err := repo.readDefaultBranch(ctx, s.Spec.Path)
	state := &live{base: base}
	if err != nil || base.isEmpty {
		return state, err
	}
	isInLine := base.meets(s.Spec)
	if s.Spec.Source != "" && (!isInLine || s.Memory.Proposed != "") {
		state.proposal, err = repo.readProposal(ctx, base, s.Spec.Path)
	}
	switch {
	case err != nil || !isCodeowners(s.Spec.Path):
	case isInLine:
		state.faults, err = repo.readOwnersErrors(ctx, base.head)
	case state.proposal.isOpen() && state.proposal.isUntouched:
		state.faults, err = repo.readOwnersErrors(ctx, state.proposal.tip)
	}
	return state, err
}

// blobOf returns Git's name for a file's content, by which files are compared without being downloaded.
func blobOf(content string) string {
	return fmt.Sprintf("%x", sha1.Sum(fmt.Appendf(nil, "blob %d\x00%s", len(content), content))) //nolint:gosec // As above.
}
