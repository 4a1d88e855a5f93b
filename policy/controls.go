package policy

// OIDC is the control oidc. The policy states at least one of IncludeClaimKeys and UseImmutableSubject.
type OIDC struct {
	Mode                Mode      `json:"mode"`
	Level               Level     `json:"level"`                        // org (default) or repo
	IncludeClaimKeys    []string  `json:"include_claim_keys,omitempty"` // in order; nil when not stated, never empty
	UseImmutableSubject *bool     `json:"use_immutable_subject,omitempty"`
	Repos               *Selector `json:"repos,omitempty"`
}

// Registry is the control registry/NAME.
type Registry struct {
	Name         string `json:"name"`
	Mode         Mode   `json:"mode"`
	RegistryType string `json:"registry_type"`
	URL          string `json:"url"`
	// AuthType is username_password by default when there is a Username, and token otherwise.
	AuthType     string `json:"auth_type"`
	Username     string `json:"username,omitempty"`
	ReplacesBase *bool  `json:"replaces_base,omitempty"`
	// Secret names the secret, in upper case. It is empty exactly when AuthType is an OIDC one.
	Secret string `json:"secret,omitempty"`
	// Visibility is all, private (default) or selected. Repos is set exactly when it is selected.
	Visibility string    `json:"visibility"`
	Repos      *Selector `json:"repos,omitempty"`
	RegistryOIDC
}

// RegistryOIDC holds the fields of the OIDC auth types, under GitHub's JSON names.
type RegistryOIDC struct {
	TenantID                 string `json:"tenant_id,omitempty"`
	ClientID                 string `json:"client_id,omitempty"`
	AWSRegion                string `json:"aws_region,omitempty"`
	AccountID                string `json:"account_id,omitempty"`
	RoleName                 string `json:"role_name,omitempty"`
	Domain                   string `json:"domain,omitempty"`
	DomainOwner              string `json:"domain_owner,omitempty"`
	JFrogOIDCProviderName    string `json:"jfrog_oidc_provider_name,omitempty"`
	Audience                 string `json:"audience,omitempty"`
	IdentityMappingName      string `json:"identity_mapping_name,omitempty"`
	Namespace                string `json:"namespace,omitempty"`
	ServiceSlug              string `json:"service_slug,omitempty"`
	APIHost                  string `json:"api_host,omitempty"`
	WorkloadIdentityProvider string `json:"workload_identity_provider,omitempty"`
	ServiceAccount           string `json:"service_account,omitempty"`
}

// Organization is the control organization.
type Organization struct {
	Mode Mode `json:"mode"`
	// Settings are fields of "Update an organization". ReadOnly are those that GitHub shows but no API changes.
	Settings map[string]any `json:"settings,omitempty"`
	ReadOnly map[string]any `json:"read_only,omitempty"`
}

// Actions is the control actions. What is nil or "" is not stated, and left alone.
type Actions struct {
	Mode Mode `json:"mode"`

	// EnabledRepositories is all, none or selected. Repos implies selected; without Repos the list is left alone.
	EnabledRepositories string    `json:"enabled_repositories,omitempty"`
	Repos               *Selector `json:"repos,omitempty"`
	AllowedActions      string    `json:"allowed_actions,omitempty"`
	SHAPinningRequired  *bool     `json:"sha_pinning_required,omitempty"`

	// These three imply that AllowedActions is selected. An empty PatternsAllowed that is not nil allows none.
	GitHubOwnedAllowed *bool    `json:"github_owned_allowed,omitempty"`
	VerifiedAllowed    *bool    `json:"verified_allowed,omitempty"`
	PatternsAllowed    []string `json:"patterns_allowed,omitzero"`

	DefaultWorkflowPermissions   string `json:"default_workflow_permissions,omitempty"`
	CanApprovePullRequestReviews *bool  `json:"can_approve_pull_request_reviews,omitempty"`

	// ApprovalPolicy says whose pull requests from forks need approval to run workflows.
	ApprovalPolicy string `json:"approval_policy,omitempty"`

	// These four concern forks of private repositories.
	RunWorkflowsFromForkPullRequests  *bool `json:"run_workflows_from_fork_pull_requests,omitempty"`
	SendWriteTokensToWorkflows        *bool `json:"send_write_tokens_to_workflows,omitempty"`
	SendSecretsAndVariables           *bool `json:"send_secrets_and_variables,omitempty"`
	RequireApprovalForForkPRWorkflows *bool `json:"require_approval_for_fork_pr_workflows,omitempty"`

	// RetentionDays is the days of artifact-and-log-retention, and 0 when not stated.
	RetentionDays int `json:"artifact_and_log_retention_days,omitempty"`
	// SelfHostedRunners is the enabled_repositories of self-hosted-runners. The list for selected is left alone.
	SelfHostedRunners string `json:"self_hosted_runners,omitempty"`
}

