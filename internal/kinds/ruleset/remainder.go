package ruleset

// An org's ruleset cannot spare a repository one rule. So the repository is taken out of it, and gets the other rules from
// a remainder: a second ruleset, named "NAME (without TYPE)". Each step waits until GitHub shows the one before it. The
// remainder has the repository before the real ruleset lets go of it, and keeps it until that has taken it back.

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/policy"
)

// remainderPart starts the Part of each change to a remainder.
const remainderPart = "the rules other than "

// remainder is a ruleset that has all of the control's rules but some, for the repositories that have waivers of those.
type remainder struct {
	// ID is 0 until GitHub has shown it.
	ID    int64    `json:"id,omitempty"`
	Lacks []string `json:"lacks"`
	// current is nil if GitHub does not have it, and repos are those that should have it.
	current *stored
	repos   []control.Repo
}

var remainderName = regexp.MustCompile(`^(.+) \(without ([a-z_]+(?:, [a-z_]+)*)\)$`)

// parseRemainder reads a remainder's name. of is empty for any other.
func parseRemainder(name string) (of string, lacks []string) {
	if parts := remainderName.FindStringSubmatch(name); parts != nil {
		return parts[1], strings.Split(parts[2], ", ")
	}
	return "", nil
}

func (r remainder) name(of string) string {
	return of + " (without " + strings.Join(r.Lacks, ", ") + ")"
}

func (r remainder) covers(repo control.Repo) bool {
	return r.current != nil && r.current.coverage().mayCover(repo)
}

// withMade adds a remainder that has just been created to those that are remembered. Otherwise one that `undo` brings back
// would belong to no control, and never be deleted.
func withMade(known []remainder, made *stored) []remainder {
	_, lacks := parseRemainder(made.Name)
	others := slices.DeleteFunc(slices.Clone(known), func(r remainder) bool { return slices.Equal(r.Lacks, lacks) })
	return append(others, remainder{ID: made.ID, Lacks: lacks})
}

// mayHaveRemainders reports whether to spend a request on looking for them.
func mayHaveRemainders(s input, live state) bool {
	switch {
	case s.Repo != nil:
		return false
	case len(s.LiftedRules)+len(s.Memory.Remainders) > 0 || s.Unconfirmed != nil:
		return true
	case s.Quick || live.current == nil:
		return false
	case looksForUnmanaged(s):
		return true // That control reads the same list, and leaves remainders to this one.
	}
	// A store from a backup may not know of a waiver. Then the ruleset lacks a repository for no known reason.
	wanted, exact := conditionFor(s.Spec)
	if !exact {
		wanted = listing(live.selected)
	}
	return len(s.Lifted)+len(s.Memory.Lifted) == 0 && !live.current.coverage().includes(wanted)
}

// findRemainders goes by id, since one may have been renamed. It goes by name for one that was about to be made, since the
// answer may be lost, and for a leftover. Any other with such a name is somebody else's.
func (live *state) findRemainders(ctx context.Context, clients *control.Clients, s input) error {
	rulesets := apiFor(clients, s.Target)
	all, err := rulesets.list(ctx)
	if err != nil {
		return err
	}
	var unconfirmed struct {
		Name string `json:"name"`
	}
	_ = json.Unmarshal(s.Unconfirmed, &unconfirmed) // Without a lost answer, there is no name.
	for _, listed := range all {
		of, lacks := parseRemainder(listed.Name)
		known := slices.IndexFunc(s.Memory.Remainders, func(r remainder) bool {
			return r.ID == listed.ID || r.ID == 0 && r.name(s.Spec.Name) == listed.Name
		})
		if known >= 0 {
			of, lacks = s.Spec.Name, s.Memory.Remainders[known].Lacks
		}
		isInPolicy := func(spec policy.Ruleset) bool { return strings.EqualFold(spec.Name, listed.Name) }
		if of != s.Spec.Name || live.current != nil && live.current.ID == listed.ID || slices.Contains(s.Taken, listed.resource()) ||
			slices.ContainsFunc(s.Policy.Rulesets, isInPolicy) {
			continue
		}
		whole, err := rulesets.get(ctx, listed.resource())
		if github.IsNotFound(err) {
			continue
		}
		found, isOwn := remainder{ID: listed.ID, Lacks: lacks, current: whole}, known >= 0 || listed.Name == unconfirmed.Name
		if err == nil && !isOwn {
			isOwn, err = isLeftover(ctx, clients, s, live.current, found)
		}
		switch {
		case err != nil:
			return err
		case isOwn:
			live.remainders = append(live.remainders, found)
		default:
			live.namesakes = append(live.namesakes, listed.Name)
		}
	}
	return nil
}

