package organization

import (
	"context"
	"maps"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control/importer"
)

func (kind) Import(_ context.Context, o *importer.Org) {
	org := o.Fields
	// Anyone may read an organization, but gets only its profile.
	if org["default_repository_permission"] == nil {
		o.Note(importer.Unread, "organization", "GitHub did not show its settings (needs organization_administration=read)")
		return
	}
	keys := importer.Known(org, "organization")
	defaults := importer.Object{"default_repository_permission": "read", "default_repository_branch": "main", "name": o.Login}
	for _, key := range strings.Fields(`has_organization_projects has_repository_projects members_can_create_public_repositories
		members_can_create_private_repositories members_can_create_pages members_can_create_public_pages
		members_can_create_private_pages deploy_keys_enabled_for_repositories members_can_delete_repositories
		members_can_change_repo_visibility members_can_invite_outside_collaborators members_can_create_teams
		members_can_view_dependency_insights readers_can_create_discussions`) {
		defaults[key] = true
	}
	maps.DeleteFunc(keys, func(key string, value any) bool { return value == "" || value == false && defaults[key] == nil })
	// These two only sum up the switches for each visibility.
	if org["members_can_create_public_repositories"] != nil {
		delete(keys, "members_allowed_repository_creation_type")
		delete(keys, "members_can_create_repositories")
	} else if org["members_can_create_repositories"] == false {
		keys["members_can_create_repositories"] = false
	}
	if keys["billing_email"] != nil {
		delete(keys, "billing_email")
		o.Note(importer.Omitted, "organization.billing_email", "it is private, and many read a policy")
	}
	o.Add("organization", "organization", importer.Without(keys, defaults))
}
