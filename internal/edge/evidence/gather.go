package evidence

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/coverage"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Request says what evidence is wanted.
type Request struct {
	Kinds []control.Driver
	Orgs  []store.Org
	// AllOrgs is set if Orgs has all that have a journal. Any other that the policy names then counts as unknown.
	AllOrgs bool
	// A Since that is zero means from the start, and an Until that is zero up to now.
	Since, Until time.Time
	// RepoNames, each NAME or ORG/NAME, and Controls, each an id or a kind, narrow the evidence if they are set.
	RepoNames, Controls []string
	// VerdictsOnly leaves out the orgs' controls, drifts, waivers and periods, which only the report itself shows.
	VerdictsOnly bool
	// Repos returns an org's repositories as they are now.
	Repos func(context.Context, store.Org) ([]control.Repo, error)
}

func (r *Request) wantsControl(id string) bool {
	return len(r.Controls) == 0 || slices.ContainsFunc(r.Controls, func(asked string) bool { return namesControl(asked, id) })
}

func namesControl(asked, id string) bool {
	return asked == strings.TrimSuffix(id, control.NextSuffix) || strings.HasPrefix(id, asked+"/")
}

// orgRecord is what one org's journal adds up to.
type orgRecord struct {
	store.Org
	request  *Request
	timeline *timeline
	coverage coverage.History
	abouts   control.Abouts
	repos    func() ([]control.Repo, error)
	// asked has the repositories that have ever had one of the request's names, and found those names.
	asked map[int64]bool
	found []string
	// names has every name that each repository has had, in lower case, if the request names any.
	names map[string][]int64
	// uncovered counts the repositories that were there in the period, and have no verdict.
	uncovered int
	// rolledOut is the latest time up to which a verdict leaves out a first rollout.
	rolledOut time.Time
}

func (o *orgRecord) wantsRepo(id int64) bool { return len(o.request.RepoNames) == 0 || o.asked[id] }

// noteName takes a name that a repository has had.
func (o *orgRecord) noteName(id int64, name string) {
	if name = strings.ToLower(name); id == 0 || len(o.request.RepoNames) == 0 || slices.Contains(o.names[name], id) {
		return
	}
	o.names[name] = append(o.names[name], id)
	for _, asked := range o.request.RepoNames {
		if o.namesRepo(asked, name) {
			o.asked[id], o.found = true, append(o.found, asked)
		}
	}
}

func (o *orgRecord) namesRepo(asked, name string) bool {
	if org, repo, hasOrg := strings.Cut(asked, "/"); hasOrg {
		return strings.EqualFold(repo, name) && (strings.EqualFold(org, o.Login) || strings.EqualFold(org, o.Name))
	}
	return strings.EqualFold(asked, name)
}

// wants reports whether what happened in a place bears on the request. What concerns a whole org bears on each repository.
func (o *orgRecord) wants(p Place) bool {
	return (p.site.control == "" || o.request.wantsControl(p.site.control)) && (p.site.repo == 0 || o.wantsRepo(p.site.repo))
}

