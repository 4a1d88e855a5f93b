package ruleset

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/policy"
)

// The parts that set a change apart from the one that repairs or rolls out the ruleset.
const (
	waiverPart      = "waiver"
	waivedRulesPart = "waived rules"
	departurePart   = "left the selection"
	// departureHold does not say who caused that: it may have been another control, which sets topics or properties.
	departureHold = " left the selection while the ruleset's `repos` stayed the same, and would lose the ruleset."
)

func (kind) Diff(s input, live state) diffResult {
	if isArchived(s.Target) {
		return diffResult{Resource: s.Resource, Memory: s.Memory, Skip: s.Resource == ""}
	}
	p := &planner{input: s, state: live}
	if live.current != nil {
		p.v.Resource, p.now = live.current.resource(), &live.current.document
		p.v.Displaces = s.Leaving[p.v.Resource] && !strings.EqualFold(p.now.Name, s.Spec.Name)
	}
	p.v.Effect, p.v.Spared = effectIn(s.Target), p.spared()
	if s.Repo == nil {
		p.v.Observed = live.observed()
		p.planOrg()
		p.nameRepos()
	} else {
		p.planRepo()
		if live.current != nil && len(p.v.Changes) == 0 {
			found := cmp.Or(live.verified, verify(*live.current, s.Now))
			p.v.Memory.Verified, p.v.JustEdited = found, found != nil && found.JustEdited
		}
	}
	return p.v
}

// spared returns the waived repositories that the ruleset, as GitHub has it, leaves alone.
func (p *planner) spared() (ids []int64) {
	for _, repo := range p.Lifted {
		if p.Repo != nil && p.Repo.ID != repo.ID {
			continue
		}
		isOff := p.now == nil || p.now.Enforcement == disabled || p.Repo == nil && !p.now.coverage().mayCover(repo)
		if !isOff && !p.isLiftedWhole(repo.ID) {
			isOff = len(common(typesOf(p.now.Rules), p.LiftedRules[repo.ID])) == 0
		}
		if isOff && !p.hasRemainderWith(repo) {
			ids = append(ids, repo.ID)
		}
	}
	return ids
}

// planner builds a diff result, one change after another.
type planner struct {
	input
	state
	v diffResult
	// now is the ruleset once the changes so far are made, or nil if there is none.
	now *document
}

func (p *planner) report(status plan.Status, format string, args ...any) {
	p.v.Findings = append(p.v.Findings, plan.Finding{Status: status, Message: fmt.Sprintf(format, args...)})
}

// addChange adds the change that turns the ruleset into next, unless it already means the same.
// The caller gives what is special about the change.
func (p *planner) addChange(next document, change plan.Change) {
	change.After = next.body()
	if p.now == nil {
		change.Action, change.Diff = plan.Create, next.outline(p.ids)
	} else {
		change.Action, change.Diff = plan.Update, compare(*p.now, next, p.ids)
		if len(change.Diff) == 0 {
			return
		}
		change.Resource, change.Before = p.v.Resource, p.now.body()
		change.Adopts, change.Empowers = p.v.Resource != p.Resource, p.empowered(next)
		change.Warnings = weakenings(*p.now, next, p.ids)
		rate(&change, *p.now, next)
	}
	change.Warnings = append(change.Warnings, blockWarnings(p.Target, change)...)
	p.v.Changes, p.now = append(p.v.Changes, change), &next
}

