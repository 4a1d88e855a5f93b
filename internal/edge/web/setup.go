package web

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/internal/control/permissions"
	"github.com/plumbline-app/plumbline/internal/github"
)

const (
	createdPath = "/setup/created"
	stateCookie = "setup"
	// stateLife is the hour that GitHub allows for the manifest flow.
	stateLife = time.Hour
)

var orgLogin = regexp.MustCompile(`^[A-Za-z0-9][\w-]{0,38}$`)

// SetupConfig is what the setup page works with.
type SetupConfig struct {
	GitHub    github.Options
	PublicURL string
	// CredentialsFile is where the new App's credentials go.
	CredentialsFile string
	Needs           permissions.Set
	Events          []string
	// Unread is set if Needs is a guess, because the policy is in a repository that only the App can read.
	Unread bool
	// Org and Public are what the form starts with.
	Org    string
	Public bool
	Log    zerolog.Logger
}

// Setup creates the App through GitHub's manifest flow, once, for whoever has its token.
type Setup struct {
	http.Handler
	*site
	config       SetupConfig
	token, state string
	done         chan struct{}

	mu sync.Mutex
	// created is kept from GitHub's only answer, so that saving it can be tried again.
	created *createdApp
}

type createdApp struct {
	ID            int64  `json:"id"`
	Name          string `json:"name"`
	URL           string `json:"html_url"`
	Key           string `json:"pem"`
	ClientID      string `json:"client_id"`
	ClientSecret  string `json:"client_secret"`
	WebhookSecret string `json:"webhook_secret"`
}

// setupView is one of the three steps.
type setupView struct {
	Step       int
	Token, Org string
	Fault      string
	Public     bool
	// Managed is set if the users are Enterprise Managed Users, whose Apps cannot be public.
	Managed bool
	// Base is this server's address, and Deaf is set if GitHub cannot reach it.
	Base                string
	Unreachable, Unread bool

	Manifest     manifest
	Target, JSON string

	AppName, InstallURL, CredentialsFile string
}

// NewSetup returns the handler of every page while there is no App.
func NewSetup(config SetupConfig) *Setup {
	s := &Setup{
		site: newSite(config.PublicURL, config.Log), config: config,
		token: rand.Text(), state: rand.Text(), done: make(chan struct{}),
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /setup", s.propose)
	mux.HandleFunc("GET "+createdPath, s.finish)
	mux.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) {
		s.showNotice(w, nil, &notice{
			Status: http.StatusServiceUnavailable, Title: "Plumbline is not set up yet",
			Text: "Open the setup link in the server's log.",
		})
	})
	s.Handler = s.handler(mux, "'self' "+config.GitHub.Host.Web)
	return s
}

// Path is the page's path with its token.
func (s *Setup) Path() string { return "/setup?token=" + s.token }

// Done is closed once the credentials are saved.
func (s *Setup) Done() <-chan struct{} { return s.done }

func (s *site) alreadySetUp() *notice {
	return &notice{
		Status: http.StatusGone, Title: "Plumbline is set up", Text: "This server has its App, so the setup page is closed.",
		Label: "Go to the dashboard", Link: s.link("/"),
	}
}

// refuses answers a request that comes too late, or is not allowed.
func (s *Setup) refuses(w http.ResponseWriter, allowed bool, why string) bool {
	select {
	case <-s.done:
		s.showNotice(w, nil, s.alreadySetUp())
		return true
	default:
	}
	if !allowed {
		s.showNotice(w, nil, &notice{
			Status: http.StatusForbidden, Title: "This link does not work",
			Text: why + " Open the newest setup link in the server's log.",
		})
	}
	return !allowed
}

