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
	// Rollback is set if Policy comes back by a rollback. The preview is then of the controls that it concerns.
	Rollback *store.Rollback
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
	// Names has the ids in the changes named for people, which may take a few more requests.
	Names bool
	// Spool lets previews that are kept together share one. By default each has its own.
	Spool *Spool

	// withoutRepairs leaves out the repairs that go on while a version waits.
	withoutRepairs bool
}

// Preview plans an org's newest versions from what GitHub says now. It writes nothing, to GitHub or to the store.
func (e *Planner) Preview(ctx context.Context, org store.Org, draft Draft) (plan.Plan, error) {
	draft.withoutRepairs, draft.Spool = true, &Spool{}
	defer draft.Spool.Close()
	result, err := e.PreviewForApproval(ctx, org, draft)
	if err != nil {
		return plan.Plan{}, err
	}
	return result.Plan.Collect()
}

// PreviewForApproval is like [Planner.Preview], but also plans the repairs that go on while a version waits, and does
// not hold the plan in memory.
func (e *Planner) PreviewForApproval(ctx context.Context, org store.Org, draft Draft) (Result, error) {
	draft.FreshSince = cmp.Or(draft.FreshSince, time.Now())
	ctx = github.WithFreshSince(github.ReadOnly(ctx), draft.FreshSince)
	w, err := e.draftSnapshot(ctx, org, draft)
	if w == nil {
		return Result{Plan: plan.Concat(), Abouts: control.Abouts{Kinds: e.Kinds}}, err
	}
	draft.Spool = cmp.Or(draft.Spool, &Spool{})
	p := &preview{
		Draft: draft, sizes: map[string]*rollout.Size{}, rows: map[string]*controlRows{},
		fields: map[int64]span{}, namers: map[string]control.NameFunc{},
	}
	p.list = sync.OnceValues(func() ([]control.Repo, error) {
		return w.Reader.ListAll(ctx, func(request func() error) error { return p.patiently(ctx, w, request) }, p.spoolFields)
	})
	listRepos := func(context.Context) ([]control.Repo, error) { return p.list() }
	if p.org, err = e.LoadPlace(ctx, w, nil, nil, listRepos); err != nil {
		return Result{}, err
	}
	p.org.draft = &draft
	unfound, err := p.assumeExceptions(ctx)
	if err != nil {
		return Result{}, err
	}
	isAsked := func(c store.Control) bool {
		return (draft.Control == "" || c.ID == draft.Control) && (draft.Rollback == nil || c.TakenBack != nil)
	}
	asked, narrowed := w.Control(draft.Control)
	controls := slices.DeleteFunc(slices.Clone(w.Controls), func(c store.Control) bool {
		outside := len(draft.Families) > 0 && !slices.Contains(draft.Families, e.Kinds.Family(c.Kind))
		return outside || c.Latest().Mode == policy.Off || !isAsked(c) && (!narrowed || !rollout.Succeeds(c, asked))
	})
	controls = p.settersFirst(controls)
	err = p.patiently(ctx, w, func() (err error) {
		w.Teams, err = e.readTeams(ctx, w.Org, w.Policy, controls)
		return err
	})
	if err != nil {
		return Result{}, err
	}
	inRepos, err := p.inOrg(ctx, controls)
	if err == nil && len(inRepos) > 0 {
		err = p.inRepos(ctx, inRepos)
	}
	if err == nil {
		p.sampleChecks(ctx, controls)
		err = p.noteFailedPushes(ctx, controls)
	}
	if err != nil {
		return Result{}, err
	}
	result, wasHeld := Result{Releases: rollout.Versions{}, Held: map[string]bool{}, Repos: p.planned}, map[string]bool{}
	removals := p.removals()
	for i, c := range controls {
		inOrg := p.org.OrgStates[c.ID].Candidate
		if c.Candidate != nil && c.Staging == nil && draft.Repo == 0 && !rollout.IsUnreadable(inOrg) {
			p.sizes[c.ID].Removals = removals
			// A server goes on repairing under a stored hold until it has seen that nothing is left to hold.
			wasHeld[c.ID] = c.Hold != "" && p.sizes[c.ID].IsDone(c, inOrg, w.Policy.Limits)
			controls[i].Hold = cmp.Or(p.holdForValues(c, controls), p.sizes[c.ID].Hold(c, inOrg, w.Policy.Limits))
			if isAsked(c) && p.sizes[c.ID].Unread <= w.Policy.Limits.MaxChanges {
				result.Releases[c.ID] = c.Candidate.Digest
			}
		}
	}
	var plans []plan.Stream
	byID := func(a, b store.Control) int { return cmp.Compare(a.ID, b.ID) }
	for _, c := range slices.SortedFunc(slices.Values(controls), byID) {
		if !isAsked(c) {
			continue
		}
		waits := c.Hold != "" || c.Staging != nil && c.Accepted != nil && !c.Accepted.Removed || wasHeld[c.ID] ||
			c.Candidate != nil && rollout.IsUnreadable(p.org.OrgStates[c.ID].Candidate)
		presented, err := p.present(c, controls, waits)
		if err != nil {
			return Result{}, err
		}
		plans, result.Held[c.ID] = append(plans, presented), c.Hold != ""
	}
	result.Plan = plan.Concat(plans...)
	if draft.withoutRepairs {
		// Any other plan has these among the org's notices.
		result.Plan = result.Plan.With(unfound)
	}
	result.Abouts = store.AboutsOf(e.Kinds, w.Controls).With(w.Policy)
	result.Plan = result.Plan.Map(result.Abouts.Rate)
	if draft.Repo != 0 {
		result.OneRepo = p.oneRepo(controls)
	}
	return result, nil
}

