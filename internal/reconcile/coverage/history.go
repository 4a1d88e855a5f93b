package coverage

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Interval is a time in which a control stood in one way to a repository.
type Interval struct {
	// From is zero in the first interval, and Until in the last.
	From, Until time.Time
	State       store.CoverageState
	// Why says what began the interval, as a clause, and Who is the login of whoever did that, if it is known.
	Why, Who string
	Origin   store.Origin
	// Revision is set if the policy was the origin.
	Revision int64
}

// History is what an org's journal says of coverage. Give it every entry, from the first, and then ask it.
// The zero value is ready for use.
type History struct {
	repos map[int64]*RepoHistory
	// bySeq has the changes that a read found, to which a later entry may give an actor.
	bySeq map[int64]*change
	// endedAt has when each control that is not in force was switched off, or left the policy.
	endedAt map[string]time.Time
}

// RepoHistory is the part of a [History] that is about one repository.
type RepoHistory struct {
	ID int64
	// Name is the last that it had.
	Name      string
	createdAt time.Time
	// changes are shared by all repositories of an entry. One without a control concerns every control.
	changes []*change
}

// change starts an interval. If since is set, it happened at some time between then and From.
type change struct {
	Interval
	control string
	since   time.Time
	// arrives is set if the repository came to the org. enters is set if the change only gives a control's state at that
	// time, or when the record began.
	arrives, enters bool
}

// Take adds the journal's next entry.
func (h *History) Take(e store.Entry) {
	if h.repos == nil {
		h.repos, h.bySeq, h.endedAt = map[int64]*RepoHistory{}, map[int64]*change{}, map[string]time.Time{}
	}
	switch {
	case e.Selection != nil:
		h.takeSelection(e)
	case e.Repos != nil:
		h.takeRepos(e)
	case e.Type == store.Attribution && h.bySeq[e.Ref] != nil:
		c := h.bySeq[e.Ref]
		c.Who, c.since = e.Cause.Actor, time.Time{}
		if !e.Cause.At.IsZero() && e.Cause.At.Before(c.From) {
			c.From = e.Cause.At
		}
	case e.Type == store.Released && e.Control == "":
		released := &change{Interval: Interval{From: e.At, State: store.CoverageUnknown, Why: unmanaged}}
		for _, repo := range h.repos {
			if repo.lastOfAll().State != store.Absent {
				repo.changes = append(repo.changes, released)
			}
		}
	case e.Type == store.Released, e.Type == store.Accepted && isEnd(e.Version):
		h.endedAt[e.Control] = cmp.Or(h.endedAt[e.Control], e.At)
	case e.Type == store.Accepted:
		delete(h.endedAt, e.Control)
	}
}

func isEnd(v *store.Version) bool { return v != nil && (v.Removed || v.Mode == policy.Off) }

const unmanaged = "the org was not managed"

func (h *History) newChange(e store.Entry, state store.CoverageState, origin store.Origin) *change {
	c := &change{control: e.Control, since: e.Since, Interval: Interval{
		From: cmp.Or(e.Cause.At, e.At), State: state, Why: e.Message, Who: e.Cause.Actor, Origin: origin, Revision: e.Revision,
	}}
	if !e.Since.IsZero() {
		h.bySeq[e.Seq] = c
	}
	return c
}

func (h *History) takeSelection(e store.Entry) {
	c := h.newChange(e, e.Selection.State, e.Selection.Origin)
	if ended := h.endedAt[e.Control]; !ended.IsZero() && e.Selection.Was == store.Covered && c.Origin == store.FromPolicy {
		// It takes a moment to go through the repositories, in which the control already covers none.
		c.From = ended
	}
	c.enters = c.Origin == store.FromStart || e.Selection.Was == store.Absent
	ids := e.Selection.Repos
	if e.RepoID != 0 {
		ids = []int64{e.RepoID}
	}
	for _, id := range ids {
		if repo := h.repos[id]; repo != nil {
			repo.changes = append(repo.changes, c)
		}
	}
}

func (h *History) takeRepos(e store.Entry) {
	// Coming into the record starts each control as not covering. The entries that follow have those that do.
	c := h.newChange(e, store.Unselected, store.FromRepo)
	switch e.Repos.Action {
	case store.RepoListed:
		c.Origin, c.Why = store.FromStart, "the control did not cover it when the record began"
		for _, listed := range e.Repos.Listed {
			h.add(listed, c)
		}
		if e.Repos.Last {
			h.endUnlisted(e)
		}
	case store.RepoArrived:
		c.arrives = true
		h.add(store.ListedRepo{ID: e.RepoID, Name: e.Repo, CreatedAt: e.Repos.CreatedAt}, c)
	case store.RepoDeparted, store.RepoHidden:
		c.State = store.Absent
		if e.Repos.Action == store.RepoHidden {
			c.State = store.CoverageUnknown
		}
		h.add(store.ListedRepo{ID: e.RepoID, Name: e.Repo}, c)
	case store.RepoRenamed, store.RepoPublicized:
		if repo := h.repos[e.RepoID]; repo != nil {
			repo.Name = e.Repo
		}
	}
}

