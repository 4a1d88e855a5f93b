package web

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"github.com/plumbline-app/plumbline/internal/edge/authority"
	"github.com/plumbline-app/plumbline/internal/github"
)

const (
	loginPath    = "/auth/login"
	callbackPath = "/auth/callback"
	// Each sign-in under way has a cookie whose name starts with attemptCookie, so that tabs do not undo each other.
	attemptCookie = "sign-in-"
	attemptLife   = 10 * time.Minute
	attemptsKept  = 10
)

// ownPage matches the addresses that sign-in may return to. No browser takes one for another host's.
var ownPage = regexp.MustCompile(`^/(\w[\w./-]*)?(\?[!-~]*)?$`)

// ownPageOrHome returns next if sign-in may return there.
func ownPageOrHome(next string) string {
	if len(next) < 1000 && ownPage.MatchString(next) {
		return next
	}
	return "/"
}

// An attempt is one sign-in, as OAuth's state carries it to GitHub and back. So its page is known even if its cookie is gone.
// Anyone can make one up: only the cookie, which holds the PKCE verifier, shows that this browser began it.
type attempt struct {
	Nonce string `json:"nonce"`
	Next  string `json:"next"`
	// Host is where it began, if GitHub may answer at another.
	Host string `json:"host,omitempty"`
}

func (a attempt) state() string {
	encoded, _ := json.Marshal(a)
	return base64.RawURLEncoding.EncodeToString(encoded)
}

// attemptOf returns an attempt that leads home if the state is not one.
func attemptOf(state string) (a attempt) {
	encoded, _ := base64.RawURLEncoding.DecodeString(state)
	_ = json.Unmarshal(encoded, &a)
	a.Next = ownPageOrHome(a.Next)
	return a
}

func cookieOfAttempt(state string) string {
	sum := sha256.Sum256([]byte(state))
	return attemptCookie + hex.EncodeToString(sum[:16])
}

func (d *dashboard) oauth() *oauth2.Config {
	web := d.Installations.App.Host().Web
	config := &oauth2.Config{Endpoint: oauth2.Endpoint{
		AuthURL: web + "/login/oauth/authorize", TokenURL: web + "/login/oauth/access_token", AuthStyle: oauth2.AuthStyleInParams,
	}}
	config.ClientID, config.ClientSecret = d.OAuth()
	// Without one, GitHub returns to the App's first callback address.
	if d.PublicURL != "" {
		config.RedirectURL = d.PublicURL + callbackPath
	}
	return config
}

func (d *dashboard) signIn(w http.ResponseWriter, r *http.Request) {
	if off := d.withoutOAuth(); off != nil {
		d.showNotice(w, nil, off)
		return
	}
	// A cookie belongs to one host name, so the attempt must begin at the one to which GitHub sends the browser back.
	// It moves only once, since a proxy may hide that name from the server.
	a, hasMoved := attempt{Nonce: rand.Text(), Next: ownPageOrHome(r.FormValue("next"))}, r.FormValue("moved") != ""
	if public, _ := url.Parse(d.PublicURL); !hasMoved && d.PublicURL != "" && !strings.EqualFold(public.Host, r.Host) {
		http.Redirect(w, r, public.Scheme+"://"+public.Host+d.link(loginPath, "next", a.Next, "moved", "1"), http.StatusSeeOther)
		return
	}
	if !hasMoved && d.PublicURL == "" {
		a.Host = r.Host
	}
	d.dropOldAttempts(w, r)
	state, verifier := a.state(), oauth2.GenerateVerifier()
	if err := setSigned(d, w, cookieOfAttempt(state), verifier, attemptLife); err != nil {
		d.showNotice(w, nil, d.explain(r, err))
		return
	}
	http.Redirect(w, r, d.oauth().AuthCodeURL(state, oauth2.S256ChallengeOption(verifier)), http.StatusSeeOther)
}

// dropOldAttempts makes room for one more, so that the cookies never outgrow a request. Browsers send the oldest first.
func (d *dashboard) dropOldAttempts(w http.ResponseWriter, r *http.Request) {
	var names []string
	for _, cookie := range r.Cookies() {
		if id, isAttempt := strings.CutPrefix(cookie.Name, d.cookieName(attemptCookie)); isAttempt {
			names = append(names, attemptCookie+id)
		}
	}
	for _, name := range names[:max(0, len(names)+1-attemptsKept)] {
		d.setCookie(w, name, "", -time.Second)
	}
}

