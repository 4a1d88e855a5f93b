package simulator

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// A token belongs to an installation or to a user.
type token struct {
	installation *installation
	user         *account
	permissions  map[string]string // an installation's, as they were when the token was made
	expires      time.Time         // zero for never
}

func (t *token) budget() *budget {
	if t.installation != nil {
		return &t.installation.budget
	}
	return &t.user.budget
}

func (t *token) hasExpired() bool { return !t.expires.IsZero() && time.Now().After(t.expires) }

// issueToken returns the secret for a new token. GitHub's prefixes are ghs (installation), ghp (personal) and ghu (sign-in).
func (s *Sim) issueToken(prefix string, t *token) string {
	secret := prefix + "_" + rand.Text()
	s.tokens[secret] = t
	return secret
}

// PersonalToken returns a token with the rights that the user has through memberships and collaborations.
func (s *Sim) PersonalToken(login string) string {
	defer s.writing()()
	return s.issueToken("ghp", &token{user: s.user(login)})
}

// RevokeTokens ends every installation token, as their expiry would.
func (s *Sim) RevokeTokens() {
	defer s.writing()()
	for secret, t := range s.tokens {
		if t.installation != nil {
			delete(s.tokens, secret)
		}
	}
}

func (c *call) credential() (scheme, secret string) {
	scheme, secret, _ = strings.Cut(c.header.Get("Authorization"), " ")
	return fold(scheme), secret
}

// authenticate finds out who is calling. It refuses bad credentials; whether any are needed is the route's business.
func (c *call) authenticate() *reply {
	scheme, secret := c.credential()
	if scheme == "" {
		return nil
	}
	if scheme == "bearer" && strings.Count(secret, ".") == 2 {
		if err := c.sim.checkJWT(secret); err != nil {
			return new(failure(http.StatusUnauthorized, err.Error()))
		}
		c.isApp, c.actor = true, c.sim.app.bot
		return nil
	}
	t := c.sim.tokens[secret]
	if t == nil || t.hasExpired() || scheme != "bearer" && scheme != "token" || t.installation != nil && t.installation.removed {
		return new(failure(http.StatusUnauthorized, "Bad credentials"))
	}
	c.token, c.actor = t, t.user
	if t.installation != nil {
		c.actor = c.sim.app.bot
		if t.installation.isSuspended() {
			return new(forbidden(suspendedMessage))
		}
	}
	return nil
}

//nolint:staticcheck // The errors are GitHub's messages.
func (s *Sim) checkJWT(text string) error {
	claims := jwt.MapClaims{}
	_, err := jwt.ParseWithClaims(text, claims, func(*jwt.Token) (any, error) { return &s.opts.Key.PublicKey, nil },
		jwt.WithValidMethods([]string{"RS256"}), jwt.WithoutClaimsValidation(), jwt.WithJSONNumber())
	if err != nil {
		return errors.New("A JSON web token could not be decoded")
	}
	issued, _ := claims.GetIssuedAt()
	expires, _ := claims.GetExpirationTime()
	switch issuer, now := fmt.Sprint(claims["iss"]), time.Now(); {
	case issuer != formatID(s.app.id) && issuer != s.app.clientID():
		return errors.New("Integration not found")
	case issued == nil || issued.After(now):
		return errors.New("'Issued at' claim ('iat') must be an Integer representing a time in the past")
	case expires == nil || !expires.After(now):
		return errors.New("'Expiration time' claim ('exp') must be a numeric value " +
			"representing the future time at which the assertion expires")
	case expires.After(now.Add(10 * time.Minute)):
		return errors.New("'Expiration time' claim ('exp') is too far in the future")
	}
	return nil
}

// access is what a route asks of its caller.
type access struct {
	caller            callerKind
	permission, level string
}

type callerKind int

const (
	callerWithToken callerKind = iota
	callerAnonymous
	callerWithJWT
)

func anyone() access   { return access{caller: callerAnonymous} }
func appJWT() access   { return access{caller: callerWithJWT} }
func anyToken() access { return access{} }

// needs names an App permission and its level: read, write or admin. Users need the matching role.
func needs(permission, level string) access { return access{permission: permission, level: level} }

func (c *call) authorize() *reply {
	switch a := c.route.access; {
	case c.isPerson || a.caller == callerAnonymous:
		return nil
	case a.caller == callerWithJWT && c.isApp:
		return nil
	case a.caller == callerWithJWT:
		return new(failure(http.StatusUnauthorized, "A JSON web token could not be decoded"))
	case c.isApp:
		return new(failure(http.StatusUnauthorized, "Bad credentials"))
	case c.token == nil:
		return new(failure(http.StatusUnauthorized, "Requires authentication"))
	case c.repo != nil && !c.canSee(c.repo):
		return new(notFound())
	case a.permission == "" || c.can(a.permission, a.level):
		return nil
	case c.installation() != nil:
		c.answerWith.Set("X-Accepted-GitHub-Permissions", a.permission+"="+a.level)
		return new(forbidden("Resource not accessible by integration"))
	default:
		return new(forbidden("Resource not accessible by personal access token"))
	}
}

// installation returns the installation whose token made the call, if one did.
func (c *call) installation() *installation {
	if c.token == nil {
		return nil
	}
	return c.token.installation
}

func (c *call) canSee(r *Repo) bool {
	if in := c.installation(); in != nil {
		return r.visibility == Public || in.reaches(r)
	}
	return c.isPerson || r.roleOf(c.actor) != ""
}

// can says whether the caller has a permission on the route's org or repository.
func (c *call) can(permission, level string) bool {
	in := c.installation()
	switch {
	case c.isPerson:
		return true
	case c.token == nil:
		return false
	case c.repo != nil && c.repo.visibility == Public && level == "read" && permission != "administration":
		return true
	case in != nil:
		inReach := (c.org == nil || c.org == in.org) && (c.repo == nil || in.reaches(c.repo))
		return inReach && atLeast(c.token.permissions[permission], level)
	case c.repo != nil:
		return atLeast(c.repo.roleOf(c.actor), roleFor(permission, level))
	case c.org == nil:
		return true
	case level == "read" && !strings.HasPrefix(permission, "organization_"):
		return c.org.members[c.actor].isActive()
	default:
		return c.org.isOwner(c.actor)
	}
}

// roleFor returns the repository role that gives a user what the permission gives an App.
func roleFor(permission, level string) string {
	switch {
	case permission == "administration":
		return "admin"
	case level == "read" || permission == "issues" || permission == "pull_requests":
		return "read"
	case permission == "contents" || permission == "checks":
		return "write"
	default:
		return "admin"
	}
}

// atLeast compares permission levels or repository roles.
func atLeast(have, want string) bool {
	order := []string{"read", "triage", "write", "maintain", "admin"}
	return slices.Index(order, have) >= slices.Index(order, want)
}
