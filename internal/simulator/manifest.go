package simulator

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// A manifest describes an App to be created. The simulator has one App, which takes on what the manifest says.
type manifest struct {
	Name string `json:"name"`
	URL  string `json:"url"`
	Hook *struct {
		URL string `json:"url"`
	} `json:"hook_attributes"`
	RedirectURL  string            `json:"redirect_url"`
	CallbackURLs []string          `json:"callback_urls"`
	SetupURL     string            `json:"setup_url"`
	Public       bool              `json:"public"`
	Permissions  map[string]string `json:"default_permissions"`
	Events       []string          `json:"default_events"`
}

type manifestState struct {
	proposed *manifest // awaits its owner's click
	code     string    // of the App that was created, until it is converted
	private  bool
}

func (s *Sim) manifestRoutes() {
	s.page("POST /organizations/{org}/settings/apps/new", s.createApp)
	s.page("/apps/{slug}/installations/new", s.installApp)
	s.route("POST /app-manifests/{code}/conversions", anyone(), func(c *call) reply {
		state := stateOf[manifestState](s)
		if state.code == "" || state.code != c.param("code") {
			return notFound()
		}
		state.code = ""
		secrets := object{"pem": string(encodeKey(s.opts.Key)), "client_secret": s.opts.ClientSecret, "webhook_secret": nil}
		if s.opts.WebhookURL != "" {
			secrets["webhook_secret"] = s.opts.WebhookSecret
		}
		return created(merged(s.appJSON(s.app), secrets))
	})
}

// createApp takes a manifest, and on a second POST, without one, the owner's approval.
func (s *Sim) createApp(w http.ResponseWriter, r *http.Request) {
	state, org := stateOf[manifestState](s), s.org(r.PathValue("org"))
	switch {
	case org == nil || !r.PostForm.Has("manifest") && state.proposed == nil:
		http.NotFound(w, r)
	case r.PostForm.Has("manifest"):
		var m manifest
		err := json.Unmarshal([]byte(r.PostForm.Get("manifest")), &m)
		if m.Public && stateOf[enterprise](s).managesUsers {
			err = errors.New("a managed user cannot create a public App")
		}
		if err = cmp.Or(err, m.check()); err != nil {
			http.Error(w, "Invalid GitHub App configuration: "+err.Error(), http.StatusUnprocessableEntity)
			return
		}
		state.proposed = &m
		prompt{
			Title: "Create GitHub App", Text: m.Name, Name: "create", Choices: []string{"Create GitHub App for " + org.login},
		}.show(w)
	default:
		m := state.proposed
		*state = manifestState{code: rand.Text(), private: !m.Public}
		s.opts.AppOwner, s.opts.Permissions, s.opts.Events = org.login, m.Permissions, append([]string{}, m.Events...)
		s.opts.CallbackURLs, s.opts.SetupURL, s.opts.WebhookURL = m.CallbackURLs, m.SetupURL, ""
		if m.Hook != nil {
			s.opts.WebhookURL = m.Hook.URL
		}
		sendBack(w, r, m.RedirectURL, url.Values{"code": {state.code}, "state": {r.Form.Get("state")}})
	}
}

func (m *manifest) check() error {
	if m.URL == "" || m.Hook != nil && m.Hook.URL == "" || m.Hook == nil && len(m.Events) > 0 {
		return errors.New(`"url" wasn't supplied`)
	}
	if len(m.Name) > 34 {
		return errors.New("name cannot be longer than 34 characters")
	}
	// Loopback is this GitHub's whole internet.
	if m.Hook != nil {
		if hook, err := url.Parse(m.Hook.URL); err != nil || !isLoopback(net.JoinHostPort(hook.Hostname(), "0")) {
			return errors.New("hook url is not supported because it isn't reachable")
		}
	}
	for name, level := range m.Permissions {
		if AllPermissions()[name] == "" || !slices.Contains([]string{"read", "write", "admin"}, level) {
			return fmt.Errorf("default permission %s: %s is not included in the list", name, level)
		}
	}
	for _, event := range m.Events {
		if !MaySubscribe(m.Permissions, event) {
			return fmt.Errorf("default events are not supported by permissions: %s", event)
		}
	}
	return nil
}

// MaySubscribe reports whether an App with some permissions may subscribe to an event.
func MaySubscribe(permissions map[string]string, event string) bool {
	anyOf := strings.Fields(map[string]string{
		"check_run": "checks", "custom_property": "organization_custom_properties",
		"custom_property_values": "organization_custom_properties",
		"issue_comment":          "issues", "issues": "issues", "organization": "members",
		"pull_request": "pull_requests", "push": "contents",
		"release": "contents", "repository": "metadata", "repository_ruleset": "administration organization_administration",
		"team": "members", "membership": "members", "member": "members",
		"branch_protection_rule": "administration",
		securityAndAnalysis:      "administration", "deploy_key": "deployments", "label": "issues pull_requests",
	}[event])
	return slices.ContainsFunc(anyOf, func(name string) bool { return permissions[name] != "" })
}

func (s *Sim) installApp(w http.ResponseWriter, r *http.Request) {
	open := filtered(s.orgs, func(o *Org) bool { return o.installation == nil && s.mayInstall(o) })
	org := s.org(r.PostForm.Get("org"))
	switch {
	case r.PathValue("slug") != s.app.slug:
		http.NotFound(w, r)
	case !slices.Contains(open, org):
		logins := mapped(open, func(o *Org) string { return o.login })
		prompt{Title: "Install " + s.app.slug, Text: "Where do you want to install it?", Name: "org", Choices: logins}.show(w)
	case s.opts.SetupURL == "":
		org.install(nil)
		prompt{Title: "Installed on " + org.login}.show(w)
	default:
		org.install(nil)
		sendBack(w, r, s.opts.SetupURL, url.Values{"installation_id": {formatID(org.installation.id)}, "setup_action": {"install"}})
	}
}