// isLeftover recognizes a remainder that a store from a backup does not know. It is an exact copy of the real ruleset, and
// lists only repositories that the policy selects, so it protects nothing that the real one will not.
func isLeftover(ctx context.Context, clients *control.Clients, s input, owned *stored, r remainder) (bool, error) {
	listed := r.current.coverage()
	if owned == nil || listed.IDs == nil {
		return false, nil
	}
	copied := owned.clone().withoutRules(r.Lacks).withCoverage(listed)
	copied.Name = r.current.Name
	if len(compare(copied, r.current.document, nil)) > 0 {
		return false, nil
	}
	repos, selected, err := selectRepos(ctx, clients, s)
	if _, lasting := errors.AsType[*control.Problem](err); lasting {
		return false, nil
	}
	isOutside := func(repo control.Repo) bool { return r.covers(repo) && !slices.Contains(selected, repo.ID) }
	return !slices.ContainsFunc(repos, isOutside), err
}

// looksForUnmanaged reports whether the policy asks for the rulesets that it does not declare.
func looksForUnmanaged(s input) bool {
	return s.Policy != nil &&
		slices.Contains([]policy.Treatment{policy.UnmanagedReport, policy.UnmanagedDelete}, s.Policy.Unmanaged.Rulesets)
}

// observed identifies the content of the org's ruleset and its remainders.
func (live state) observed() string {
	observed := live.current.observed()
	for _, r := range live.remainders {
		observed = control.Fingerprint([]string{observed, r.current.observed()})
	}
	return observed
}

// hasRemainderWith reports whether a remainder gives a repository a rule that its waivers lift.
func (p *planner) hasRemainderWith(repo control.Repo) bool {
	return slices.ContainsFunc(p.remainders, func(r remainder) bool {
		return r.covers(repo) && (p.isLiftedWhole(repo.ID) || len(common(typesOf(r.current.Rules), p.liftedRules(repo.ID))) > 0)
	})
}

// assignRemainders finds the remainder that each repository should have. It leaves in Lifted only those that the real
// ruleset may let go of.
func (p *planner) assignRemainders(base coverage) {
	p.remainders = slices.Clone(p.remainders)
	var released []control.Repo
	var inTheWay []string
	for _, repo := range p.Lifted {
		lacks := p.liftedRules(repo.ID)
		if p.isLiftedWhole(repo.ID) {
			released = append(released, repo)
		}
		if len(lacks) == 0 || !base.mayCover(repo) || !listable(p.Spec, repo) {
			continue
		}
		i := slices.IndexFunc(p.remainders, func(r remainder) bool { return slices.Equal(r.Lacks, lacks) })
		if name := (remainder{Lacks: lacks}).name(p.Spec.Name); i < 0 && slices.Contains(p.namesakes, name) {
			inTheWay = append(inTheWay, name)
			continue
		}
		if i < 0 {
			i, p.remainders = len(p.remainders), append(p.remainders, remainder{Lacks: lacks})
		}
		p.remainders[i].repos = append(p.remainders[i].repos, repo)
		standsIn := func(r remainder) bool {
			return r.covers(repo) && subset(r.Lacks, lacks) && (!p.realCovers(repo) || !p.fallsShort(r))
		}
		if slices.ContainsFunc(p.remainders, standsIn) {
			released = append(released, repo)
		}
	}
	p.Lifted = released
	for _, name := range p.namesakes {
		if slices.Contains(inTheWay, name) || looksForUnmanaged(p.input) {
			p.report(plan.Drifted, "The ruleset %q has a name that a waiver of one rule needs, and is not known to be Plumbline's. "+
				"It is left alone. Rename or delete it.", name)
		}
	}
}

