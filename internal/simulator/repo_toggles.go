package simulator

import "net/http"

// repoToggles has the settings with an address of their own that no other answer shows.
type repoToggles struct{ privateReporting, immutableReleases bool }

func (r *Repo) recordToggles(record recorder) {
	if state := stateOf[repoToggles](r); *state != (repoToggles{}) {
		record("toggles", object{"private_reporting": state.privateReporting, "immutable_releases": state.immutableReleases})
	}
}

func (r *Repo) hasSecurityFixes() bool {
	fixes := as[object](as[object](r.setting(securityAndAnalysis))["dependabot_security_updates"])
	return fixes["status"] == "enabled"
}

func (s *Sim) repoToggleRoutes() {
	const fixes = " /repos/{owner}/{repo}/automated-security-fixes"
	const reporting = " /repos/{owner}/{repo}/private-vulnerability-reporting"
	const immutable = " /repos/{owner}/{repo}/immutable-releases"
	read, write := needs("administration", "read"), needs("administration", "write")
	show := func(c *call, on bool, more object) reply {
		if !on && c.sim.opts.Quirks.DisabledTogglesAre404 {
			return notFound()
		}
		return ok(merged(more, object{"enabled": on}))
	}
	s.route("GET"+fixes, read, func(c *call) reply { return show(c, c.repo.hasSecurityFixes(), object{"paused": false}) })
	s.route("GET"+immutable, read, func(c *call) reply {
		return show(c, stateOf[repoToggles](c.repo).immutableReleases, object{"enforced_by_owner": false})
	})
	s.route("GET"+reporting, needs("metadata", "read"), func(c *call) reply {
		if c.repo.visibility != Public {
			return notFound()
		}
		return ok(object{"enabled": stateOf[repoToggles](c.repo).privateReporting})
	})
	for method, on := range map[string]bool{"PUT": true, "DELETE": false} {
		s.route(method+fixes, write, func(c *call) reply {
			switch {
			case !stateOf[vulnerabilityAlerts](c.repo).on:
				return failure(http.StatusUnprocessableEntity, "Vulnerability alerts must be enabled to configure automated security fixes.")
			case c.repo.enforcesOtherwise("dependabot_security_updates", on):
				return invalid("An enforced security configuration prevented modifying Dependabot security updates")
			}
			c.repo.setFeature("dependabot_security_updates", on)
			return noContent()
		})
		s.route(method+reporting, write, func(c *call) reply {
			if c.repo.visibility != Public {
				return notFound()
			}
			stateOf[repoToggles](c.repo).privateReporting = on
			return noContent()
		})
		s.route(method+immutable, write, func(c *call) reply {
			stateOf[repoToggles](c.repo).immutableReleases = on
			return noContent()
		})
	}
}
