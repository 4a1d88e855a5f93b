package main

import (
	"bytes"
	"errors"
	"net/http"
	"slices"
	"sync/atomic"

	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/handlers"
	"github.com/plumbline-app/plumbline/internal/reconcile"
)

// credentialReloader keeps a running server's keys and secrets as their files have them. It is the handler of webhooks.
type credentialReloader struct {
	engine  *reconcile.Engine
	events  *handlers.Events
	current atomic.Pointer[credentials]
}

type credentials struct {
	appconfig.Config
	webhook http.Handler
}

func newCredentialReloader(engine *reconcile.Engine, events *handlers.Events, settings appconfig.Config) *credentialReloader {
	r := &credentialReloader{engine: engine, events: events}
	r.use(settings)
	return r
}

func (r *credentialReloader) use(settings appconfig.Config) {
	webhook := handlers.Webhook(r.events, r.engine.Log, settings.WebhookSecret, settings.WebhookSecretPrevious)
	r.current.Store(&credentials{settings, webhook})
}

func (r *credentialReloader) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	r.current.Load().webhook.ServeHTTP(w, request)
}

func (r *credentialReloader) oauth() (id, secret string) {
	now := r.current.Load()
	return now.ClientID, now.ClientSecret
}

// reload takes all the new credentials or, if one is bad, none.
func (r *credentialReloader) reload() {
	old := r.current.Load()
	next, err := old.Reload()
	if err == nil && next.AppID != old.AppID {
		err = errors.New("they are gone or are another App's, which takes a restart")
	}
	err = errors.Join(err, next.CheckServe())
	newKeys := !slices.EqualFunc(old.PrivateKeys, next.PrivateKeys, bytes.Equal)
	if err == nil && newKeys {
		err = r.engine.App.SetKeys(next.PrivateKeys...)
	}
	secrets := func(c appconfig.Config) [4]string {
		return [...]string{c.WebhookSecret, c.WebhookSecretPrevious, c.ClientID, c.ClientSecret}
	}
	if err != nil {
		r.engine.Log.Error().Err(err).Msg("cannot read the App's credentials again; the old ones stay in use")
	} else if newKeys || secrets(next) != secrets(old.Config) {
		r.use(next)
		r.engine.Log.Info().Msg("the App's new credentials are in use")
	}
}
