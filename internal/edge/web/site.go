// Package web serves Plumbline's pages: the setup page, and the read-only dashboard with its JSON API.
// They are rendered on the server from embedded files, and use no JavaScript.
package web

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"encoding/hex"
	"encoding/json"
	"html/template"
	"io/fs"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/base/escape"
)

//go:embed templates static
var files embed.FS

// site is what the setup page and the dashboard share.
type site struct {
	// root is the path that a proxy puts before every address, and secure is set if browsers come by HTTPS.
	root   string
	secure bool
	pages  map[string]*template.Template
	log    zerolog.Logger
}

// layout is what the layout shows around a page's Body.
type layout struct {
	Page, Title string
	// Viewer is nil unless someone has signed in.
	Viewer  *viewer
	Notices []notice
	// Reload has the browser ask again in a moment.
	Reload bool
	Body   any
}

// notice is a short message with a way forward. With an HTTP status, it is also an error that the visitor may read.
type notice struct {
	Status      int
	Title, Text string
	Label, Link string
}

func (n *notice) Error() string { return n.Text }

func newSite(publicURL string, log zerolog.Logger) *site {
	s := &site{pages: map[string]*template.Template{}, log: log}
	if u, err := url.Parse(publicURL); err == nil {
		s.root, s.secure = u.EscapedPath(), u.Scheme == "https"
	}
	shared := template.Must(template.New("layout.html").Funcs(templateFuncs()).
		Funcs(template.FuncMap{"link": s.link, "asset": s.asset}).
		ParseFS(files, "templates/layout.html", "templates/parts.html"))
	names, _ := fs.Glob(files, "templates/page-*.html")
	for _, name := range names {
		page := strings.TrimSuffix(strings.TrimPrefix(path.Base(name), "page-"), ".html")
		s.pages[page] = template.Must(template.Must(shared.Clone()).ParseFS(files, name))
	}
	return s
}

// link returns the address of a path, with those of the query's name and value pairs that have a value.
func (s *site) link(path string, pairs ...string) string {
	query := url.Values{}
	for i := 0; i+1 < len(pairs); i += 2 {
		if pairs[i+1] != "" {
			query.Set(pairs[i], pairs[i+1])
		}
	}
	return s.root + (&url.URL{Path: path, RawQuery: query.Encode()}).String()
}

// asset returns an address that changes with the file, so that browsers may keep it.
func (s *site) asset(name string) (string, error) {
	content, err := files.ReadFile("static/" + name)
	sum := sha256.Sum256(content)
	return s.link("/static/"+name, "v", hex.EncodeToString(sum[:6])), err
}

// handler adds the static files to a mux, and the headers that every answer has. Forms may post to formTargets.
func (s *site) handler(mux *http.ServeMux, formTargets string) http.Handler {
	mux.HandleFunc("GET /static/{name}", func(w http.ResponseWriter, r *http.Request) {
		name := "static/" + path.Base(r.PathValue("name"))
		if _, err := fs.Stat(files, name); err != nil {
			s.refuse(w, r, s.noSuchPage())
			return
		}
		w.Header().Set("Cache-Control", "public, max-age=31536000, immutable")
		http.ServeFileFS(w, r, files, name)
	})
	origins := http.NewCrossOriginProtection()
	origins.SetDenyHandler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.refuse(w, r, &notice{Status: http.StatusForbidden, Title: "That does not work", Text: "The request came from another site."})
	}))
	// No form has more than a few short fields. Without a limit, net/http would keep an upload of any size on disk.
	guarded := http.MaxBytesHandler(origins.Handler(s.withErrorPages(mux)), 64<<10)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy",
			"default-src 'none'; style-src 'self'; img-src 'self'; base-uri 'none'; frame-ancestors 'none'; form-action "+formTargets)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "strict-origin")
		h.Set("Cross-Origin-Opener-Policy", "same-origin")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Cache-Control", "no-store")
		guarded.ServeHTTP(w, r)
	})
}

// withErrorPages answers what a mux has no route for, which the mux itself would do in bare text.
func (s *site) withErrorPages(mux *http.ServeMux) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		lacks := func(method string) bool {
			probe := *r
			probe.Method = method
			_, pattern := mux.Handler(&probe)
			return pattern == ""
		}
		if !lacks(r.Method) {
			mux.ServeHTTP(w, r)
			return
		}
		n := s.noSuchPage()
		if allowed := slices.DeleteFunc([]string{http.MethodGet, http.MethodHead, http.MethodPost}, lacks); len(allowed) > 0 {
			methods := strings.Join(allowed, ", ")
			w.Header().Set("Allow", methods)
			n.Status, n.Title, n.Text = http.StatusMethodNotAllowed, "That does not work", "This address takes only "+methods+"."
		}
		s.refuse(w, r, n)
	}
}

func (s *site) noSuchPage() *notice {
	return &notice{
		Status: http.StatusNotFound, Title: "No such page", Text: "There is nothing at this address.",
		Label: "Go to the dashboard", Link: s.link("/"),
	}
}

// refuse answers with a notice: as JSON under /api, and as a page elsewhere.
func (s *site) refuse(w http.ResponseWriter, r *http.Request, n *notice) {
	if !strings.HasPrefix(r.URL.Path, "/api/") {
		s.showNotice(w, nil, n)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(n.Status)
	_ = json.NewEncoder(escape.JSONWriter{To: w}).Encode(map[string]string{"message": n.Text})
}

func (s *site) render(w http.ResponseWriter, status int, f layout) {
	var page bytes.Buffer
	if err := s.pages[f.Page].Execute(&page, f); err != nil {
		s.log.Error().Err(err).Str("page", f.Page).Msg("cannot render a page")
		http.Error(w, "The page could not be rendered.", http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	w.Write(page.Bytes())
}

// showNotice shows a notice as a page of its own.
func (s *site) showNotice(w http.ResponseWriter, v *viewer, n *notice) {
	s.render(w, n.Status, layout{Page: "notice", Title: n.Title, Viewer: v, Body: n})
}

// cookieName has, over HTTPS, the prefix that keeps other hosts of the domain from setting the cookie.
func (s *site) cookieName(name string) string {
	if s.secure {
		return "__Host-plumbline-" + name
	}
	return "plumbline-" + name
}

// setCookie removes the cookie if life is negative.
func (s *site) setCookie(w http.ResponseWriter, name, value string, life time.Duration) {
	http.SetCookie(w, &http.Cookie{
		Name: s.cookieName(name), Value: value, Path: "/", MaxAge: int(life.Seconds()),
		Secure: s.secure, HttpOnly: true, SameSite: http.SameSiteLaxMode,
	})
}

func (s *site) cookie(r *http.Request, name string) string {
	cookie, err := r.Cookie(s.cookieName(name))
	if err != nil {
		return ""
	}
	return cookie.Value
}
