package organization

import "github.com/plumbline-app/plumbline/internal/control/fields"

// Which repositories members may create. The first two fields sum up the other three.
const (
	createAny      = "members_can_create_repositories"
	createType     = "members_allowed_repository_creation_type"
	createPublic   = "members_can_create_public_repositories"
	createPrivate  = "members_can_create_private_repositories"
	createInternal = "members_can_create_internal_repositories"
)

func creation() []string {
	return []string{createAny, createType, createPublic, createPrivate, createInternal}
}

func rules() fields.Rules {
	const link, linkEnabled = "secret_scanning_push_protection_custom_link", "secret_scanning_push_protection_custom_link_enabled"
	scales := map[string]fields.Scale{
		"default_repository_permission": {"none", "read", "write", "admin"},
		createType:                      {"none", "private", "all"},
	}
	for _, field := range []string{
		createAny, createPublic, createPrivate, createInternal, "members_can_create_pages", "members_can_create_public_pages",
		"members_can_fork_private_repositories", "deploy_keys_enabled_for_repositories",
	} {
		scales[field] = fields.SaferOff()
	}
	for _, field := range []string{
		"web_commit_signoff_required", "secret_scanning_validity_checks_enabled",
		"advanced_security_enabled_for_new_repositories", "dependency_graph_enabled_for_new_repositories",
		"dependabot_alerts_enabled_for_new_repositories", "dependabot_security_updates_enabled_for_new_repositories",
		"secret_scanning_enabled_for_new_repositories", "secret_scanning_push_protection_enabled_for_new_repositories",
	} {
		scales[field] = fields.SaferOn()
	}
	return fields.Rules{
		Together: [][]string{
			creation(),
			{"members_can_create_pages", "members_can_create_public_pages", "members_can_create_private_pages"},
			{link, linkEnabled},
		},
		Along: []string{createPublic, createPrivate, createInternal, link, linkEnabled},
		Blank: fields.Set{
			"name": "", "description": "", "company": "", "blog": "", "location": "", "email": "", "twitter_username": "", link: "",
		},
		Scales: scales, Lacking: refusedForPlan,
	}
}

// impliedCreation spells out what the two summary fields mean for each visibility. The plan then shows all that
// changes, no field of the request contradicts another, and undo restores no more than was allowed before.
func impliedCreation(want, live fields.Set) fields.Set {
	var implied fields.Set
	switch {
	case want[createType] == "none", want[createAny] == false:
		implied = fields.Set{createPublic: false, createPrivate: false, createInternal: false}
	case want[createType] == "private":
		implied = fields.Set{createPublic: false, createPrivate: true}
	case want[createType] == "all":
		implied = fields.Set{createPublic: true, createPrivate: true}
	case want[createAny] == true && live[createAny] == false:
		if want[createPublic] != true && want[createPrivate] != true && want[createInternal] != true {
			implied = fields.Set{createPublic: true, createPrivate: true}
		}
	}
	return implied.Only(live.Paths()...)
}
