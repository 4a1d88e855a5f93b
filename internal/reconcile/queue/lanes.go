package queue

import (
	"context"
	"fmt"
	"slices"

	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// RepairsAtOnce is how many repairs normally run at once in one org.
const RepairsAtOnce = 16

// slowLane is for the slow sweep. That waits its turn like other bulk work, but once it runs it keeps none waiting.
const slowLane = store.Sweep

// laneWidths are how many repairs, routine tasks, bulk tasks and slow sweeps run at once in an org.
var laneWidths = [...]int{store.Repair: RepairsAtOnce, store.Routine: 4, store.Rollout: 1, slowLane: 1}

// overtimeWidth is how many tasks of one kind of work may run at once if they start after the end of the [Slice].
const overtimeWidth = 2

// job is a work item that is due or running.
type job struct {
	store.WorkItem
	requester github.Requester
	// overtime is set if it was started after the end of the slice.
	overtime bool
}

// newJob returns the job for a work item. Items that differ only in their repository or resource are one kind of work.
func newJob(item store.WorkItem) job {
	j := job{WorkItem: item}
	j.requester.Work = fmt.Sprint(item.Priority, " ", j.lane(), " ", item.Task, " ", item.Family, " ", item.Repo == 0)
	j.requester.Actor = item.Cause.Actor
	return j
}

func (j job) lane() store.Priority {
	if j.WorkKey == work.SlowSweep(j.Org).WorkKey {
		return slowLane
	}
	return min(j.Priority, store.Rollout)
}

type overtimeKey struct{}

// InOvertime reports whether a task was started after the end of its worker's slice. Other work may be waiting for the
// next slice, so such a task should be brief.
func InOvertime(ctx context.Context) bool { return ctx.Value(overtimeKey{}) == true }

// load counts the jobs that are running.
type load struct {
	inSlice     int
	byLane      [len(laneWidths)]int
	byWork      map[string]int
	byRequester map[github.Requester]int
	inOvertime  map[string]int
}

func loadOf(running map[store.WorkKey]job) load {
	l := load{byWork: map[string]int{}, byRequester: map[github.Requester]int{}, inOvertime: map[string]int{}}
	for _, j := range running {
		l.byLane[j.lane()]++
		l.byWork[j.requester.Work]++
		l.byRequester[j.requester]++
		if j.overtime {
			l.inOvertime[j.requester.Work]++
		} else {
			l.inSlice++
		}
	}
	return l
}

// hasRoom gives repairs, routine work and bulk work their own lanes, so that none waits behind another. A requester
// with nothing running may join a full lane, so that it does not wait behind another's backlog either.
func (l load) hasRoom(j job, overtime bool) bool {
	lane, isIdle := j.lane(), l.byRequester[j.requester] == 0
	if overtime && (!isIdle || l.inOvertime[j.requester.Work] >= overtimeWidth || !l.outlasts(lane)) {
		return false
	}
	if lane == slowLane && l.byLane[store.Rollout] > 0 {
		return false
	}
	return l.byLane[lane] < laneWidths[lane] || isIdle && lane < store.Rollout && l.byWork[j.requester.Work] <= laneWidths[lane]
}

// outlasts reports whether the worker must stay with the org anyway, for a job that started within the slice or one in a
// slower lane. An overtime job does not count for its own lane, or such jobs could keep the org run going for ever.
func (l load) outlasts(lane store.Priority) bool {
	return l.inSlice > 0 || slices.ContainsFunc(l.byLane[lane+1:], func(jobs int) bool { return jobs > 0 })
}

// prefers reports whether a goes before b: by priority, and then by how little its work and its actor have running.
func (l load) prefers(a, b job) bool {
	rank := func(j job) []int {
		return []int{int(j.Priority), l.byWork[j.requester.Work], l.byRequester[j.requester]}
	}
	return slices.Compare(rank(a), rank(b)) < 0
}
