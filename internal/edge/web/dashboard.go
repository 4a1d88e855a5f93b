package web

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/rs/zerolog"
	"golang.org/x/time/rate"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/edge/authority"
	"github.com/plumbline-app/plumbline/internal/edge/events"
	"github.com/plumbline-app/plumbline/internal/edge/standing"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	pageSize = 50
	lastPage = 10_000
)

// Config is what the dashboard works with.
type Config struct {
	Store         *store.Store
	Kinds         []control.Driver
	Revisions     revision.Reader
	Installations *inventory.Installations
	Authority     *authority.Authority
	Events        *events.Reader
	Log           zerolog.Logger
	// Poll is the time between two checks of an org.
	Poll      time.Duration
	GitHub    github.Options
	PublicURL string
	// OAuth returns the App's client id and secret as they are now. Without them, the dashboard shows no data.
	OAuth func() (id, secret string)
}

type dashboard struct {
	*site
	Config
	standings standing.Reader
	// salt is the store's share of the key that signs cookies.
	salt    []byte
	answers *lru.Cache[question, *answer]
	// misses limits, by person, the tries at repositories that they may not see.
	misses *lru.Cache[int64, *rate.Limiter]
	// hints limits how often visitors can have an installation looked up.
	hints *rate.Limiter
}

// Dashboard returns the handler of every page and API route. It changes nothing on GitHub.
func Dashboard(ctx context.Context, config Config) (http.Handler, error) {
	d := &dashboard{site: newSite(config.PublicURL, config.Log), Config: config, hints: rate.NewLimiter(1, 10)}
	d.standings = standing.Reader{Store: d.Store.Queries, Kinds: control.NewIndex(d.Kinds)}
	var err error
	if d.answers, err = lru.New[question, *answer](answersKept); err != nil {
		return nil, err
	}
	if d.misses, err = lru.New[int64, *rate.Limiter](answersKept); err != nil {
		return nil, err
	}
	if d.salt, err = loadSalt(ctx, d.Store); err != nil {
		return nil, err
	}
	mux := http.NewServeMux()
	route(d, mux, "overview", "/{$}", "/orgs", d.overview)
	route(d, mux, "org", "/orgs/{org}", "/orgs/{org}", d.org)
	route(d, mux, "repo", "/orgs/{org}/repos/{repo}", "/orgs/{org}/repos/{repo}", d.repo)
	route(d, mux, "access", "/access", "/access", d.access)
	route(d, mux, "exceptions", "/exceptions", "/exceptions", d.exceptions)
	route(d, mux, "rollout", "/rollout", "/rollout", d.rollout)
	route(d, mux, "history", "/history", "/history", d.history)
	route(d, mux, "audit", "/audit", "/audit", d.audit)
	route(d, mux, "policy", "/policy", "/policy", d.policy)
	apiRoute(d, mux, "/events", d.events)
	mux.HandleFunc("GET "+loginPath, d.signIn)
	mux.HandleFunc("GET "+callbackPath, d.finishSignIn)
	mux.HandleFunc("POST /auth/logout", d.signOut)
	mux.HandleFunc("GET "+installedPath, d.installed)
	mux.HandleFunc("GET /welcome", d.welcome)
	for _, pattern := range []string{"GET /setup", "GET /setup/"} {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, _ *http.Request) { d.showNotice(w, nil, d.alreadySetUp()) })
	}
	mux.HandleFunc(HookPath, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Allow", http.MethodPost)
		d.showNotice(w, nil, &notice{
			Status: http.StatusMethodNotAllowed, Title: "This address is for GitHub", Text: "It takes the App's webhooks.",
		})
	})
	return d.handler(mux, "'self'"), nil
}

// A view is what one page shows. Encoded as JSON, it is the API's answer.
type view interface{ title() string }

// A form is a view that can show what is wrong with its own input.
type form interface{ refused(*notice) view }

// route serves a view as a page and in the API, so that both pass the same check and show the same data.
func route[V view](d *dashboard, mux *http.ServeMux, page, path, apiPath string, read func(*http.Request, *viewer) (V, error)) {
	mux.HandleFunc("GET "+path, func(w http.ResponseWriter, r *http.Request) {
		v, body, err := load(r, d.viewerOf, read)
		status, shown := http.StatusOK, view(body)
		if large, is := shown.(largeView); is && err == nil {
			shown, err = large.forPage()
		}
		if err != nil {
			n := d.explain(r, err)
			f, isForm := shown.(form)
			if !isForm || n.Status != http.StatusBadRequest && n.Status != http.StatusNotFound {
				d.showNotice(w, v, n)
				return
			}
			status, shown = n.Status, f.refused(n)
		}
		d.render(w, status, layout{Page: page, Title: shown.title(), Viewer: v, Notices: d.notices(v, page), Body: shown})
	})
	apiRoute(d, mux, apiPath, read)
}

func load[V view](r *http.Request, identify func(*http.Request) (*viewer, error), read func(*http.Request, *viewer) (V, error)) (
	v *viewer, body V, err error,
) {
	if v, err = identify(r); err == nil {
		body, err = read(r, v)
	}
	return v, body, err
}

