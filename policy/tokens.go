package policy

import "github.com/plumbline-app/plumbline/internal/shape"

// Tokens is the control tokens: which fine-grained personal access tokens may reach an organization. Revoking cannot be
// undone, so its mode is above report only if the control itself says so.
type Tokens struct {
	Mode        Mode     `json:"mode"`
	MaxLifetime Duration `json:"max_lifetime,omitzero"`
	MaxUnused   Duration `json:"max_unused,omitzero"`
	// DenyPermissions has the lowest denied level of each permission, under the name that an App's manifest gives it.
	DenyPermissions map[string]string `json:"deny_permissions,omitempty"`
	Except          []string          `json:"except,omitempty"` // logins, in any letter case
}

func tokenKeys() shape.Shape {
	return single("tokens",
		duration("max_lifetime").About("The longest time from a token's approval to its expiry."),
		duration("max_unused").About("How long a token may go without being used."),
		deniedPermissionsKey(),
		shape.Text("except").Cleaned(cleanSlug).List().About("Logins whose tokens are spared."),
	).About("Fine-grained personal access tokens. It revokes only if its own mode is manual or enforce.")
}

func (r *resolver) finishTokens(c control) {
	r.warnIfNothingToCheck(c, "max_lifetime", "max_unused", "deny_permissions")
	r.checkDeniedPermissions(c)
}
