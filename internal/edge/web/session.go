package web

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"net/http"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/plumbline-app/plumbline/internal/edge/authority"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	sessionCookie = "session"
	sessionLife   = 8 * time.Hour

	saltNote store.Note[[]byte] = "cookie_salt"
)

// A session says who someone is, and nothing of what they may see. It is a signed cookie, so any replica can read it.
type session struct {
	authority.Person
	Generation int `json:"generation"`
}

// visitor is what the store keeps of someone who has signed in. GitHub's token for them is not kept.
type visitor struct {
	// Generation rises when they sign out, which ends their sessions everywhere.
	Generation int `json:"generation"`
	// Owned are the orgs that GitHub listed as theirs at sign-in. It says where to ask, never what is true.
	Owned []int64 `json:"owned,omitempty"`
	// Writes is the same for the repositories that they can write to.
	Writes []writable `json:"writes,omitempty"`
	store.Perishable
}

func visitorNote(id int64) store.Note[visitor] {
	return store.Note[visitor](fmt.Sprintf("visitor/%d", id))
}

func (d *dashboard) editVisitor(ctx context.Context, id int64, edit func(*visitor)) (v visitor, err error) {
	err = d.Store.Update(ctx, func(tx *store.Tx) error {
		if v, err = visitorNote(id).Get(ctx, tx.Queries, store.App); err != nil {
			return err
		}
		edit(&v)
		// Long after the last of their sessions has ended.
		v.KeepUntil = time.Now().AddDate(0, 0, 90)
		return visitorNote(id).Put(ctx, tx, store.App, v)
	})
	return v, err
}

func loadSalt(ctx context.Context, db *store.Store) (salt []byte, err error) {
	err = db.Update(ctx, func(tx *store.Tx) error {
		salt, err = saltNote.Get(ctx, tx.Queries, store.App)
		if salt != nil || err != nil {
			return err
		}
		salt = []byte(rand.Text())
		return saltNote.Put(ctx, tx, store.App, salt)
	})
	return salt, err
}

// cookieKey differs for each cookie, and takes both the store and the client secret: a copy of one forges nothing.
func (d *dashboard) cookieKey(name string) []byte {
	_, secret := d.OAuth()
	mac := hmac.New(sha256.New, d.salt)
	mac.Write([]byte(name + "\x00" + secret))
	return mac.Sum(nil)
}

type signedClaims[T any] struct {
	jwt.RegisteredClaims
	Value T `json:"value"`
}

func setSigned[T any](d *dashboard, w http.ResponseWriter, name string, value T, life time.Duration) error {
	claims := signedClaims[T]{jwt.RegisteredClaims{ExpiresAt: jwt.NewNumericDate(time.Now().Add(life))}, value}
	signed, err := jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString(d.cookieKey(name))
	if err == nil {
		d.setCookie(w, name, signed, life)
	}
	return err
}

// readSigned reports false for a cookie that is absent, altered or too old.
func readSigned[T any](d *dashboard, r *http.Request, name string) (T, bool) {
	var claims signedClaims[T]
	_, err := jwt.ParseWithClaims(d.cookie(r, name), &claims, func(*jwt.Token) (any, error) { return d.cookieKey(name), nil },
		jwt.WithValidMethods([]string{"HS256"}), jwt.WithExpirationRequired())
	return claims.Value, err == nil
}

// signedIn returns who sent a request. If nobody has signed in, the error is a notice that says how to.
func (d *dashboard) signedIn(r *http.Request) (authority.Person, visitor, error) {
	if off := d.withoutOAuth(); off != nil {
		return authority.Person{}, visitor{}, off
	}
	if s, ok := readSigned[session](d, r, sessionCookie); ok {
		known, err := visitorNote(s.ID).Get(r.Context(), d.Store.Queries, store.App)
		if known.Generation == s.Generation || err != nil {
			return s.Person, known, err
		}
	}
	return authority.Person{}, visitor{}, &notice{
		Status: http.StatusUnauthorized, Title: "Are your organizations in line?",
		Text:  "Sign in to see those that you own, and the repositories that you can write to.",
		Label: "Sign in with GitHub", Link: d.link(loginPath, "next", r.URL.RequestURI()),
	}
}

func (d *dashboard) withoutOAuth() *notice {
	if id, secret := d.OAuth(); id != "" && secret != "" {
		return nil
	}
	return &notice{
		Status: http.StatusForbidden, Title: "The dashboard is off",
		Text: "It shows nothing without sign-in. Set `PLUMBLINE_CLIENT_ID` and `PLUMBLINE_CLIENT_SECRET` to the App's.",
	}
}
