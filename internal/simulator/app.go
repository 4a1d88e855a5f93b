package simulator

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"time"
)

// AllPermissions returns every App permission that some route asks for.
func AllPermissions() map[string]string {
	return map[string]string{
		"actions": "write", "administration": "write", "attestations": "read", "checks": "write", "contents": "write",
		"issues": "write", "members": "write", "metadata": "read", "organization_administration": "write",
		"organization_personal_access_tokens": "write", "workflows": "write",
		"organization_custom_properties": "admin", "organization_custom_roles": "read", "organization_plan": "read",
		"organization_private_registries": "write", "pull_requests": "write", "deployments": "read",
		"organization_custom_org_roles": "read", "statuses": "read",

		"secrets": "write", "organization_secrets": "write", "dependabot_secrets": "write", "organization_dependabot_secrets": "write",
		"actions_variables": "write", "organization_actions_variables": "write", "environments": "write",
		"repository_hooks": "write", "organization_hooks": "write",
	}
}

// AllEvents returns every event that the simulator sends to subscribers. Installation events need no subscription.
func AllEvents() []string {
	return []string{
		"check_run", "check_suite", "custom_property", "custom_property_values", "installation_target", "issue_comment", "issues",
		"organization", "pull_request", "push", "release", "repository", "repository_ruleset", securityAndAnalysis, "team",
		"branch_protection_rule", "deploy_key", "label", "membership", "member",
	}
}

// An app is a GitHub App: the one under test, or another that rulesets can name.
type app struct {
	id   int64
	slug string
	bot  *account
	// private hides it from the tokens of other Apps.
	private bool
}

func (a *app) clientID() string { return "Iv1." + formatID(a.id) }

func (s *Sim) addApp(slug string) *app {
	if s.apps[fold(slug)] == nil {
		s.apps[fold(slug)] = &app{id: s.nextID(), slug: slug, bot: s.user(slug + "[bot]")}
	}
	return s.apps[fold(slug)]
}

// AddApp registers another App, without installing it anywhere, and returns its id.
func (s *Sim) AddApp(slug string) int64 {
	defer s.writing()()
	return s.addApp(slug).id
}

// AddApp registers another App and lets this org's rulesets name it. It returns the App's id.
func (o *Org) AddApp(slug string) int64 {
	defer o.sim.writing()()
	a := o.sim.addApp(slug)
	o.otherApps = append(o.otherApps, a)
	return a.id
}

// AddPrivateApp is AddApp for an App that only its owner can install, and that no other App can look up.
func (o *Org) AddPrivateApp(slug string) int64 {
	id := o.AddApp(slug)
	defer o.sim.writing()()
	o.sim.addApp(slug).private = true
	return id
}

// Bot returns the login under which the App's writes appear.
func (s *Sim) Bot() string { return s.app.bot.login }

func (s *Sim) appJSON(a *app) object {
	owner := s.accounts[fold(s.opts.AppOwner)]
	if owner == nil {
		owner = &account{id: 1, login: s.opts.AppOwner, kind: kindOrg}
	}
	out := object{
		"id": a.id, "slug": a.slug, "name": a.slug, "node_id": nodeID("A", a.id), "client_id": a.clientID(),
		"owner": s.userJSON(owner), "description": "", "external_url": s.URL, "html_url": s.URL + "/apps/" + a.slug,
		"created_at": longAgo, "updated_at": longAgo, "permissions": object{"metadata": "read"}, "events": []string{},
	}
	if a == s.app && stateOf[enterprise](s).slug != "" {
		out["owner"] = s.enterpriseJSON()
	}
	if a == s.app {
		out["permissions"], out["events"], out["installations_count"] = s.opts.Permissions, s.opts.Events, len(s.installations)
	}
	return out
}

func (s *Sim) appRoutes() {
	s.route("GET /app", appJWT(), func(*call) reply { return ok(s.appJSON(s.app)) })
	s.route("GET /apps/{app_slug}", anyToken(), func(c *call) reply {
		switch a := s.apps[fold(c.param("app_slug"))]; {
		case a == nil:
			return notFound()
		case a.private && c.installation() != nil:
			return forbidden("Resource not accessible by integration")
		default:
			return ok(s.appJSON(a))
		}
	})
	s.route("GET /app/installations", appJWT(), func(c *call) reply { return ok(page(c, s.installations, (*installation).json)) })
	s.route("GET /app/installations/{installation_id}", appJWT(), func(c *call) reply {
		return showInstallation(s.installation(c.id("installation_id")))
	})
	s.route("GET /orgs/{org}/installation", appJWT(), func(c *call) reply { return showInstallation(c.org.installation) })
	s.route("GET /repos/{owner}/{repo}/installation", appJWT(), func(c *call) reply {
		if !c.org.installation.reaches(c.repo) {
			return notFound()
		}
		return showInstallation(c.org.installation)
	})
	s.route("POST /app/installations/{installation_id}/access_tokens", appJWT(), mintToken)
	s.route("DELETE /installation/token", anyToken(), func(c *call) reply {
		_, secret := c.credential()
		delete(s.tokens, secret)
		return noContent()
	})
	s.route("GET /installation/repositories", anyToken(), listInstallationRepos)
	s.route("GET /rate_limit", anyToken(), showRateLimit)
	s.route("GET /meta", anyone(), func(*call) reply {
		meta := object{"verifiable_password_authentication": false}
		if s.opts.Version != "" {
			meta["installed_version"] = s.opts.Version
		}
		return ok(meta)
	})
}

func (s *Sim) installation(id int64) *installation {
	compare := func(in *installation, id int64) int { return cmp.Compare(in.id, id) }
	if i, found := slices.BinarySearchFunc(s.installations, id, compare); found {
		return s.installations[i]
	}
	return nil
}

func showInstallation(in *installation) reply {
	if in == nil {
		return notFound()
	}
	return ok(in.json())
}

func mintToken(c *call) reply {
	in := c.sim.installation(c.id("installation_id"))
	if in == nil {
		return notFound()
	}
	if in.isSuspended() {
		return forbidden(suspendedMessage)
	}
	var asked struct{ Permissions map[string]string }
	if err := c.decode(&asked); err != nil {
		return malformed(err)
	}
	t := &token{installation: in, permissions: maps.Clone(in.permissions), expires: time.Now().Add(c.sim.opts.TokenLifetime)}
	if len(asked.Permissions) > 0 {
		for name, level := range asked.Permissions {
			if !atLeast(in.permissions[name], level) {
				return failure(http.StatusUnprocessableEntity, "The permissions requested are not granted to this installation.")
			}
		}
		t.permissions = asked.Permissions
		t.permissions["metadata"] = "read"
	}
	return created(object{
		"token": c.sim.issueToken("ghs", t), "expires_at": timestamp(t.expires),
		"permissions": t.permissions, "repository_selection": in.selection(),
	})
}

func listInstallationRepos(c *call) reply {
	in := c.installation()
	if in == nil {
		return forbidden("You must authenticate with an installation access token in order to list repositories for an installation.")
	}
	repos := in.repos()
	head := `{"total_count":` + formatID(int64(len(repos))) + `,"repository_selection":"` + in.selection() + `","repositories":`
	return ok(append(appendRepoPage([]byte(head), c, repos, installationView), '}'))
}
