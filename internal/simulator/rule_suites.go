package simulator

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// A ruleSuite is how the rulesets judged one push.
type ruleSuite struct {
	id          int64
	at          time.Time
	actor       *account
	repo        *Repo
	ref, result string
}

type ruleSuites struct{ newestFirst []ruleSuite }

// AddRuleSuite records a push that the rulesets judged, with the result pass, fail or bypass.
func (r *Repo) AddRuleSuite(at time.Time, actor, ref, result string) {
	defer r.sim.writing()()
	state := stateOf[ruleSuites](r.org)
	state.newestFirst = append(state.newestFirst, ruleSuite{r.sim.nextID(), at, r.sim.user(actor), r, ref, result})
	slices.SortStableFunc(state.newestFirst, func(a, b ruleSuite) int { return b.at.Compare(a.at) })
}

func (s *Sim) ruleSuiteRoutes() {
	s.route("GET /orgs/{org}/rulesets/rule-suites", needs("organization_administration", "write"), ifPlanHasRulesets(listRuleSuites))
}

func listRuleSuites(c *call) reply {
	hours := map[string]float64{"hour": 1, "day": 24, "week": 7 * 24, "month": 30 * 24}[cmp.Or(c.query.Get("time_period"), "day")]
	wanted := cmp.Or(c.query.Get("rule_suite_result"), "all")
	suites := filtered(stateOf[ruleSuites](c.org).newestFirst, func(s ruleSuite) bool {
		return time.Since(s.at).Hours() < hours && (wanted == "all" || wanted == s.result)
	})
	return ok(page(c, suites, func(s ruleSuite) object {
		return object{
			"id": s.id, "actor_id": s.actor.id, "actor_name": s.actor.login, "ref": s.ref,
			"pushed_at": timestamp(s.at), "result": s.result,
			"before_sha": fmt.Sprintf("%040x", s.id-1), "after_sha": fmt.Sprintf("%040x", s.id),
			"repository_id": s.repo.ID, "repository_name": s.repo.name,
		}
	}))
}
