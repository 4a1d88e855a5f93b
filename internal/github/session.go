package github

import (
	"crypto/rsa"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"

	gogithub "github.com/google/go-github/v66/github"
)

// sessionLife is ten minutes short of a token's hour. It is counted on our own clock, so skew cannot matter.
const sessionLife = 50 * time.Minute

// A session is one go-github client, and with it one token. ghinstallation cannot be told to renew a token,
// so renewing means opening a new session.
type session struct {
	api    *gogithub.Client
	key    *rsa.PrivateKey
	opened time.Time
}

// An authenticator wraps a transport in one that adds credentials. The key is nil unless the client is an App's.
type authenticator func(key *rsa.PrivateKey, base http.RoundTripper) http.RoundTripper

func (c *Client) currentSession() (*session, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.session == nil || time.Since(c.session.opened) > sessionLife {
		address, err := url.Parse(c.options.Host.API + "/")
		if err != nil {
			return nil, err
		}
		key := c.keys.current()
		api := gogithub.NewClient(&http.Client{Transport: c.authenticate(key, transport{c.options, c.pacer, c.queries})})
		api.BaseURL = address
		c.session = &session{api: api, key: key, opened: time.Now()}
	}
	return c.session, nil
}

// endSession ends s unless another request has already replaced it.
func (c *Client) endSession(s *session) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.session == s {
		c.session = nil
	}
}

// DropToken makes the next request get a new token. A token keeps the permissions that it was minted with,
// so call this when an installation has accepted new ones.
func (c *Client) DropToken() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.session = nil
}

// keyring holds an App's keys, the one in use first.
type keyring struct {
	mu   sync.Mutex
	keys []*rsa.PrivateKey
}

func (k *keyring) set(keys []*rsa.PrivateKey) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.keys = keys
}

func (k *keyring) size() int {
	k.mu.Lock()
	defer k.mu.Unlock()
	return len(k.keys)
}

func (k *keyring) current() *rsa.PrivateKey {
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(k.keys) == 0 {
		return nil
	}
	return k.keys[0]
}

// reject moves a key that GitHub refused to the back.
func (k *keyring) reject(key *rsa.PrivateKey) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(k.keys) > 1 && k.keys[0].Equal(key) {
		k.keys = slices.Concat(k.keys[1:], k.keys[:1])
	}
}
