// Package policy is Plumbline's policy language: it parses, validates, merges and selects. It reads an [fs.FS] and
// nothing else.
package policy

import (
	"io/fs"
	"slices"
)

// Policy is a valid policy. It is safe for concurrent use.
type Policy struct {
	// Name is the entry file, and Files holds every file that was read. [LoadFiles] takes them back.
	Name  string
	Files map[string][]byte
	// Orgs holds the names and globs of the managed organizations.
	Orgs []string
	// Admins is empty when each organization's owners are its admins.
	Admins []Principal
}

// Origin says where one value of a control came from. A default has no File and no Line.
type Origin struct {
	Key   string `json:"key"`
	Value string `json:"value"`
	File  string `json:"file"`
	Line  int    `json:"line"`
}

// Load reads the policy whose entry file is name. With "" it looks for plumbline.yml or plumbline.yaml.
// The policy is nil exactly when some problem is not a warning.
func Load(_ fs.FS, name string) (*Policy, Problems) { return nil, pending(name) }

// LoadFiles loads a policy again from its [Policy.Files] and [Policy.Name].
func LoadFiles(_ map[string][]byte, name string) (*Policy, Problems) { return nil, pending(name) }

// ValidateFile checks a policy or a ruleset file, whichever name is.
func ValidateFile(_ fs.FS, name string) Problems { return pending(name) }

// LoadDelegated reads the rulesets of an organization's own plumbline.yml.
func LoadDelegated(_ fs.FS) ([]Ruleset, Problems) { return nil, pending("") }

// Schema returns the policy's JSON Schema.
func Schema() []byte { return nil }

// Starter returns a commented baseline policy for org, in report mode.
func Starter(org string) []byte { return []byte("version: 1\norgs: [" + org + "]\n") }

// Manages reports whether orgs covers the organization.
func (p *Policy) Manages(org string) bool { return matchAny(p.Orgs, org) }

// NamedOrgs returns the entries of orgs that have no wildcard.
func (p *Policy) NamedOrgs() []string { return slices.DeleteFunc(slices.Clone(p.Orgs), isGlob) }

// Secrets returns the sorted names of the secrets that the policy uses, overrides included.
func (p *Policy) Secrets() []string { return nil }

// For returns the policy of one organization, or nil if it is not managed.
func (p *Policy) For(_ string) *Org { return nil }

// Explain says where each value of a control came from.
func (p *Policy) Explain(_, _ string) []Origin { return nil }

func pending(name string) Problems {
	return Problems{{File: name, Line: 1, Column: 1, Message: "this build cannot read policies"}}
}
