package file

import (
	"fmt"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github/facts"
	"github.com/plumbline-app/plumbline/policy"
)

const ownersSelection facts.Selection = "codeowners { errors { message } }"

// blobSelection quotes the path as JSON does, which GraphQL reads alike.
func blobSelection(path string) facts.Selection {
	return facts.Selection(fmt.Sprintf("object(expression: %s) { ... on Blob { oid } }", control.JSON("HEAD:"+path)))
}

// Selections implements [control.BatchReader].
func (kind) Selections(spec policy.File, granted map[string]string) (selections []facts.Selection) {
	if granted["contents"] == "" {
		return nil
	}
	for _, place := range shownPlaces(spec) {
		selections = append(selections, blobSelection(place))
	}
	if len(selections) > 0 && isCodeowners(spec.Path) {
		selections = append(selections, ownersSelection)
	}
	return selections
}

// shownPlaces returns where a batch may find the file in line. It cannot prove that a file is absent, and so not that
// no other CODEOWNERS hides the one whose content matters.
func shownPlaces(spec policy.File) []string {
	switch {
	case spec.When == policy.FileMissing:
		return placesOf(spec.Path)
	case hides(codeownersPlaces[0], spec.Path):
		return nil
	}
	return []string{spec.Path}
}

// FromBatch implements [control.BatchReader].
func (kind) FromBatch(s input, shown facts.Repo) (*live, time.Duration) {
	selected, _ := s.Repo.In(s.Spec.Repos)
	owners, _ := facts.Get[struct{ Errors []ownersError }](shown, ownersSelection)
	hasValidOwners := owners.Errors != nil && len(owners.Errors) == 0
	if !selected || s.Memory.Proposed != "" || isCodeowners(s.Spec.Path) && !hasValidOwners {
		return nil, 0
	}
	for _, place := range shownPlaces(s.Spec) {
		blob, _ := facts.Get[struct{ OID string }](shown, blobSelection(place))
		if base := (defaultBranch{inEffect: place, file: entry{SHA: blob.OID}}); blob.OID != "" && base.meets(s.Spec) {
			return &live{base: base}, control.TrustShown
		}
	}
	return nil, 0
}