func (p *planner) realCovers(repo control.Repo) bool {
	return p.current != nil && p.current.coverage().mayCover(repo)
}

// copyFor returns the real ruleset as GitHub has it, in the form of a remainder. So a waiver brings no change with it
// that a pause or manual mode holds back.
func (p *planner) copyFor(r remainder, c coverage) document {
	doc := p.current.clone().withoutRules(r.Lacks).withCoverage(c)
	doc.Name = r.name(p.Spec.Name)
	return doc
}

// fallsShort reports whether a remainder asks for less than the real ruleset, apart from the rules that it is to lack.
func (p *planner) fallsShort(r remainder) bool {
	return len(weakenings(p.copyFor(r, r.current.coverage()), r.current.document, nil)) > 0
}

// planRemainders follows the changes to the real ruleset. It makes, repairs and deletes the remainders.
func (p *planner) planRemainders() {
	// A repository leaves a remainder only once whatever takes over is in place.
	mayRelease := !slices.ContainsFunc(p.v.Changes, func(c plan.Change) bool {
		return c.Hold == "" && (c.Lifts || c.Tightens || c.Action == plan.Create)
	})
	for _, r := range p.remainders {
		mayRelease = mayRelease && !slices.ContainsFunc(r.repos, func(repo control.Repo) bool { return !r.covers(repo) })
	}
	for _, r := range p.remainders {
		p.v.Memory.Remainders = append(p.v.Memory.Remainders, r)
		switch {
		case len(r.repos) == 0 && mayRelease:
			p.removeRemainder(r, plan.Change{Lifts: true})
		case len(r.repos) > 0 && (r.current != nil || p.current != nil):
			p.keepRemainder(r, mayRelease)
		}
	}
}

func (p *planner) keepRemainder(r remainder, mayRelease bool) {
	names := map[int64]string{}
	for _, repo := range r.repos {
		names[repo.ID] = repo.Name
	}
	ids := slices.Collect(maps.Keys(names))
	own := &planner{input: p.input, state: state{ids: p.ids}}
	own.Spec.Name = r.name(p.Spec.Name)
	_, own.Spec.Rules = splitRules(p.Spec.Rules, r.Lacks)
	var next document
	if r.current == nil {
		next = p.copyFor(r, listing(ids))
	} else {
		own.now, own.Resource, own.v.Resource = &r.current.document, r.current.resource(), r.current.resource()
		if listed := r.current.coverage().IDs; listed != nil && !mayRelease {
			ids = joined(ids, listed.List)
		}
		next = r.current.withoutRules(r.Lacks).withCoverage(listing(ids))
		if slices.ContainsFunc(r.repos, p.realCovers) && p.fallsShort(r) {
			next = strictest(p.copyFor(r, listing(ids)), next)
		}
	}
	part := remainderPart + strings.Join(r.Lacks, ", ")
	own.addChange(next, plan.Change{Part: part + ", for a waiver", Lifts: true})
	if r.current != nil {
		own.converge(listing(ids), plan.Change{Part: part})
	}
	for _, change := range own.v.Changes {
		change.Uncovers, change.Adds, change.NeedsList = nil, nil, false // The real ruleset answers for every other repository.
		p.v.Changes = append(p.v.Changes, change)
	}
	maps.DeleteFunc(names, func(id int64, _ string) bool { return !slices.Contains(p.v.Spared, id) })
	if len(names) > 0 {
		p.report(plan.Waived, "A waiver lifts %s from %s. Until it ends, the other rules apply there through the ruleset %q.",
			prose.List(r.Lacks, 10), prose.List(slices.Sorted(maps.Values(names)), 10), own.Spec.Name)
	}
}

func (p *planner) removeRemainder(r remainder, change plan.Change) {
	change.Part = remainderPart + strings.Join(r.Lacks, ", ")
	change = deletion(r.current.resource(), r.current.document, p.ids, change)
	if change.Lifts {
		change.Warnings = nil // It protects nothing that the real ruleset does not.
	}
	p.v.Changes = append(p.v.Changes, change)
}
