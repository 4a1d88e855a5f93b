package simulator

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
)

const (
	canCreate         = "members_can_create_repositories"
	creationType      = "members_allowed_repository_creation_type"
	canCreatePublic   = "members_can_create_public_repositories"
	canCreatePrivate  = "members_can_create_private_repositories"
	canCreateInternal = "members_can_create_internal_repositories"
	forNewRepos       = "_enabled_for_new_repositories"
)

func defaultOrgSettings() object {
	settings := merged(readOnlyOrgSettings(), object{
		"billing_email": "billing@example.com", "default_repository_permission": "read", creationType: "all",
		"secret_scanning_push_protection_custom_link": nil,
	})
	for name := range strings.FieldsSeq(`has_organization_projects has_repository_projects members_can_create_repositories
		members_can_create_public_repositories members_can_create_private_repositories members_can_create_pages
		members_can_create_public_pages members_can_create_private_pages deploy_keys_enabled_for_repositories`) {
		settings[name] = true
	}
	for name := range strings.FieldsSeq(`members_can_create_internal_repositories members_can_fork_private_repositories
		web_commit_signoff_required secret_scanning_push_protection_custom_link_enabled secret_scanning_validity_checks_enabled`) {
		settings[name] = false
	}
	for _, product := range securityProducts() {
		if product != "code_scanning_default_setup" {
			settings[product+forNewRepos] = false
		}
	}
	return settings
}

func readOnlyOrgSettings() object {
	return object{
		"two_factor_requirement_enabled": false, "default_repository_branch": "main", "members_can_delete_repositories": true,
		"members_can_change_repo_visibility": true, "members_can_invite_outside_collaborators": true,
		"members_can_delete_issues":                   false,
		"display_commenter_full_name_setting_enabled": false, "readers_can_create_discussions": true, "members_can_create_teams": true,
		"members_can_view_dependency_insights": true,
	}
}

// SetSetting changes a field of the org as its settings pages do, which also reach those that the API cannot.
// A nil value removes the field, as on a server that is too old for it.
func (o *Org) SetSetting(name string, value any) {
	defer o.sim.writing()()
	if value == nil {
		delete(o.settings, name)
	} else {
		o.settings[name] = value
	}
}

type enterpriseLocks struct{ fields []string }

// Lock has the enterprise fix fields of the org, of its Actions permissions or of its repositories at their values.
func (o *Org) Lock(fields ...string) {
	defer o.sim.writing()()
	stateOf[enterpriseLocks](o).fields = fields
}

// lockedIn returns a locked field that the request holds, or "".
func (o *Org) lockedIn(request object) string {
	return first(stateOf[enterpriseLocks](o).fields, func(name string) bool { return has(request, name) })
}

func has(o object, name string) bool {
	_, found := o[name]
	return found
}

// choices gives the values that each enumerated field takes, separated by spaces.
type choices map[string]string

// overlay returns the current fields with those of the request that exist, and checks their types and values.
// A field that is nil takes any value.
func overlay(current, request object, allowed choices) (object, error) {
	next := maps.Clone(current)
	for name, value := range request {
		if !has(current, name) {
			continue
		}
		if old := current[name]; old != nil && reflect.TypeOf(old) != reflect.TypeOf(value) {
			return nil, fmt.Errorf("for 'properties/%s', %v has the wrong type", name, value)
		}
		if list, limited := allowed[name]; limited && !slices.Contains(strings.Fields(list), fmt.Sprint(value)) {
			return nil, fmt.Errorf("%v is not a possible value of %s", value, name)
		}
		next[name] = value
	}
	return next, nil
}

func (s *Sim) orgSettingRoutes() {
	s.route("PATCH /orgs/{org}", needs("organization_administration", "write"), patchOrg)
}

func patchOrg(c *call) reply {
	var in object
	if err := c.decode(&in); err != nil {
		return malformed(err)
	}
	for name := range readOnlyOrgSettings() {
		delete(in, name)
	}
	if name := c.org.lockedIn(in); name != "" {
		return invalidField("Organization", name, "is set by an enterprise policy")
	}
	if len([]rune(as[string](in["description"]))) > 160 {
		return invalidField("Organization", "description", "is too long (maximum is 160 characters)")
	}
	// The profile's fields are absent until they are first set.
	current := maps.Clone(c.org.settings)
	for name := range strings.FieldsSeq("name description company blog location email twitter_username") {
		if has(in, name) {
			current[name] = ""
		}
	}
	allowed := choices{"default_repository_permission": "none read write admin", creationType: "all private none"}
	next, err := overlay(current, in, allowed)
	if err != nil {
		return malformed(err)
	}
	if err := c.normalizeCreationFields(next, in); err != nil {
		body := object{"message": "Validation Failed", "errors": err.Error(), "documentation_url": docsURL}
		return reply{status: http.StatusUnprocessableEntity, body: body, undescribed: true}
	}
	for field, action := range map[string]string{
		"default_repository_permission": "org.update_default_repository_permission",
		creationType:                    "org.update_member_repository_creation_permission",
	} {
		if next[field] != c.org.settings[field] {
			c.audit(action, object{"permission": next[field]})
		}
	}
	c.org.settings = next
	return ok(c.orgJSON())
}

// normalizeCreationFields keeps the five fields on creating repositories consistent, and applies the plan's limits to them.
//
//nolint:staticcheck // The errors are GitHub's messages.
func (c *call) normalizeCreationFields(next, in object) error {
	implied := object{}
	if has(in, creationType) {
		implied = object{canCreatePublic: in[creationType] == "all", canCreatePrivate: in[creationType] != "none"}
	} else if has(in, canCreate) {
		implied = object{canCreatePublic: in[canCreate], canCreatePrivate: in[canCreate]}
	}
	if implied[canCreatePrivate] == false {
		implied[canCreateInternal] = false
	}
	for name, value := range implied {
		if !has(in, name) {
			next[name] = value
		}
	}
	if c.org.plan != Enterprise {
		if next[canCreateInternal] == true && !c.sim.opts.Quirks.IgnoresGatedFields {
			return errors.New("Internal repositories need an enterprise account.")
		}
		next[canCreateInternal] = false
		if next[canCreatePrivate] == true && next[canCreatePublic] == false {
			return errors.New("Private-only repository creation policy is not allowed for this organization.")
		}
	}
	next[canCreate] = next[canCreatePublic] == true || next[canCreatePrivate] == true || next[canCreateInternal] == true
	switch {
	case next[canCreatePublic] == true:
		next[creationType] = "all"
	case next[canCreatePrivate] == true:
		next[creationType] = "private"
	default:
		next[creationType] = "none"
	}
	return nil
}
