package ruleset

import (
	"cmp"
	"slices"
	"strconv"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/policy"
)

// waiver is a repository that is taken out of an org's ruleset for a while.
type waiver struct {
	ID   int64  `json:"id"`
	Name string `json:"name"`
}

// listsIDs reports whether the org's ruleset has to name its repositories by id. A condition on
// properties cannot spare one repository, so it gives way to ids while a waiver lasts.
func listsIDs(s input) bool {
	c, exact := conditionOf(s)
	return !exact || len(s.Memory.Departed) > 0 || c.Properties != nil && len(s.Lifted)+len(s.Memory.Lifted) > 0
}

func (p *planner) planOrg() {
	p.v.Memory = memory{Level: p.level, IDs: p.ids, Renames: p.renames}
	for _, note := range p.renames {
		p.report(plan.OK, "%s", note)
	}
	if p.unresolved != "" {
		p.report(plan.Drifted, "%s", p.unresolved)
	}
	p.v.PerRepo = p.level == policy.LevelRepo
	if !p.wanted {
		p.leaveOrg()
		return
	}
	base, exact := conditionOf(p.input)
	var departed []int64
	// A repository that leaves a trial still has the ruleset itself.
	if (!exact || len(p.Memory.Departed) > 0) && !isTrial(p.input) {
		departed = p.departures()
	}
	if !exact || len(departed) > 0 {
		base = listing(slices.Concat(p.selected, departed))
	}
	base, held := p.withExactNames(base)
	p.assignRemainders(base)
	defer p.planRemainders()
	waivers := p.waivers(base)
	p.updateWaivers(base, waivers)
	lifted := slices.DeleteFunc(slices.Clone(waivers), func(w waiver) bool {
		return !slices.Contains(p.v.Spared, w.ID) || !p.isLiftedWhole(w.ID)
	})
	if len(waivers) > 0 && p.unliftable != "" {
		p.report(plan.Drifted, "A repository's waiver cannot lift the ruleset. %s", p.unliftable)
	} else if len(lifted) > 0 {
		p.report(plan.Waived, "A waiver lifts the ruleset from %s. It comes back when the waiver ends.",
			prose.List(namesOf(lifted), 10))
	}

	before := p.now
	want := p.keepingCovered(p.withoutWaived(base, waivers))
	p.converge(want, plan.Change{})
	if p.now == nil {
		return
	}
	if before != nil {
		p.dropIfOnlyUnknownIDs(before)
		p.v.Reach = reach(*before, *p.now)
	}
	if held != nil {
		p.addChange(p.now.withCoverage(p.withoutWaived(*held, waivers)), plan.Change{Part: exactNamesPart, Hold: holdExactNames})
	}
	// What a waiver took out is put back before it can be taken off for good.
	if leaving := without(departed, idsOf(waivers)); len(leaving) > 0 && before != nil {
		p.addChange(p.now.withCoverage(listing(without(want.IDs.List, leaving))), plan.Change{
			Part: departurePart, Hold: prose.List(p.repoNames(leaving), 10) + departureHold,
		})
	}
}

// keepingCovered adds to a list of ids the repositories that the ruleset covers now, if the repair is to take nothing away.
func (p *planner) keepingCovered(want coverage) coverage {
	if !p.KeepStricter || p.now == nil || want.IDs == nil {
		return want
	}
	ids, had := slices.Clone(want.IDs.List), p.now.coverage()
	for _, repo := range p.repos {
		if had.mayCover(repo) && listable(p.Spec, repo) {
			ids = append(ids, repo.ID)
		}
	}
	return listing(ids)
}

// dropIfOnlyUnknownIDs takes back a change that does nothing but remove ids that are not among the org's repositories,
// such as that of an advisory's temporary fork. They do no harm, and go with the next change.
func (p *planner) dropIfOnlyUnknownIDs(before *document) {
	listed := before.coverage().IDs
	if p.now == before || listed == nil || p.repos == nil {
		return
	}
	known := make([]int64, len(p.repos))
	for i, repo := range p.repos {
		known[i] = repo.ID
	}
	if len(compare(before.withCoverage(listing(common(listed.List, known))), *p.now, nil)) == 0 {
		p.v.Changes, p.now = p.v.Changes[:len(p.v.Changes)-1], before
	}
}

// leaveOrg removes the org's ruleset, when it left the policy or belongs on the repositories.
func (p *planner) leaveOrg() {
	var removal plan.Change
	if !p.Removed {
		removal.Order = plan.AfterRepos
	}
	p.v.Memory.Remainders = p.remainders
	for _, r := range p.remainders {
		p.removeRemainder(r, removal)
	}
	switch {
	case p.now == nil && !p.Removed && fixedLevel(p.Spec) == policy.LevelAuto:
		// The org's plan hides its rulesets. One that is owned comes back with the plan.
		p.v.Resource = p.Resource
		p.v.Memory.Lifted, p.v.Memory.Remainders = p.Memory.Lifted, p.Memory.Remainders
	case p.now == nil:
	case p.Removed:
		p.remove(plan.Change{})
	default:
		move := plan.Change{Part: "moves to the repositories", Order: plan.AfterRepos}
		p.v.Memory.Departed = p.Memory.Departed
		if len(p.Memory.Departed) > 0 {
			move.Hold = prose.Count(len(p.Memory.Departed), "repository") + departureHold
		}
		p.remove(move)
	}
	if p.now != nil {
		p.v.Reach = p.now.coverage().mayCover
	}
}

