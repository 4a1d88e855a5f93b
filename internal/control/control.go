// Package control is the contract between the loop and a kind of control.
//
// A kind reads GitHub, compares purely, and applies one change. The loop does all the rest: it
// decides when to read and whether to write, keeps the journal, checks that a write took effect,
// and remembers what the kind asks it to.
//
// The loop evaluates the org first. If that result says PerRepo, it then evaluates each repository
// that is not archived; it also runs a pass wherever the control still owns a resource.
package control

import (
	"context"
	"encoding/json"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/roles"
	"github.com/plumbline-app/plumbline/internal/github/facts"
	"github.com/plumbline-app/plumbline/policy"
)

// Kind is one kind of control. S is its item of the policy, M what it remembers about one place
// between passes, and L what it reads from GitHub. S and M are stored as JSON.
type Kind[S, M, L any] interface {
	Describe() Descriptor
	// Declared lists this kind's controls in an org's policy.
	Declared(org *policy.Org) []Declared[S]
	// Read fetches what Diff needs, and nothing for a repository that the control does not concern.
	// Identical reads within one pass cost one request. An error never leads to a write.
	Read(ctx context.Context, clients *Clients, subject Input[S, M]) (L, error)
	// Diff compares, with no I/O.
	Diff(subject Input[S, M], live L) Result[M]
	// Apply makes one change. What it sends comes from the change alone, secrets apart, because
	// `undo` passes it the change's inverse.
	Apply(ctx context.Context, clients *Clients, subject Input[S, M], change plan.Change) (Applied[M, L], error)
}

// Declared is one control as the policy states it.
type Declared[S any] struct {
	ID   string
	Mode policy.Mode
	Spec S
	// Needs maps the App permissions that the control needs to "read", "write" or "admin".
	Needs map[string]string
	// Warnings are what a reviewer must not miss about the control, whatever is on GitHub.
	Warnings []string
	// Secrets lists the secrets that the control sends to GitHub, so that a preview can name each new recipient.
	Secrets []SecretUse
}

// SecretUse is one of the policy's secrets, and the address at which GitHub will use it.
type SecretUse struct{ Name, URL string }

// Input is one control in one place, with what is remembered of it.
type Input[S, M any] struct {
	Target
	Spec S
	// Memory belongs to this place. In a repository, OrgMemory is what the org's result left.
	Memory, OrgMemory M
}

// Target is the part of a subject that is alike for every kind.
type Target struct {
	Org  Org
	Repo *Repo // nil when the place is the org itself
	ID   string
	Mode policy.Mode
	Now  time.Time
	// Policy is the org's newest policy. While a rollout is held, Spec is older and Superseded is set.
	Policy     *policy.Org
	Superseded bool
	// InForce is set if Spec is the accepted version, so that no rollout's hold stands between a change and GitHub.
	InForce bool
	// AwaitsStage is set with Superseded if the newer version waits for a stage, and not for `apply`.
	AwaitsStage bool
	// Share is set in a trial, which covers only those of Spec's repositories that are in it. See [Stager].
	Share *Share
	// Trials has the ids of the org's trials, if the place is the org.
	Trials []string
	// Removed is set when the control has left the policy. Spec is then the last one it had.
	Removed bool
	// Awaits names the control that must be in line here first. Until then Removed is not set, and Superseded is.
	Awaits string
	// Resource is what the control made or adopted here, and Taken what the family's others did.
	Resource string
	Taken    []string
	// Unconfirmed is the body of a create whose answer was lost. What it may have made is the control's own, even if Removed is set.
	Unconfirmed json.RawMessage
	// Leaving is the part of Taken whose owners have left the policy. This control may adopt one that has its name or
	// address. Where the value is true, it may also displace one that is only in its way.
	Leaving map[string]bool
	// Lifted lists the repositories where a waiver lifts the control.
	Lifted []Repo
	// LiftedRules has, by id, those of Lifted whose waivers lift only some rules, with the types of those.
	LiftedRules map[int64][]string
	// ReliedOnIsWaived is set if a waiver covers a control of the kind [Descriptor.ReliesOn] here. What GitHub shows of that
	// control may then be about to go, or go unrepaired.
	ReliedOnIsWaived bool
	// ReliedOnRemoved has the ids of that kind's controls which have left the policy, and may still be on GitHub.
	ReliedOnRemoved []string
	// KeepStricter asks for a repair that leaves alone whatever is stricter on GitHub than in Spec.
	KeepStricter bool
	// Quick is set for the repair of Resource alone, which should trust Memory over further reads.
	Quick bool
	// Named is the resource that the event behind this pass names, if it names one. A kind may then read less.
	Named string
	// Held lists the org's controls whose newest version waits for `apply`, if Spec is in force and the kind changes access.
	Held []string
	// Batch is what a scan's batch showed of the repository. Read may take from it where to look, never what is true.
	Batch facts.Repo
}