// propose asks which org is to own the App, and then shows what GitHub will be asked for.
func (s *Setup) propose(w http.ResponseWriter, r *http.Request) {
	if s.refuses(w, same(r.FormValue("token"), s.token), "Its token is missing or wrong.") {
		return
	}
	host, status := s.config.GitHub.Host, http.StatusOK
	v := setupView{Step: 1, Token: s.token, Org: s.config.Org, Public: s.config.Public, Base: s.base(r), Unread: s.config.Unread}
	v.Unreachable = !canDeliver(host, v.Base)
	v.Managed = strings.HasSuffix(host.Web, ".ghe.com") || r.Form.Has("managed")
	if r.Form.Has("org") {
		v.Org = strings.Trim(strings.TrimPrefix(strings.TrimSpace(r.FormValue("org")), host.Web), "@/")
		v.Step, v.Public = 2, r.Form.Has("public") && !v.Managed
		if !orgLogin.MatchString(v.Org) {
			v.Step, status = 1, http.StatusBadRequest
			v.Fault = "Give the name as it stands in the organization's address: letters, digits and hyphens."
		}
	}
	if v.Step == 2 {
		v.Manifest = newManifest(v.Base, v.Org, v.Public, s.config.Needs, s.config.Events, host)
		encoded, _ := json.Marshal(v.Manifest)
		v.JSON, v.Target = string(encoded), host.Web+"/organizations/"+url.PathEscape(v.Org)+"/settings/apps/new?state="+s.state
		s.setCookie(w, stateCookie, s.token, stateLife)
	}
	s.render(w, status, layout{Page: "setup", Title: "Set up", Body: v})
}

// base trusts the request's host, because only the token's holder gets this far.
func (s *Setup) base(r *http.Request) string {
	scheme := "http://"
	if r.Header.Get("X-Forwarded-Proto") == "https" {
		scheme = "https://"
	}
	return cmp.Or(s.config.PublicURL, scheme+r.Host)
}

// finish takes GitHub's answer, but only from the browser that had the token.
func (s *Setup) finish(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	sameBrowser := same(r.FormValue("state"), s.state) && same(s.cookie(r, stateCookie), s.token)
	if s.refuses(w, sameBrowser, "It is not the answer to a setup that began in this browser.") {
		return
	}
	if s.created == nil {
		// GitHub hands the key over once, so a browser that gives up must not cut this short.
		app, err := github.Do[createdApp](context.WithoutCancel(r.Context()), github.NewTokenClient("", s.config.GitHub),
			http.MethodPost, github.Path("/app-manifests/%s/conversions", r.FormValue("code")), nil)
		if err != nil || app.ID == 0 || app.Key == "" {
			s.showNotice(w, nil, &notice{
				Status: http.StatusBadGateway, Title: "GitHub did not hand over the App",
				Text: conversionFailure(err) + " Reload to try again. " +
					"If the App is listed on GitHub all the same, delete it there before you start over.",
				Label: "Start over", Link: s.link("/setup", "token", s.token),
			})
			return
		}
		s.created = &app
	}
	if err := s.save(); err != nil {
		s.log.Error().Err(err).
			Msg("cannot save the new App's credentials; keep the server running, and reload the setup page once they can be")
		s.showNotice(w, nil, &notice{
			Status: http.StatusInternalServerError, Title: "The App's key is not saved yet",
			Text: "The only copy is in this server's memory, so do not restart it. " +
				"Make `" + s.config.CredentialsFile + "` writable, and reload this page.",
		})
		return
	}
	close(s.done)
	s.setCookie(w, stateCookie, "", -time.Second)
	s.render(w, http.StatusOK, layout{Page: "setup", Title: "Install", Body: setupView{
		Step: 3, AppName: s.created.Name, InstallURL: s.created.URL + "/installations/new", CredentialsFile: s.config.CredentialsFile,
	}})
}

// conversionFailure words a failed conversion without its path, which holds the code.
func conversionFailure(err error) string {
	if github.IsNotFound(err) || github.IsRefused(err) {
		return "Its code has been used, or is over an hour old."
	}
	return "This server got no usable answer from GitHub: check its network, its proxy and its certificates."
}

func (s *Setup) save() error {
	app := s.created
	return appconfig.SaveCredentials(s.config.CredentialsFile, appconfig.Credentials{
		GitHubURL: s.config.GitHub.Host.Web, AppID: app.ID, PrivateKey: app.Key, ClientID: app.ClientID, ClientSecret: app.ClientSecret,
		// An App without a webhook has no secret. This one is for when it gets a webhook.
		WebhookSecret: cmp.Or(app.WebhookSecret, rand.Text()),
	})
}
