package registry

import (
	"cmp"
	"encoding/json"
	"net/url"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/control/secrets"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	selected       = "selected"
	cloudsmithHost = "api.cloudsmith.io"
)

// config is the part of a registry that GitHub both takes and shows. It may leave out URL and AuthType.
type config struct {
	Type         string `json:"registry_type"`
	URL          string `json:"url,omitempty"`
	AuthType     string `json:"auth_type,omitempty"`
	Username     string `json:"username,omitempty"`
	ReplacesBase *bool  `json:"replaces_base,omitempty"`
	Visibility   string `json:"visibility"`
	policy.RegistryOIDC
}

// registry is a registry as GitHub shows it.
type registry struct {
	config
	Name      string    `json:"name"`
	CreatedAt time.Time `json:"created_at"`
	UpdatedAt time.Time `json:"updated_at"`
}

// request is a write, with the secret's name in place of its value.
type request struct {
	config
	RepoIDs []int64 `json:"selected_repository_ids,omitzero"`
	Secret  string  `json:"secret,omitempty"`
}

func configOf(spec policy.Registry) config {
	return config{
		Type: spec.RegistryType, URL: spec.URL, AuthType: spec.AuthType, Username: spec.Username,
		ReplacesBase: spec.ReplacesBase, Visibility: spec.Visibility, RegistryOIDC: spec.RegistryOIDC,
	}
}

// sameAddress reports whether both are known to be of one type, at one URL.
func (c config) sameAddress(other config) bool {
	return c.Type == other.Type && c.URL != "" && canonical(c.URL) == canonical(other.URL)
}

// hidesAddress reports whether c could be at the other's address, for all that GitHub shows.
func (c config) hidesAddress(other config) bool { return c.Type == other.Type && c.URL == "" }

// authOr returns the auth type. Where GitHub leaves it out, the provider's fields or the guess stand in.
func (c config) authOr(guess string) string {
	switch {
	case c.AuthType != "":
		return c.AuthType
	case c.TenantID != "":
		return "oidc_azure"
	case c.RoleName != "":
		return "oidc_aws"
	case c.JFrogOIDCProviderName != "":
		return "oidc_jfrog"
	case c.ServiceSlug != "":
		return "oidc_cloudsmith"
	case c.WorkloadIdentityProvider != "":
		return "oidc_gcp"
	case strings.HasPrefix(guess, "oidc_"):
		return "token"
	}
	return guess
}

// differences lists what it takes to turn c into want.
func (c config) differences(want config) []plan.Difference {
	if canonical(c.URL) == canonical(want.URL) {
		c.URL = want.URL
	}
	if cmp.Or(c.APIHost, cloudsmithHost) == cmp.Or(want.APIHost, cloudsmithHost) {
		c.APIHost = want.APIHost
	}
	if want.ReplacesBase == nil || c.ReplacesBase == nil && !*want.ReplacesBase {
		c.ReplacesBase = want.ReplacesBase
	}
	return plan.Compare("", fields(c), fields(want))
}

// fields returns a config or request as a JSON object.
func fields[T config | request](value T) map[string]any {
	var object map[string]any
	_ = json.Unmarshal(control.JSON(value), &object) // a struct's JSON is an object
	return object
}

// reaches reports whether a repository may use the registry. An unknown selection counts as all.
func (r request) reaches(repo control.Repo) bool {
	return control.Audience{Visibility: r.Visibility, RepoIDs: r.RepoIDs}.Has(repo)
}

// canonical spells alike the URLs that differ only in the host's case, a default port or a final slash.
func canonical(address string) string {
	parsed, err := url.Parse(address)
	if err != nil || parsed.Host == "" {
		return strings.TrimRight(address, "/")
	}
	return secrets.Origin(address) + strings.TrimRight(parsed.RequestURI(), "/")
}
