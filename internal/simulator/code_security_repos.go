package simulator

import (
	"cmp"
	"slices"
	"strings"
	"time"
)

// securityProducts lists the features that have a switch for a whole org.
func securityProducts() []string {
	return []string{
		"dependency_graph", "dependabot_alerts", "dependabot_security_updates", "advanced_security", "code_scanning_default_setup",
		"secret_scanning", "secret_scanning_push_protection",
	}
}

// A securityAttachment links a repository to a configuration. Its status is pending until ready.
type securityAttachment struct {
	configuration *securityConfiguration
	pending       string
	ready         time.Time
	failed        bool
	// doomed makes attachments fail. With unlicensed they succeed, but leave the paid features as they are.
	doomed, unlicensed bool
}

func (a *securityAttachment) status() string {
	switch {
	case time.Now().Before(a.ready):
		return a.pending
	case a.failed:
		return "failed"
	case a.configuration.owner == "enterprise":
		return "enterprise_enforced"
	case a.configuration.settings["enforcement"] == "enforced":
		return "enforced"
	}
	return "attached"
}

func (a *securityAttachment) heldByEnterprise() bool {
	return a.configuration != nil && a.configuration.owner == "enterprise"
}

func (r *Repo) attach(c *securityConfiguration, pending string) {
	link := stateOf[securityAttachment](r)
	link.configuration, link.pending, link.failed = c, pending, link.doomed
	link.ready = time.Now().Add(cmp.Or(r.sim.opts.Quirks.AttachDelay, 50*time.Millisecond))
	for _, name := range securityProducts() {
		withheld := link.unlicensed && strings.HasPrefix(name, "secret_scanning")
		if value := c.settings[name]; value != "not_set" && !link.failed && !withheld {
			r.setFeature(name, value != "disabled")
		}
	}
}

// enforcesOtherwise reports whether the repository's configuration forbids turning a feature on, or off.
func (r *Repo) enforcesOtherwise(feature string, on bool) bool {
	link := stateOf[securityAttachment](r)
	return link.configuration != nil && !link.failed && link.configuration.settings["enforcement"] != "unenforced" &&
		link.configuration.settings[feature] == enablement(!on)
}

// takeSecurityDefaults gives a new repository what its org has chosen for new ones.
func (r *Repo) takeSecurityDefaults() {
	for _, name := range securityProducts() {
		if r.org.settings[name+forNewRepos] == true {
			r.setFeature(name, true)
		}
	}
	for _, c := range stateOf[codeSecurity](r.org).configurations {
		if c.defaultFor == "all" || c.defaultFor != "" && (c.defaultFor == Public) == (r.visibility == Public) {
			r.attach(c, "attaching")
		}
	}
}

// Configuration returns the name of the repository's code security configuration and its status, or nothing.
func (r *Repo) Configuration() (name, status string) {
	defer r.sim.reading()()
	if link := stateOf[securityAttachment](r); link.configuration != nil {
		return link.configuration.name(), link.status()
	}
	return "", ""
}

// FailAttachments makes every attachment of a configuration to the repository fail from now on.
func (r *Repo) FailAttachments() {
	defer r.sim.writing()()
	stateOf[securityAttachment](r).doomed = true
}

// WithholdLicence makes configurations attach to the repository without turning on secret scanning.
func (r *Repo) WithholdLicence() {
	defer r.sim.writing()()
	stateOf[securityAttachment](r).unlicensed = true
}

// EnforceByEnterprise attaches a new configuration of the enterprise, which the org cannot replace.
func (r *Repo) EnforceByEnterprise(name string) {
	defer r.sim.writing()()
	settings := merged(defaultSecuritySettings(), object{"name": name})
	c := &securityConfiguration{id: r.sim.nextID(), owner: "enterprise", settings: settings}
	state := stateOf[codeSecurity](r.org)
	state.configurations = append(state.configurations, c)
	stateOf[securityAttachment](r).configuration = c
}

func (r *Repo) recordAttachment(record recorder) {
	if c := stateOf[securityAttachment](r).configuration; c != nil {
		record("code_security", c.id)
	}
}

func showAttachment(c *call) reply {
	link := stateOf[securityAttachment](c.repo)
	if link.configuration == nil {
		return noContent()
	}
	return ok(object{"status": link.status(), "configuration": c.sim.shownConfiguration(link.configuration)})
}

func attachConfiguration(c *call, found *securityConfiguration) reply {
	var in struct{ Scope string }
	if err := c.decode(&in); err != nil {
		return unlisted(malformed(err))
	}
	repos := c.org.repos
	switch in.Scope {
	case "all":
	case "all_without_configurations":
		repos = filtered(repos, func(r *Repo) bool { return stateOf[securityAttachment](r).configuration == nil })
	case "public", "private_or_internal":
		repos = filtered(repos, func(r *Repo) bool { return (r.visibility == Public) == (in.Scope == "public") })
	case "selected":
		var refusal *reply
		repos, refusal = c.selectedRepos()
		if refusal != nil {
			return *refusal
		}
	default:
		return invalid("scope is not valid")
	}
	for _, r := range repos {
		if !stateOf[securityAttachment](r).heldByEnterprise() {
			r.attach(found, "attaching")
			stateOf[codeSecurity](c.org).attachedBy = stateOf[securityAttachment](r).ready
		}
	}
	return accepted(object{})
}

func detachConfigurations(c *call) reply {
	repos, refusal := c.selectedRepos()
	if refusal != nil {
		return *refusal
	}
	for _, r := range repos {
		if link := stateOf[securityAttachment](r); !link.heldByEnterprise() {
			link.configuration = nil
		}
	}
	return noContent()
}

func switchSecurityProduct(c *call) reply {
	product, action := c.param("security_product"), c.param("enablement")
	if !slices.Contains(securityProducts(), product) || action != "enable_all" && action != "disable_all" {
		return unlisted(notFound())
	}
	if c.org.lockedIn(object{product: nil}) != "" {
		return invalid("A policy is preventing enablement")
	}
	for _, r := range c.org.repos {
		if !r.archived {
			r.setFeature(product, action == "enable_all")
		}
	}
	return noContent()
}
