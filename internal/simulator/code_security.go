package simulator

import (
	"net/http"
	"reflect"
	"slices"
	"strings"
	"time"
)

// A securityConfiguration is a code security configuration.
type securityConfiguration struct {
	id         int64
	owner      string // its target_type
	settings   object
	defaultFor string // "" for no repositories
}

type codeSecurity struct {
	configurations []*securityConfiguration
	// attachedBy is when the last request to attach a configuration will have been carried out.
	attachedBy time.Time
}

// recommendedID is the id of the configuration that GitHub gives every org.
const recommendedID = 17

func (s *codeSecurity) setDefaults() {
	settings := merged(defaultSecuritySettings(), object{
		"name": "GitHub recommended", "advanced_security": "enabled", "dependabot_alerts": "enabled", "secret_scanning": "enabled",
		"secret_scanning_push_protection": "enabled", "enforcement": "unenforced",
	})
	s.configurations = []*securityConfiguration{{id: recommendedID, owner: "global", settings: settings}}
}

func defaultSecuritySettings() object {
	settings := object{
		"name": "", "description": nil, "enforcement": "enforced", "dependency_graph": "enabled",
		"dependency_graph_autosubmit_action_options": object{"labeled_runners": false},
		"code_scanning_options":                      nil, "code_scanning_default_setup_options": nil,
		"secret_scanning_delegated_bypass_options": object{},
	}
	for name := range strings.FieldsSeq(`advanced_security dependency_graph_autosubmit_action dependabot_alerts
		dependabot_security_updates dependabot_delegated_alert_dismissal code_scanning_default_setup
		secret_scanning secret_scanning_push_protection
		secret_scanning_delegated_bypass secret_scanning_validity_checks secret_scanning_non_provider_patterns
		secret_scanning_generic_secrets private_vulnerability_reporting`) {
		settings[name] = "disabled"
	}
	for name := range strings.FieldsSeq(`code_scanning_delegated_alert_dismissal secret_scanning_delegated_alert_dismissal
		secret_scanning_extended_metadata`) {
		settings[name] = "not_set"
	}
	return settings
}

func (c *securityConfiguration) json() object {
	return merged(c.settings, object{"id": c.id, "target_type": c.owner, "created_at": longAgo, "updated_at": longAgo})
}

func (c *securityConfiguration) name() string {
	name, _ := c.settings["name"].(string)
	return name
}

func (o *Org) recordCodeSecurity(record recorder) {
	for _, c := range stateOf[codeSecurity](o).configurations {
		record("code_security/"+c.name(), merged(c.settings, object{"default_for_new_repos": c.defaultFor}))
	}
}

func (s *Sim) codeSecurityRoutes() {
	const all = " /orgs/{org}/code-security/configurations"
	const one = all + "/{configuration_id}"
	read, write := needs("organization_administration", "read"), needs("organization_administration", "write")
	change := func(pattern string, handle func(*call) reply) {
		s.route(pattern, write, func(c *call) reply {
			if time.Now().Before(stateOf[codeSecurity](c.org).attachedBy) {
				return unlisted(failure(http.StatusConflict, "Another enablement event is in progress. Please try again later."))
			}
			return handle(c)
		})
	}
	s.route("GET"+all, read, func(c *call) reply {
		return ok(configurationPage(c))
	})
	change("POST"+all, func(c *call) reply {
		settings, refusal := c.securitySettings(&securityConfiguration{settings: defaultSecuritySettings()})
		if refusal != nil {
			return *refusal
		}
		state, made := stateOf[codeSecurity](c.org), &securityConfiguration{id: s.nextID(), owner: "organization", settings: settings}
		state.configurations = append(state.configurations, made)
		return created(s.shownConfiguration(made))
	})
	s.route("GET"+one, read, withConfiguration(func(_ *call, found *securityConfiguration) reply {
		return ok(s.shownConfiguration(found))
	}))
	change("PATCH"+one, withConfiguration(patchConfiguration))
	change("DELETE"+one, withConfiguration(deleteConfiguration))
	change("PUT"+one+"/defaults", withConfiguration(putDefaultConfiguration))
	s.route("GET"+all+"/defaults", read, func(c *call) reply {
		isDefault := func(d *securityConfiguration) bool { return d.defaultFor != "" }
		defaults := filtered(stateOf[codeSecurity](c.org).configurations, isDefault)
		return ok(mapped(defaults, func(d *securityConfiguration) object {
			return object{"default_for_new_repos": d.defaultFor, "configuration": s.shownConfiguration(d)}
		}))
	})
	change("POST"+one+"/attach", withConfiguration(attachConfiguration))
	change("DELETE"+all+"/detach", detachConfigurations)
	s.route("GET /repos/{owner}/{repo}/code-security-configuration", needs("administration", "read"), showAttachment)
	s.route("POST /orgs/{org}/{security_product}/{enablement}", write, switchSecurityProduct)
}

