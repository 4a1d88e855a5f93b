// Package standing gives each place its status, for all that shows one. What a comparison found is only a part of that:
// a place without a difference is not in line if its control is off, its repairs are paused, or it has not been read.
package standing

import (
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Org is how an org stands.
type Org struct {
	// Overall is the worst of the controls' statuses and the findings'.
	Overall plan.Status `json:"status"`
	// Severity is the worst of what needs attention. It is empty if nothing does, and before [Reader.Rate].
	Severity policy.Severity `json:"severity,omitempty"`
	// Controls also has the subjects of notices, such as the audit archive, while something is wrong with them.
	Controls map[string]*Control `json:"controls"`
	// Findings come from no control, and none is a mere note.
	Findings []plan.Finding `json:"-"`
	// Progress is nil once every control has been read everywhere.
	Progress *Progress `json:"progress,omitempty"`

	org        store.Org
	bySeverity plan.Severities
	// exceptions are those in force, by repository.
	exceptions map[int64][]store.Exception
}

// Control is how a control stands in an org and all of its repositories.
type Control struct {
	// Status is the worst that any place has.
	Status plan.Status `json:"status"`
	// Severity is like [Org.Severity].
	Severity policy.Severity `json:"severity,omitempty"`
	// Places counts the org and its repositories by status.
	Places map[plan.Status]int `json:"places"`

	// stored is nil for the subject of a notice.
	stored *store.Control
	// unread is set until the control has been read everywhere. Meanwhile a scan has passed the repositories up to readThrough.
	unread      bool
	readThrough int64
}

// Progress is how far the slowest of the scans in an org has come.
type Progress struct {
	Read  int `json:"repos_read"`
	Repos int `json:"repos"`
	// Listing is set while more repositories may yet be found.
	Listing bool `json:"listing"`
}

// HalfRead goes beside the findings of an org that has a [Progress].
const HalfRead = "Not every repository has been read yet, so there may be more findings than these."

// Unreachable is how an org stands of which nothing is known but why it cannot be read.
func Unreachable(gaps []plan.Finding) Org {
	return Org{Overall: plan.Unknown, Controls: map[string]*Control{}, Findings: gaps}
}

// Status returns a control's status in a repository, or with 0 in the org as a whole, given what a comparison found there.
func (o Org) Status(control string, repo int64, found plan.Status) plan.Status {
	status := o.onceRead(control, repo, found)
	if c := o.Controls[control]; c != nil && c.unread && (repo == 0 || repo > c.readThrough) {
		return status.Worst(plan.Checking)
	}
	return status
}

// onceRead is [Org.Status] for a place that has been read.
func (o Org) onceRead(control string, repo int64, found plan.Status) plan.Status {
	c, status := o.Controls[control], plan.OK.Worst(found)
	switch {
	case c != nil && c.isOff():
		return plan.Off
	case o.org.Suspended:
		// What was last read may no longer be true.
		return plan.Unknown
	case c == nil || c.stored == nil:
		return status
	}
	for _, x := range slices.Concat(o.exceptions[0], o.exceptions[repo]) {
		if c.isUnder(x) {
			status = status.Worst(StatusUnder(x))
		}
	}
	return status
}

// ChecksNothing reports whether the org has no control that is not off.
func (o Org) ChecksNothing() bool {
	for _, c := range o.Controls {
		if !c.isOff() {
			return false
		}
	}
	return true
}

// Worst counts the places that have the control's status.
func (c *Control) Worst() int { return c.Places[c.Status] }

func (c *Control) isOff() bool { return c.stored != nil && c.stored.Latest().Mode == policy.Off }

func (c *Control) isUnder(x store.Exception) bool {
	return c.stored != nil && (x.Control == "" || c.stored.Answers(x.Control)) &&
		(x.Version == "" || x.Version == c.stored.Latest().Digest)
}

// StatusUnder returns the status that a waiver or a pause in force gives a place.
func StatusUnder(x store.Exception) plan.Status {
	if x.Pause {
		return plan.Paused
	}
	return plan.Waived
}

// Has reports whether anything in the org has a status, even beneath a worse one. Only a whole org is in line, or off.
func (o Org) Has(status plan.Status) bool {
	switch {
	case status == o.Overall || status == plan.Checking && o.Progress != nil:
		return true
	case status == plan.OK || status == plan.Off:
		return false
	}
	for _, exceptions := range o.exceptions {
		if slices.ContainsFunc(exceptions, func(x store.Exception) bool { return StatusUnder(x) == status }) {
			return true
		}
	}
	for _, c := range o.Controls {
		if c.Has(status) {
			return true
		}
	}
	return slices.ContainsFunc(o.Findings, func(f plan.Finding) bool { return f.Status == status })
}

// Has reports whether the control has a status in any place. It is in line only if it is so in all.
func (c *Control) Has(status plan.Status) bool {
	return status == c.Status || status != plan.OK && c.Places[status] > 0
}
