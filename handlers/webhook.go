// Package handlers turns GitHub's webhooks into stored work. It makes no call to GitHub: an event says
// where to look, never what is true.
//
// The package is not for outside use: [NewEvents] needs an engine, which only Plumbline's own code can make.
package handlers

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"hash"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"

	"github.com/palantir/go-githubapp/githubapp"
	"github.com/rs/zerolog"
)

const (
	// largestBody is the most that GitHub sends.
	largestBody = 25 << 20
	// A larger body than this waits on disk until its signature has been checked.
	largestUnsignedInMemory = 256 << 10
)

// Webhook returns the handler for GitHub's deliveries. It takes a signature made with any of the secrets
// that is not empty, and answers 2xx only once the event is durably stored.
func Webhook(events *Events, log zerolog.Logger, secrets ...string) http.Handler {
	h := &webhook{events: events, log: log.Level(max(log.GetLevel(), zerolog.WarnLevel)), large: make(chan struct{}, 1)}
	for _, secret := range secrets {
		if secret != "" {
			h.secrets = append(h.secrets, []byte(secret))
			h.dispatchers = append(h.dispatchers, githubapp.NewEventDispatcher([]githubapp.EventHandler{events}, secret))
		}
	}
	return h
}

// webhook adds to go-githubapp's dispatcher what that lacks: a size limit, and the refusal of SHA-1.
type webhook struct {
	events      *Events
	secrets     [][]byte
	dispatchers []http.Handler
	log         zerolog.Logger
	// large is held while a large body is in memory, where parsing makes several copies of it.
	large chan struct{}
}

func (h *webhook) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.ContentLength > largestBody {
		http.Error(w, "The body is over 25 MB.", http.StatusRequestEntityTooLarge)
		return
	}
	digest, isSHA256 := strings.CutPrefix(r.Header.Get("X-Hub-Signature-256"), "sha256=")
	signature, err := hex.DecodeString(digest)
	if !isSHA256 || err != nil {
		http.Error(w, "The header X-Hub-Signature-256 is missing or malformed.", http.StatusUnauthorized)
		return
	}
	body, signer, err := h.readSigned(http.MaxBytesReader(w, r.Body, largestBody), signature)
	if len(body) > largestUnsignedInMemory {
		defer func() { <-h.large }()
	}
	_, tooLarge := errors.AsType[*http.MaxBytesError](err)
	_, diskFault := errors.AsType[*os.PathError](err)
	switch {
	case tooLarge:
		http.Error(w, "The body is over 25 MB.", http.StatusRequestEntityTooLarge)
	case diskFault:
		h.log.Error().Err(err).Msg("cannot hold a large webhook in a temporary file")
		http.Error(w, "The body could not be stored.", http.StatusInternalServerError)
	case err != nil:
		http.Error(w, "The body could not be read.", http.StatusBadRequest)
	case signer < 0:
		h.log.Warn().Msg("refused a webhook with a wrong signature; if GitHub sent it, PLUMBLINE_WEBHOOK_SECRET is not the App's")
		http.Error(w, "The signature is wrong.", http.StatusUnauthorized)
	case max(len(r.Header.Get("X-GitHub-Delivery")), len(r.Header.Get("X-GitHub-Event"))) > longestName:
		http.Error(w, "The delivery's id or the event's name is over 255 bytes long.", http.StatusBadRequest)
	case !h.events.isHandled(r.Header.Get("X-GitHub-Event")) &&
		strings.HasPrefix(r.Header.Get("Content-Type"), "application/json") && !json.Valid(body):
		http.Error(w, "The body is not JSON.", http.StatusBadRequest)
	default:
		r.Body = io.NopCloser(bytes.NewReader(body))
		log := h.log.With().Str("delivery", r.Header.Get("X-GitHub-Delivery")).Logger()
		h.dispatchers[signer].ServeHTTP(w, r.WithContext(log.WithContext(r.Context())))
	}
}

// readSigned returns a body with the index of the secret that signed it, or nothing and -1.
// If the body is large, the caller holds h.large.
func (h *webhook) readSigned(from io.Reader, signature []byte) (body []byte, signer int, err error) {
	macs := make([]hash.Hash, len(h.secrets))
	for i, secret := range h.secrets {
		macs[i] = hmac.New(sha256.New, secret)
		from = io.TeeReader(from, macs[i])
	}
	if body, err = io.ReadAll(io.LimitReader(from, largestUnsignedInMemory)); err != nil {
		return nil, -1, err
	}
	var rest *os.File
	var size int64
	if len(body) == largestUnsignedInMemory {
		if rest, err = os.CreateTemp("", "plumbline-webhook-"); err != nil {
			return nil, -1, err
		}
		defer os.Remove(rest.Name())
		defer rest.Close()
		if size, err = io.Copy(rest, from); err != nil {
			return nil, -1, err
		}
	}
	signer = slices.IndexFunc(macs, func(mac hash.Hash) bool { return hmac.Equal(mac.Sum(nil), signature) })
	if signer < 0 || size == 0 {
		return body, signer, nil
	}
	h.large <- struct{}{}
	body = append(body, make([]byte, size)...)
	_, err = rest.ReadAt(body[largestUnsignedInMemory:], 0)
	return body, signer, err
}