func (h *History) add(listed store.ListedRepo, c *change) {
	repo := h.repos[listed.ID]
	if repo == nil {
		repo = &RepoHistory{ID: listed.ID, createdAt: listed.CreatedAt}
		h.repos[repo.ID] = repo
	}
	repo.Name, repo.changes = listed.Name, append(repo.changes, c)
}

// endUnlisted takes out the repositories that left the org while it was not managed.
func (h *History) endUnlisted(e store.Entry) {
	gone := &change{Interval: Interval{From: e.At, State: store.Absent, Why: "it had left the org", Origin: store.FromRepo}}
	for _, repo := range h.repos {
		if repo.lastOfAll().Why == unmanaged {
			repo.changes = append(repo.changes, gone)
		}
	}
}

// lastOfAll returns the last change that concerned every control. The first change is always such.
func (r *RepoHistory) lastOfAll() *change {
	for _, c := range slices.Backward(r.changes) {
		if c.control == "" {
			return c
		}
	}
	return r.changes[0]
}

// Repos returns every repository that has been in the record, in the order of their ids.
func (h *History) Repos() iter.Seq[*RepoHistory] {
	return func(yield func(*RepoHistory) bool) {
		for _, id := range slices.Sorted(maps.Keys(h.repos)) {
			if !yield(h.repos[id]) {
				return
			}
		}
	}
}

// Controls returns the sorted ids of the controls that have ever selected the repository, or may have.
func (r *RepoHistory) Controls() (ids []string) {
	for _, c := range r.changes {
		if c.control != "" {
			ids = append(ids, c.control)
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// Intervals returns how a control has stood to the repository. They follow each other without a gap, and span all time.
func (r *RepoHistory) Intervals(control string) []Interval {
	all := r.beforeRecord()
	for i, c := range r.changes {
		if c.enters || c.control != "" && c.control != control {
			continue
		}
		if c.control == "" {
			c = r.entering(i, control)
		}
		if was := all[len(all)-1].State; !c.since.IsZero() && was != c.State && was != store.CoverageUnknown {
			since := c.since
			if c.arrives && r.createdAt.After(since) {
				since = r.createdAt
			}
			unseen := Interval{From: since, State: store.CoverageUnknown, Why: c.Why + ", at a time that is not known", Origin: c.Origin}
			if since.Before(c.From) {
				all = extend(all, unseen)
			}
		}
		all = extend(all, c.Interval)
	}
	return all
}

// entering returns the change at index i. If that brought the repository into the record, it gets the control's state then.
func (r *RepoHistory) entering(i int, control string) *change {
	for j := i + 1; j < len(r.changes) && r.changes[j].enters; j++ {
		if own := r.changes[j]; own.control == control {
			both := *r.changes[i]
			both.State, both.Why = own.State, own.Why
			return &both
		}
	}
	return r.changes[i]
}

// beforeRecord returns the intervals before the repository's first change.
func (r *RepoHistory) beforeRecord() []Interval {
	first := r.changes[0]
	if first.arrives {
		return []Interval{{State: store.Absent, Why: "it was not in the org yet"}}
	}
	unknown := Interval{State: store.CoverageUnknown, Why: "the record had not begun"}
	if r.createdAt.IsZero() || !r.createdAt.Before(first.From) {
		return []Interval{unknown}
	}
	unknown.From = r.createdAt
	return extend([]Interval{{State: store.Absent, Why: "it did not exist yet"}}, unknown)
}

// extend ends the last interval where the next begins. Whatever their times say, they stay in the journal's order.
func extend(all []Interval, next Interval) []Interval {
	last := &all[len(all)-1]
	switch {
	case last.State == next.State && (last.State != store.CoverageUnknown || last.Why == next.Why):
		return all
	case next.From.After(last.From):
	case last.State == store.Covered, last.State == store.CoverageUnknown && next.From.Equal(last.From):
		// Nothing shows that the last one lasted for any time at all.
		next.From = last.From
		all[len(all)-2].Until = time.Time{}
		return extend(all[:len(all)-1], next)
	default:
		// A gap is never lost, however short.
		next.From = last.From.Add(time.Millisecond)
	}
	last.Until = next.From
	return append(all, next)
}

// At returns how a control stood to the repository at a time.
func (r *RepoHistory) At(control string, at time.Time) Interval {
	all := r.Intervals(control)
	return all[slices.IndexFunc(all, func(in Interval) bool { return in.Until.IsZero() || at.Before(in.Until) })]
}