func (d *dashboard) finishSignIn(w http.ResponseWriter, r *http.Request) {
	a, cookie := attemptOf(r.FormValue("state")), cookieOfAttempt(r.FormValue("state"))
	fail := func(status int, text string) {
		d.showNotice(w, nil, &notice{
			Status: status, Title: "You are not signed in", Text: text, Label: "Try again", Link: d.link(loginPath, "next", a.Next),
		})
	}
	verifier, beganHere := readSigned[string](d, r, cookie)
	if !beganHere {
		switch _, _, err := d.signedIn(r); {
		case err == nil:
			// The Back button leads through GitHub to an attempt that has succeeded already.
			d.returnTo(w, a.Next)
		case a.Host != "" && a.Host != r.Host:
			http.Redirect(w, r, d.link(loginPath, "next", a.Next, "moved", "1"), http.StatusSeeOther)
		default:
			fail(http.StatusForbidden, "This sign-in took too long, or began in another browser.")
		}
		return
	}
	if r.FormValue("code") == "" {
		fail(http.StatusForbidden, "The sign-in was cancelled on GitHub.")
		return
	}
	d.setCookie(w, cookie, "", -time.Second)
	person, listed, err := d.identify(r.Context(), r.FormValue("code"), verifier)
	if err != nil {
		d.log.Warn().Err(err).Msg("a sign-in failed; if all do, check PLUMBLINE_CLIENT_SECRET and the App's callback URL")
		fail(http.StatusBadGateway, "GitHub did not confirm who you are. The server's log says why.")
		return
	}
	known, err := d.noteListed(r.Context(), person.ID, listed)
	if err == nil {
		err = setSigned(d, w, sessionCookie, session{person, known.Generation}, sessionLife)
	}
	if err != nil {
		d.showNotice(w, nil, d.explain(r, err))
		return
	}
	d.log.Info().Str("login", person.Login).Msg("signed in to the dashboard")
	d.returnTo(w, a.Next)
}

// returnTo redirects to a page. http.Redirect would clean the path, which could turn it into another.
func (d *dashboard) returnTo(w http.ResponseWriter, page string) {
	w.Header().Set("Location", d.root+page)
	w.WriteHeader(http.StatusSeeOther)
}

// identify trades a code for who the person is, and for what seems to be theirs.
func (d *dashboard) identify(ctx context.Context, code, verifier string) (person authority.Person, listed visitor, err error) {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	token, err := d.oauth().Exchange(ctx, code, oauth2.VerifierOption(verifier))
	if err != nil {
		return person, listed, err
	}
	client := github.NewTokenClient(token.AccessToken, d.GitHub)
	if person, err = github.Get[authority.Person](ctx, client, "/user"); err != nil {
		return person, listed, err
	}
	if person.ID == 0 {
		return person, listed, errors.New("GitHub named no user")
	}
	memberships, err := github.List[struct {
		Role string `json:"role"`
		Org  struct {
			ID int64 `json:"id"`
		} `json:"organization"`
	}](ctx, client, "/user/memberships/orgs?state=active")
	if err != nil {
		d.log.Warn().Err(err).Str("login", person.Login).
			Msg("cannot list a person's orgs; the dashboard may miss some until their next sign-in")
	}
	for _, m := range memberships {
		if m.Role == "admin" {
			listed.Owned = append(listed.Owned, m.Org.ID)
		}
	}
	if listed.Writes, err = d.writableRepos(ctx, client, listed.Owned); err != nil {
		d.log.Warn().Err(err).Str("login", person.Login).
			Msg("cannot list a person's repositories; search will miss them until their next sign-in")
	}
	return person, listed, nil
}

func (d *dashboard) signOut(w http.ResponseWriter, r *http.Request) {
	person, _, err := d.signedIn(r)
	if err == nil {
		_, err = d.editVisitor(r.Context(), person.ID, func(v *visitor) { *v = visitor{Generation: v.Generation + 1} })
	}
	if _, nobody := errors.AsType[*notice](err); err != nil && !nobody {
		d.showNotice(w, nil, d.explain(r, err))
		return
	}
	d.setCookie(w, sessionCookie, "", -time.Second)
	http.Redirect(w, r, d.link("/"), http.StatusSeeOther)
}

// same compares secrets in constant time. Nothing matches an empty one.
func same(given, want string) bool {
	return want != "" && subtle.ConstantTimeCompare([]byte(given), []byte(want)) == 1
}
