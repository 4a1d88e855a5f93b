// Package simulator is a stateful GitHub for tests, benchmarks and the demo. It listens on loopback in the shape of a
// GitHub Enterprise Server, with the API under /api/v3.
//
// It is written from GitHub's documentation and OpenAPI description, and shares no types with the client that it tests.
//
// One lock guards all state. Exported methods take it; route handlers and unexported methods run while it is held.
package simulator

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	mathrand "math/rand/v2"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"
)

// Options describe the simulated server. The zero value is a fast, faultless GitHub without rate limits.
type Options struct {
	Listen string // a loopback address; the default picks a free port

	Key           *rsa.PrivateKey   // the App's key; generated when nil
	Slug          string            // default "acme-plumbline"
	AppOwner      string            // the org that registered the App; default "acme"
	Permissions   map[string]string // what the App asks for; default AllPermissions
	Events        []string          // what the App subscribes to; default AllEvents
	WebhookURL    string            // on loopback; while it is empty, events vanish
	WebhookSecret string
	ClientSecret  string
	CallbackURLs  []string      // where sign-in may return to
	SetupURL      string        // where a person goes after installing the App
	TokenLifetime time.Duration // default one hour

	Version string   // the GitHub Enterprise Server version to be, if any
	Lacks   []string // parts of routes that this server is too old for, such as "/private-registries"

	Seed    uint64 // drives the faults and the order of unordered lists
	Latency time.Duration
	Limits  Limits
	Faults  Faults
	Quirks  Quirks
	GraphQL GraphQL

	Observe func(Exchange) // sees every request and its answer
	Misuse  func(error)    // is told when a step that must succeed does not; the default panics
}

// Sim is a running simulator.
type Sim struct {
	URL    string // the web host
	APIURL string
	AppID  int64

	server *http.Server
	api    router
	web    *http.ServeMux // pages of the web host; their handlers take the lock themselves
	ctx    context.Context
	cancel context.CancelFunc

	mu            sync.Mutex
	changed       chan struct{} // closed at the next change; nil while nobody waits
	opts          Options
	random        *mathrand.Rand
	lastID        int64
	accounts      map[string]*account // by lower-case login
	accountsByID  map[int64]*account
	orgs          []*Org // by id, personal accounts included
	repos         map[int64]*Repo
	movedRepos    map[string]*Repo // by former lower-case full name
	app           *app
	apps          map[string]*app
	installations []*installation // by id
	tokens        map[string]*token
	interceptors  []*interceptor
	traffic       traffic
	hooks         hooks
	extras
}

// Start serves a new simulator on loopback until Close.
func Start(opts Options) (*Sim, error) {
	if err := opts.fillDefaults(); err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", opts.Listen)
	if err != nil {
		return nil, fmt.Errorf("start the simulator: %w", err)
	}
	s := &Sim{
		URL:          "http://" + listener.Addr().String(),
		web:          http.NewServeMux(),
		opts:         opts,
		random:       mathrand.New(mathrand.NewPCG(opts.Seed, 0)), //nolint:gosec // A run must be repeatable.
		lastID:       1000,
		accounts:     map[string]*account{},
		accountsByID: map[int64]*account{},
		repos:        map[int64]*Repo{},
		movedRepos:   map[string]*Repo{},
		apps:         map[string]*app{},
		tokens:       map[string]*token{},
	}
	s.APIURL = s.URL + apiPrefix
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.app = s.addApp(opts.Slug)
	s.AppID = s.app.id
	s.hooks.client = loopbackClient()
	for _, f := range features() {
		f.routes(s)
	}
	s.web.HandleFunc(apiPrefix+"/", s.serveAPI)
	s.server = &http.Server{Handler: s.web, ReadHeaderTimeout: time.Minute}
	go s.server.Serve(listener) //nolint:errcheck // It ends with ErrServerClosed.
	return s, nil
}

