package simulator

import (
	"cmp"
	"slices"
	"time"
)

// A FineGrainedToken is a member's fine-grained personal access token, with its access to an org.
type FineGrainedToken struct {
	Login, Name    string
	InOrg, InRepos map[string]string // its permissions
	Granted        time.Time         // now, when zero
	Expires, Used  time.Time         // never, when zero

	owner            *account
	grantID, tokenID int64
}

type fineGrainedTokens struct{ all []FineGrainedToken }

// GrantToken gives a token access to the org. GitHub sends no webhook for that unless the org asks for approval.
func (o *Org) GrantToken(t FineGrainedToken) {
	defer o.sim.writing()()
	t.owner, t.grantID, t.tokenID = o.sim.user(t.Login), o.sim.nextID(), o.sim.nextID()
	t.Granted = cmp.Or(t.Granted, time.Now())
	state := stateOf[fineGrainedTokens](o)
	state.all = append(state.all, t)
	o.audit(t.owner, "personal_access_token.access_granted", nil, nil)
}

// Tokens returns the fine-grained tokens that have access to the org, oldest first.
func (o *Org) Tokens() []FineGrainedToken {
	defer o.sim.reading()()
	return slices.Clone(stateOf[fineGrainedTokens](o).all)
}

func (o *Org) recordTokens(record recorder) {
	for _, t := range stateOf[fineGrainedTokens](o).all {
		record("tokens/"+formatID(t.grantID), t.Login)
	}
}

func (s *Sim) fineGrainedTokenRoutes() {
	const all, permission = "/orgs/{org}/personal-access-tokens", "organization_personal_access_tokens"
	s.route("GET "+all, needs(permission, "read"), forAppsOnly(func(c *call) reply {
		return ok(page(c, stateOf[fineGrainedTokens](c.org).all, func(t FineGrainedToken) object { return t.json(c.org) }))
	}))
	s.route("POST "+all+"/{pat_id}", needs(permission, "write"), forAppsOnly(func(c *call) reply {
		var body struct{ Action string }
		if err := c.decode(&body); err != nil {
			return malformed(err)
		}
		state := stateOf[fineGrainedTokens](c.org)
		at := slices.IndexFunc(state.all, func(t FineGrainedToken) bool { return t.grantID == c.id("pat_id") })
		switch {
		case at < 0:
			return notFound()
		case body.Action != "revoke":
			return invalid("action must be revoke")
		}
		c.audit("personal_access_token.access_revoked", object{"user": state.all[at].owner.login})
		state.all = slices.Delete(state.all, at, at+1)
		return noContent()
	}))
}

func forAppsOnly(handle func(*call) reply) func(*call) reply {
	return func(c *call) reply {
		if c.installation() == nil {
			return forbidden("Resource not accessible by personal access token")
		}
		return handle(c)
	}
}

func (t FineGrainedToken) json(o *Org) object {
	permissions := object{}
	for group, levels := range map[string]map[string]string{"organization": t.InOrg, "repository": t.InRepos} {
		if len(levels) > 0 {
			permissions[group] = levels
		}
	}
	address := o.sim.APIURL + "/organizations/" + formatID(o.ID) + "/personal-access-tokens/" + formatID(t.grantID)
	return object{
		"id": t.grantID, "token_id": t.tokenID, "token_name": t.Name, "owner": o.sim.userJSON(t.owner), "permissions": permissions,
		"repository_selection": "all", "repositories_url": address + "/repositories",
		"access_granted_at": timestamp(t.Granted), "token_last_used_at": timestamp(t.Used),
		"token_expires_at": timestamp(t.Expires), "token_expired": !t.Expires.IsZero() && t.Expires.Before(time.Now()),
	}
}
