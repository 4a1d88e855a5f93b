// Package scratch is how a kind tells `plumbline selftest` what to try in a scratch org.
//
// Policies, paths and bodies are templates. $NAME is [Name], $UPPER_NAME is its form for secrets and variables, $ORG and
// $REPO are the scratch org and repository, $REPO_ID and $APP_ID are ids, and {org} and {repo} are the two paths in the API.
package scratch

import (
	"context"
	"fmt"
	"regexp"
)

// Name is what everything that the selftest makes is called. That is how a later run finds what a killed one left.
const Name = "plumbline-selftest-tmp"

// What a sample's policy can refer to.
const (
	Secret = "SELFTEST"     // a secret with a random value
	Source = "selftest.txt" // a file beside the policy
)

var ownName = regexp.MustCompile(`(?i)^(https://)?plumbline[-_]selftest[-_]tmp(-|-2|\.example\.com/2?)?$`)

// Owns reports whether a name or a URL is one that the selftest gives: $NAME, $NAME- or $NAME-2, in any letter case, or
// https://$NAME.example.com/ with or without a final 2.
func Owns(name string) bool { return ownName.MatchString(name) }

// Kind is a kind of control that can be tried. Every kind must be one.
type Kind interface {
	Selftest() []Check
}

// Check is one result of the selftest. It has a Policy, a Probe or a Skip.
type Check struct {
	// Name follows the kind's name and a slash.
	Name string
	// Makes lists all that the check may create, and Changes is the one existing setting that it may change.
	// The selftest shows them before it starts, and puts them back afterwards.
	Makes   []Thing
	Changes *Setting
	// Leaves says what stays behind because GitHub cannot delete it.
	Leaves string
	// Prepare, if set, runs first. It does not touch the setting in Changes.
	Prepare Step

	// Policy has the keys of a policy with one control. $OTHER is the value that Changes.Other gives.
	// Without Tamper or Changes, the control is only read.
	Policy string
	// Tamper takes GitHub out of line with Policy. By default it gives the setting its earlier value.
	Tamper Step

	// Probe asks GitHub about one unconfirmed fact, and says which way it goes. It fails if Plumbline cannot work with that.
	Probe func(context.Context, Org) (string, error)

	// Skip says why the check is never made.
	Skip string
}

// The names of the checks that have a policy.
const (
	RoundTrip = "round-trip" // apply, tamper, repair and undo
	ReadOnly  = "read"
)

// Read returns the check for a control that only reports.
func Read(policy string) Check { return Check{Name: ReadOnly, Policy: policy} }

// Stray returns the round trip of a control that deletes what the policy does not declare. add makes such a thing.
func Stray(policy string, thing Thing, add Step) []Check {
	return []Check{{Name: RoundTrip, Policy: policy, Makes: []Thing{thing}, Prepare: add, Tamper: add}}
}

// Step does something in the scratch org.
type Step func(context.Context, Org) error

// Request returns the step that sends one request.
func Request(request, body string) Step {
	return func(ctx context.Context, o Org) error { return o.Send(ctx, request, body) }
}

// Skipped is the error of a check that cannot be made in this org.
type Skipped string

func (s Skipped) Error() string { return string(s) }

// Skip returns a [Skipped] error.
func Skip(format string, args ...any) error { return Skipped(fmt.Sprintf(format, args...)) }

// Dropped returns the error of a probe whose write GitHub has taken, and does not show. The probe then has no answer.
func Dropped(what string) error {
	return fmt.Errorf("GitHub took the write, and does not show %s", what)
}

// Either words the answer to a question of yes or no.
func Either(isYes bool, yes, no string) string {
	if isYes {
		return yes
	}
	return no
}