func (o *Options) fillDefaults() (err error) {
	o.Listen = cmp.Or(o.Listen, "127.0.0.1:0")
	o.Slug = cmp.Or(o.Slug, "acme-plumbline")
	o.AppOwner = cmp.Or(o.AppOwner, "acme")
	o.WebhookSecret = cmp.Or(o.WebhookSecret, rand.Text())
	o.ClientSecret = cmp.Or(o.ClientSecret, rand.Text())
	o.TokenLifetime = cmp.Or(o.TokenLifetime, time.Hour)
	if !isLoopback(o.Listen) {
		return fmt.Errorf("the simulator listens only on loopback, not on %s", o.Listen)
	}
	if o.Permissions == nil {
		o.Permissions = AllPermissions()
	}
	if o.Events == nil {
		o.Events = AllEvents()
	}
	if o.Misuse == nil {
		o.Misuse = func(err error) { panic(err) }
	}
	if o.Key == nil {
		o.Key, err = rsa.GenerateKey(rand.Reader, 2048)
	}
	return err
}

// Close stops the server and abandons the webhooks that are still queued.
func (s *Sim) Close() {
	s.mu.Lock()
	s.cancel()
	s.mu.Unlock()
	_ = s.server.Close()
	s.hooks.workers.Wait()
	s.hooks.client.CloseIdleConnections()
}

// Options returns the options in force, with their defaults filled in.
func (s *Sim) Options() Options {
	defer s.reading()()
	return s.opts
}

// Configure changes the options of the running simulator. Listen, Slug and Seed count only at the start.
func (s *Sim) Configure(change func(*Options)) {
	defer s.writing()()
	change(&s.opts)
}

// SetWebhookURL says where to deliver events from now on.
func (s *Sim) SetWebhookURL(url string) { s.Configure(func(o *Options) { o.WebhookURL = url }) }

// PrivateKeyPEM returns the App's key as GitHub hands it out.
func (s *Sim) PrivateKeyPEM() []byte { return encodeKey(s.Options().Key) }

func encodeKey(key *rsa.PrivateKey) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)})
}

// Env returns the settings, as NAME=value, that point Plumbline at this simulator as its App.
func (s *Sim) Env() []string {
	return []string{
		"PLUMBLINE_GITHUB_URL=" + s.URL,
		"PLUMBLINE_APP_ID=" + strconv.FormatInt(s.AppID, 10),
		"PLUMBLINE_PRIVATE_KEY=" + string(s.PrivateKeyPEM()),
		"PLUMBLINE_WEBHOOK_SECRET=" + s.Options().WebhookSecret,
	}
}

// Wait returns once condition holds. It looks again after every request, change and delivery, and also
// now and then, so that the condition may concern something outside the simulator.
func (s *Sim) Wait(ctx context.Context, condition func() bool) error {
	tick := time.NewTicker(50 * time.Millisecond)
	defer tick.Stop()
	for {
		changed := s.nextChange()
		if condition() {
			return nil
		}
		select {
		case <-changed:
		case <-tick.C:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (s *Sim) nextChange() <-chan struct{} {
	defer s.reading()()
	if s.changed == nil {
		s.changed = make(chan struct{})
	}
	return s.changed
}

// reading takes the lock, and returns the function that releases it.
func (s *Sim) reading() func() {
	s.mu.Lock()
	return s.mu.Unlock
}

// writing is like reading, but its release wakes those who Wait.
func (s *Sim) writing() func() {
	s.mu.Lock()
	return func() {
		if s.changed != nil {
			close(s.changed)
			s.changed = nil
		}
		s.mu.Unlock()
	}
}

// nextID returns an id that nothing else has, so that one kind of id is never mistaken for another.
func (s *Sim) nextID() int64 {
	s.lastID++
	return s.lastID
}

// pause sleeps for d, unless the request or the simulator ends first.
func (s *Sim) pause(ctx context.Context, d time.Duration) {
	if d <= 0 {
		return
	}
	select {
	case <-time.After(d):
	case <-ctx.Done():
	case <-s.ctx.Done():
	}
}
