package web

import (
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
)

// apiViewerOf is viewerOf for the API, which also takes a token in place of a session.
func (d *dashboard) apiViewerOf(r *http.Request) (*viewer, error) {
	scheme, secret, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	secret = strings.TrimSpace(secret)
	// A proxy in front may add a token of its own to the requests of someone who has signed in.
	isProxys := !strings.HasPrefix(secret, store.TokenPrefix) && d.cookie(r, sessionCookie) != ""
	if !strings.EqualFold(scheme, "Bearer") || isProxys {
		return d.viewerOf(r)
	}
	ctx := r.Context()
	token, err := d.Store.TokenWith(ctx, secret)
	if err != nil {
		return nil, err
	}
	if token.Name == "" {
		return nil, &notice{
			Status: http.StatusUnauthorized, Text: "That token is not known, or was revoked. `plumbline token create` makes one.",
		}
	}
	all := len(token.Orgs) == 0
	v := &viewer{Admin: all, seesAllOrgs: all, tokenOrgs: token.Orgs}
	v.revision, v.policy, err = d.Revisions.Policy(ctx)
	if errors.Is(err, revision.ErrNoPolicy) {
		return v, nil
	} else if err != nil {
		return nil, err
	}
	stored, err := d.Store.Orgs(ctx)
	if err != nil {
		return nil, err
	}
	v.orgs = slices.DeleteFunc(v.managed(stored), func(o store.Org) bool { return !all && !slices.Contains(token.Orgs, o.ID) })
	if err := d.addGaps(ctx, v, stored, token.Orgs); err != nil {
		return nil, err
	}
	v.rejection, err = revision.PolicyRejection.Get(ctx, d.Store.Queries, store.App)
	return v, err
}