// Result is the result of a comparison. The loop fills in each Place and Mode.
type Result[M any] struct {
	// Changes are made in order. If one is refused, the others are still tried.
	Changes []plan.Change
	// Findings are what no change can fix, and notes. The loop words the findings for changes.
	Findings []plan.Finding
	// Memory replaces what is remembered. When the org's changes, repositories are looked at again.
	Memory M
	// Resource is what the control owns here, or would adopt; empty when it is gone. The loop adopts
	// a resource that needs no change, in a mode that writes; otherwise Apply's outcome does.
	Resource string

	// Observed is a fingerprint of what GitHub shows, from a kind whose wishes can change without a new policy. While it
	// stays as it was when the place was in line, Changes are upkeep and not repairs.
	Observed string

	// Whole, from the org, says that no unsupported finding hides a change, so the control can come into force.
	Whole bool
	// Displaces says that Changes put one of Leaving to another use, which counts as deleting it.
	Displaces bool
	// PerRepo, from the org, asks for a pass over each repository.
	PerRepo bool
	// Reach, from the org, tells the repositories on which Changes alter or remove something.
	Reach func(Repo) bool
	// Effect tells what one of Changes bears on, for previews and for the limits on what is added.
	Effect func(plan.Change) Effect
	// Spared has the ids of those among Lifted to which, as GitHub is now, the control does not apply.
	Spared []int64
	// Skip, from a repository, says that the control does not concern it: nothing is remembered.
	Skip bool
	// OIDCSubject, from a repository, shows how its OIDC subject changes, by its own change or by the org's.
	OIDCSubject *plan.SubjectChange
	// Grants, from a repository, are its direct grants, if the kind records access.
	Grants *roles.Record
	// Recheck asks for another pass after this long, for what GitHub does asynchronously.
	Recheck time.Duration
	// JustEdited, from a repository, says that REST last showed it so soon after an edit that no batch could reveal a second one.
	JustEdited bool
}

// Applied is the result of a write.
type Applied[M, L any] struct {
	// Resource is what the control now owns here, and Memory what it now remembers.
	Resource string
	Memory   M
	// Live is the new state, if GitHub's answer gave it. Otherwise the loop reads again.
	Live *L
	// Note says what part of the change GitHub refused, if it took the rest, or what an undo could not restore at once.
	// The journal keeps it, and `undo` shows it.
	Note string
	// Relist is set when a change to the org has changed what is known of its repositories, without an event for each.
	Relist bool
}

// Problem is an error that becomes a finding as it stands. From Apply it counts as a refusal, so the change is
// tried again with back-off. The loop words other errors itself.
type Problem struct {
	Status  plan.Status
	Message string
	// Passing keeps the back-off within half a poll, since the cause is sure to pass, or is this replica's alone.
	Passing bool
	// Until, if set, is when to try again, in place of the back-off.
	Until time.Time
}

func (p *Problem) Error() string { return p.Message }
