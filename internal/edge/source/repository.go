package source

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/github/gitfs"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const scheme = "github:"

var locationForm = regexp.MustCompile(`^` + scheme + `([\w-]+)/([\w.-]+?)(?:\.git)?(?:/(.*))?$`)

// location is a POLICY setting that names a repository.
type location struct{ owner, repo, dir string }

func parseLocation(setting string) (location, error) {
	if parts := locationForm.FindStringSubmatch(setting); parts != nil && fs.ValidPath(path.Clean(parts[3])) {
		return location{parts[1], parts[2], path.Clean(parts[3])}, nil
	}
	return location{}, fmt.Errorf("the policy %q is not of the form github:OWNER/REPO or github:OWNER/REPO/DIR", setting)
}

func (l location) String() string { return l.owner + "/" + l.repo }
func (l location) pin() string    { return "repo:" + l.String() }

// repoState is what a server knows of the policy's repository. It is blank while the policy is not in one.
type repoState struct {
	Setting      string `json:"setting"`
	Installation int64  `json:"installation,omitempty"`
	OwnerID      int64  `json:"owner_id,omitempty"`
	RepoID       int64  `json:"repo_id,omitempty"`

	Trail gitfs.Trail `json:"trail,omitempty"`
	// InForce is the digest of the policy that was in force once the tip had been read, and Fault why the tip's is not.
	InForce string `json:"in_force,omitempty"`
	Fault   string `json:"fault,omitempty"`
}

const repoStateNote store.Note[repoState] = "policy_home"

// Repository is the policy's repository, as GitHub describes it now.
type Repository struct {
	gitfs.Repo
	// Dir is the policy's directory in it.
	Dir string

	source       *Source
	location     location
	installation int64
}

// IsPolicyRepo reports whether the server takes its policy from a repository. It sends no request.
func IsPolicyRepo(ctx context.Context, q store.Queries, repo int64) (bool, error) {
	known, err := repoStateNote.Get(ctx, q, store.App)
	return repo != 0 && known.RepoID == repo, err
}

// IsPolicyRoot is [IsPolicyRepo] for a policy at the top of the repository.
func IsPolicyRoot(ctx context.Context, q store.Queries, repo int64) (bool, error) {
	known, err := repoStateNote.Get(ctx, q, store.App)
	at, _ := parseLocation(known.Setting)
	return known.RepoID == repo && at.dir == ".", err
}

// ErrNoRepository means that the server's policy is not in a repository.
var ErrNoRepository = errors.New("the policy is not kept in a repository")

// Open reads the repository that the server takes its policy from.
func (s *Source) Open(ctx context.Context) (Repository, error) {
	known, err := repoStateNote.Get(ctx, s.Store.Queries, store.App)
	if err != nil {
		return Repository{}, err
	}
	if known.Setting == "" {
		return Repository{}, ErrNoRepository
	}
	return s.open(ctx, known.Setting)
}

// open follows the repository that first had the name, through renames but not to another owner.
func (s *Source) open(ctx context.Context, setting string) (r Repository, err error) {
	if r.location, err = parseLocation(setting); err != nil {
		return r, err
	}
	r.source, r.Dir = s, r.location.dir
	pinned, err := s.Store.Pinned(ctx, r.location.pin())
	if err != nil {
		return r, err
	}
	known, err := repoStateNote.Get(ctx, s.Store.Queries, store.App)
	if err != nil {
		return r, err
	}
	if known.RepoID != pinned {
		known = repoState{}
	}
	err = r.find(ctx, known.Installation, pinned)
	moved := err == nil && r.Owner.ID != known.OwnerID &&
		(known.OwnerID != 0 || !strings.EqualFold(r.Owner.Login, r.location.owner))
	switch {
	case moved:
		return r, fmt.Errorf("the policy's repository %s has another owner now, %s: if that is right, name it so in "+
			"PLUMBLINE_POLICY or, where the name is the same, run `plumbline unpin %s`", r.location, r.Owner.Login, r.location.pin())
	case isOutOfReach(err) && pinned != 0:
		return r, fmt.Errorf("the repository that was %s cannot be seen any more: give Plumbline access to it again or, to take "+
			"the policy from a new one of that name, run `plumbline unpin %s`", r.location, r.location.pin())
	case isOutOfReach(err):
		return r, fmt.Errorf("the policy's repository %s cannot be seen: "+
			"check its name, and that the App is installed on it or the token covers it", r.location)
	}
	return r, err
}

