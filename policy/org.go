package policy

// Org is the policy as it applies to one organization: overrides merged, defaults filled in and modes resolved.
// Its parts are shared between organizations, so treat it as read-only.
//
// A control that the policy does not mention is nil or absent. One that is switched off is present, with the mode
// [Off]. Every control's item goes through encoding/json without loss, and equal items give equal bytes.
type Org struct {
	// Name is the name that was asked for.
	Name string
	// NamedInFull is true when orgs has the name without wildcards. Only such an organization may get secrets.
	NamedInFull bool
	// Mode is the top-level mode under the overrides' ceilings.
	Mode Mode
	// Ceiling is the lowest mode that an override sets for the organization, or else Enforce.
	Ceiling Mode
	// Dropped is what the plain lists of its overrides leave out.
	Dropped []Dropped `json:"-"`

	Rulesets     []Ruleset      `json:"rulesets"`
	OIDC         *OIDC          `json:"oidc"`
	Registries   []Registry     `json:"registries"`
	Organization *Organization  `json:"organization"`
	Actions      *Actions       `json:"actions"`
	Properties   []Property     `json:"properties"`
	Repositories []Repository   `json:"repositories"`
	CodeSecurity []CodeSecurity `json:"code_security"`
	Members      *Members       `json:"members,omitempty"`
	Teams        []Team         `json:"teams,omitempty"`
	Labels       []LabelSet     `json:"labels,omitempty"`
	DeployKeys   []DeployKeys   `json:"deploy_keys,omitempty"`
	Access       []Access       `json:"access,omitempty"`
	Autolinks    []Autolink     `json:"autolinks,omitempty"`
	Environments []Environment  `json:"environments,omitempty"`
	Variables    []Variable     `json:"variables,omitempty"`
	Secrets      []Secret       `json:"secrets,omitempty"`
	Webhooks     []Webhook      `json:"webhooks,omitempty"`
	Files        []File         `json:"files,omitempty"`
	Apps         *Apps          `json:"apps"`
	Credentials  *Credentials   `json:"credentials"`
	Tokens       *Tokens        `json:"tokens,omitempty"`
	Attestations *Attestations  `json:"attestations"`
	Checks       []Check        `json:"checks"`
	Audit        *Audit         `json:"audit"`

	ClassicProtection *ClassicProtection `json:"classic_protection,omitempty"`

	// About has the `about` of each control that states one, by the control's id.
	About map[string]About `json:"about,omitempty"`
	// Exceptions are those for the organization's repositories. Some may have ended since the policy was loaded.
	Exceptions []Exception `json:"exceptions,omitempty"`
	// Selections repeats the repos of each control above that states them. It has none of a delegated ruleset's.
	Selections []Selection `json:"-"`
	// NamedTeams has the slugs of the teams that the policy refers to, such as bypass actors, parents and admins.
	NamedTeams []string `json:"-"`
	// DerivedProperties names, in lower case, those that Repositories set by what a repository's admins may be able to edit.
	DerivedProperties []string `json:"-"`

	Report    Reporting `json:"report"`
	Delegate  bool      `json:"delegate"`
	Waivers   Waivers   `json:"waivers"`
	Limits    Limits    `json:"limits"`
	Unmanaged Unmanaged `json:"unmanaged"`
	// Rollout is the same for every organization.
	Rollout *Rollout `json:"rollout,omitempty"`
}

// Selection is one control's choice of repositories.
type Selection struct {
	Control string    `json:"-"`
	Mode    Mode      `json:"mode"`
	Repos   *Selector `json:"repos"`
}

// Reporting says where an organization's report issue lives.
type Reporting struct {
	Repo string `json:"repo"` // ".plumbline" by default
}

// Waivers bounds exceptions and pauses.
type Waivers struct {
	Max       Duration  `json:"max"`       // 30 days by default
	Approvals int       `json:"approvals"` // 1 by default
	Ask       Askers    `json:"ask"`
	Emergency Emergency `json:"emergency"`
}

// Askers says who may ask for a waiver in a repository.
type Askers string

// The values of `waivers.ask`. The first is the default.
const (
	AskRepositoryAdmins Askers = "repository_admins"
	AskWriters          Askers = "writers"
)

// Emergency names the people whose waivers start without approval.
type Emergency struct {
	Who []Principal `json:"who"`
	Max Duration    `json:"max"` // 4 hours by default, and never more than [Waivers.Max]
	// Repos says where their waivers start at once.
	Repos EmergencyRepos `json:"repos"`
}

// EmergencyRepos says in which repositories an emergency contact may waive.
type EmergencyRepos string

// The values of `waivers.emergency.repos`. The default is those in which the contact has the admin role.
const (
	OwnRepos EmergencyRepos = "own"
	AllRepos EmergencyRepos = "all"
)

// Limits says which rollouts wait for apply.
type Limits struct {
	MaxChanges int    `json:"max_changes"` // 100 by default
	AlwaysHold []Hold `json:"always_hold"`
	// MaxAdditions is nil if a rollout may newly bind any number of repositories.
	MaxAdditions *int `json:"max_additions,omitempty"`
	// MaxRemovals counts people, over all of the organization's controls.
	MaxRemovals int `json:"max_removals"` // 25 by default
}

// Hold is a kind of change that can be made to wait at any size.
type Hold string

// The kinds of change that always_hold takes.
const (
	HoldCreate      Hold = "create"
	HoldDelete      Hold = "delete"
	HoldAdopt       Hold = "adopt"
	HoldOIDCSubject Hold = "oidc_subject"
	HoldGrant       Hold = "grant"
	HoldRevoke      Hold = "revoke"
)

// Unmanaged says what becomes of things that the policy does not declare.
type Unmanaged struct {
	Rulesets     Treatment `json:"rulesets"`
	Registries   Treatment `json:"registries"`
	Teams        Treatment `json:"teams"`
	Environments Treatment `json:"environments"`
	Variables    Treatment `json:"variables"`
	Secrets      Treatment `json:"secrets"`
	Webhooks     Treatment `json:"webhooks"`
}

// Treatment is what to do with something that the policy does not declare.
type Treatment string

// The treatments. Deleting happens under [Org.Mode].
const (
	UnmanagedIgnore Treatment = "ignore" // the default
	UnmanagedReport Treatment = "report"
	UnmanagedDelete Treatment = "delete"
)
