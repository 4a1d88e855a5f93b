package simulator

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// A Credential is a token or key that a member has authorized for an org's SAML single sign-on.
type Credential struct {
	Login      string
	IsSSHKey   bool // rather than a personal access token
	Label      string
	Scopes     []string
	Authorized time.Time // now, when zero
	Accessed   time.Time // never, when zero

	id, ownID int64
}

type credentials struct{ all []Credential }

// AuthorizeCredential adds an authorization and returns its credential_id. Only an Enterprise org shows it.
func (o *Org) AuthorizeCredential(credential Credential) int64 {
	defer o.sim.writing()()
	credential.id, credential.ownID = o.sim.nextID(), o.sim.nextID()
	credential.Authorized = cmp.Or(credential.Authorized, time.Now())
	state := stateOf[credentials](o)
	state.all = append(state.all, credential)
	o.audit(o.sim.user(credential.Login), "org_credential_authorization.grant", nil, nil)
	return credential.id
}

// Credentials returns the org's authorizations, oldest first.
func (o *Org) Credentials() []Credential {
	defer o.sim.reading()()
	return slices.Clone(stateOf[credentials](o).all)
}

func (o *Org) recordCredentials(record recorder) {
	for _, credential := range stateOf[credentials](o).all {
		record("credentials/"+formatID(credential.id), credential.Login)
	}
}

func (s *Sim) credentialRoutes() {
	s.route("GET /orgs/{org}/credential-authorizations", needs("organization_administration", "read"), func(c *call) reply {
		if c.org.plan != Enterprise {
			return notFound()
		}
		login := c.query.Get("login")
		matches := func(a Credential) bool { return login == "" || fold(a.Login) == fold(login) }
		found := filtered(stateOf[credentials](c.org).all, matches)
		return ok(page(c, found, Credential.json))
	})
	s.route("DELETE /orgs/{org}/credential-authorizations/{credential_id}", needs("organization_administration", "write"),
		func(c *call) reply {
			state := stateOf[credentials](c.org)
			at := slices.IndexFunc(state.all, func(a Credential) bool { return a.id == c.id("credential_id") })
			if at < 0 || c.org.plan != Enterprise {
				return notFound()
			}
			c.audit("org_credential_authorization.revoke", object{"user": state.all[at].Login})
			state.all = slices.Delete(state.all, at, at+1)
			return noContent()
		})
}

func (a Credential) json() object {
	common := object{
		"login": a.Login, "credential_id": a.id, "authorized_credential_id": a.ownID,
		"credential_authorized_at": timestamp(a.Authorized), "credential_accessed_at": timestamp(a.Accessed),
	}
	if a.IsSSHKey {
		return merged(common, object{
			"credential_type": "SSH key", "fingerprint": nodeID("SHA256", a.ownID), "authorized_credential_title": orNull(a.Label),
		})
	}
	return merged(common, object{
		"credential_type": "personal access token", "token_last_eight": fmt.Sprintf("tail%04d", a.ownID%10000),
		"scopes":                     append([]string{}, a.Scopes...),
		"authorized_credential_note": orNull(a.Label), "authorized_credential_expires_at": nil,
	})
}
