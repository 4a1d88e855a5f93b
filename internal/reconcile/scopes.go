package reconcile

import "github.com/plumbline-app/plumbline/internal/store"

// The loop's tasks. Their names are stored.
const (
	taskInstallations = "installations" // the App's timer
	taskInstallation  = "installation"
	taskCoverage      = "coverage"
	taskPrune         = "prune" // the App's daily timer
	taskPoll          = "poll"  // each org's timer
	taskCheck         = "check"
	taskRepo          = "repo"
	taskList          = "list"
	taskSurvey        = "survey"
	taskRollout       = "rollout"
	taskBatch         = "batch"
	taskConsent       = "consent"
	taskExpiry        = "expiry" // each exception's timer
	taskSweep         = "sweep"  // each org's slower timer
)

func mark(org int64, task string, priority store.Priority) store.WorkItem {
	return store.WorkItem{WorkKey: store.WorkKey{Org: org, Task: task}, Priority: priority}
}

// Installation is the scope that reads one of the App's installations again.
func Installation(id string) store.WorkItem {
	item := mark(store.App, taskInstallation, store.Repair)
	item.Resource = id
	return item
}

// Poll is the scope that brings an org's next poll forward.
func Poll(org int64) store.WorkItem { return mark(org, taskPoll, store.Routine) }

// Check is the scope that looks at controls in an org, or in one of its repositories if repo is not 0.
// It can be narrowed to a family of controls, and further to the one that owns a resource.
func Check(org, repo int64, family, resource string) store.WorkItem {
	return store.WorkItem{WorkKey: store.WorkKey{Org: org, Task: taskCheck, Repo: repo, Family: family, Resource: resource}, Priority: store.Repair}
}

// Repo is the scope that reads a repository's facts again, and then looks at all of its controls.
func Repo(org, repo int64) store.WorkItem {
	item := mark(org, taskRepo, store.Repair)
	item.Repo = repo
	return item
}

// Commands is the scope that answers an org's stored commands. An extension does that.
func Commands(org int64) store.WorkItem { return mark(org, "commands", store.Repair) }

// Rollout is the scope that looks at a family of controls in every repository.
func Rollout(org int64, family string) store.WorkItem { return walkScope(org, taskRollout, family) }

func walkScope(org int64, task, family string) store.WorkItem {
	item := mark(org, task, store.Rollout)
	item.Family = family
	return item
}

// routine makes a scope wait behind repairs.
func routine(item store.WorkItem) store.WorkItem {
	item.Priority = store.Routine
	return item
}

// rollouts returns the scopes that look at every control in every repository.
func (e *Engine) rollouts(org int64) []store.WorkItem {
	var items []store.WorkItem
	for _, family := range e.families {
		items = append(items, Rollout(org, family))
	}
	return items
}

// Family returns the family of a kind of control.
func (e *Engine) Family(kind string) string {
	if driver, known := e.kinds[kind]; known {
		return driver.Describe().Family
	}
	return ""
}
