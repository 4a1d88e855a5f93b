package control

import (
	"context"
	"encoding/json"

	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

// Protector is a kind whose resources put rules on a branch.
type Protector interface {
	// Protections returns all of this kind that GitHub enforces on a branch, whoever made it. With an error, which says
	// what is not known, it may still return some.
	Protections(ctx context.Context, client *github.Client, branch Branch) ([]Protection, error)
}

// RuleAdder is a Protector that knows what two rules of one type come to on the same branch.
type RuleAdder interface {
	// AddUp returns the one rule that asks for all that both do. There is none for two patterns, for example.
	AddUp(a, b policy.Rule) (sum policy.Rule, exists bool)
}

// Branch is one branch of a repository. It need not exist.
type Branch struct {
	Org   string
	OrgID int64
	Repo  Repo
	Name  string
	// Granted has the App's permissions, and is empty with a person's token.
	Granted map[string]string
	// Owned has what the kind's controls have made or adopted in the org and in the repository.
	Owned []Owned
	// WithBypass asks for [Protection.Bypass] even where that takes more requests.
	WithBypass bool
}

// Owned is one control's resource in one place, with the control's memory of that place.
type Owned struct {
	Control, Resource string
	Memory            json.RawMessage
}

// Protection is one source of a branch's rules, or those of its rules that the same people may bypass.
type Protection struct {
	Name  string
	Level Level
	// Control is empty if no control has made or adopted it.
	Control string
	// Rules are written as a ruleset's are.
	Rules []policy.Rule
	// Bypass words who may bypass the rules. It is nil if that is not known.
	Bypass []string
	// Evaluates is set for a source that only reports what it would block. It has no Rules, and may be for other branches.
	Evaluates bool
}

// Level says whose a protection is.
type Level string

// The levels.
const (
	OfEnterprise Level = "enterprise"
	OfOrg        Level = "organization"
	OfRepo       Level = "repository"
)
