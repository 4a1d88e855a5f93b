package planner

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/reconcile/rollout"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Draft says what to preview.
type Draft struct {
	// Policy defaults to the one in force, with its secrets. Another one goes with this process's secrets.
	Policy *policy.Policy
	// LastModes come from the commits between the policy in force and Policy.
	LastModes revision.LastModes
	// Control, and Repo with its RepoName, narrow the preview. In one repository a rollout's hold is as last stored.
	Control  string
	Repo     int64
	RepoName string
	// Families, if any are given, narrow it too.
	Families []string
	// FreshSince lets it reuse the answers that are younger than this. It defaults to now.
	FreshSince time.Time
	// Patient makes the preview wait out a rate limit, instead of returning it as an error.
	Patient bool
	// Progress, if set, is called after each repository with the changes that it needs, from several goroutines.
	Progress func(control.Repo, []plan.Change)

	// withoutRepairs leaves out the repairs that go on while a version waits.
	withoutRepairs bool
}

// Preview plans an org's newest versions from what GitHub says now. It writes nothing, to GitHub or to the store.
func (e *Planner) Preview(ctx context.Context, org store.Org, draft Draft) (plan.Plan, error) {
	draft.withoutRepairs = true
	whole, _, err := e.PreviewForApproval(ctx, org, draft)
	return whole, err
}

// PreviewForApproval is like [Planner.Preview], but also plans the repairs that go on while a version waits. It returns
// the candidates that approving the plan may release: those with no more unread repositories than `limits.max_changes`.
func (e *Planner) PreviewForApproval(ctx context.Context, org store.Org, draft Draft) (plan.Plan, rollout.Versions, error) {
	draft.FreshSince = cmp.Or(draft.FreshSince, time.Now())
	ctx = github.WithFreshSince(github.ReadOnly(ctx), draft.FreshSince)
	w, err := e.draftSnapshot(ctx, org, draft)
	if w == nil {
		return plan.Plan{}, nil, err
	}
	p := &preview{
		Draft: draft, sizes: map[string]*rollout.Size{}, plans: map[string]*plan.Plan{}, repairs: map[string][]plan.Change{},
	}
	p.list = sync.OnceValues(func() ([]control.Repo, error) {
		return w.Reader.ListAll(ctx, func(request func() error) error { return p.patiently(ctx, w, request) })
	})
	listRepos := func(context.Context) ([]control.Repo, error) { return p.list() }
	if p.org, err = e.LoadPlace(ctx, w, nil, nil, listRepos); err != nil {
		return plan.Plan{}, nil, err
	}
	p.org.draft = &draft
	isAsked := func(c store.Control) bool { return draft.Control == "" || c.ID == draft.Control }
	asked, narrowed := w.Control(draft.Control)
	controls := slices.DeleteFunc(slices.Clone(w.Controls), func(c store.Control) bool {
		outside := len(draft.Families) > 0 && !slices.Contains(draft.Families, e.Kinds.Family(c.Kind))
		return outside || c.Latest().Mode == policy.Off || !isAsked(c) && (!narrowed || !rollout.Succeeds(c, asked))
	})
	err = p.patiently(ctx, w, func() (err error) {
		w.Teams, err = e.readTeams(ctx, w.Org, controls)
		return err
	})
	if err != nil {
		return plan.Plan{}, nil, err
	}
	inRepos, err := p.inOrg(ctx, controls)
	if err == nil && len(inRepos) > 0 {
		err = p.inRepos(ctx, inRepos)
	}
	if err != nil {
		return plan.Plan{}, nil, err
	}
	whole, shown, wasHeld := plan.Plan{}, rollout.Versions{}, map[string]bool{}
	removals := p.removals()
	for i, c := range controls {
		inOrg := p.org.OrgStates[c.ID].Candidate
		if c.Candidate != nil && draft.Repo == 0 && !rollout.IsUnreadable(inOrg) {
			p.sizes[c.ID].Removals = removals
			// A server goes on repairing under a stored hold until it has seen that nothing is left to hold.
			wasHeld[c.ID] = c.Hold != "" && p.sizes[c.ID].IsDone(c, inOrg, w.Policy.Limits)
			controls[i].Hold = p.sizes[c.ID].Hold(c, inOrg, w.Policy.Limits)
			if isAsked(c) && p.sizes[c.ID].Unread <= w.Policy.Limits.MaxChanges {
				shown[c.ID] = c.Candidate.Digest
			}
		}
	}
	for _, c := range controls {
		p.reachBySubjects(c)
		kept := p.awaitSuccessors(c, controls)
		if !isAsked(c) {
			continue
		}
		whole.Add(c.Present(*p.plans[c.ID]))
		waits := c.Hold != "" || wasHeld[c.ID] || c.Candidate != nil && rollout.IsUnreadable(p.org.OrgStates[c.ID].Candidate)
		for _, repair := range p.repairs[c.ID] {
			if waits || kept(repair.Place) {
				whole.Changes = append(whole.Changes, repair)
			}
		}
	}
	whole.Sort()
	return whole, shown, nil
}

