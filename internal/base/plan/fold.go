package plan

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Folded is a plan as people read it: each distinct change, finding and OIDC subject once, with the places that have it.
// Every rendering works from it.
type Folded struct {
	changes  groups[Change]
	findings groups[Finding]
	subjects groups[subjectPattern]
	roles    roleChanges
	// orgs has the worst status of each org in the plan.
	orgs map[string]Status
}

// Fold reads the stream.
func (s Stream) Fold() (*Folded, error) {
	f := &Folded{orgs: map[string]Status{}}
	err := s(func(here Plan) error {
		f.add(here)
		return nil
	})
	f.changes.sort()
	slices.SortStableFunc(f.changes.list, func(a, b *group[Change]) int { return byWeight(a.item, b.item) })
	f.findings.sort()
	f.subjects.sort()
	return f, err
}

// Fold returns the plan as people read it.
func (p *Plan) Fold() *Folded {
	f, _ := p.Stream().Fold() // A plan in memory cannot fail to be read.
	return f
}

// add takes what a plan has in one place.
func (f *Folded) add(here Plan) {
	place := here.FirstPlace()
	places := []Place{place}
	f.orgs[place.Org] = here.Status().Worst(f.orgs[place.Org])
	var restatement Finding
	for _, finding := range here.Findings {
		if finding.Restates {
			restatement = finding
		}
	}
	var changes []*group[Change]
	for _, c := range here.Changes {
		f.roles.add(c)
		if c.Named != nil {
			c.Diff, c.Warnings = c.Named.Diff, c.Named.Warnings
		}
		c.Before, c.After = nil, nil
		diff, _ := json.Marshal(c.Diff)
		key := fmt.Sprintf("%q %q %q %q %q %q %s", c.Severity, c.Action, c.Part, c.Hold, c.qualities(), c.Warnings, diff)
		g := f.changes.add(c, key, places)
		if len(g.places) == 1 {
			g.restatement = restatement
		}
		changes = append(changes, g)
	}
	for _, finding := range here.Findings {
		if finding.Status == OK && finding.Message == "" {
			continue
		}
		redundant := finding.Restates && len(changes) > 0
		key := fmt.Sprintf("%s %q %t %s %s", finding.Status, finding.Urgency(), redundant, finding.Link, finding.Message)
		g := f.findings.add(finding, key, places)
		g.redundant = redundant
		// Changes that have a finding of their own are not what the place's other findings are about.
		// No change is unsupported, or waits on someone else.
		mayBeAboutChanges := !restatement.Restates && finding.Status != Unsupported && finding.Status != Pending
		if finding.Restates || finding.Status == Held || mayBeAboutChanges {
			g.link(changes)
		}
	}
	for _, s := range here.Subjects {
		pattern := patternOf(s)
		f.subjects.add(pattern, fmt.Sprintf("%q %q", pattern.before, pattern.after), places)
	}
}

// IsEmpty reports whether the plan has nothing to show.
func (f *Folded) IsEmpty() bool {
	return len(f.changes.list)+len(f.findings.list)+len(f.subjects.list) == 0
}

// Status returns the worst status in the plan.
func (f *Folded) Status() Status {
	status := OK
	for _, inOrg := range f.orgs {
		status = status.Worst(inOrg)
	}
	return status
}

// Changes returns the plan without its findings, and without the OIDC subjects of controls that have no change.
func (f *Folded) Changes() *Folded {
	only := &Folded{changes: f.changes, roles: f.roles, orgs: f.orgs}
	only.subjects.list = slices.DeleteFunc(slices.Clone(f.subjects.list), func(s *group[subjectPattern]) bool {
		return !slices.ContainsFunc(f.changes.list, func(c *group[Change]) bool { return c.item.Control == s.places[0].Control })
	})
	return only
}

// FindingGroup is one finding, and all the places that have it.
type FindingGroup struct {
	Finding
	Places []Place
	// Changes has each distinct change that the finding is about.
	Changes []Change
}

// Findings returns every finding that says something, those that restate a change too, the worst first.
func (f *Folded) Findings() []FindingGroup {
	var all []FindingGroup
	for _, g := range worstFirst(f.findings.list) {
		found := FindingGroup{Finding: g.item, Places: g.places}
		for _, change := range g.changes {
			found.Changes = append(found.Changes, change.item)
		}
		all = append(all, found)
	}
	return all
}

// shownFindings returns the findings that tell more than the changes do, the worst first.
func (f *Folded) shownFindings() []*group[Finding] {
	return slices.DeleteFunc(worstFirst(f.findings.list), func(g *group[Finding]) bool { return g.redundant })
}

func worstFirst(findings []*group[Finding]) []*group[Finding] {
	order := Statuses()
	return slices.SortedStableFunc(slices.Values(findings), func(a, b *group[Finding]) int {
		return cmp.Or(byWeight(a.item, b.item), cmp.Compare(slices.Index(order, b.item.Status), slices.Index(order, a.item.Status)),
			b.item.Severity.Compare(a.item.Severity))
	})
}

// subjectPattern is a change of OIDC subject with marks in place of the org and the repository, so that those share it.
type subjectPattern struct{ before, after string }

// The marks are characters that no subject has.
const (
	orgMark    = "\x00"
	repoMark   = "\x01"
	repoIDMark = "\x02"
)

func patternOf(s SubjectChange) subjectPattern {
	mark := func(subject string) string {
		subject = strings.ReplaceAll(subject, "/"+s.Repo+"@"+strconv.FormatInt(s.RepoID, 10), repoIDMark)
		return strings.ReplaceAll(strings.ReplaceAll(subject, "/"+s.Repo, repoMark), ":"+s.Org, orgMark)
	}
	return subjectPattern{mark(s.Before), mark(s.After)}
}

// in returns the change of subject in one of the places that share the pattern.
func (p subjectPattern) in(place Place) SubjectChange {
	fill := func(pattern string) string {
		pattern = strings.ReplaceAll(pattern, repoIDMark, "/"+place.Repo+"@"+strconv.FormatInt(place.RepoID, 10))
		return strings.ReplaceAll(strings.ReplaceAll(pattern, repoMark, "/"+place.Repo), orgMark, ":"+place.Org)
	}
	return SubjectChange{Place: place, Before: fill(p.before), After: fill(p.after)}
}

// Subjects returns up to limit changes of OIDC subject: the rarest patterns first, since an example says least about those.
func (f *Folded) Subjects(limit int) (subjects []SubjectChange) {
	bySize := func(a, b *group[subjectPattern]) int { return cmp.Compare(len(a.places), len(b.places)) }
	for _, g := range slices.SortedStableFunc(slices.Values(f.subjects.list), bySize) {
		for _, place := range g.places[:min(len(g.places), limit-len(subjects))] {
			subjects = append(subjects, g.item.in(place))
		}
	}
	return subjects
}
