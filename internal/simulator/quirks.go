package simulator

import "time"

// Quirks are switches for what nobody has confirmed about GitHub, or what it does only sometimes.
// A client must work whichever way they stand.
type Quirks struct {
	UnsetOIDC              UnsetOIDC
	OIDCEchoesOrgKeys      bool     // a repository that opted in shows the org's keys as if they were its own
	OIDCRefusesUnknownKeys bool     // keys that are not documented claims get 422
	OIDCRefusedKeys        []string // documented claims that get 422 all the same
	OIDCNeedsOrgTemplate   bool     // opting in before the org has a template gets 422
	OIDCResetsImmutable    bool     // a PUT without use_immutable_subject turns it off
	OIDCLacksImmutable     bool     // an older server, which ignores use_immutable_subject and shows no prefix

	RegistryCollision           RegistryCollision
	RegistryRefusesDuplicateURL bool
	RegistryPatchClearsRepos    bool // a PATCH without selected_repository_ids empties the selection
	RegistryOmitsURL            bool // reads have neither url nor auth_type, which the description makes optional

	SilentRulesetEdits        bool          // an edit sends no webhook
	StaleReads                time.Duration // for this long after a write, the App reads the ruleset as it was
	RulesetNamesIgnoreCase    bool
	RulesetLimitForbidden     bool // the 76th ruleset gets 403 rather than 422
	HistoryNeedsEnterprise    bool
	FillsDismissalRestriction bool
	UpdateRuleHasNoParameters bool     // when they are at their default
	PatternNameIsEmpty        bool     // rather than absent, when it was not given
	OrgAdminHasID             bool     // OrganizationAdmin reads back with actor_id 1, not null
	FillsIntegrationID        int64    // is put on every required status check that has none
	AcceptsForeignIDs         bool     // teams, Apps, roles and repositories of other orgs pass, as sample files need
	RefusesIdleRepoIDs        bool     // repository_ids gets 422 if it is empty, or has a public repository in a push ruleset
	ReviewerIDIsNumber        bool     // a required reviewer's id reads back as it used to, and not as a string
	RepoPatternsAreStrict     bool     // repository_name patterns mind letter case, and their wildcards skip a leading dot
	ChecksNeedStatusesWrite   bool     // a required check's App must be installed with statuses: write
	NewRuleTypes              []string // rule types newer than the description, which are stored as they come
	// NewRuleDefaults are parameters, by rule type, that appear on every ruleset, touched or not.
	NewRuleDefaults map[string]map[string]any

	BypassEditsKeepUpdatedAt   bool // an edit of nothing but bypass actors leaves a ruleset's updated_at and updatedAt
	GraphQLBypassActors        GraphQLBypassActors
	GraphQLMergeOptions        GraphQLMergeOptions
	GraphQLSaysRateLimit       bool // the error's type is RATE_LIMIT rather than RATE_LIMITED
	GraphQLSecondaryLimitIs200 bool // with an error that has no type, rather than 403
	GatedRulesetsAreEmpty      bool // GraphQL lists none, rather than refusing, where the plan lacks rulesets
	EmptyReposLackBranchRef    bool // defaultBranchRef is null until the branch has a commit, which most simulated ones never get

	IgnoresGatedFields bool // what the plan lacks, or what is read-only, is dropped in silence rather than refused

	ClassicRulesHideApps bool // a private App is null in a classic rule: in silence among its actors, and with an error in a check

	ActionsPutResets bool          // a PUT of Actions permissions resets the fields that it leaves out
	AttachDelay      time.Duration // before a code security configuration is attached; default 50 ms

	DisabledTogglesAre404 bool // security fixes and immutable releases that are off get 404, and not enabled: false

	LabelNamesMindCase    bool // "Bug" and "bug" are two labels
	DeployKeysOmitLastUse bool // keys come without last_used, which the description makes optional

	EnvironmentPutKeeps    bool // a PUT of an environment keeps the fields that it leaves out, rather than resetting them
	EnvironmentsLackBypass bool // can_admins_bypass, which the description lacks, is neither taken nor shown
	ReviewersNeedWrite     bool // an environment's reviewer is dropped without the write role, and not only without any

	SecretPutKeepsValue      bool // a PUT of an org's secret without a value keeps the old one, rather than emptying it
	ValueNamesKeepCase       bool // the names of secrets and variables do not read back in upper case
	HookPatchKeepsSecret     bool // a PATCH of a webhook removes its secret only if it has a config
	InsecureSSLIsNumber      bool // in a repository's webhook
	HidesOthersHooks         bool // an App sees only the webhooks that it made
	BranchMovesNeedWorkflows bool // moving a branch across anyone's change to a workflow takes the workflows permission
	MissingFileIsAnError     bool // GraphQL gives NOT_FOUND beside the null

	FailedInvitationBlocks bool // nobody is invited again until their failed invitation is deleted
	NewTeamKeepsParent     bool // an App's new team gets its parent even if the App did not create that one
	NewTeamGetsMaintainer  bool // an App's new team starts with an owner in it, and not empty
	TeamPatchAnswers201    bool
	TeamMembersOmitRole    bool // members come without role and inherited, which the description makes optional
	HidesGroupMappings     bool // Apps cannot read which groups of the identity provider a team follows

	TeamsLackAccessSource   bool // as on GHES 3.19, a repository's teams do not say whether an org role brought them
	ChildTeamsListInherited bool // a team's repositories include those of its ancestors
	OwnersHaveRepoSource    bool // GraphQL gives each owner an admin source on the repository itself, beside any real one
	HidesPermissionSources  bool // GraphQL refuses permissionSources to installations
	AddsOutsidersAtOnce     bool // as with managed users, and on GHES, a new outside collaborator gets no invitation

	UnknownFieldsUnnamed bool // the refusal of fields that a server lacks does not say which they are

	AuditsOIDCAndRegistries bool
	AuditDelay              time.Duration // before an entry can be read
	TreesTruncateAt         int           // entries of a recursive tree; GitHub's limit is 100,000
	NoAttestationsIs404     bool
	BundlesOnlyByURL        bool // attestations are listed with a null bundle
	MembershipsListAllOrgs  bool // /user/memberships/orgs includes orgs without the App
	AnnouncesNewRepos       bool // an installation on all repositories also gets installation_repositories for a new one
	AllWritesCreateContent  bool // for the secondary rate limit
	ReposOmitProperties     bool // repositories come without custom_properties, which the description makes optional
}

