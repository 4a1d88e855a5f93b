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
	// ifAllActive is the result with the rulesets in evaluate too. It is empty if there were none.
	ifAllActive string
	evaluations []ruleEvaluation
}

type ruleEvaluation struct {
	ruleset                         *ruleset
	name, enforcement, rule, result string
}

type ruleSuites struct{ newestFirst []*ruleSuite }

// AddRuleSuite records a push with the result pass, fail or bypass, and without the rules that led to it.
func (r *Repo) AddRuleSuite(at time.Time, actor, ref, result string) {
	defer r.sim.writing()()
	r.addRuleSuite(at, actor, ref, result)
}

// JudgePush records a push to a branch that breaks the rules of the given types, as the rulesets that cover it now judge it.
func (r *Repo) JudgePush(at time.Time, actor, branch string, broken ...string) {
	r.judge(at, actor, branch, "fail", broken)
}

// BypassRules is JudgePush for someone who may bypass the active rulesets, and not those in evaluate.
func (r *Repo) BypassRules(at time.Time, actor, branch string, broken ...string) {
	r.judge(at, actor, branch, "bypass", broken)
}

func (r *Repo) judge(at time.Time, actor, branch, ifBroken string, broken []string) {
	defer r.sim.writing()()
	suite := r.addRuleSuite(at, actor, "refs/heads/"+branch, "pass")
	evaluated, wouldFail := false, false
	for _, rs := range slices.Concat(stateOf[rulesets](r.org).all, stateOf[rulesets](r).all) {
		enforcement := as[string](rs.latest().state["enforcement"])
		if enforcement == "disabled" || !rs.reaches(r) || !rs.coversBranch(r, branch) {
			continue
		}
		evaluated = evaluated || enforcement == "evaluate"
		for _, rule := range rs.export().Rules {
			e := ruleEvaluation{rs, rs.name(), enforcement, rule.Type, "pass"}
			if slices.Contains(broken, rule.Type) {
				e.result = "fail"
				if enforcement == "active" {
					suite.result = ifBroken
				} else {
					wouldFail = true
				}
			}
			suite.evaluations = append(suite.evaluations, e)
		}
	}
	if wouldFail {
		suite.ifAllActive = "fail"
	} else if evaluated {
		suite.ifAllActive = suite.result
	}
}

func (r *Repo) addRuleSuite(at time.Time, actor, ref, result string) *ruleSuite {
	state := stateOf[ruleSuites](r.org)
	suite := &ruleSuite{id: r.sim.nextID(), at: at, actor: r.sim.user(actor), repo: r, ref: ref, result: result}
	state.newestFirst = append(state.newestFirst, suite)
	slices.SortStableFunc(state.newestFirst, func(a, b *ruleSuite) int { return b.at.Compare(a.at) })
	return suite
}

func (s *ruleSuite) summaryJSON() object {
	out := object{
		"id": s.id, "actor_id": s.actor.id, "actor_name": s.actor.login, "ref": s.ref,
		"pushed_at": timestamp(s.at), "result": s.result,
		"before_sha": fmt.Sprintf("%040x", s.id-1), "after_sha": fmt.Sprintf("%040x", s.id),
		"repository_id": s.repo.ID, "repository_name": s.repo.name,
	}
	if s.ifAllActive != "" {
		out["evaluation_result"] = s.ifAllActive
	}
	return out
}

func (s *Sim) ruleSuiteRoutes() {
	const all = "GET /orgs/{org}/rulesets/rule-suites"
	admin := needs("organization_administration", "write")
	s.route(all, admin, ifPlanHasRulesets(listRuleSuites))
	s.route(all+"/{rule_suite_id}", admin, ifPlanHasRulesets(showRuleSuite))
}

func listRuleSuites(c *call) reply {
	hours := map[string]float64{"hour": 1, "day": 24, "week": 7 * 24, "month": 30 * 24}[cmp.Or(c.query.Get("time_period"), "day")]
	wanted := cmp.Or(c.query.Get("rule_suite_result"), "all")
	suites := filtered(stateOf[ruleSuites](c.org).newestFirst, func(s *ruleSuite) bool {
		return time.Since(s.at).Hours() < hours && (wanted == "all" || wanted == s.result)
	})
	return ok(page(c, suites, (*ruleSuite).summaryJSON))
}

func showRuleSuite(c *call) reply {
	s := first(stateOf[ruleSuites](c.org).newestFirst, func(s *ruleSuite) bool { return s.id == c.id("rule_suite_id") })
	if s == nil {
		return notFound()
	}
	existing := slices.Concat(stateOf[rulesets](c.org).all, stateOf[rulesets](s.repo).all)
	evaluations := mapped(s.evaluations, func(e ruleEvaluation) object {
		if !slices.Contains(existing, e.ruleset) {
			e.enforcement = "deleted ruleset"
		}
		return object{
			"rule_source": object{"type": "ruleset", "id": e.ruleset.id, "name": e.name},
			"enforcement": e.enforcement, "result": e.result, "rule_type": e.rule,
		}
	})
	return ok(merged(s.summaryJSON(), object{"evaluation_result": orNull(s.ifAllActive), "rule_evaluations": evaluations}))
}
