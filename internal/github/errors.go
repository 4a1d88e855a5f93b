package github

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"
)

// Requests that the client refuses to send.
var (
	ErrReadOnly  = errors.New("writes are not allowed here")
	ErrProtected = errors.New("organizations and repositories are never deleted")
	ErrMutation  = errors.New("that GraphQL mutation is not allowed")
	errBadPath   = errors.New("the path is malformed, or a name in it is empty")
)

// Error is a request that failed. Its text holds no secret.
type Error struct {
	Method  string
	Path    string
	Status  int    // 0 if no whole answer arrived
	Message string // GitHub's message and its list of errors
	Needs   string // the permissions that GitHub would accept, such as "administration=write"

	minting  bool   // what failed was getting a token, so the caller's request was never sent
	location string // where a redirect points
	cause    error
}

func (e *Error) Error() string {
	text := e.Method + " " + e.Path + ": "
	if e.Status != 0 {
		text += fmt.Sprintf("%d ", e.Status)
	}
	text += e.Message
	if e.Needs != "" {
		text += " (needs " + e.Needs + ")"
	}
	return text
}

// Unwrap returns the network's error, if there was one.
func (e *Error) Unwrap() error { return e.cause }

// RateLimitError says that a request was not carried out, and when to try again.
type RateLimitError struct {
	Until     time.Time
	SweepOnly bool // only Background requests must wait
}

func (e *RateLimitError) Error() string {
	until := e.Until.UTC().Format(time.RFC3339)
	if e.SweepOnly {
		return "the rest of GitHub's hourly budget is kept for repairs until " + until
	}
	return "GitHub's rate limit is reached until " + until
}

func is(err error, test func(*Error) bool) bool {
	e, ok := errors.AsType[*Error](err)
	return ok && test(e)
}

func (e *Error) says(words string) bool { return strings.Contains(strings.ToLower(e.Message), words) }

// IsNotFound reports a 404 for the resource itself. A missing installation is IsUninstalled instead.
func IsNotFound(err error) bool {
	return is(err, func(e *Error) bool { return e.Status == http.StatusNotFound && !e.minting })
}

// IsUnsupported reports that the account's plan lacks the feature.
func IsUnsupported(err error) bool {
	return is(err, func(e *Error) bool { return e.Status/100 == 4 && e.says("upgrade to github") })
}

// IsForbidden reports a 403 that is neither a rate limit, a plan gate nor a suspension, or the 451 of a repository
// that is blocked for legal reasons.
func IsForbidden(err error) bool {
	forbidden := is(err, func(e *Error) bool {
		return e.Status == http.StatusForbidden || e.Status == http.StatusUnavailableForLegalReasons
	})
	return forbidden && !IsUnsupported(err) && !IsSuspended(err)
}

// IsPermanent reports an answer that asking again will not change: not found, forbidden or refused.
func IsPermanent(err error) bool { return IsNotFound(err) || IsForbidden(err) || IsRefused(err) }

// IsRefused reports that GitHub understood the request and turned it down: 400, 409, 410 or 422.
func IsRefused(err error) bool {
	return is(err, func(e *Error) bool {
		return !e.minting && (e.Status == http.StatusBadRequest || e.Status == http.StatusConflict ||
			e.Status == http.StatusGone || e.Status == http.StatusUnprocessableEntity)
	})
}

// IsUnknownField reports the refusal of a field that the endpoint does not have, as on an older server.
func IsUnknownField(err error) bool {
	return IsRefused(err) && is(err, func(e *Error) bool { return e.says("permitted key") })
}

// IsTransient reports a failure that may pass: a 5xx, a network fault or a time-out.
// A write that failed this way may still have been made.
func IsTransient(err error) bool {
	return errors.Is(err, context.DeadlineExceeded) || is(err, func(e *Error) bool {
		return e.Status == 0 || e.Status == http.StatusRequestTimeout || e.Status >= http.StatusInternalServerError
	})
}

// IsUnauthorized reports that GitHub rejects the key or the token, even a renewed one.
func IsUnauthorized(err error) bool {
	return is(err, func(e *Error) bool { return e.Status == http.StatusUnauthorized })
}

// IsSuspended reports that the installation is suspended.
func IsSuspended(err error) bool {
	return is(err, func(e *Error) bool { return e.Status == http.StatusForbidden && e.says("suspended") })
}

// IsUninstalled reports that the installation no longer exists.
func IsUninstalled(err error) bool {
	return is(err, func(e *Error) bool { return e.Status == http.StatusNotFound && e.minting })
}
