package web

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"net/http"
	"regexp"
	"time"

	"golang.org/x/oauth2"

	"github.com/plumbline-app/plumbline/internal/edge/authority"
	"github.com/plumbline-app/plumbline/internal/github"
)

const (
	callbackPath  = "/auth/callback"
	attemptCookie = "sign-in"
	attemptLife   = 10 * time.Minute
)

// ownPage matches the addresses that sign-in may return to. No browser takes one for another host's.
var ownPage = regexp.MustCompile(`^/(\w[\w./-]*)?(\?[!-~]*)?$`)

// An attempt ties GitHub's answer to the browser that asked.
type attempt struct {
	State    string `json:"state"`
	Verifier string `json:"verifier"`
	Next     string `json:"next"`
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
	a := attempt{State: rand.Text(), Verifier: oauth2.GenerateVerifier(), Next: "/"}
	if next := r.FormValue("next"); len(next) < 1000 && ownPage.MatchString(next) {
		a.Next = next
	}
	if err := setSigned(d, w, attemptCookie, a, attemptLife); err != nil {
		d.showNotice(w, nil, d.explain(r, err))
		return
	}
	http.Redirect(w, r, d.oauth().AuthCodeURL(a.State, oauth2.S256ChallengeOption(a.Verifier)), http.StatusSeeOther)
}

func (d *dashboard) finishSignIn(w http.ResponseWriter, r *http.Request) {
	fail := func(status int, text string) {
		d.showNotice(w, nil, &notice{
			Status: status, Title: "You are not signed in", Text: text, Label: "Try again", Link: d.link("/auth/login"),
		})
	}
	a, ok := readSigned[attempt](d, r, attemptCookie)
	if !ok || !same(r.FormValue("state"), a.State) {
		fail(http.StatusForbidden, "This sign-in took too long, or began in another browser or at another address.")
		return
	}
	d.setCookie(w, attemptCookie, "", -time.Second)
	if r.FormValue("code") == "" {
		fail(http.StatusForbidden, "The sign-in was cancelled on GitHub.")
		return
	}
	person, owned, err := d.identify(r.Context(), r.FormValue("code"), a.Verifier)
	if err != nil {
		d.log.Warn().Err(err).Msg("a sign-in failed; if all do, check PLUMBLINE_CLIENT_SECRET and the App's callback URL")
		fail(http.StatusBadGateway, "GitHub did not confirm who you are. The server's log says why.")
		return
	}
	known, err := d.noteOwned(r.Context(), person.ID, owned)
	if err == nil {
		err = setSigned(d, w, sessionCookie, session{person, known.Generation}, sessionLife)
	}
	if err != nil {
		d.showNotice(w, nil, d.explain(r, err))
		return
	}
	d.log.Info().Str("login", person.Login).Msg("signed in to the dashboard")
	// http.Redirect would clean the path, which could turn it into another.
	w.Header().Set("Location", d.root+a.Next)
	w.WriteHeader(http.StatusSeeOther)
}

// identify trades a code for who the person is, and the orgs that they seem to own.
func (d *dashboard) identify(ctx context.Context, code, verifier string) (person authority.Person, owned []int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	token, err := d.oauth().Exchange(ctx, code, oauth2.VerifierOption(verifier))
	if err != nil {
		return person, nil, err
	}
	client := github.NewTokenClient(token.AccessToken, d.GitHub)
	if person, err = github.Get[authority.Person](ctx, client, "/user"); err != nil {
		return person, nil, err
	}
	if person.ID == 0 {
		return person, nil, errors.New("GitHub named no user")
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
			owned = append(owned, m.Org.ID)
		}
	}
	return person, owned, nil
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
