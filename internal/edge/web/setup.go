package web

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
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
	// ProbeDatabase fails if the server could not take over now.
	ProbeDatabase func(context.Context) error
	Log           zerolog.Logger
}

// Setup creates the App through GitHub's manifest flow, once, for whoever has its token.
type Setup struct {
	http.Handler
	*site
	config       SetupConfig
	token, state string
	done         chan struct{}

	mu sync.Mutex
	// appsPage lists the Apps of the org for which one was last proposed.
	appsPage string
	// created is kept from GitHub's only answer, so that saving it can be tried again.
	created *createdApp
	isSaved bool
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
	// Base is this server's address, and Unreachable is set if GitHub cannot reach it.
	Base                string
	Unreachable, Unread bool

	// Optional are the permissions that only previews use, and Previews is set if they are asked for.
	Optional permissions.Set
	Previews bool

	Manifest               manifest
	AppsPage, Target, JSON string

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
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		s.refuse(w, r, &notice{
			Status: http.StatusServiceUnavailable, Title: "Plumbline is not set up yet",
			Text: "Open the setup link in the server's log.",
		})
	})
	formTargets := "'self' " + config.GitHub.Host.Web
	if config.PublicURL != "" {
		formTargets += " " + config.PublicURL + "/setup"
	}
	s.Handler = s.handler(mux, formTargets)
	return s
}

// Path is the page's path with its token.
func (s *Setup) Path() string { return "/setup?token=" + s.token }

// Done is closed once the credentials are saved.
func (s *Setup) Done() <-chan struct{} { return s.done }

// WarnIfInterrupted logs that GitHub may have an App whose key nobody has. It is for when the server stops.
func (s *Setup) WarnIfInterrupted() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.appsPage != "" && !s.isSaved {
		s.log.Warn().Msg("setup was interrupted; if it has created an App, nobody has its key: delete it at " + s.appsPage)
	}
}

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
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.refuses(w, same(r.FormValue("token"), s.token), "Its token is missing or wrong.") {
		return
	}
	if s.created != nil {
		// A second App would be left on GitHub without a key.
		s.complete(w, r)
		return
	}
	if s.lacksDatabase(w, r, "No App has been created.") {
		return
	}
	host, status := s.config.GitHub.Host, http.StatusOK
	v := setupView{Step: 1, Token: s.token, Org: s.config.Org, Public: s.config.Public, Base: s.base(r), Unread: s.config.Unread}
	v.Unreachable = !canDeliver(host, v.Base)
	v.Managed = strings.HasSuffix(host.Web, ".ghe.com") || r.Form.Has("managed")
	v.Optional, v.Previews = permissions.RecentChecks().Beyond(s.config.Needs), r.Form.Has("previews") || !r.Form.Has("org")
	if r.Form.Has("org") {
		v.Org = strings.Trim(strings.TrimPrefix(strings.TrimSpace(r.FormValue("org")), host.Web), "@/")
		v.Step, v.Public = 2, r.Form.Has("public") && !v.Managed
		if !orgLogin.MatchString(v.Org) {
			v.Step, status = 1, http.StatusBadRequest
			v.Fault = "Give the name as it stands in the organization's address: letters, digits and hyphens."
		}
	}
	if v.Step == 2 {
		asked := permissions.Set{}
		asked.Add(s.config.Needs)
		if v.Previews {
			asked.Add(v.Optional)
		}
		v.Manifest = newManifest(v.Base, v.Org, v.Public, asked, s.config.Events, host)
		encoded, _ := json.Marshal(v.Manifest)
		s.appsPage = host.Web + "/organizations/" + url.PathEscape(v.Org) + "/settings/apps"
		v.JSON, v.AppsPage, v.Target = string(encoded), s.appsPage, s.appsPage+"/new?state="+s.state
		// A process that is killed cannot say this later.
		s.log.Info().Msg("setup is about to create an App; if it does not finish, delete that App at " + s.appsPage)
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
	const why = "The setup began in another browser or at another address, or the server has restarted since. " +
		"If GitHub has created an App, Plumbline has no key for it: " +
		"delete it in the organization's settings, under Developer settings, GitHub Apps."
	if s.refuses(w, sameBrowser, why) {
		return
	}
	if s.created == nil {
		// GitHub hands the key over once, so a browser that gives up must not cut this short.
		path := github.Path("/app-manifests/%s/conversions", r.FormValue("code"))
		app, err := github.Do[createdApp](context.WithoutCancel(r.Context()), github.NewTokenClient("", s.config.GitHub),
			http.MethodPost, path, nil)
		if err == nil && (app.ID == 0 || app.Key == "") {
			err = errors.New("its answer lacks the App's id or key")
		}
		if err != nil {
			// Whoever has the code can still trade it for the key.
			s.log.Error().Str("error", strings.ReplaceAll(err.Error(), path, "/app-manifests/CODE/conversions")).
				Msg("GitHub did not hand over the new App; reload the setup page, or delete the App at " + s.appsPage)
			s.showNotice(w, nil, &notice{
				Status: http.StatusBadGateway, Title: "GitHub did not hand over the App",
				Text: conversionFailure(err) + " Reload to try again. " +
					"Before you start over, delete the App at `" + s.appsPage + "`, if it is there.",
				Label: "Start over", Link: s.link("/setup", "token", s.token),
			})
			return
		}
		s.created = &app
	}
	s.complete(w, r)
}

// lacksDatabase answers a request if the database is away, and says how far the setup has come.
func (s *Setup) lacksDatabase(w http.ResponseWriter, r *http.Request, progress string) bool {
	ctx, cancel := context.WithTimeout(r.Context(), 5*time.Second)
	defer cancel()
	err := s.config.ProbeDatabase(ctx)
	if err != nil {
		s.log.Error().Err(err).Msg("setup cannot go on, because the database cannot be written")
		s.showNotice(w, nil, &notice{
			Status: http.StatusServiceUnavailable, Title: "The database cannot be written",
			Text: progress + " The server's log has the cause. Once that is fixed, reload this page. For SQLite, restart the server.",
		})
	}
	return err != nil
}

// complete saves the created App, and lets the server take over if it can.
func (s *Setup) complete(w http.ResponseWriter, r *http.Request) {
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
	if s.lacksDatabase(w, r, "The App is created, and its key is saved in `"+s.config.CredentialsFile+"`.") {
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
	if s.isSaved {
		return nil
	}
	app := s.created
	err := appconfig.SaveCredentials(s.config.CredentialsFile, appconfig.Credentials{
		GitHubURL: s.config.GitHub.Host.Web, AppID: app.ID, PrivateKey: app.Key, ClientID: app.ClientID, ClientSecret: app.ClientSecret,
		// An App without a webhook has no secret. This one is for when it gets a webhook.
		WebhookSecret: cmp.Or(app.WebhookSecret, rand.Text()),
	})
	s.isSaved = err == nil
	return err
}