// apiRoute serves a view in the API alone.
func apiRoute[V view](d *dashboard, mux *http.ServeMux, path string, read func(*http.Request, *viewer) (V, error)) {
	mux.HandleFunc("GET /api/v1"+path, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		v, body, err := load(r, d.apiViewerOf, read)
		// A page can warn that orgs are missing. A script would take the rest for the whole.
		if err == nil && v.unconfirmed && r.PathValue("org") == "" && r.FormValue("org") == "" {
			err = accessUnconfirmed()
		}
		if err != nil {
			n := d.explain(r, err)
			if n.Status == http.StatusUnauthorized {
				w.Header().Set("WWW-Authenticate", "Bearer")
			}
			d.refuse(w, r, n)
			return
		}
		large, is := view(body).(largeView)
		if !is {
			_ = json.NewEncoder(escape.JSONWriter{To: w}).Encode(body)
		} else if err := large.writeJSON(htmlEscaper{escape.JSONWriter{To: w}}); err != nil {
			// The status may have been sent. Only a broken connection tells the client that the answer is not whole.
			_ = d.explain(r, err) // logs it
			panic(http.ErrAbortHandler)
		}
	})
}

// largeView is a view with more rows than belong in memory. The page sums them up, and the API sends them as they are read.
type largeView interface {
	forPage() (view, error)
	writeJSON(io.Writer) error
}

// htmlEscaper escapes <, > and & in JSON, as the encoder of the other views does.
type htmlEscaper struct{ to io.Writer }

func (w htmlEscaper) Write(encoded []byte) (int, error) {
	var escaped bytes.Buffer
	json.HTMLEscape(&escaped, encoded)
	if _, err := w.to.Write(escaped.Bytes()); err != nil {
		return 0, err
	}
	return len(encoded), nil
}

// explain keeps in the log what the visitor was not meant to read.
func (d *dashboard) explain(r *http.Request, err error) *notice {
	if n, ok := errors.AsType[*notice](err); ok {
		return n
	}
	if r.Context().Err() == nil {
		d.log.Error().Err(err).Str("path", r.URL.Path).Msg("cannot answer a request to the dashboard")
	}
	return &notice{
		Status: http.StatusInternalServerError, Title: "Something went wrong",
		Text: "Plumbline could not read this. The server's log says why.",
	}
}

func (d *dashboard) notices(v *viewer, page string) (all []notice) {
	if v.policy == nil {
		all = append(all, notice{Title: "No policy has been loaded yet.", Text: "The server's log says why."})
	}
	if v.unconfirmed {
		all = append(all, notice{
			Title: "GitHub did not confirm all of your access.", Text: "Some organizations may be missing. Reload in a moment.",
		})
	}
	if v.unreachableOthers > 0 && page == "overview" {
		all = append(all, notice{
			Title: "The App is missing or suspended in " + prose.Count(v.unreachableOthers, "more organization") + " of the policy.",
			Text:  "Plumbline cannot ask who owns those, and leaves them out here. The owners of the App's organization see their names.",
		})
	}
	if v.adminTeamUnread && page == "overview" {
		all = append(all, notice{
			Title: "The policy's admins include a team that Plumbline cannot read.",
			Text:  "Its members are not admins until the App is installed and active in the team's organization.",
		})
	}
	if v.revision.RollbackNotice() != "" {
		all = append(all, notice{
			Title: "The newest edit of the policy has been rolled back.",
			Text:  "The text before it is in force until the policy is edited again.",
		})
	}
	if v.rejection.Message != "" && page != "policy" {
		all = append(all, notice{
			Title: "The newest policy could not be loaded.", Text: "The last good one stays in force.",
			Label: "See the policy", Link: d.link("/policy"),
		})
	}
	return all
}

func badRequest(text string) error {
	return &notice{Status: http.StatusBadRequest, Title: "That does not work", Text: text}
}

// paging is where a list stands. Its links keep the request's filters.
type paging struct {
	Page     int    `json:"page"`
	More     bool   `json:"more"`
	Previous string `json:"-"`
	Next     string `json:"-"`
}

func pageOf(r *http.Request) (paging, error) {
	text := r.FormValue("page")
	if text == "" {
		return paging{Page: 1}, nil
	}
	page, err := strconv.Atoi(text)
	if err != nil || page < 1 || page > lastPage {
		return paging{}, badRequest("`page` must be a whole number from 1 to " + strconv.Itoa(lastPage) + ".")
	}
	return paging{Page: page}, nil
}

func (p *paging) skip() int { return (p.Page - 1) * pageSize }

// cutPage returns one page from the items that start on it, and sets the links.
func cutPage[T any](p *paging, r *http.Request, items []T) []T {
	to := func(page int) string {
		query := r.URL.Query()
		query.Set("page", strconv.Itoa(page))
		return "?" + query.Encode()
	}
	if p.Page > 1 {
		p.Previous = to(p.Page - 1)
	}
	p.More = len(items) > pageSize
	if p.More {
		p.Next = to(p.Page + 1)
	}
	return append([]T{}, items[:min(len(items), pageSize)]...)
}

// installURL is empty while GitHub cannot be asked for the App's address.
func (d *dashboard) installURL(ctx context.Context) string {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	app, err := d.Installations.Identity(ctx)
	if err != nil {
		return ""
	}
	return app.URL + "/installations/new"
}
