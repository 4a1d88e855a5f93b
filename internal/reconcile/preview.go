package reconcile

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Draft says what to preview.
type Draft struct {
	// Policy defaults to the one in force, with its secrets. Another one goes with this process's secrets.
	Policy *policy.Policy
	// LastModes come from the commits between the policy in force and Policy.
	LastModes LastModes
	// Control, and Repo with its RepoName, narrow the preview. In one repository a rollout's hold is as last stored.
	Control  string
	Repo     int64
	RepoName string
	// Families, if any are given, narrow it too.
	Families []string
	// FreshSince lets it reuse the answers that are younger than this. It defaults to now.
	FreshSince time.Time
	// Patient waits for a rate limit instead of returning it.
	Patient bool
	// Progress, if set, is called after each repository, from several goroutines.
	Progress func(total int)

	// withoutRepairs leaves out the repairs that go on while a version waits.
	withoutRepairs bool
}

// Rollouts names versions of controls: their digests, by the control's id.
type Rollouts map[string]string

// Preview plans an org's newest versions from what GitHub says now. It writes nothing, to GitHub or to the store.
func (e *Engine) Preview(ctx context.Context, org store.Org, draft Draft) (plan.Plan, error) {
	draft.withoutRepairs = true
	whole, _, err := e.PreviewForConsent(ctx, org, draft)
	return whole, err
}