// draftSnapshot returns the org as it would be under a draft, or nil if that does not manage it.
func (e *Planner) draftSnapshot(ctx context.Context, org store.Org, draft Draft) (_ *Snapshot, err error) {
	var rev store.Revision
	p := draft.Policy
	if p == nil {
		rev, p, err = e.Revisions.Policy(ctx)
	} else {
		rev, err = e.Store.Head(ctx)
		maps.DeleteFunc(rev.Fingerprints, func(name, _ string) bool { return e.Revisions.HasSecret(name) })
	}
	if err == nil {
		org.Name, err = inventory.NameIn(ctx, e.Store.Queries, p, org)
	}
	if err != nil || org.Name == "" {
		return nil, err
	}
	// A preview lists the repositories itself.
	org.ListFailure = ""
	w, _, err := e.NewSnapshot(ctx, org, rev, p, draft.LastModes)
	return w, err
}

type preview struct {
	Draft
	org  *PlaceState
	list func() ([]control.Repo, error)
	// toldUntil is the end of the last rate limit that was logged, so that it is logged once and not for each repository.
	toldUntil atomic.Int64

	mu    sync.Mutex
	sizes map[string]*rollout.Size
	plans map[string]*plan.Plan
	// repairs are what would be done to each control's accepted version if its newest one waited.
	repairs map[string][]plan.Change
}

// inOrg plans the org itself, and returns the controls that go on in its repositories.
func (p *preview) inOrg(ctx context.Context, controls []store.Control) (inRepos []store.Control, err error) {
	s := p.org
	for _, c := range controls {
		assessment, err := p.assess(ctx, s, c)
		if err != nil {
			return nil, err
		}
		state := s.State(c)
		state.Candidate = assessment
		s.OrgStates[c.ID], p.plans[c.ID], p.sizes[c.ID] = state, new(assessment.Plan), &rollout.Size{}
		stored, err := s.Planner.Store.InRepos(ctx, s.Org.ID, c.ID)
		if err != nil {
			return nil, err
		}
		repaired := stored && c.Candidate != nil && !p.withoutRepairs
		if !assessment.Unread && (assessment.PerRepo || stored) || repaired {
			inRepos = append(inRepos, c)
		}
	}
	return inRepos, nil
}

func (p *preview) inRepos(ctx context.Context, controls []store.Control) error {
	repos, err := p.chosenRepos(ctx)
	if MustWait(err) {
		return err
	}
	if err != nil {
		for _, c := range controls {
			message := "The repositories could not be read. Try again; if this lasts, run `plumbline doctor`. (" + err.Error() + ")"
			finding := plan.Finding{Place: p.org.Place(c.ID, nil), Status: plan.Unknown, Message: message}
			p.plans[c.ID].Findings = append(p.plans[c.ID].Findings, finding)
			p.org.OrgStates[c.ID].Candidate.Unread = true
		}
		return nil
	}
	scan := Scan{Planner: p.org.Planner, Snapshot: p.org.Snapshot, Controls: controls, Width: p.org.Planner.Parallel}
	if p.Repo == 0 {
		// One repository by itself is read by REST, which also shows what a batch cannot.
		scan.Since, p.org.BatchedSince = p.FreshSince, p.FreshSince
	}
	scan.Visit = func(ctx context.Context, repo control.Repo) error { return p.inRepo(ctx, repo, controls) }
	_, err = scan.Run(ctx, repos)
	return err
}

func (p *preview) chosenRepos(ctx context.Context) ([]control.Repo, error) {
	if p.Repo == 0 {
		return p.list()
	}
	repo, err := p.org.Reader.ReadRepo(ctx, p.Repo, p.RepoName)
	if repo == nil || err != nil {
		return nil, err
	}
	return []control.Repo{*repo}, nil
}