// UnsetOIDC is how an org without an OIDC template answers.
type UnsetOIDC int

// The answers that have been reported.
const (
	UnsetOIDCNotFound UnsetOIDC = iota
	UnsetOIDCNull
	UnsetOIDCEmpty
	UnsetOIDCDefaultKeys
)

// RegistryCollision is what becomes of an org's second registry of one type, whose natural name is taken.
type RegistryCollision int

// The possibilities.
const (
	RegistryGetsSuffix RegistryCollision = iota
	RegistryIsRefused
	RegistryOverwrites
)

// GraphQLBypassActors is how much of a ruleset's bypass list GraphQL shows to an App. No error says that anything is hidden.
type GraphQLBypassActors int

// The possibilities.
const (
	BypassActorsUnnamed GraphQLBypassActors = iota // the entries are there, and each one's actor is null
	BypassActorsNamed
	BypassActorsEmpty
	BypassActorsNull
)

// GraphQLMergeOptions is what GraphQL shows of a repository's merge options to a caller without contents: write.
type GraphQLMergeOptions int

// The possibilities.
const (
	MergeOptionsTrue   GraphQLMergeOptions = iota
	MergeOptionsUntrue                     // switches are inverted, and titles and messages are a new repository's
	MergeOptionsRefused
)

// OtherQuirks returns the opposite of the zero Quirks, for each switch under which every policy can still be met
// and every change is still announced.
func OtherQuirks() Quirks {
	return Quirks{
		UnsetOIDC: UnsetOIDCEmpty, OIDCEchoesOrgKeys: true, OIDCRefusesUnknownKeys: true, OIDCNeedsOrgTemplate: true,
		OIDCResetsImmutable: true, RegistryRefusesDuplicateURL: true, RegistryPatchClearsRepos: true,
		RulesetNamesIgnoreCase: true, RulesetLimitForbidden: true, HistoryNeedsEnterprise: true,
		FillsDismissalRestriction: true, UpdateRuleHasNoParameters: true, PatternNameIsEmpty: true, OrgAdminHasID: true,
		AuditsOIDCAndRegistries: true, NoAttestationsIs404: true, BundlesOnlyByURL: true, MembershipsListAllOrgs: true,
		AllWritesCreateContent: true, ReposOmitProperties: true, AnnouncesNewRepos: true, ActionsPutResets: true,
		ReviewerIDIsNumber: true, RepoPatternsAreStrict: true, LabelNamesMindCase: true, EnvironmentPutKeeps: true,
		SecretPutKeepsValue: true, ValueNamesKeepCase: true, HookPatchKeepsSecret: true, InsecureSSLIsNumber: true,
		ChildTeamsListInherited: true, OwnersHaveRepoSource: true,
		GraphQLSaysRateLimit: true, GraphQLSecondaryLimitIs200: true, GatedRulesetsAreEmpty: true,
		FailedInvitationBlocks: true, NewTeamKeepsParent: true, TeamPatchAnswers201: true, TeamMembersOmitRole: true,
		HidesGroupMappings: true, MissingFileIsAnError: true, DisabledTogglesAre404: true,
	}
}
