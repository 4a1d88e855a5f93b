package file

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/github"
)

// codeownersPlaces is in the order in which GitHub looks. It heeds only the first file that it finds.
var codeownersPlaces = []string{".github/CODEOWNERS", "CODEOWNERS", "docs/CODEOWNERS"}

func isCodeowners(path string) bool { return slices.Contains(codeownersPlaces, path) }

// placesOf returns the paths at which a file counts.
func placesOf(path string) []string {
	if isCodeowners(path) {
		return codeownersPlaces
	}
	return []string{path}
}

// hides reports whether GitHub prefers a CODEOWNERS at one path to that at another.
func hides(path, other string) bool {
	return isCodeowners(path) && slices.Index(codeownersPlaces, path) < slices.Index(codeownersPlaces, other)
}

// ownersError is a line of CODEOWNERS that GitHub skips.
type ownersError struct {
	// Message starts with a line such as "Unknown owner on line 3: make sure that…", and then quotes the file.
	Message string `json:"message"`
}

func (r repository) readOwnersErrors(ctx context.Context, commit string) ([]ownersError, error) {
	answer, err := github.Get[struct {
		Errors []ownersError `json:"errors"`
	}](ctx, r.client, r.Path()+github.Path("/codeowners/errors?ref=%s", commit))
	return answer.Errors, err
}

func ownersFindings(faults []ownersError, where, link string) []plan.Finding {
	if len(faults) == 0 {
		return nil
	}
	first, _, _ := strings.Cut(faults[0].Message, "\n")
	return []plan.Finding{{Status: plan.Drifted, Link: link, Message: fmt.Sprintf(
		"GitHub finds %s in %s, and skips such lines. It says: %.300s", prose.Count(len(faults), "error"), where, first)}}
}