// departures returns the repositories that left the selection by themselves and still have the
// ruleset, and remembers all that are listed.
func (p *planner) departures() []int64 {
	had := p.Memory.Departed
	if p.Memory.Selection == selectionOf(p.Spec) {
		had = p.Memory.Listed
	}
	departed := common(without(had, p.selected), p.listableIDs())
	if p.now != nil {
		if listed := p.now.coverage().IDs; listed != nil {
			departed = common(departed, slices.Concat(listed.List, idsOf(p.Memory.Lifted)))
		}
	}
	if p.now != nil || p.Memory.Selection != "" {
		p.v.Memory.Selection, p.v.Memory.Listed = selectionOf(p.Spec), listing(slices.Concat(p.selected, departed)).IDs.List
		p.v.Memory.Departed = departed
	}
	return departed
}

// waivers returns the lifted repositories that the ruleset would otherwise cover.
func (p *planner) waivers(base coverage) []waiver {
	var waivers []waiver
	for _, repo := range p.Lifted {
		if base.mayCover(repo) || p.now != nil && p.now.coverage().mayCover(repo) ||
			slices.Contains(idsOf(p.Memory.Lifted), repo.ID) {
			waivers = append(waivers, waiver{repo.ID, repo.Name})
		}
	}
	return waivers
}

// withoutWaived returns a condition less the waived repositories.
func (p *planner) withoutWaived(c coverage, waivers []waiver) coverage {
	switch {
	case len(waivers) == 0:
	case c.Names != nil:
		names := *c.Names
		names.Exclude = joined(names.Exclude, namesOf(waivers))
		return coverage{Names: &names}
	case c.IDs != nil:
		return listing(without(c.IDs.List, idsOf(waivers)))
	case c.Properties != nil && p.repos != nil:
		var ids []int64
		for _, repo := range p.repos {
			if c.mayCover(repo) && listable(p.Spec, repo) {
				ids = append(ids, repo.ID)
			}
		}
		return listing(without(ids, idsOf(waivers)))
	}
	return c
}

// updateWaivers starts and ends waivers in a change of its own, which a pause or manual mode lets through.
// So it edits the condition that GitHub has, and leaves any drift in it for the change that follows.
func (p *planner) updateWaivers(base coverage, waivers []waiver) {
	p.v.Memory.Lifted = waivers
	if p.now == nil {
		return
	}
	ended := without(p.Memory.Lifted, waivers)
	c := p.now.coverage()
	switch {
	case len(ended) == 0:
	case c.Names != nil:
		names := namesOf(ended)
		if base.Names != nil {
			names = without(names, base.Names.Exclude)
		}
		c.Names.Exclude = without(c.Names.Exclude, names)
	case c.IDs != nil && base.IDs != nil:
		c = listing(slices.Concat(c.IDs.List, common(idsOf(ended), base.IDs.List)))
	case c.IDs != nil:
		c = base
	}
	c = p.withoutWaived(c, waivers)
	if same(convert[object](c), convert[object](p.now.coverage())) {
		return
	}
	if c.IDs != nil && p.repos != nil {
		c = listing(common(c.IDs.List, p.listableIDs())) // GitHub refuses the id of a deleted repository
	}
	p.v.Memory.Lifted = joined(waivers, ended)
	p.addChange(p.now.withCoverage(c), plan.Change{Part: waiverPart, Lifts: true})
}

// reach tells the repositories on which an update alters or removes something, or is nil if it can
// only add repositories.
func reach(before, after document) func(control.Repo) bool {
	had, has := before.coverage(), after.coverage()
	switch {
	case len(compare(before.withCoverage(has), after, nil)) > 0:
		return had.mayCover
	case has.includes(had):
		return nil
	}
	return func(repo control.Repo) bool {
		kept, _ := has.covers(repo)
		return had.mayCover(repo) && !kept
	}
}

// listableIDs returns the ids that GitHub is sure to take.
func (p *planner) listableIDs() []int64 {
	var ids []int64
	for _, repo := range p.repos {
		if listable(p.Spec, repo) {
			ids = append(ids, repo.ID)
		}
	}
	return ids
}

// nameRepos shows the repositories that Plumbline lists by id under their names, which a reviewer can judge.
func (p *planner) nameRepos() {
	names := func(ids any) any {
		if ids == nil {
			return nil
		}
		return p.repoNames(convert[[]int64](ids))
	}
	for _, change := range p.v.Changes {
		for i, d := range change.Diff {
			if d.Path == "conditions.repository_id.repository_ids" && p.repos != nil {
				change.Diff[i] = plan.Difference{Path: "conditions.repositories", Before: names(d.Before), After: names(d.After)}
			}
		}
	}
}

// repoNames gives its id for a repository that is gone.
func (p *planner) repoNames(ids []int64) []string {
	byID := make(map[int64]string, len(p.repos))
	for _, repo := range p.repos {
		byID[repo.ID] = repo.Name
	}
	names := make([]string, len(ids))
	for i, id := range ids {
		names[i] = cmp.Or(byID[id], strconv.FormatInt(id, 10))
	}
	slices.Sort(names)
	return names
}

func idsOf(waivers []waiver) []int64 {
	ids := make([]int64, len(waivers))
	for i, w := range waivers {
		ids[i] = w.ID
	}
	return ids
}

func namesOf(waivers []waiver) []string {
	names := make([]string, len(waivers))
	for i, w := range waivers {
		names[i] = w.Name
	}
	return names
}