// Gather reads the evidence from the store.
func Gather(ctx context.Context, q store.Queries, request Request) (Report, error) {
	report := Report{Revisions: []Revision{}, Orgs: []Org{}, Heading: Heading{
		Since: request.Since.UTC(), Until: request.Until.UTC(), Made: time.Now().UTC(), FromStart: request.Since.IsZero(),
	}}
	if report.Until.IsZero() || report.Until.After(report.Made) {
		report.Until = report.Made
	}
	revisions, err := q.Revisions(ctx)
	if err != nil {
		return Report{}, err
	}
	if report.Since.IsZero() && len(revisions) > 0 {
		report.Since = earlier(revisions[0].At.UTC(), report.Until.Add(-time.Second))
		report.pruned = revisions[0].Number > 1
	}
	period, published := Span{report.Since, report.Until}, map[int64]time.Time{}
	for i, stored := range revisions {
		published[stored.Number] = stored.At.UTC()
		if revision := revisionAt(revisions, i); revision.overlaps(period) {
			report.Revisions = append(report.Revisions, revision)
		}
	}
	for _, stored := range request.Orgs {
		o := newOrgRecord(ctx, &request, stored, period, published)
		chain, err := q.ReadChain(ctx, o.ID, func(e store.Entry, _ string) { o.take(e) })
		if err != nil {
			return Report{}, err
		}
		org, err := o.finish(ctx, q, chain)
		if err != nil {
			return Report{}, err
		}
		if len(request.RepoNames) > 0 && len(o.asked) == 0 && len(org.Journal.Faults) == 0 {
			continue
		}
		subjects := o.subjects()
		o.countUncovered(subjects)
		report.Orgs, report.orgs = append(report.Orgs, org), append(report.orgs, o)
		report.subjects = append(report.subjects, subjects...)
	}
	if err := request.checkNames(report.orgs); err != nil {
		return Report{}, err
	}
	if err := report.findUnrecorded(ctx, q, &request); err != nil {
		return Report{}, err
	}
	slices.SortFunc(report.subjects, compareSubjects)
	report.conclude()
	return report, nil
}

// findUnrecorded notes the orgs that the period's last policy names, and that have never been read: the App may not be
// installed there. Leaving them out would pass the others off as the whole company.
func (r *Report) findUnrecorded(ctx context.Context, q store.Queries, request *Request) error {
	if !request.AllOrgs || len(request.RepoNames) > 0 || len(r.Revisions) == 0 {
		return nil
	}
	last := r.Revisions[len(r.Revisions)-1]
	files, err := q.RevisionFiles(ctx, last.Number)
	if err != nil {
		return err
	}
	p, _ := policy.LoadFiles(files, last.entry)
	if p == nil {
		return nil // The journals stand without a policy that this build can read.
	}
	for _, name := range p.NamedOrgs() {
		isNamed := func(org store.Org) bool {
			return strings.EqualFold(name, org.Name) || strings.EqualFold(name, org.Login)
		}
		if !slices.ContainsFunc(request.Orgs, isNamed) {
			o := newOrgRecord(ctx, request, store.Org{Account: store.Account{Login: name}}, Span{r.Since, r.Until}, nil)
			o.abouts.Kinds = o.timeline.replay.kinds
			r.unrecorded = append(r.unrecorded, o)
		}
	}
	return nil
}

// checkNames refuses a mistyped name, whose evidence would show nothing wrong.
func (r *Request) checkNames(orgs []*orgRecord) error {
	for _, asked := range r.RepoNames {
		if !slices.ContainsFunc(orgs, func(o *orgRecord) bool { return slices.Contains(o.found, asked) }) {
			return fmt.Errorf("the database knows no repository called %q", asked)
		}
	}
	for _, asked := range r.Controls {
		if !slices.ContainsFunc(orgs, func(o *orgRecord) bool { return o.hasControl(asked) }) {
			return fmt.Errorf("the journal has no control called %q: give an id, such as ruleset/main, or a kind", asked)
		}
	}
	return nil
}

func (o *orgRecord) hasControl(asked string) bool {
	for id := range o.timeline.controls {
		if namesControl(asked, id) {
			return true
		}
	}
	return false
}

func revisionAt(all []store.Revision, i int) Revision {
	stored := all[i]
	revision := Revision{
		Span: Span{From: stored.At.UTC()}, Number: stored.Number, Source: stored.Source, Digest: stored.Digest,
		Pull: stored.Pull, entry: stored.Entry,
	}
	if i+1 < len(all) {
		revision.Until = all[i+1].At.UTC()
	}
	if i > 0 && all[i-1].Digest == stored.Digest {
		revision.Note = "none: the text did not change"
	} else if stored.Rollback != nil {
		revision.Note = "none: a rollback by " + cmp.Or(stored.Rollback.By, "someone unknown")
	}
	return revision
}