// Property is the control property/NAME: a custom property's definition. What is nil or "" is not stated.
type Property struct {
	Name      string `json:"name"`
	Mode      Mode   `json:"mode"`
	ValueType string `json:"value_type"`
	Required  *bool  `json:"required,omitempty"`
	// DefaultValue has one entry, unless ValueType is multi_select.
	DefaultValue          []string `json:"default_value,omitzero"`
	Description           *string  `json:"description,omitempty"`
	AllowedValues         []string `json:"allowed_values,omitzero"`
	ValuesEditableBy      string   `json:"values_editable_by,omitempty"`
	RequireExplicitValues *bool    `json:"require_explicit_values,omitempty"`
}

// Repository is the control repository/NAME: settings, topics and property values for the selected repositories.
type Repository struct {
	Name  string    `json:"name"`
	Mode  Mode      `json:"mode"`
	Repos *Selector `json:"repos,omitempty"`
	// Settings are fields of "Update a repository": never name, archived, private, default_branch or visibility.
	// They also have automated_security_fixes, private_vulnerability_reporting and immutable_releases.
	Settings map[string]any `json:"settings,omitempty"`
	// Visibility lists the allowed values. The policy states it, and VulnerabilityAlerts, under settings.
	Visibility          []string `json:"visibility,omitempty"`
	VulnerabilityAlerts *bool    `json:"vulnerability_alerts,omitempty"`
	// Topics are added to those that a repository has.
	Topics []string `json:"topics,omitempty"`
	// Properties has the values of custom properties. An empty list takes a value away.
	Properties map[string][]string `json:"properties,omitempty"`
}

// CodeSecurity is the control code_security/NAME: a code security configuration.
type CodeSecurity struct {
	Name string `json:"name"`
	Mode Mode   `json:"mode"`
	// Repos are the repositories to attach it to.
	Repos *Selector `json:"repos,omitempty"`
	// DefaultForNewRepos is all, none, public or private_and_internal, and "" when not stated.
	DefaultForNewRepos string `json:"default_for_new_repos,omitempty"`
	// Settings are the other fields of "Create a code security configuration", without name.
	Settings map[string]any `json:"settings,omitempty"`
}

// Apps is the control apps.
type Apps struct {
	Mode Mode `json:"mode"`
	// Allow holds globs on slugs. Nil allows every App; an empty list that is not nil allows none.
	Allow []string `json:"allow,omitzero"`
	// DenyPermissions maps a permission to the lowest level that is denied: read, write or admin.
	DenyPermissions map[string]string `json:"deny_permissions,omitempty"`
}

// Credentials is the control credentials. Revoking cannot be undone, so its mode is above report only if the control
// itself says so. A duration of 0 is not stated.
type Credentials struct {
	Mode       Mode     `json:"mode"`
	MaxAge     Duration `json:"max_age,omitzero"`
	MaxUnused  Duration `json:"max_unused,omitzero"`
	DenyScopes []string `json:"deny_scopes,omitempty"`
	Except     []string `json:"except,omitempty"` // logins, in any letter case
}

// Attestations is the control attestations.
type Attestations struct {
	Mode  Mode      `json:"mode"`
	Repos *Selector `json:"repos,omitempty"`
	// SignerWorkflow is OWNER/REPO/PATH, with an optional @REF, and "" when not stated.
	SignerWorkflow string `json:"signer_workflow,omitempty"`
	// PredicateType is "" when not stated, which means SLSA provenance.
	PredicateType string `json:"predicate_type,omitempty"`
	// Assets holds globs on the names of the assets to check. Nil means all.
	Assets []string `json:"assets,omitempty"`
	// Grace is how late assets and attestations may arrive, and 0 when not stated.
	Grace Duration `json:"grace,omitzero"`
}

// Check is the control check/NAME: a CEL expression that must be true.
type Check struct {
	Name string `json:"name"`
	Mode Mode   `json:"mode"`
	// Each is "repository" (default; Expr sees repo and org) or "organization" (Expr sees org).
	Each    string    `json:"each"`
	Repos   *Selector `json:"repos,omitempty"`
	Expr    string    `json:"expr"`
	Message string    `json:"message,omitempty"`
}

// Audit says how long audit log entries are kept, and which of them raise an alert.
type Audit struct {
	Mode      Mode     `json:"mode"`
	Retention Duration `json:"retention,omitzero"` // 0 when not stated
	Alerts    []Alert  `json:"alerts,omitempty"`
}

// Alert is a named query on the audit log.
type Alert struct {
	Name  string `json:"name"`
	Mode  Mode   `json:"mode"`
	Query string `json:"query"`
}
