package standing

import (
	"context"
	"errors"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/notices"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

const (
	// Up to this many orgs are read one by one. For more, it is quicker to read all that there are.
	fewOrgs = 25
	// lapseGrace keeps a poll that is only a little late from making its org unknown.
	lapseGrace = time.Minute
)

// Reader reads how orgs stand from the store. It sends no request.
type Reader struct {
	Store store.Queries
	Kinds *control.Index
}

// Org reads one org.
func (r Reader) Org(ctx context.Context, org store.Org) (Org, error) {
	all, err := r.Orgs(ctx, []store.Org{org})
	if err != nil {
		return Org{}, err
	}
	return all[0], nil
}

// Orgs reads some orgs, and returns them in the same order. Of many orgs, only those that are being scanned or have an
// exception for a repository cost a query of their own.
func (r Reader) Orgs(ctx context.Context, orgs []store.Org) ([]Org, error) {
	gaps, err := inventory.CoverageGaps.Get(ctx, r.Store, store.App)
	if err != nil {
		return nil, err
	}
	all := make([]Org, len(orgs))
	var stored map[int64]*rows
	for i, org := range orgs {
		if len(orgs) <= fewOrgs {
			stored, err = r.load(ctx, org.ID)
		} else if stored == nil {
			stored, err = r.load(ctx, store.App)
		}
		if err != nil {
			return nil, err
		}
		if stored[org.ID] == nil {
			stored[org.ID] = &rows{}
		}
		if all[i], err = r.assemble(ctx, org, stored[org.ID], gaps); err != nil {
			return nil, err
		}
	}
	return all, nil
}

// InRepo returns the status of each of an org's controls in one repository, which includes what is wrong in the org itself.
// It does not say which of them cover the repository.
func (r Reader) InRepo(ctx context.Context, o Org, repo int64) (map[string]plan.Status, error) {
	places, err := r.Store.StatusesAt(ctx, o.org.ID, []int64{0, repo})
	found := map[string]plan.Status{}
	for _, place := range places {
		// The org's ruleset counts as waived when any repository has a waiver.
		if place.Repo != 0 || place.Status != plan.Waived {
			found[place.Control] = place.Status.Worst(found[place.Control])
		}
	}
	statuses := map[string]plan.Status{}
	for id, c := range o.Controls {
		if c.stored != nil {
			statuses[id] = o.Status(id, repo, found[id])
		}
	}
	return statuses, err
}

// rows are what the store has of one org.
type rows struct {
	scans      []store.WorkItem
	controls   []store.ControlInOrg
	tallies    []store.Tally
	exceptions []store.Exception
	notices    []plan.Finding
}

// load reads one org or, given [store.App], all.
func (r Reader) load(ctx context.Context, scope int64) (map[int64]*rows, error) {
	byOrg := map[int64]*rows{}
	of := func(org int64) *rows {
		if byOrg[org] == nil {
			byOrg[org] = &rows{}
		}
		return byOrg[org]
	}
	// The scans are read before and after the rest. One that begins or ends meanwhile may have left that half-read.
	before, beforeErr := r.Store.Queued(ctx, scope, work.TaskList, work.TaskImpactScan, work.TaskRollout)
	controls, controlsErr := r.Store.ControlsInOrgs(ctx, scope)
	tallies, talliesErr := r.Store.Tallies(ctx, scope)
	after, afterErr := r.Store.Queued(ctx, scope, work.TaskList, work.TaskImpactScan, work.TaskRollout)
	exceptions, exceptionsErr := r.Store.OpenExceptionsByOrg(ctx, scope)
	noticed, noticesErr := notices.Problems(ctx, r.Store, scope)
	for _, scan := range slices.Concat(before, after) {
		of(scan.Org).scans = append(of(scan.Org).scans, scan)
	}
	for _, c := range controls {
		of(c.Org).controls = append(of(c.Org).controls, c)
	}
	for _, tally := range tallies {
		of(tally.Org).tallies = append(of(tally.Org).tallies, tally)
	}
	for org, open := range exceptions {
		of(org).exceptions = open
	}
	for org, findings := range noticed {
		of(org).notices = findings
	}
	return byOrg, errors.Join(beforeErr, controlsErr, talliesErr, afterErr, exceptionsErr, noticesErr)
}

func (r Reader) assemble(ctx context.Context, org store.Org, stored *rows, gaps []plan.Finding) (Org, error) {
	now := time.Now()
	o := Org{Controls: map[string]*Control{}, org: org, exceptions: map[int64][]store.Exception{}}
	for _, x := range stored.exceptions {
		if x.InForce(now) {
			o.exceptions[x.Repo] = append(o.exceptions[x.Repo], x)
		}
	}
	for _, c := range stored.controls {
		o.Controls[c.ID] = &Control{Places: map[plan.Status]int{}, stored: c.Control}
	}
	for _, tally := range stored.tallies {
		if c := o.Controls[tally.Control]; c != nil {
			c.Places[o.onceRead(tally.Control, 0, tally.Status)] += tally.Places
		}
	}
	if err := errors.Join(r.countExceptions(ctx, o), r.countUnread(ctx, &o, stored)); err != nil {
		return o, err
	}
	o.addFindings(stored.notices, gaps, now)
	o.sumUp()
	return o, nil
}

// countExceptions counts under the right status the repositories that have a waiver or a pause of their own.
func (r Reader) countExceptions(ctx context.Context, o Org) error {
	repos := slices.DeleteFunc(slices.Collect(maps.Keys(o.exceptions)), func(repo int64) bool { return repo == 0 })
	places, err := r.Store.StatusesAt(ctx, o.org.ID, repos)
	counted := map[store.PlaceStatus]bool{}
	for _, place := range places {
		c, tallied := o.Controls[place.Control], o.onceRead(place.Control, 0, place.Status)
		// A pass may have changed the place since it was tallied.
		if c != nil && c.Places[tallied] > 0 {
			c.Places[tallied]--
			c.Places[o.onceRead(place.Control, place.Repo, place.Status)]++
			counted[store.PlaceStatus{Control: place.Control, Repo: place.Repo}] = true
		}
	}
	// Some repositories have no state, as under a ruleset of the org's. The org's own place may already stand for them.
	for _, repo := range repos {
		for id, c := range o.Controls {
			if status := o.onceRead(id, repo, plan.OK); status != plan.OK && !counted[store.PlaceStatus{Control: id, Repo: repo}] {
				c.Places[status] = max(c.Places[status], 1)
			}
		}
	}
	return err
}

// countUnread finds the controls that have not been read everywhere, and how far they have come.
func (r Reader) countUnread(ctx context.Context, o *Org, stored *rows) (err error) {
	if o.org.Suspended {
		return nil
	}
	read := map[string]int{}
	for _, row := range stored.controls {
		c := o.Controls[row.ID]
		if position, isUnread := r.scanOf(o.org, row, stored.scans); isUnread && !c.isOff() {
			c.unread, c.readThrough, read[row.ID] = true, position.After, position.Count
		}
	}
	if len(read) == 0 {
		return nil
	}
	o.Progress = &Progress{Read: math.MaxInt, Listing: o.org.Listing && !o.org.Listed}
	o.Progress.Repos, err = r.Store.CountRepos(ctx, o.org.ID)
	for _, row := range stored.controls {
		if count, isUnread := read[row.ID]; isUnread {
			o.Progress.Read = min(o.Progress.Read, count, o.Progress.Repos)
			o.Controls[row.ID].Places[plan.Checking] = 1
			if row.AsksForRepos {
				o.Controls[row.ID].Places[plan.Checking] = max(1, o.Progress.Repos-count)
			}
		}
	}
	return err
}

// scanOf reports whether a control has places left to read, and where the scan that reads them stands.
func (r Reader) scanOf(org store.Org, c store.ControlInOrg, scans []store.WorkItem) (at work.Position, isUnread bool) {
	if c.Status == "" || !c.AsksForRepos {
		return at, c.Status == ""
	}
	for _, scan := range scans {
		if scan.Task == work.TaskList && !org.Listed {
			return work.Position{}, true
		}
		if scan.Family == r.Kinds.Family(c.Kind) {
			// A rollout may be waiting behind the impact scan, or the other way round.
			if position := work.PositionOf(scan); position.Count >= at.Count {
				at, isUnread = position, true
			}
		}
	}
	// An impact scan is queued only at the end of the pass that asks for it, and never for an org that cannot be read.
	awaitsScan := c.Candidate != nil && c.ScannedAt.IsZero() && c.Staging == nil && c.Hold == "" &&
		c.Status != plan.Unsupported && c.Status != plan.Unknown
	return at, isUnread || awaitsScan
}

func (o *Org) addFindings(noticed, gaps []plan.Finding, now time.Time) {
	for _, gap := range gaps {
		if strings.EqualFold(gap.Org, o.org.Login) {
			o.Findings = append(o.Findings, gap)
		}
	}
	if why := o.org.Watch.Lapse(now.Add(-lapseGrace)); why != "" && !o.org.Suspended {
		o.Findings = append(o.Findings, plan.Finding{
			Place: plan.Place{Org: o.org.Login, Control: "poll"}, Status: plan.Unknown,
			Message: "This org has not been read whole since " + prose.Time(o.org.Watch.Since) + ". " + why +
				" If this lasts, run `plumbline doctor`.",
		})
	}
	for _, notice := range noticed {
		notice.Org = o.org.Login
		o.Findings = append(o.Findings, notice)
		if o.Controls[notice.Control] == nil {
			o.Controls[notice.Control] = &Control{Places: map[plan.Status]int{}}
		}
		o.Controls[notice.Control].Places[notice.Status]++
	}
}

func (o *Org) sumUp() {
	o.Overall = plan.Off
	for id, c := range o.Controls {
		maps.DeleteFunc(c.Places, func(_ plan.Status, count int) bool { return count == 0 })
		c.Status = o.Status(id, 0, plan.OK)
		for status := range c.Places {
			c.Status = c.Status.Worst(status)
		}
		o.Overall = o.Overall.Worst(c.Status)
	}
	for _, finding := range o.Findings {
		o.Overall = o.Overall.Worst(finding.Status)
	}
	if o.Progress != nil || o.Overall == plan.Off && o.org.PolledAt.IsZero() {
		o.Overall = o.Overall.Worst(plan.Checking)
	}
	if o.org.Suspended {
		o.Overall = plan.Unknown
	}
}