func newOrgRecord(ctx context.Context, request *Request, org store.Org, period Span, published map[int64]time.Time) *orgRecord {
	return &orgRecord{
		Org: org, request: request, timeline: newTimeline(newReplay(period.From, request.Kinds), period, published),
		repos: sync.OnceValues(func() ([]control.Repo, error) { return request.Repos(ctx, org) }), names: map[string][]int64{},
		asked: map[int64]bool{},
	}
}

// take is given all of the org's journal: what comes after the period tells how the things that began in it ended.
func (o *orgRecord) take(e store.Entry) {
	o.timeline.replay.take(e)
	o.timeline.take(e)
	o.coverage.Take(e)
	o.noteName(e.RepoID, e.Repo)
	if e.Repos != nil {
		for _, listed := range e.Repos.Listed {
			o.noteName(listed.ID, listed.Name)
		}
	}
}

// finish adds what the store has beside the journal, and returns the org's part of the report.
func (o *orgRecord) finish(ctx context.Context, q store.Queries, chain store.Chain) (org Org, err error) {
	t, r := o.timeline, o.timeline.replay
	org.Login, org.Journal = o.Login, chain
	if len(o.request.RepoNames) > 0 {
		// A repository that is not in the record yet is known by its name of today, if the list can be had.
		repos, _ := o.repos()
		for _, repo := range repos {
			o.noteName(repo.ID, repo.Name)
		}
	}
	if o.abouts, err = q.Abouts(ctx, r.kinds, o.ID); err != nil {
		return org, err
	}
	if err := r.finish(ctx, q, o.Org); err != nil {
		return org, err
	}
	if err := t.finish(ctx, q, o.Org, org.Journal, o.abouts); err != nil {
		return org, err
	}
	t.replay = nil
	var unseen []*Period
	if org.Bypasses, unseen, err = bypasses(ctx, q, o.ID, t.period); err != nil {
		return org, err
	}
	org.Bypasses = slices.DeleteFunc(org.Bypasses, func(b Bypass) bool { return !o.wantsBypass(b) })
	if !o.request.VerdictsOnly {
		org.Controls, org.Drifts, org.Waivers = listed(o, r.controls), listed(o, r.drifts), listed(o, r.waivers)
		org.Periods = listed(o, append(r.periods, unseen...))
		o.describe(org.Controls)
	}
	return org, nil
}

// wantsBypass goes by names, since a bypass has no more of its repository.
func (o *orgRecord) wantsBypass(b Bypass) bool {
	return len(o.request.RepoNames) == 0 || slices.ContainsFunc(o.names[strings.ToLower(b.Repo)], o.wantsRepo)
}

func (o *orgRecord) countUncovered(subjects []*subject) {
	judged := map[int64]bool{}
	for _, s := range subjects {
		judged[s.repo] = true
	}
	for repo := range o.coverage.Repos() {
		if !judged[repo.ID] && o.wantsRepo(repo.ID) && len(presentIn(o.timeline.period, repo.Intervals(""))) > 0 {
			o.uncovered++
		}
	}
}

func (s Span) span() Span      { return s }
func (p Place) place() Place   { return p }
func (c Control) place() Place { return Place{site: site{control: c.ID}} }

// listed returns the items that are in the period and were asked for: those of the most severe controls first, and among
// them the earliest. What concerns all controls comes before any.
func listed[T interface {
	span() Span
	place() Place
}](o *orgRecord, items []*T) []T {
	kept := []T{}
	for _, item := range items {
		if (*item).span().overlaps(o.timeline.period) && o.wants((*item).place()) {
			kept = append(kept, *item)
		}
	}
	severity := func(item T) policy.Severity {
		if id := item.place().site.control; id != "" {
			return o.abouts.Of(id).Severity
		}
		return policy.SeverityCritical
	}
	slices.SortStableFunc(kept, func(a, b T) int {
		return cmp.Or(severity(b).Compare(severity(a)), a.span().From.Compare(b.span().From))
	})
	return kept
}
