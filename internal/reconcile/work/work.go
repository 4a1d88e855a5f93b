// Package work names the engine's tasks, and builds the work items that ask for them.
package work

import (
	"context"
	"encoding/json"

	"github.com/plumbline-app/plumbline/internal/store"
)

// The names of the tasks. Released versions have stored them in the queue, so they stay as they are, even where the
// code now uses another word ("survey", "consent").
const (
	TaskInstallations = "installations" // the App's timer
	TaskInstallation  = "installation"
	TaskCoverage      = "coverage"
	TaskPrune         = "prune" // the App's daily timer
	TaskPoll          = "poll"  // each org's timer
	TaskCheck         = "check"
	TaskRepo          = "repo"
	TaskList          = "list"
	TaskTeams         = "selected_teams"
	TaskImpactScan    = "survey"
	TaskRollout       = "rollout"
	TaskStages        = "stages"
	TaskSelection     = "selection"
	TaskBatch         = "batch"
	TaskApproval      = "consent"
	TaskExpiry        = "expiry" // each exception's timer
	TaskSweep         = "sweep"  // each org's slower timer
)

// NewItem returns a work item for the task named do in an org. The org [store.App] stands for the App itself.
func NewItem(org int64, do string, priority store.Priority) store.WorkItem {
	return store.WorkItem{WorkKey: store.WorkKey{Org: org, Task: do}, Priority: priority}
}

// Installation returns the work item that reads one of the App's installations again.
func Installation(id string) store.WorkItem {
	item := NewItem(store.App, TaskInstallation, store.Repair)
	item.Resource = id
	return item
}

// Poll returns the work item that brings an org's next poll forward.
func Poll(org int64) store.WorkItem { return NewItem(org, TaskPoll, store.Routine) }

// Check returns the work item that reconciles controls in an org, or in one of its repositories if repo is not 0. A
// family narrows it to those controls, and a resource further to the control that owns it.
func Check(org, repo int64, family, resource string) store.WorkItem {
	key := store.WorkKey{Org: org, Task: TaskCheck, Repo: repo, Family: family, Resource: resource}
	return store.WorkItem{WorkKey: key, Priority: store.Repair}
}

// Repo returns the work item that reads a repository again, and then reconciles all of its controls.
func Repo(org, repo int64) store.WorkItem {
	item := NewItem(org, TaskRepo, store.Repair)
	item.Repo = repo
	return item
}

// Commands returns the work item that answers an org's stored commands. An extension of the engine does that task.
func Commands(org int64) store.WorkItem { return NewItem(org, "commands", store.Repair) }

// Rollout returns the work item that reconciles a family of controls in every repository.
func Rollout(org int64, family string) store.WorkItem { return ScanItem(org, TaskRollout, family) }

// Stages returns the work item that brings an org up to date with the staged rollouts, and reports on them.
func Stages(org int64) store.WorkItem { return NewItem(org, TaskStages, store.Routine) }

// Selection returns the work item that brings an org's record of coverage up to date.
func Selection(org int64) store.WorkItem { return NewItem(org, TaskSelection, store.Routine) }

// ListForRecord returns the work item that lists an org's repositories, and starts no rollout afterwards.
func ListForRecord(org int64) store.WorkItem {
	item := NewItem(org, TaskList, store.Rollout)
	item.Resource = "record"
	return item
}

// ScanItem returns a work item, at the priority of bulk work, for a task that goes through every repository.
func ScanItem(org int64, do, family string) store.WorkItem {
	item := NewItem(org, do, store.Rollout)
	item.Family = family
	return item
}

// Position is the part of a scan's cursor that says how far it has come.
type Position struct {
	// After is the id of the last repository done, and Count how many that makes.
	After int64 `json:"after,omitempty"`
	Count int   `json:"count,omitempty"`
}

// PositionOf returns how far a scan has come.
func PositionOf(scan store.WorkItem) (at Position) {
	_ = json.Unmarshal([]byte(scan.Cursor), &at) // One that has not begun has no cursor.
	return at
}

// SlowSweep returns the work item that sweeps the families which take a request for each repository.
func SlowSweep(org int64) store.WorkItem {
	item := NewItem(org, TaskSweep, store.Sweep)
	item.Resource = "slow"
	return item
}

// Routine returns a work item with its priority set so that it waits behind repairs.
func Routine(item store.WorkItem) store.WorkItem {
	item.Priority = store.Routine
	return item
}

// Rollouts returns the items that reconcile some families in every repository.
func Rollouts(org int64, families []string) []store.WorkItem {
	var items []store.WorkItem
	for _, family := range families {
		items = append(items, Rollout(org, family))
	}
	return items
}

// PollAll enqueues a new listing of the App's installations, and a poll of every org.
func PollAll(ctx context.Context, tx *store.Tx) error {
	orgs, err := tx.Orgs(ctx)
	items := []store.WorkItem{NewItem(store.App, TaskInstallations, store.Routine)}
	for _, org := range orgs {
		items = append(items, Poll(org.ID))
	}
	if err != nil {
		return err
	}
	return tx.Enqueue(ctx, items...)
}

// MostUrgent is how many repositories one approval or waiver may enqueue at the priority of repairs. More are left to a
// rollout, so that they do not delay real repairs.
const MostUrgent = 20
