package simulator

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

const (
	userTokenLifetime = 8 * time.Hour
	peopleOffered     = 12
)

// An authorization is a person's approval, which its code stands for until the App redeems it.
type authorization struct {
	user                *account
	callback, challenge string
}

type oauthState struct{ codes map[string]authorization }

// SignInEnv returns the settings, as NAME=value, with which people can sign in through this simulator.
func (s *Sim) SignInEnv() []string {
	return []string{"PLUMBLINE_CLIENT_ID=" + s.app.clientID(), "PLUMBLINE_CLIENT_SECRET=" + s.Options().ClientSecret}
}

func (s *Sim) oauthRoutes() {
	s.page("/login/oauth/authorize", s.authorizeUser)
	s.page("POST /login/oauth/access_token", s.redeemAuthorization)
	s.route("GET /user/memberships/orgs", anyToken(), func(c *call) reply {
		if c.installation() != nil {
			return forbidden("Resource not accessible by integration")
		}
		orgs := filtered(s.orgs, func(o *Org) bool {
			m := o.members[c.actor]
			return !o.isPersonal() && m.role != "" && (m.isActive() || c.query.Get("state") != "active") &&
				(o.installation != nil || s.opts.Quirks.MembershipsListAllOrgs)
		})
		return ok(page(c, orgs, func(o *Org) object { return o.membershipJSON(c.actor) }))
	})
	s.route("GET /user/repos", anyToken(), listOwnRepos)
}

// listOwnRepos lists those in which the caller has been given a role. A token from a sign-in sees only what the App does too.
func listOwnRepos(c *call) reply {
	if c.installation() != nil {
		return forbidden("Resource not accessible by integration")
	}
	var repos []*Repo
	for _, o := range c.sim.orgs {
		repos = append(repos, filtered(o.repos, func(r *Repo) bool {
			return r.highestRole(c.actor) != "" && (c.isPerson || o.installation != nil && o.installation.reaches(r))
		})...)
	}
	return ok(page(c, repos, func(r *Repo) json.RawMessage {
		permissions := members(object{"permissions": r.org.permissionsJSON(r.highestRole(c.actor))})
		return slices.Concat([]byte("{"), permissions, []byte(","), r.json(fullView)[1:])
	}))
}

// authorizeUser has no passwords: a POST with a login signs that person in.
func (s *Sim) authorizeUser(w http.ResponseWriter, r *http.Request) {
	callback := r.Form.Get("redirect_uri")
	if callback == "" && len(s.opts.CallbackURLs) > 0 {
		callback = s.opts.CallbackURLs[0]
	}
	switch {
	case r.Form.Get("client_id") != s.app.clientID():
		http.NotFound(w, r)
	case !slices.Contains(s.opts.CallbackURLs, callback):
		http.Error(w, "The redirect_uri is not associated with this application.", http.StatusBadRequest)
	case r.PostForm.Get("login") == "":
		prompt{Title: "Sign in to " + s.app.slug, Text: "Who would you like to be?", Name: "login", Choices: s.somePeople()}.show(w)
	default:
		code := rand.Text()
		put(&stateOf[oauthState](s).codes, code, authorization{s.user(r.PostForm.Get("login")), callback, r.Form.Get("code_challenge")})
		sendBack(w, r, callback, url.Values{"code": {code}, "state": {r.Form.Get("state")}})
	}
}

func (s *Sim) somePeople() []string {
	var logins []string
	for _, a := range s.accounts {
		if a.kind == kindUser {
			logins = append(logins, a.login)
		}
	}
	slices.Sort(logins)
	return logins[:min(len(logins), peopleOffered)]
}

// redeemAuthorization answers 200 even to refuse, as GitHub does.
func (s *Sim) redeemAuthorization(w http.ResponseWriter, r *http.Request) {
	codes := stateOf[oauthState](s).codes
	granted, found := codes[r.Form.Get("code")]
	proof := sha256.Sum256([]byte(r.Form.Get("code_verifier")))
	var answer object
	switch callback := r.Form.Get("redirect_uri"); {
	case r.Form.Get("client_id") != s.app.clientID() || r.Form.Get("client_secret") != s.opts.ClientSecret:
		answer = object{"error": "incorrect_client_credentials"}
	case !found || granted.challenge != "" && granted.challenge != base64.RawURLEncoding.EncodeToString(proof[:]):
		answer = object{"error": "bad_verification_code"}
	case callback != "" && callback != granted.callback:
		answer = object{"error": "redirect_uri_mismatch"}
	default:
		delete(codes, r.Form.Get("code"))
		secret := s.issueToken("ghu", &token{user: granted.user, expires: time.Now().Add(userTokenLifetime)})
		answer = object{"access_token": secret, "token_type": "bearer", "scope": "", "expires_in": int(userTokenLifetime.Seconds())}
	}
	if strings.Contains(r.Header.Get("Accept"), "application/json") {
		w.Header().Set("Content-Type", "application/json")
		w.Write(mustJSON(answer))
		return
	}
	form := url.Values{}
	for key, value := range answer {
		form.Set(key, fmt.Sprint(value))
	}
	w.Header().Set("Content-Type", "application/x-www-form-urlencoded")
	w.Write([]byte(form.Encode()))
}