func (r *Repository) find(ctx context.Context, installation, id int64) (err error) {
	at := r.location
	if r.source.App == nil {
		r.Repo, err = gitfs.Find(ctx, r.source.Token, at.owner, at.repo, id)
		return err
	}
	r.installation = installation
	if installation != 0 {
		r.Repo, err = gitfs.Find(ctx, r.source.App.Installation(installation), at.owner, at.repo, id)
		if !isOutOfReach(err) {
			return err
		}
	}
	found, err := github.Get[struct {
		ID int64 `json:"id"`
	}](ctx, r.source.App.Client(), github.Path("/repos/%s/%s/installation", at.owner, at.repo))
	r.installation = found.ID
	if err == nil {
		r.Repo, err = gitfs.Find(ctx, r.source.App.Installation(found.ID), at.owner, at.repo, id)
	}
	return err
}

func isOutOfReach(err error) bool {
	return github.IsNotFound(err) || github.IsUninstalled(err) || github.IsSuspended(err)
}

// Reading is the policy at one commit. Policy is nil if it has errors.
type Reading struct {
	Policy   *policy.Policy
	Problems policy.Problems
	Files    *gitfs.FS
	// LastModes is filled in by [Repository.ReadBetween].
	LastModes revision.LastModes
	commit    string
	// pull led to this policy from the one whose digest is pullBase.
	pull     *store.PullRequest
	pullBase string
}

// Read reads the policy at a commit. An error means that it could not be read, not that it is bad.
func (r Repository) Read(ctx context.Context, commit string) (Reading, error) {
	reading := Reading{Files: r.At(ctx, commit, r.Dir), commit: commit}
	reading.Policy, reading.Problems = policy.Load(reading.Files, "")
	return reading, r.explain(reading.Files.Err())
}

func (r Repository) tip(ctx context.Context) (string, error) {
	commit, err := r.Tip(ctx)
	return commit, r.explain(err)
}

func (r Repository) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case github.IsForbidden(err):
		return fmt.Errorf("read the policy in %s, which takes the permission `contents: read`: %w", r.location, err)
	}
	return fmt.Errorf("read the policy in %s: %w", r.location, err)
}

// prepare reads the policy at a commit, and what has to be known of the commits before it to put it in force.
func (r Repository) prepare(ctx context.Context, commit string) (Reading, error) {
	reading, err := r.Read(ctx, commit)
	if err == nil && reading.Policy != nil {
		err = r.ReadBetween(ctx, &reading, commit)
	}
	if err == nil && reading.Policy != nil {
		// Only the evidence shows the pull request, so the policy does not wait for a read that fails.
		if err := r.findPull(ctx, &reading); err != nil {
			r.source.Log.Warn().Err(err).Msg("cannot tell which pull request changed the policy; the evidence will not name one")
		}
	}
	return reading, err
}

func (r Repository) toLoaded(reading Reading) (revision.LoadedPolicy, policy.Problems, error) {
	problems := slices.Clone(reading.Problems)
	for i := range problems {
		problems[i].File = path.Join(r.Dir, problems[i].File)
	}
	made, warnings, err := loadedFrom(r.sourceAt(reading.commit), reading.Policy, problems)
	made.LastModes, made.Pull, made.PullBase = reading.LastModes, reading.pull, reading.pullBase
	made.Pin = store.Pin{Name: r.location.pin(), ID: r.ID}
	return made, warnings, err
}

func (s *Source) loadRepository(ctx context.Context) (revision.LoadedPolicy, policy.Problems, error) {
	var commit string
	var reading Reading
	r, err := s.open(ctx, s.Setting)
	if err == nil {
		commit, err = r.tip(ctx)
	}
	if err == nil {
		reading, err = r.prepare(ctx, commit)
	}
	if err != nil {
		return revision.LoadedPolicy{}, nil, err
	}
	return r.toLoaded(reading)
}
