package github

import (
	"cmp"
	"crypto/rsa"
	"errors"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/bradleyfalzon/ghinstallation/v2"
	"github.com/golang-jwt/jwt/v5"
)

// App is a GitHub App. Its clients share one connection pool and one cache.
type App struct {
	id      int64
	options *Options
	cache   *cache
	keys    keyring
	client  *Client

	mu            sync.Mutex
	installations map[int64]*Client
	onWait        func(installation int64, until time.Time)
}

// NewApp checks the PEM key and makes no request.
func NewApp(id int64, key []byte, options Options) (*App, error) {
	a := &App{id: id, options: options.withDefaults(), installations: map[int64]*Client{}}
	a.cache = newCache(a.options.CacheBytes)
	a.client = newClient(a.options, a.cache, &a.keys, func(key *rsa.PrivateKey, base http.RoundTripper) http.RoundTripper {
		return a.signer(key, base)
	})
	a.client.signs = true
	a.watch(a.client, 0)
	if err := a.SetKeys(key); err != nil {
		return nil, err
	}
	return a, nil
}

// ID returns the App's id.
func (a *App) ID() int64 { return a.id }

// Host returns the GitHub that the App is registered on.
func (a *App) Host() Host { return a.options.Host }

// Client returns the client that speaks as the App itself, for the /app endpoints.
func (a *App) Client() *Client { return a.client }

// Installation returns an installation's client, the same one each time.
func (a *App) Installation(id int64) *Client {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.installations[id] == nil {
		withToken := func(key *rsa.PrivateKey, base http.RoundTripper) http.RoundTripper {
			return ghinstallation.NewFromAppsTransport(a.signer(key, base), id)
		}
		a.installations[id] = newClient(a.options, a.cache, &a.keys, withToken)
		a.watch(a.installations[id], id)
	}
	return a.installations[id]
}

// OnWait has remember called whenever GitHub makes one of the App's clients wait for longer, before any caller hears
// of it. The installation is 0 for the App's own client.
func (a *App) OnWait(remember func(installation int64, until time.Time)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.onWait = remember
}

func (a *App) watch(client *Client, installation int64) {
	client.pacer.onWait = func(until time.Time) {
		a.mu.Lock()
		remember := a.onWait
		a.mu.Unlock()
		if remember != nil {
			remember(installation, until)
		}
	}
}

// Forget drops an installation's token, budget and cached answers.
func (a *App) Forget(id int64) {
	a.mu.Lock()
	client := a.installations[id]
	delete(a.installations, id)
	a.mu.Unlock()
	if client != nil {
		client.DropToken()
		a.cache.forget(client)
	}
}

// SetKeys replaces the App's PEM keys. The first is used until GitHub rejects it, then the next.
// Tokens already minted stay in use. If any key is bad, nothing changes.
func (a *App) SetKeys(keys ...[]byte) error {
	if len(keys) == 0 {
		return errors.New("the App needs a private key")
	}
	// Each key is parsed once for all installations, since a parsed key takes 5 KB.
	var parsed []*rsa.PrivateKey
	for _, pem := range keys {
		key, err := jwt.ParseRSAPrivateKeyFromPEM(pem)
		if err != nil {
			return errors.New("the App's private key is not an RSA key in PEM form")
		}
		parsed = append(parsed, key)
	}
	a.keys.set(parsed)
	a.client.DropToken()
	return nil
}

// Budgets returns what is known of each installation's rate limit, in order of id.
func (a *App) Budgets() []Budget { return a.budgets((*Client).Budget) }

// QueryBudgets is Budgets for GraphQL, in points.
func (a *App) QueryBudgets() []Budget { return a.budgets((*Client).QueryBudget) }

func (a *App) budgets(of func(*Client) Budget) []Budget {
	a.mu.Lock()
	defer a.mu.Unlock()
	budgets := make([]Budget, 0, len(a.installations))
	for id, client := range a.installations {
		budget := of(client)
		budget.Installation = id
		budgets = append(budgets, budget)
	}
	slices.SortFunc(budgets, func(x, y Budget) int { return cmp.Compare(x.Installation, y.Installation) })
	return budgets
}

// signer returns a transport that signs each request as the App.
func (a *App) signer(key *rsa.PrivateKey, base http.RoundTripper) *ghinstallation.AppsTransport {
	signer := ghinstallation.NewAppsTransportFromPrivateKey(base, a.id, key)
	signer.BaseURL = a.options.Host.API
	return signer
}
