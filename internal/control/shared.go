package control

import (
	"context"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/policy"
)

// ReportOnly is embedded by a kind whose results have findings, and never a change.
type ReportOnly[S, M, L any] struct{}

// Apply refuses every change.
func (ReportOnly[S, M, L]) Apply(_ context.Context, _ *Clients, subject Input[S, M], _ plan.Change) (Applied[M, L], error) {
	return Applied[M, L]{}, &Problem{Status: plan.Unsupported, Message: subject.ID + " only reports."}
}

// IsMergeSetting reports whether a repository's field is one that GitHub shows only with `contents: write`.
func IsMergeSetting(field string) bool {
	return strings.Contains(field, "merge") || strings.Contains(field, "squash") || field == "allow_update_branch"
}

// Access returns the level of a permission that a control needs: level in a mode that writes, and otherwise read.
func Access(mode policy.Mode, level string) string {
	if mode.Writes() {
		return level
	}
	return "read"
}

// YieldsTo reports whether this control must leave alone what another one wants otherwise. Two that write both
// yield, so they never undo each other; one that only reports stops no other.
func (t Target) YieldsTo(id string, mode policy.Mode) bool {
	return id != t.ID && mode != policy.Off && (mode.Writes() || !t.Mode.Writes())
}

// IsFree reports whether the control may adopt a resource that has its name or address.
func (t Target) IsFree(resource string) bool {
	_, leaving := t.Leaving[resource]
	return leaving || !slices.Contains(t.Taken, resource)
}

// Unmanaged is the spec of a control for what the policy does not declare. Under `delete` it has the names or addresses
// that are declared, so that a policy which drops one is a rollout of this control, and can be held.
type Unmanaged[T any] struct {
	Treatment policy.Treatment `json:"treatment"`
	Spared    []T              `json:"spared,omitempty"`
}