// converge adds the change that brings the ruleset in line with the policy.
func (p *planner) converge(c coverage, change plan.Change) {
	want := declared(p.Spec, p.ids.id).withCoverage(c)
	if p.now != nil {
		p.ignoreDropped(&want)
		if unknown := keepUnknown(&want, *p.now); len(unknown) > 0 {
			p.report(plan.OK, "GitHub has settings here that neither the policy nor this version of Plumbline knows: %s. "+
				"They are kept. State one in the policy to enforce it.", prose.List(unknown, 10))
		}
		if p.Spec.AllowStricter || p.KeepStricter {
			want = strictest(want, *p.now)
		}
	}
	if p.rival != 0 {
		// GitHub would refuse the whole repair for the name's sake.
		want.Name = p.now.Name
		p.report(plan.Drifted, "The ruleset was renamed to %q, and ruleset %d has taken its name. Rename or delete that one.",
			want.Name, p.rival)
	}
	before := p.now
	p.addChange(want, change)
	if p.now != before {
		p.dropIfRefused(before)
	}
}

// remove adds the change that deletes the ruleset.
func (p *planner) remove(change plan.Change) {
	p.v.Changes = append(p.v.Changes, deletion(p.v.Resource, *p.now, p.ids, change))
}

func deletion(resource string, doc document, ids directory, change plan.Change) plan.Change {
	change.Action, change.Resource = plan.Delete, resource
	change.Before, change.Diff = doc.body(), plan.Change{Diff: doc.outline(ids)}.Inverse().Diff
	// A delete that waits for the other level takes no protection away.
	if change.Order == "" && doc.Enforcement == "active" {
		change.Warnings = []string{fmt.Sprintf("Weakens protection: the active ruleset %q is deleted.", doc.Name)}
	}
	return change
}

func (p *planner) planRepo() {
	if !p.wanted && p.now == nil {
		p.v.Skip = true
		return
	}
	p.v.Memory.Selection = p.Memory.Selection
	if p.departed {
		p.v.Memory.Departed = []int64{p.Repo.ID}
	}
	switch {
	case p.wanted && p.isLiftedWhole(p.Repo.ID):
		p.suspend()
	case p.wanted:
		change := p.resume()
		p.withholdRules()
		p.converge(coverage{}, change)
	}
	switch {
	case p.departed && p.current != nil:
		p.remove(plan.Change{Part: departurePart, Hold: "The repository" + departureHold})
	case p.wanted:
		if p.current != nil && (p.v.Resource == p.Resource || p.Mode.Writes() && len(p.v.Changes) == 0) {
			p.v.Memory.Selection = selectionOf(p.Spec)
		}
	case p.level == policy.LevelOrg:
		p.remove(plan.Change{Part: "moves to the organization", Order: plan.AfterOrg})
	default:
		p.remove(plan.Change{})
	}
}

// suspend disables a repository's ruleset for a waiver, so that it keeps its id and its history.
func (p *planner) suspend() {
	p.v.Memory.Dropped, p.v.Memory.Withheld = p.Memory.Dropped, p.Memory.Withheld
	p.v.Memory.Suspended = p.Memory.Suspended
	if p.now == nil {
		return
	}
	if p.now.Enforcement != disabled {
		p.v.Memory.Suspended = cmp.Or(p.Memory.Suspended, p.now.Enforcement)
	} else {
		p.v.Memory.Suspended = cmp.Or(p.Memory.Suspended, p.Spec.Enforcement)
		p.report(plan.Waived, "A waiver has disabled the ruleset here. It comes back when the waiver ends.")
	}
	next := *p.now
	next.Enforcement = disabled
	p.addChange(next, plan.Change{Part: waiverPart, Lifts: true})
}

// resume puts back what suspend took, in a change of its own, which a pause or manual mode lets
// through. It returns what is special about the change that follows.
func (p *planner) resume() plan.Change {
	if p.Memory.Suspended == "" || p.now != nil && p.now.Enforcement != disabled || p.Spec.Enforcement == disabled {
		return plan.Change{}
	}
	p.v.Memory.Suspended = p.Memory.Suspended
	if p.now == nil {
		return plan.Change{Lifts: true}
	}
	next := *p.now
	next.Enforcement = p.Memory.Suspended
	p.addChange(next, plan.Change{Part: waiverPart, Lifts: true})
	return plan.Change{}
}
