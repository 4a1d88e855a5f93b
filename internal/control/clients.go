package control

import (
	"context"
	"encoding/json"
	"time"

	"github.com/plumbline-app/plumbline/internal/github"
)

// Clients is a kind's way to the world outside it, in one org.
type Clients struct {
	GitHub  *github.Client
	Secrets Secrets
	Pins    Pins
	// Repos returns all of the org's repositories, archived ones too, without their Fields. The first
	// call makes Plumbline list them and keep the list current, so call it only when it is needed,
	// and pass its error on.
	Repos func(context.Context) ([]Repo, error)
}

// Lacks reports that a read failed because the server is too old for its address. GitHub.com has every address, so
// there a 404 is a failed read.
func (c *Clients) Lacks(err error) bool { return github.IsNotFound(err) && c.GitHub.Host().Server }

// Secrets gives the secrets that the policy names. A missing one is a Problem.
type Secrets interface {
	// Fingerprint changes when the value does, and is safe to remember.
	Fingerprint(name string) (string, error)
	Value(name string) (string, error)
	// Hosts returns where the secret is known to go in this org. The record outlasts the controls that made it.
	Hosts(ctx context.Context, name string) ([]string, error)
	SetHosts(ctx context.Context, name string, hosts []string) error
}

// Org is an organization as GitHub names it today.
type Org struct {
	ID    int64
	Login string
	// Web is the address of GitHub's web pages, for links.
	Web string
	// AppID is Plumbline's own id, or zero when it runs with a person's token.
	AppID int64
	// Selected is set if the App sees only some of the repositories.
	Selected bool
}

// SettingsPage returns the address of one of the org's pages of settings, for a finding's link.
func (o Org) SettingsPage(format string, args ...any) string {
	return o.Web + github.Path("/organizations/%s/settings/", o.Login) + github.Path(format, args...)
}

// Repo is what is known of a repository.
type Repo struct {
	ID         int64    `json:"id"`
	Name       string   `json:"name"`
	Visibility string   `json:"visibility"`
	Archived   bool     `json:"archived,omitempty"`
	Topics     []string `json:"topics,omitempty"`
	Fork       bool     `json:"fork,omitempty"`
	// Teams is the org's, and is set only on a repository that is handed to a kind.
	Teams Teams `json:"-"`
	// Assigned, if set, returns the repository with the topics and properties that the policy sets. Selectors go by those.
	Assigned func(Repo) Repo `json:"-"`
	// Properties is nil if they could not be read.
	Properties map[string][]string `json:"properties"`
	// Fields is GitHub's JSON for it, without addresses of the API, as of its last event or sweep.
	// It may come from the list of repositories, which leaves some fields out. After a write to it, it is nil.
	Fields json.RawMessage `json:"-"`
	// SeenAt is when GitHub showed all this.
	SeenAt time.Time `json:"-"`
}
