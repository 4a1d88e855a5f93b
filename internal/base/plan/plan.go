// Package plan describes what differs between GitHub and the policy, and renders that for people.
// It does no I/O, and everything in it can be stored.
package plan

import (
	"cmp"
	"reflect"
	"slices"

	"github.com/plumbline-app/plumbline/policy"
)

// Plan is what a pass over some orgs would change, and what else it found.
type Plan struct {
	Changes  []Change        `json:"changes"`
	Findings []Finding       `json:"findings"`
	Subjects []SubjectChange `json:"subjects,omitempty"`
}

// Place names a control in an org, or in one of its repositories.
type Place struct {
	Org     string `json:"org"`
	Repo    string `json:"repo"`
	RepoID  int64  `json:"repo_id,omitempty"`
	Control string `json:"control"`
}

// Status says how a control stands.
type Status string

// The statuses.
const (
	OK          Status = "ok"
	Pending     Status = "pending" // it waits on someone else, as an invitation does
	Waived      Status = "waived"
	Unsupported Status = "unsupported"
	Drifted     Status = "drifted"
	Held        Status = "held"
	Unknown     Status = "unknown"
)

// These statuses are in no finding. They are shown for a place of which "in line" would say more than is known.
const (
	Off      Status = "off"
	Paused   Status = "paused"
	Checking Status = "checking" // it has not been read yet, or only in part
)

// Statuses lists every status, from the least in need of attention to the most.
func Statuses() []Status {
	return []Status{Off, OK, Pending, Waived, Unsupported, Paused, Checking, Drifted, Held, Unknown}
}

// IsSettled reports whether Plumbline has done its part: all is in line, or waits on someone else.
func (s Status) IsSettled() bool { return s == OK || s == Pending }

// Worst returns whichever of the two statuses needs more attention.
func (s Status) Worst(other Status) Status {
	if order := Statuses(); slices.Index(order, other) > slices.Index(order, s) {
		return other
	}
	return s
}

// Finding is a status with what to do about it. An ok finding that has a message is a note.
type Finding struct {
	Place
	Status  Status `json:"status"`
	Message string `json:"message,omitempty"`
	// Severity is filled in when a plan is read, and is not stored.
	Severity policy.Severity `json:"severity,omitempty"`
	// Setting is the path of the one setting that the finding is about, if no change shows it.
	Setting string `json:"setting,omitempty"`
	// Link is the page on GitHub where someone can act on it. An address in Message is only text.
	Link string `json:"link,omitempty"`
	// Restates is set when the finding says only that a change is pending or held. Beside the change it is not shown.
	Restates bool `json:"restates,omitempty"`
	// Unplanned is set in a preview when the finding kept the place from being planned at all.
	Unplanned bool `json:"-"`
}

// SubjectChange is an example of one repository's OIDC `sub` claim, before and after.
type SubjectChange struct {
	Place
	Before string `json:"before"`
	After  string `json:"after"`
}

// Add appends another plan. Thousands of repositories often differ in the same way, and then share that memory.
func (p *Plan) Add(other Plan) {
	p.Changes = appendSharing(p.Changes, other.Changes, func(c, own Change) Change {
		c.Place, c.Resource = own.Place, own.Resource
		return c
	})
	p.Findings = appendSharing(p.Findings, other.Findings, func(f, own Finding) Finding { f.Place = own.Place; return f })
	p.Subjects = append(p.Subjects, other.Subjects...)
}

// appendSharing appends in an item's stead the one before it, moved to its place, if that comes to the same.
func appendSharing[T any](list, items []T, move func(item, to T) T) []T {
	for _, item := range items {
		if len(list) > 0 {
			if shared := move(list[len(list)-1], item); reflect.DeepEqual(shared, item) {
				item = shared
			}
		}
		list = append(list, item)
	}
	return list
}

// IsEmpty reports whether the plan has no change, finding or subject.
func (p *Plan) IsEmpty() bool { return len(p.Changes)+len(p.Findings)+len(p.Subjects) == 0 }

// Where returns the part of a plan that is in the places to keep.
func (p *Plan) Where(keep func(Place) bool) Plan {
	return Plan{
		Changes:  slices.DeleteFunc(slices.Clone(p.Changes), func(c Change) bool { return !keep(c.Place) }),
		Findings: slices.DeleteFunc(slices.Clone(p.Findings), func(f Finding) bool { return !keep(f.Place) }),
		Subjects: slices.DeleteFunc(slices.Clone(p.Subjects), func(s SubjectChange) bool { return !keep(s.Place) }),
	}
}

// Sort orders the plan by org, control and repository.
func (p *Plan) Sort() {
	slices.SortStableFunc(p.Changes, byPlace)
	slices.SortStableFunc(p.Findings, byPlace)
	slices.SortStableFunc(p.Subjects, byPlace)
}

// Status returns the worst status in the plan.
func (p *Plan) Status() Status {
	status := OK
	for _, finding := range p.Findings {
		status = status.Worst(finding.Status)
	}
	return status
}

// placed is whatever embeds a [Place].
type placed interface{ place() Place }

func (p Place) place() Place { return p }

func byPlace[T placed](x, y T) int {
	a, b := x.place(), y.place()
	return cmp.Or(
		cmp.Compare(a.Org, b.Org), cmp.Compare(a.Control, b.Control), cmp.Compare(a.Repo, b.Repo), cmp.Compare(a.RepoID, b.RepoID),
	)
}