func (p *preview) inRepo(ctx context.Context, repo control.Repo, controls []store.Control) (err error) {
	s := *p.org
	s.Repo, s.Unwatched = &repo, s.Planner.isUnwatched(s.Org, &repo)
	if s.States, err = s.Planner.StatesAt(ctx, s.Org.ID, repo.ID); err != nil {
		return err
	}
	var changes []plan.Change
	for _, c := range controls {
		assessment, err := p.assess(ctx, &s, c)
		if err != nil {
			return err
		}
		if repo.Archived {
			assessment.Plan.Findings = s.archivedNote(c)
		}
		p.mu.Lock()
		p.plans[c.ID].Add(assessment.Plan)
		p.sizes[c.ID].Add(assessment, s.Planner.Kinds.Of(c.ID))
		p.mu.Unlock()
		changes = append(changes, assessment.Plan.Changes...)
	}
	if p.Progress != nil {
		p.Progress(repo, changes)
	}
	return nil
}

// archivedNote returns the finding that an archived repository is skipped, if the control would otherwise apply to it.
func (s *PlaceState) archivedNote(c store.Control) []plan.Finding {
	covers, err := s.Planner.Kinds.Kind(c.Kind).Covers(c.Latest().Spec, *s.repoWithTeams())
	if (covers || err != nil) && s.OrgStates[c.ID].Candidate.PerRepo || s.States[c.ID].Resource != "" {
		return []plan.Finding{{Place: s.Place(c.ID, s.Repo), Status: plan.OK, Message: "Archived, so it is left alone."}}
	}
	return nil
}

// assess plans a control's newest version. A failure to read is a finding, not an error.
func (p *preview) assess(ctx context.Context, s *PlaceState, c store.Control) (assessment *store.Assessment, err error) {
	ev, err := s.NewEvaluation(ctx, c, c.Latest())
	if err != nil {
		return nil, err
	}
	if ev == nil {
		// The org could not be planned under the newest version, so only the accepted one is checked here.
		ev = &Evaluation{PlaceState: s, Control: c, Version: c.Accepted}
		return &store.Assessment{}, p.assessRepairs(ctx, ev, nil)
	}
	err = p.patiently(ctx, s.Snapshot, func() error {
		assessment, err = ev.DryRun(ctx, store.Assessment{})
		return err
	})
	if assessment == nil {
		return nil, err
	}
	if err := p.assessRepairs(ctx, ev, assessment); err != nil {
		return nil, err
	}
	// The controls that follow must not plan to delete, or adopt, what this one takes over.
	for _, change := range assessment.Plan.Changes {
		if _, leaving := ev.Input.Leaving[change.Resource]; leaving {
			state := s.State(c)
			state.Resource = change.Resource
			s.States[c.ID] = state
		}
	}
	return assessment, nil
}

// assessRepairs notes the repairs to the accepted version. A failure to read is the newest version's finding already.
func (p *preview) assessRepairs(ctx context.Context, ev *Evaluation, newest *store.Assessment) error {
	if p.withoutRepairs {
		return nil
	}
	err := p.patiently(ctx, ev.Snapshot, func() error {
		repairs, err := ev.previewRepairs(ctx, newest)
		p.mu.Lock()
		defer p.mu.Unlock()
		p.repairs[ev.Control.ID] = append(p.repairs[ev.Control.ID], repairs...)
		return err
	})
	if MustWait(err) {
		return err
	}
	return nil
}

// ListRepos asks GitHub for an org's repositories, and stores nothing.
func (e *Planner) ListRepos(ctx context.Context, org store.Org) ([]control.Repo, error) {
	controls, err := e.Store.Controls(ctx, org.ID)
	if err != nil {
		return nil, err
	}
	teams, err := e.readTeams(ctx, org, controls)
	if err != nil {
		return nil, err
	}
	repos, err := e.Installations.ReposOf(org).ListAll(ctx, func(request func() error) error { return request() })
	return withTeams(teams, repos...), err
}

// patiently waits out rate limits if the draft asks for that.
func (p *preview) patiently(ctx context.Context, w *Snapshot, try func() error) error {
	if !p.Patient {
		return try()
	}
	return github.WaitOutRateLimits(ctx, func(until time.Time) {
		if p.toldUntil.Swap(until.Unix()) != until.Unix() {
			p.org.Planner.Log.Warn().Str("org", w.Org.Login).Time("until", until).Msg("waiting for GitHub's rate limit")
		}
	}, try)
}