// PreviewForConsent also plans the repairs that go on while a version waits. It returns the rollouts that the plan shows
// well enough to be released: those that leave no more repositories unread than may change unasked.
func (e *Engine) PreviewForConsent(ctx context.Context, org store.Org, draft Draft) (plan.Plan, Rollouts, error) {
	ctx = github.WithFreshSince(github.ReadOnly(ctx), cmp.Or(draft.FreshSince, time.Now()))
	w, err := e.draftView(ctx, org, draft)
	if w == nil {
		return plan.Plan{}, nil, err
	}
	p := &preview{Draft: draft, sizes: map[string]*rolloutSize{}, plans: map[string]*plan.Plan{}, repairs: map[string][]plan.Change{}}
	p.list = sync.OnceValues(func() ([]control.Repo, error) { return p.listRepos(ctx, w) })
	if p.scene, err = e.newScene(ctx, w, nil, func(context.Context) ([]control.Repo, error) { return p.list() }); err != nil {
		return plan.Plan{}, nil, err
	}
	p.scene.draft = &draft
	isAsked := func(c store.Control) bool { return draft.Control == "" || c.ID == draft.Control }
	asked, narrowed := w.control(draft.Control)
	controls := slices.DeleteFunc(slices.Clone(w.controls), func(c store.Control) bool {
		outside := len(draft.Families) > 0 && !slices.Contains(draft.Families, e.Family(c.Kind))
		return outside || c.Latest().Mode == policy.Off || !isAsked(c) && (!narrowed || !succeeds(c, asked))
	})
	inRepos, err := p.inOrg(ctx, controls)
	if err == nil && len(inRepos) > 0 {
		err = p.inRepos(ctx, inRepos)
	}
	if err != nil {
		return plan.Plan{}, nil, err
	}
	whole, shown, wasHeld := plan.Plan{}, Rollouts{}, map[string]bool{}
	for i, c := range controls {
		if inOrg := p.scene.orgStates[c.ID].Candidate; c.Candidate != nil && draft.Repo == 0 && !isBlind(inOrg) {
			// A server goes on repairing under a stored hold until it has seen that nothing is left to hold.
			wasHeld[c.ID] = c.Hold != "" && p.sizes[c.ID].isDone(c, inOrg, w.policy.Limits)
			controls[i].Hold = p.sizes[c.ID].hold(c, inOrg, w.policy.Limits)
			if isAsked(c) && p.sizes[c.ID].unread <= w.policy.Limits.MaxChanges {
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
		waits := c.Hold != "" || wasHeld[c.ID] || c.Candidate != nil && isBlind(p.scene.orgStates[c.ID].Candidate)
		for _, repair := range p.repairs[c.ID] {
			if waits || kept(repair.Place) {
				whole.Changes = append(whole.Changes, repair)
			}
		}
	}
	whole.Sort()
	return whole, shown, nil
}

// draftView returns the org as it would be under a draft, or nil if that does not manage it.
func (e *Engine) draftView(ctx context.Context, org store.Org, draft Draft) (_ *view, err error) {
	var revision store.Revision
	p := draft.Policy
	if p == nil {
		revision, p, err = e.Policy(ctx)
	} else if revision, err = e.Store.Head(ctx); err == nil {
		maps.DeleteFunc(revision.Fingerprints, func(name, _ string) bool {
			value, _ := e.secrets.lookUp(name)
			return value != ""
		})
	}
	if err == nil {
		org.Name, err = NameIn(ctx, e.Store.Queries, p, org)
	}
	if err != nil || org.Name == "" {
		return nil, err
	}
	// A preview lists the repositories itself.
	org.ListFailure = ""
	w, _, err := e.newView(ctx, org, revision, p, draft.LastModes)
	return w, err
}

type preview struct {
	Draft
	scene *scene
	list  func() ([]control.Repo, error)
	// toldUntil has one wait logged once, however many repositories meet it.
	toldUntil atomic.Int64

	mu    sync.Mutex
	sizes map[string]*rolloutSize
	plans map[string]*plan.Plan
	// repairs are what would be done to each control's accepted version if its newest one waited.
	repairs map[string][]plan.Change
}

// inOrg plans the org itself, and returns the controls that go on in its repositories.
func (p *preview) inOrg(ctx context.Context, controls []store.Control) (inRepos []store.Control, err error) {
	s := p.scene
	for _, c := range controls {
		assessment, err := p.assess(ctx, s, c)
		if err != nil {
			return nil, err
		}
		state := s.state(c)
		state.Candidate = assessment
		s.orgStates[c.ID], p.plans[c.ID], p.sizes[c.ID] = state, new(assessment.Plan), &rolloutSize{}
		stored, err := s.engine.Store.InRepos(ctx, s.org.ID, c.ID)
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
	if mustWait(err) {
		return err
	}
	if err != nil {
		for _, c := range controls {
			message := "The repositories could not be read. Try again; if this lasts, run `plumbline doctor`. (" + err.Error() + ")"
			p.plans[c.ID].Findings = append(p.plans[c.ID].Findings, plan.Finding{Place: p.scene.place(c.ID, nil), Status: plan.Unknown, Message: message})
			p.scene.orgStates[c.ID].Candidate.Unread = true
		}
		return nil
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(p.scene.engine.Parallel)
	for _, repo := range repos {
		group.Go(func() error {
			if p.Progress != nil {
				defer p.Progress(len(repos))
			}
			return p.inRepo(ctx, repo, controls)
		})
	}
	return group.Wait()
}

func (p *preview) chosenRepos(ctx context.Context) ([]control.Repo, error) {
	if p.Repo == 0 {
		return p.list()
	}
	repo, err := p.scene.readRepo(ctx, p.Repo, p.RepoName)
	if repo == nil || err != nil {
		return nil, err
	}
	return []control.Repo{*repo}, nil
}

func (p *preview) inRepo(ctx context.Context, repo control.Repo, controls []store.Control) (err error) {
	s := *p.scene
	s.repo, s.unwatched = &repo, s.engine.isUnwatched(s.org, &repo)
	if s.states, err = s.engine.statesAt(ctx, s.org.ID, repo.ID); err != nil {
		return err
	}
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
		p.sizes[c.ID].add(assessment, s.engine.kinds[c.Kind])
		p.mu.Unlock()
	}
	return nil
}

// archivedNote says that an archived repository is passed over, if a control would otherwise have to do with it.
func (s *scene) archivedNote(c store.Control) []plan.Finding {
	covers, err := s.engine.kinds[c.Kind].Covers(c.Latest().Spec, *s.repo)
	if (covers || err != nil) && s.orgStates[c.ID].Candidate.PerRepo || s.states[c.ID].Resource != "" {
		return []plan.Finding{{Place: s.place(c.ID, s.repo), Status: plan.OK, Message: "Archived, so it is left alone."}}
	}
	return nil
}

// assess plans a control's newest version. A failure to read is a finding, not an error.
func (p *preview) assess(ctx context.Context, s *scene, c store.Control) (assessment *store.Assessment, err error) {
	q, err := s.inquire(ctx, c, c.Latest())
	if err != nil {
		return nil, err
	}
	if q == nil {
		// The org could not be planned under the newest version, so only the accepted one is looked at here.
		q = &inquiry{scene: s, control: c, version: c.Accepted}
		return &store.Assessment{}, p.assessRepairs(ctx, q, nil)
	}
	err = p.patiently(ctx, s.view, func() error {
		assessment, err = q.foresee(ctx, store.Assessment{})
		return err
	})
	if assessment == nil {
		return nil, err
	}
	if err := p.assessRepairs(ctx, q, assessment); err != nil {
		return nil, err
	}
	// The controls that follow must not plan to delete, or adopt, what this one takes over.
	for _, change := range assessment.Plan.Changes {
		if _, leaving := q.subject.Leaving[change.Resource]; leaving {
			state := s.state(c)
			state.Resource = change.Resource
			s.states[c.ID] = state
		}
	}
	return assessment, nil
}

// assessRepairs notes the repairs to the accepted version. A failure to read is the newest version's finding already.
func (p *preview) assessRepairs(ctx context.Context, q *inquiry, newest *store.Assessment) error {
	if p.withoutRepairs {
		return nil
	}
	err := p.patiently(ctx, q.view, func() error {
		repairs, err := q.previewRepairs(ctx, newest)
		p.mu.Lock()
		defer p.mu.Unlock()
		p.repairs[q.control.ID] = append(p.repairs[q.control.ID], repairs...)
		return err
	})
	if mustWait(err) {
		return err
	}
	return nil
}

// ListRepos asks GitHub for an org's repositories, and stores nothing.
func (e *Engine) ListRepos(ctx context.Context, org store.Org) ([]control.Repo, error) {
	return new(preview).listRepos(ctx, &view{org: org, client: e.Client(org)})
}

func (p *preview) listRepos(ctx context.Context, w *view) (repos []control.Repo, err error) {
	index := map[int64]int{}
	for at := (pageCursor{}); !at.Done; {
		var read page
		err := p.patiently(ctx, w, func() error {
			read, at, err = w.nextPage(ctx, at)
			return err
		})
		if err != nil {
			return nil, err
		}
		for _, repo := range read.repos {
			if _, twice := index[repo.ID]; !twice {
				index[repo.ID], repos = len(repos), append(repos, repo)
			}
		}
		for id, properties := range read.properties {
			if i, listed := index[id]; listed {
				repos[i].Properties = properties
			}
		}
	}
	return repos, nil
}

func (p *preview) patiently(ctx context.Context, w *view, try func() error) error {
	for {
		err := try()
		limit, limited := errors.AsType[*github.RateLimitError](err)
		if !limited || !p.Patient {
			return err
		}
		if until := limit.Until.Unix(); p.toldUntil.Swap(until) != until {
			p.scene.engine.Log.Warn().Str("org", w.org.Login).Time("until", limit.Until).Msg("waiting for GitHub's rate limit")
		}
		if err := sleep(ctx, time.Until(limit.Until)); err != nil {
			return err
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
