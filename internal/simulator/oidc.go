package simulator

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
)

// OIDC is the subject template of an org or a repository. The zero value is what a new one has.
type OIDC struct {
	Keys      []string
	OptedIn   bool // a repository's use_default is false
	Immutable bool
}

// OIDC returns the org's template.
func (o *Org) OIDC() OIDC {
	defer o.sim.reading()()
	return *stateOf[OIDC](o)
}

// OIDC returns the repository's own settings.
func (r *Repo) OIDC() OIDC {
	defer r.sim.reading()()
	return *stateOf[OIDC](r)
}

// SubjectKeys returns the keys that shape the subject of the repository's next job: its own, the org's or the default ones.
func (r *Repo) SubjectKeys() []string {
	defer r.sim.reading()()
	own, org := stateOf[OIDC](r), stateOf[OIDC](r.org)
	switch {
	case own.OptedIn && len(own.Keys) > 0:
		return own.Keys
	case own.OptedIn && len(org.Keys) > 0:
		return org.Keys
	}
	return defaultClaimKeys()
}

func defaultClaimKeys() []string { return []string{"repo", "context"} }

func (o *Org) recordOIDC(record recorder)  { record("oidc", stateOf[OIDC](o)) }
func (r *Repo) recordOIDC(record recorder) { record("oidc", stateOf[OIDC](r)) }

func (s *Sim) oidcRoutes() {
	const sub = "/actions/oidc/customization/sub"
	s.route("GET /orgs/{org}"+sub, needs("organization_administration", "read"), showOrgOIDC)
	s.route("PUT /orgs/{org}"+sub, needs("organization_administration", "write"), putOIDC)
	s.route("GET /repos/{owner}/{repo}"+sub, needs("actions", "read"), showRepoOIDC)
	s.route("PUT /repos/{owner}/{repo}"+sub, needs("actions", "write"), putOIDC)
}

func showOrgOIDC(c *call) reply {
	template := stateOf[OIDC](c.org)
	if template.Keys != nil || template.Immutable {
		return c.oidcAnswer(object{
			"include_claim_keys": append([]string{}, template.Keys...), "use_immutable_subject": template.Immutable,
		})
	}
	switch c.sim.opts.Quirks.UnsetOIDC {
	case UnsetOIDCNull:
		return reply{status: http.StatusOK, body: []byte("null"), undescribed: true}
	case UnsetOIDCEmpty:
		return reply{status: http.StatusOK, body: object{}, undescribed: true}
	case UnsetOIDCDefaultKeys:
		return ok(object{"include_claim_keys": defaultClaimKeys()})
	default:
		return notFound()
	}
}

func showRepoOIDC(c *call) reply {
	own, org := stateOf[OIDC](c.repo), stateOf[OIDC](c.org)
	body := object{
		"use_default": !own.OptedIn, "use_immutable_subject": own.Immutable, "sub_claim_prefix": "repo:" + c.repo.fullName(),
	}
	if own.Immutable || org.Immutable || c.repo.immutableSubject {
		body["sub_claim_prefix"] = fmt.Sprintf("repo:%s@%d/%s@%d", c.org.login, c.org.ID, c.repo.name, c.repo.ID)
	}
	if len(own.Keys) > 0 {
		body["include_claim_keys"] = own.Keys
	} else if own.OptedIn && len(org.Keys) > 0 && c.sim.opts.Quirks.OIDCEchoesOrgKeys {
		body["include_claim_keys"] = org.Keys
	}
	return c.oidcAnswer(body)
}

func (c *call) oidcAnswer(body object) reply {
	if c.sim.opts.Quirks.OIDCLacksImmutable {
		delete(body, "use_immutable_subject")
		delete(body, "sub_claim_prefix")
	}
	return ok(body)
}

func putOIDC(c *call) reply {
	known := keys{"include_claim_keys": aList(aString()).optional(), "use_immutable_subject": aBoolean().optional()}
	stored := stateOf[OIDC](c.org)
	if c.repo != nil {
		known["use_default"], stored = aBoolean().required(), stateOf[OIDC](c.repo)
	}
	in, err := c.decodeObject(known)
	if err != nil {
		return malformed(err)
	}
	quirks := c.sim.opts.Quirks
	next := OIDC{OptedIn: in["use_default"] == false, Immutable: stored.Immutable && !quirks.OIDCResetsImmutable}
	if immutable, isGiven := in["use_immutable_subject"].(bool); isGiven && !quirks.OIDCLacksImmutable {
		next.Immutable = immutable
	}
	if given, isGiven := in["include_claim_keys"]; isGiven && in["use_default"] != true {
		next.Keys = listOf[string](given)
	} else if c.repo == nil {
		next.Keys = stored.Keys
	}
	if cause := quirks.claimKeysFault(next.Keys); cause != "" {
		return invalid(cause)
	}
	if next.OptedIn && len(next.Keys) == 0 && quirks.OIDCNeedsOrgTemplate && len(stateOf[OIDC](c.org).Keys) == 0 {
		return invalid("The organization has no subject claim template")
	}
	*stored = next
	if quirks.AuditsOIDCAndRegistries && c.repo != nil {
		c.audit("repo.update_actions_oidc_sub_claim", nil)
	} else if quirks.AuditsOIDCAndRegistries {
		c.audit("org.update_actions_oidc_sub_claim", nil)
	}
	return created(object{})
}

const documentedClaims = `repo context actor actor_id base_ref check_run_id enterprise enterprise_id environment event_name
	head_ref job_workflow_ref job_workflow_sha ref ref_type repository repository_id repository_owner repository_owner_id
	repository_visibility run_attempt run_id run_number runner_environment workflow workflow_ref workflow_sha`

var claimKeySyntax = regexp.MustCompile(`^\w+$`)

func (q Quirks) claimKeysFault(claims []string) string {
	for i, key := range claims {
		isDocumented := slices.Contains(strings.Fields(documentedClaims), key) || strings.HasPrefix(key, "repo_property_")
		switch {
		case !claimKeySyntax.MatchString(key):
			return fmt.Sprintf("Claim key %q may only contain letters, digits and underscores", key)
		case slices.Contains(claims[:i], key):
			return fmt.Sprintf("Claim key %q is not unique", key)
		case q.OIDCRefusesUnknownKeys && !isDocumented || slices.Contains(q.OIDCRefusedKeys, key):
			return fmt.Sprintf("Claim key %q is not supported", key)
		}
	}
	return ""
}
