package file

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

// Git's modes.
const (
	modeFile       = "100644"
	modeExecutable = "100755"
	modeLink       = "120000"
)

// repository is the way to one repository's files and pull requests.
type repository struct {
	client *github.Client
	control.Target
}

// entry is a file, a directory or a submodule in a tree. It is blank if there is none.
type entry struct {
	Name string `json:"path"`
	Mode string `json:"mode"`
	Type string `json:"type"`
	SHA  string `json:"sha"`
}

// gitObject is GitHub's answer with a commit or a tree, or a reference to one.
type gitObject struct {
	SHA string `json:"sha"`
}

// defaultBranch is what a repository's default branch has of one file.
type defaultBranch struct {
	isEmpty    bool
	name, head string
	file       entry
	// obstacle says why no pull request can put the file in its place.
	obstacle string
	// inEffect is where GitHub finds the file, or "". For CODEOWNERS that may be another path.
	inEffect string
}

func (b defaultBranch) meets(spec policy.File) bool {
	if spec.When == policy.FileMissing {
		return b.inEffect != ""
	}
	return b.inEffect == spec.Path && b.file.SHA == blobOf(spec.Content)
}

func (r repository) readDefaultBranch(ctx context.Context, filePath string) (defaultBranch, error) {
	// The name is read afresh, since a stale one would aim a pull request at the wrong branch.
	about, err := github.Get[struct {
		DefaultBranch string `json:"default_branch"`
	}](ctx, r.client, r.Path())
	if err != nil {
		return defaultBranch{}, err
	}
	base := defaultBranch{name: about.DefaultBranch}
	base.head, err = r.readTip(ctx, base.name)
	if refusal, is := errors.AsType[*github.Error](err); is && refusal.Status == http.StatusConflict {
		return defaultBranch{isEmpty: true}, nil
	}
	if err != nil {
		return base, err
	}
	base.file, base.obstacle, err = r.find(ctx, base.head, filePath)
	if err != nil {
		return base, err
	}
	for _, place := range placesOf(filePath) {
		found := base.file
		if place != filePath {
			found, _, err = r.find(ctx, base.head, place)
		}
		if found.Type == "blob" || err != nil {
			base.inEffect = place
			break
		}
	}
	return base, err
}

func (r repository) readTip(ctx context.Context, branch string) (string, error) {
	segments := strings.ReplaceAll(url.PathEscape(branch), "%2F", "/")
	ref, err := github.Get[struct {
		Object gitObject `json:"object"`
	}](ctx, r.client, r.Path()+"/git/ref/heads/"+segments)
	return ref.Object.SHA, err
}

// find goes down one tree at a time. So a file is missing only if its directory's list lacks it, and never because of a 404.
func (r repository) find(ctx context.Context, commit, filePath string) (found entry, obstacle string, err error) {
	found, reached := entry{Type: "tree", SHA: commit}, ""
	for segment := range strings.SplitSeq(filePath, "/") {
		if found.Type != "tree" {
			return entry{}, fmt.Sprintf("`%s` is no directory", reached), nil
		}
		entries, err := r.readTree(ctx, found.SHA)
		if err != nil {
			return entry{}, "", err
		}
		exact := slices.IndexFunc(entries, func(e entry) bool { return e.Name == segment })
		similar := slices.IndexFunc(entries, func(e entry) bool { return strings.EqualFold(e.Name, segment) })
		switch {
		case similar < 0:
			return entry{}, "", nil
		case exact < 0:
			// macOS and Windows cannot check out both.
			return entry{}, fmt.Sprintf("`%s` differs from it only in letter case", path.Join(reached, entries[similar].Name)), nil
		}
		found, reached = entries[exact], path.Join(reached, segment)
	}
	if found.Type != "blob" || found.Mode == modeLink {
		obstacle = "a directory, a submodule or a symbolic link is in its place"
	}
	return found, obstacle, nil
}

func (r repository) readTree(ctx context.Context, sha string) ([]entry, error) {
	tree, err := github.Get[struct {
		Entries   []entry `json:"tree"`
		Truncated bool    `json:"truncated"`
	}](ctx, r.client, r.Path()+github.Path("/git/trees/%s", sha))
	if err == nil && (tree.Truncated || tree.Entries == nil) {
		err = &control.Problem{Status: plan.Unknown, Message: "GitHub does not list all of a directory on the way to the file."}
	}
	return tree.Entries, err
}
