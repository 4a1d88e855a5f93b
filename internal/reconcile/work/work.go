package work

import (
	"context"

	"github.com/plumbline-app/plumbline/internal/store"
)

// The loop's tasks. Their names are stored.
const (
	TaskInstallations = "installations" // the App's timer
	TaskInstallation  = "installation"
	TaskCoverage      = "coverage"
	TaskPrune         = "prune" // the App's daily timer
	TaskPoll          = "poll"  // each org's timer
	TaskCheck         = "check"
	TaskRepo          = "repo"
	TaskList          = "list"
	TaskImpactScan    = "survey"
	TaskRollout       = "rollout"
	TaskBatch         = "batch"
	TaskApproval      = "consent"
	TaskExpiry        = "expiry" // each exception's timer
	TaskSweep         = "sweep"  // each org's slower timer
)

func NewItem(org int64, do string, priority store.Priority) store.WorkItem {
	return store.WorkItem{WorkKey: store.WorkKey{Org: org, Task: do}, Priority: priority}
}

// Installation is the scope that reads one of the App's installations again.
func Installation(id string) store.WorkItem {
	item := NewItem(store.App, TaskInstallation, store.Repair)
	item.Resource = id
	return item
}

// Poll is the scope that brings an org's next poll forward.
func Poll(org int64) store.WorkItem { return NewItem(org, TaskPoll, store.Routine) }

// Check is the scope that looks at controls in an org, or in one of its repositories if repo is not 0.
// It can be narrowed to a family of controls, and further to the one that owns a resource.
func Check(org, repo int64, family, resource string) store.WorkItem {
	return store.WorkItem{WorkKey: store.WorkKey{Org: org, Task: TaskCheck, Repo: repo, Family: family, Resource: resource}, Priority: store.Repair}
}

// Repo is the scope that reads a repository's facts again, and then looks at all of its controls.
func Repo(org, repo int64) store.WorkItem {
	item := NewItem(org, TaskRepo, store.Repair)
	item.Repo = repo
	return item
}

// Commands is the scope that answers an org's stored commands. An extension does that.
func Commands(org int64) store.WorkItem { return NewItem(org, "commands", store.Repair) }

// Rollout is the scope that looks at a family of controls in every repository.
func Rollout(org int64, family string) store.WorkItem { return ScanItem(org, TaskRollout, family) }

func ScanItem(org int64, do, family string) store.WorkItem {
	item := NewItem(org, do, store.Rollout)
	item.Family = family
	return item
}

// Routine makes a scope wait behind repairs.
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

// PollAll has the installations found again, and every org polled.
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

// MostUrgent is how many repositories one decision may put among the repairs. More are a rollout's work.
const MostUrgent = 20
