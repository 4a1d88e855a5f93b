package simulator

import "time"

// A commitStatus is what a service reports on a commit through the older API, which has no check runs.
type commitStatus struct {
	id           int64
	sha, context string
	at           time.Time
}

type commitStatuses struct{ all []commitStatus }

// AddStatus reports success on a commit, under a context that it does not have yet.
func (r *Repo) AddStatus(sha, context string) {
	defer r.sim.writing()()
	state := stateOf[commitStatuses](r)
	state.all = append(state.all, commitStatus{r.sim.nextID(), sha, context, time.Now()})
}

// AddCheckRun adds a check run that has succeeded. It sends no event.
func (r *Repo) AddCheckRun(sha, name string) {
	defer r.sim.writing()()
	runs, now := stateOf[checkRuns](r), time.Now()
	runs.all = append(runs.all, &CheckRun{
		ID: r.sim.nextID(), Name: name, HeadSHA: sha, Status: "completed", Conclusion: "success", repo: r, started: now, completed: now,
	})
}

func showCombinedStatus(c *call) reply {
	at := c.repo.resolve(c.param("ref"))
	if at == nil {
		return notFound()
	}
	statuses := filtered(stateOf[commitStatuses](c.repo).all, func(s commitStatus) bool { return s.sha == at.sha })
	state := "success"
	if len(statuses) == 0 {
		state = "pending"
	}
	return ok(object{
		"state": state, "sha": at.sha, "total_count": len(statuses),
		"statuses": page(c, statuses, func(s commitStatus) object {
			return object{"id": s.id, "context": s.context, "state": "success", "created_at": timestamp(s.at)}
		}),
	})
}
