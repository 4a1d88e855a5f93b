package selftest

import (
	"context"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/control/scratch"
	"github.com/plumbline-app/plumbline/internal/github"
)

// mostRepos is the most repositories that an org may have and still count as a scratch org.
const mostRepos = 5

var plainName = regexp.MustCompile(`^[\w.-]{1,100}$`)

type listedRepo struct {
	ID         int64  `json:"id"`
	Name       string `json:"name"`
	Visibility string `json:"visibility"`
	Archived   bool   `json:"archived"`
}

// findScratch finds the org and the repository, and refuses those that may be in real use.
func (t *Test) findScratch(ctx context.Context) error {
	app, transport := t.config.App, t.config.Transport
	org, name := transport.org, transport.repo
	if !plainName.MatchString(org) || !plainName.MatchString(name) {
		return fmt.Errorf("--org and --repo each take one name as GitHub has it, and not %q and %q", org, name)
	}
	installation, err := github.Get[struct {
		ID          int64             `json:"id"`
		Selection   string            `json:"repository_selection"`
		Permissions map[string]string `json:"permissions"`
		SuspendedAt *time.Time        `json:"suspended_at"`
		Account     struct {
			ID    int64  `json:"id"`
			Login string `json:"login"`
		} `json:"account"`
	}](ctx, app.Client(), github.Path("/orgs/%s/installation", org))
	switch {
	case github.IsUnauthorized(err):
		return fmt.Errorf("GitHub does not accept the App's credentials: check PLUMBLINE_APP_ID and PLUMBLINE_PRIVATE_KEY: %w", err)
	case github.IsNotFound(err) || err == nil && !strings.EqualFold(installation.Account.Login, org):
		return fmt.Errorf("the App is not installed on an organization called %s: install it there, on all repositories", org)
	case err != nil:
		return err
	case installation.SuspendedAt != nil:
		return fmt.Errorf("the App is suspended in %s", org)
	case installation.Selection != "all":
		return fmt.Errorf("the App sees only some repositories of %s, so it cannot tell that this is a scratch organization: "+
			"install it on all of them", org)
	}
	transport.allowTokens(installation.ID)
	t.orgID = installation.Account.ID
	t.org = scratch.Org{
		GitHub: app.Installation(installation.ID), Login: installation.Account.Login, AppID: app.ID(),
		Granted: installation.Permissions, LastStatus: transport.lastStatus,
		OnMake: func(path string) { t.justMade = append(t.justMade, path) },
	}
	repo, err := t.findRepo(ctx, name)
	if err != nil {
		return err
	}
	t.org.Repo, t.org.RepoID = repo.Name, repo.ID
	about, err := t.org.Object(ctx, "GET {org}", "")
	t.about = Setup{
		Server: app.Host().Server, Plan: scratch.Text(about["plan.name"]), Visibility: repo.Visibility,
		Permissions: installation.Permissions,
	}
	return err
}

func (t *Test) findRepo(ctx context.Context, name string) (listedRepo, error) {
	org := t.org.Login
	repos, _, err := github.Page[listedRepo](ctx, t.org.GitHub, "/installation/repositories", "repositories")
	if err != nil {
		return listedRepo{}, fmt.Errorf("list the repositories of %s: %w", org, err)
	}
	if len(repos) > mostRepos {
		return listedRepo{}, fmt.Errorf("%s has more than %d repositories, so it may be in real use: "+
			"run the selftest in an organization that was made for it", org, mostRepos)
	}
	var found listedRepo
	for _, repo := range repos {
		switch {
		case scratch.Owns(repo.Name):
			// A sample that must reach no repository selects this name.
			return repo, fmt.Errorf("%s/%s has the name that the selftest keeps for its own things: rename it", org, repo.Name)
		case !strings.EqualFold(repo.Name, name):
			t.otherRepos = append(t.otherRepos, repo.Name)
		case repo.Archived:
			return repo, fmt.Errorf("%s/%s is archived, and takes no writes", org, repo.Name)
		default:
			found = repo
		}
	}
	if found.ID == 0 {
		return found, fmt.Errorf("%s has no repository %q: create it first, with a README", org, name)
	}
	return found, nil
}
