package github

import (
	"bytes"
	"net/http"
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
	key    []byte
	opened time.Time
}

type opener func(key []byte, base http.RoundTripper) (*gogithub.Client, error)

func (c *Client) currentSession() (*session, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.session == nil || time.Since(c.session.opened) > sessionLife {
		key := c.keys.current()
		api, err := c.open(key, transport{c.options, c.pacer, c.queries})
		if err != nil {
			return nil, err
		}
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
	keys [][]byte
}

func (k *keyring) set(keys [][]byte) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.keys = slices.Clone(keys)
}

func (k *keyring) size() int {
	k.mu.Lock()
	defer k.mu.Unlock()
	return len(k.keys)
}

func (k *keyring) current() []byte {
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(k.keys) == 0 {
		return nil
	}
	return k.keys[0]
}

// reject moves a key that GitHub refused to the back.
func (k *keyring) reject(key []byte) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(k.keys) > 1 && bytes.Equal(k.keys[0], key) {
		k.keys = slices.Concat(k.keys[1:], k.keys[:1])
	}
}