// configurationPage renders the configurations that follow the one whose id is the cursor.
func configurationPage(c *call) []object {
	after := parseID(c.query.Get("after"))
	items := filtered(stateOf[codeSecurity](c.org).configurations, func(item *securityConfiguration) bool { return item.id > after })
	if size := c.perPage(); len(items) > size {
		items = items[:size]
		c.link("next", "after", formatID(items[size-1].id))
	}
	return mapped(items, c.sim.shownConfiguration)
}

func withConfiguration(handle func(*call, *securityConfiguration) reply) func(*call) reply {
	return func(c *call) reply {
		isNamed := func(s *securityConfiguration) bool { return s.id == c.id("configuration_id") }
		found := first(stateOf[codeSecurity](c.org).configurations, isNamed)
		if found == nil {
			return unlisted(notFound())
		}
		return handle(c, found)
	}
}

// securitySettings returns a configuration's settings as the request would leave them.
func (c *call) securitySettings(current *securityConfiguration) (object, *reply) {
	var in object
	if err := c.decode(&in); err != nil {
		return nil, new(unlisted(malformed(err)))
	}
	if refusal := c.sim.refuseFields(in, c.sim.missingSecurityFields()); refusal != nil {
		return nil, refusal
	}
	allowed := choices{"advanced_security": "enabled disabled code_security secret_protection", "enforcement": "enforced unenforced"}
	for name, value := range defaultSecuritySettings() {
		if allowed[name] == "" && slices.Contains([]any{"enabled", "disabled", "not_set"}, value) {
			allowed[name] = "enabled disabled not_set"
		}
	}
	next, err := overlay(current.settings, in, allowed)
	if err != nil {
		return nil, new(unlisted(malformed(err)))
	}
	foldProducts(next, in)
	name, _ := next["name"].(string)
	switch {
	case name == "" || slices.ContainsFunc(stateOf[codeSecurity](c.org).configurations, func(other *securityConfiguration) bool {
		return other != current && strings.EqualFold(other.name(), name)
	}):
		return nil, new(invalid("Name must be given, and unique"))
	case next["dependabot_alerts"] == "enabled" && next["dependency_graph"] == "disabled":
		return nil, new(invalid("Dependabot alerts need the dependency graph"))
	}
	return next, nil
}

// foldProducts records code_security and secret_protection, which no answer has, in advanced_security.
func foldProducts(next, in object) {
	licensed := filtered([]string{"code_security", "secret_protection"}, func(product string) bool {
		if has(in, product) {
			return in[product] == "enabled"
		}
		return next["advanced_security"] == "enabled" || next["advanced_security"] == product
	})
	if len(licensed) == 1 {
		next["advanced_security"] = licensed[0]
	} else {
		next["advanced_security"] = enablement(len(licensed) > 0)
	}
}

func patchConfiguration(c *call, found *securityConfiguration) reply {
	if found.owner != "organization" {
		return unlisted(forbidden("This configuration cannot be changed here"))
	}
	next, refusal := c.securitySettings(found)
	if refusal != nil {
		return *refusal
	}
	if reflect.DeepEqual(next, found.settings) {
		return noContent()
	}
	found.settings = next
	for _, r := range c.org.repos {
		if link := stateOf[securityAttachment](r); link.configuration == found && !link.failed {
			r.attach(found, "updating")
		}
	}
	return ok(c.sim.shownConfiguration(found))
}

func deleteConfiguration(c *call, found *securityConfiguration) reply {
	if found.owner != "organization" {
		return forbidden("This configuration cannot be deleted here")
	}
	state := stateOf[codeSecurity](c.org)
	state.configurations = without(state.configurations, found)
	for _, r := range c.org.repos {
		if link := stateOf[securityAttachment](r); link.configuration == found {
			link.configuration = nil
		}
	}
	return noContent()
}

// putDefaultConfiguration also takes the same repositories away from the other defaults.
func putDefaultConfiguration(c *call, found *securityConfiguration) reply {
	var in struct {
		For string `json:"default_for_new_repos"`
	}
	if err := c.decode(&in); err != nil {
		return unlisted(malformed(err))
	}
	rest, valid := map[string]string{
		"all": "", "none": "all", "public": "private_and_internal", "private_and_internal": "public",
	}[in.For]
	if !valid {
		return invalid("default_for_new_repos is not valid")
	}
	for _, other := range stateOf[codeSecurity](c.org).configurations {
		if other.defaultFor == "all" {
			other.defaultFor = rest
		} else if in.For == "all" || other.defaultFor == in.For {
			other.defaultFor = ""
		}
	}
	found.defaultFor = strings.TrimSuffix(in.For, "none")
	return ok(object{"default_for_new_repos": in.For, "configuration": c.sim.shownConfiguration(found)})
}
