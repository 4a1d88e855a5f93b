package ruleset

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/policy"
)

// empowered returns the teams and people whom next newly lets bypass the ruleset on GitHub, or approve under it.
// A new ruleset empowers nobody, since everyone may do without it what it forbids.
func (p *planner) empowered(next document) (all []plan.Access) {
	// A change with a hold of its own is not counted, so a version gets none until its rollout has been sized.
	if p.current == nil || !p.InForce {
		return nil
	}
	for _, n := range namesIn(p.Spec) {
		id := p.ids.id(n)
		if (n.kind == team || n.kind == user) && next.refersTo(n.kind, id) && !p.current.refersTo(n.kind, id) {
			all = append(all, plan.Access{Who: plan.Account{ID: id, Name: n.text}, IsTeam: n.kind == team, Risk: plan.Grants})
		}
	}
	return all
}

func (d document) refersTo(kind nameKind, id int64) bool {
	return slices.ContainsFunc(d.BypassActors, func(a actor) bool { return a.Type == kind.actorType() && a.ID == id }) ||
		kind == team && slices.ContainsFunc(d.Rules, func(r policy.Rule) bool { return slices.Contains(r.TeamIDs(), id) })
}