// Controls returns the controls that an org would have under a draft, those that are being removed too.
func (e *Planner) Controls(ctx context.Context, org store.Org, draft Draft) ([]store.Control, error) {
	w, err := e.draftSnapshot(ctx, org, draft)
	if w == nil {
		return nil, err
	}
	return w.Controls, nil
}

// draftSnapshot returns the org as it would be under a draft, or nil if that does not manage it.
func (e *Planner) draftSnapshot(ctx context.Context, org store.Org, draft Draft) (_ *Snapshot, err error) {
	var rev store.Revision
	p := draft.Policy
	if p == nil {
		rev, p, err = e.Revisions.Policy(ctx)
	} else {
		rev, err = e.Store.Head(ctx)
		if (revision.LoadedPolicy{Policy: p}).Digest() != rev.Digest {
			rev.Rollback = draft.Rollback
		}
		maps.DeleteFunc(rev.Fingerprints, func(name, _ string) bool { return draft.Rollback == nil && e.Revisions.HasSecret(name) })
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
	// fields has where in the spool each listed repository's Fields are, and planned is the list once all are planned.
	fields  map[int64]span
	planned []control.Repo
	// namers has an entry for each kind whose changes are to be named.
	namers map[string]control.NameFunc
	// states is filled only in a preview of one repository.
	states []store.State
	// toldUntil is the end of the last rate limit that was logged, so that it is logged once and not for each repository.
	toldUntil atomic.Int64

	mu    sync.Mutex
	sizes map[string]*rollout.Size
	rows  map[string]*controlRows
}

// inOrg plans the org itself, and returns the controls that go on in its repositories.
func (p *preview) inOrg(ctx context.Context, controls []store.Control) (inRepos []store.Control, err error) {
	s := p.org
	for _, c := range controls {
		if namer, names := control.As[control.Namer](s.Planner.Kinds.Kind(c.Kind)); names && p.Names && p.namers[c.Kind] == nil {
			p.namers[c.Kind] = namer.NewNameFunc(s.Client, control.Org{ID: s.Org.ID, Login: s.Org.Login})
		}
		assessment, repairs, err := p.assess(ctx, s, c)
		if err != nil {
			return nil, err
		}
		state := s.State(c)
		state.Candidate = assessment
		s.OrgStates[c.ID], p.sizes[c.ID] = state, &rollout.Size{}
		p.rows[c.ID] = &controlRows{spool: p.Spool, inOrg: p.rowOf(ctx, c, assessment.Plan, repairs)}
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
			p.rows[c.ID].inOrg.Findings = append(p.rows[c.ID].inOrg.Findings, finding)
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
	for some := range slices.Chunk(repos, reposInMemory) {
		whole, err := p.withFields(some)
		if err == nil {
			_, err = scan.Run(ctx, whole)
		}
		if err != nil {
			return err
		}
	}
	if p.Repo == 0 {
		p.planned = repos
	}
	return nil
}

// reposInMemory is how many repositories have their Fields in memory at once. Those are most of a listing's size.
const reposInMemory = 1000

func (p *preview) spoolFields(repo *control.Repo) {
	p.fields[repo.ID], repo.Fields = p.Spool.put(repo.Fields), nil
}

func (p *preview) withFields(repos []control.Repo) (_ []control.Repo, err error) {
	repos = slices.Clone(repos)
	for i, repo := range repos {
		if at, spooled := p.fields[repo.ID]; spooled && err == nil {
			repos[i].Fields, err = p.Spool.get(at)
		}
	}
	return repos, err
}

// rowOf joins a place's plan and repairs, and names their ids if the draft asks for that.
func (p *preview) rowOf(ctx context.Context, c store.Control, planned plan.Plan, repairs []plan.Change) row {
	if name := p.namers[c.Kind]; name != nil {
		for _, changes := range [][]plan.Change{planned.Changes, repairs} {
			for i, change := range changes {
				changes[i].Named = name(ctx, change)
			}
		}
	}
	return row{Plan: planned, Repairs: repairs}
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
		assessment, repairs, err := p.assess(ctx, &s, s.Here(c))
		if err != nil {
			return err
		}
		if repo.Archived {
			assessment.Plan.Findings = s.archivedNote(c)
		}
		found := p.rowOf(ctx, c, assessment.Plan, repairs)
		checks := p.newChecks(c, found.Changes...)
		p.mu.Lock()
		p.rows[c.ID].add(repo.Name, found)
		p.rows[c.ID].requireChecks(repo.ID, checks)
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
	covers, err := s.Planner.Kinds.Kind(c.Kind).Covers(c.Latest().Spec, *s.repoForSelectors())
	if (covers || err != nil) && s.OrgStates[c.ID].Candidate.PerRepo || s.States[c.ID].Resource != "" {
		return []plan.Finding{{Place: s.Place(c.ID, s.Repo), Status: plan.OK, Message: "Archived, so it is left alone."}}
	}
	return nil
}

// assess plans a control's newest version, and the repairs to its accepted one. A failure to read is a finding,
// not an error.
func (p *preview) assess(ctx context.Context, s *PlaceState, c store.Control) (
	assessment *store.Assessment, repairs []plan.Change, err error,
) {
	ev, err := s.NewEvaluation(ctx, c, c.Latest())
	if err != nil {
		return nil, nil, err
	}
	if ev == nil {
		// The org could not be planned under the newest version, so only the accepted one is checked here.
		ev = &Evaluation{PlaceState: s, Control: c, Version: c.Accepted}
		repairs, err = p.assessRepairs(ctx, ev, nil)
		return &store.Assessment{}, repairs, err
	}
	err = p.patiently(ctx, s.Snapshot, func() error {
		assessment, err = ev.DryRun(ctx, store.Assessment{})
		return err
	})
	if assessment == nil {
		return nil, nil, err
	}
	if repairs, err = p.assessRepairs(ctx, ev, assessment); err != nil {
		return nil, nil, err
	}
	if p.Repo != 0 && (s.Repo == nil || !ev.skipped) {
		p.states = append(p.states, store.State{Control: c.ID, Repo: s.repoID(), Assessment: *assessment, Resource: ev.matched})
	}
	// The controls that follow must not plan to delete, or adopt, what this one takes over.
	for _, change := range assessment.Plan.Changes {
		if _, leaving := ev.Input.Leaving[change.Resource]; leaving {
			state := s.State(c)
			state.Resource = change.Resource
			s.States[c.ID] = state
		}
	}
	return assessment, repairs, nil
}

// assessRepairs plans the repairs to the accepted version. A failure to read is the newest version's finding already.
func (p *preview) assessRepairs(ctx context.Context, ev *Evaluation, newest *store.Assessment) (repairs []plan.Change, _ error) {
	if p.withoutRepairs {
		return nil, nil
	}
	err := p.patiently(ctx, ev.Snapshot, func() (err error) {
		repairs, err = ev.previewRepairs(ctx, newest)
		return err
	})
	if MustWait(err) {
		return nil, err
	}
	return repairs, nil
}

// ListRepos asks GitHub for an org's repositories, and stores nothing.
func (e *Planner) ListRepos(ctx context.Context, org store.Org) ([]control.Repo, error) {
	controls, err := e.Store.Controls(ctx, org.ID)
	if err != nil {
		return nil, err
	}
	teams, err := e.readTeams(ctx, org, &policy.Org{Name: org.Name}, controls)
	if err != nil {
		return nil, err
	}
	repos, err := e.Installations.ReposOf(org).ListAll(ctx, func(request func() error) error { return request() }, nil)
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
