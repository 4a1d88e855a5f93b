package e2e

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/store"
)

var (
	modelSeeds = flag.Int("model.seeds", 3, "how many seeds TestNoWriteTakesProtectionAway tries")
	modelSteps = flag.Int("model.steps", 50, "how many things happen for each seed")
)

const (
	stagesByShare    = "{name: trial, evaluate: true}, {name: half, percent: 50}, {name: rest, approve: true}"
	stagesBySelector = "{name: public, repos: {visibility: [public]}, wait: 1h}, {name: most, percent: 80, approve: true}"
)

// protection is one thing that a repository has, such as a second required review.
type protection struct {
	repo *simulator.Repo
	what string
}

// model is an org to which things happen at random, while every write by the App is watched.
type model struct {
	*world
	random         *rand.Rand
	org, elsewhere *simulator.Org
	server         *server
	policy         modelPolicy
	repos          []*modelRepo
	team           string
	// waivers has what the open waivers lift. That is the rule's type, or "" for all of the ruleset.
	waivers map[protection]bool
	// texts has each policy that there has been, by its text.
	texts   map[string]modelPolicy
	restore func()
	// hadClassic has the repositories that were given a classic rule which no ruleset covers.
	hadClassic []*simulator.Repo
	// journal has the writes that a restore has since taken out of the store.
	journal []store.Write
	// forgotten has the trials, and their waivers' rulesets, of which a restored store may know nothing.
	forgotten []int64
	// endFailures cancel what is left of each "fail some reads", so that the final `apply` does not meet it.
	endFailures []func()

	// mu is held during each write by the App and each change by the test, so that a loss has one cause.
	mu sync.Mutex
	// owed is what the policy has given all along since the server was last idle. Only that can be asked of the App,
	// which may not know yet of anything newer.
	owed, before map[protection]bool
	faults       *rand.Rand
	// faultRate is the share of writes that fail.
	faultRate float64
	sent      map[string]simulator.Request
}

// TestNoWriteTakesProtectionAway checks after every write by the App that no repository has lost protection that the
// policy gives it, unless a waiver or an undo asked for that. The seed fixes what happens, though not how the server's
// work falls between. A failing seed runs alone with -run.
func TestNoWriteTakesProtectionAway(t *testing.T) {
	t.Parallel()
	for seed := range *modelSeeds {
		t.Run(fmt.Sprint("seed-", seed), func(t *testing.T) {
			t.Parallel()
			testenv.Databases(t, func(t *testing.T, database string) {
				t.Parallel()
				newModel(t, uint64(seed), database).run(*modelSteps)
			})
		})
	}
}

func (m *model) run(count int) {
	steps := m.steps()
	for range count {
		name := pick(m, slices.Sorted(maps.Keys(steps))...)
		m.t.Log(name)
		steps[name]()
		if m.random.IntN(2) == 0 {
			m.settle()
		}
	}
	m.finish()
}

func pick[T any](m *model, values ...T) T { return values[m.random.IntN(len(values))] }

func newModel(t *testing.T, seed uint64, database string) *model {
	m := &model{
		random: rand.New(rand.NewPCG(seed, 1)), faults: rand.New(rand.NewPCG(seed, 2)), team: "platform",
		policy: modelPolicy{reviews: 2, maxChanges: 100, level: "org", selector: everyRepo, pushes: "a", host: "a.example",
			permission: "read"},
		waivers: map[protection]bool{}, sent: map[string]simulator.Request{},
		texts: map[string]modelPolicy{},
	}
	if seed%2 == 1 {
		m.policy.stages = stagesByShare
	}
	m.world = newWorld(t, simulator.Options{Seed: seed, Observe: m.afterRequest})
	m.Set("DATABASE", database).Set("SECRET_NPM", registrySecret).Set("POLL", "2s")
	m.org, m.elsewhere = m.AddOrg("acme", simulator.Enterprise).Install(), m.AddOrg("elsewhere", simulator.Enterprise)
	m.org.AddMember("dana", "eve").AddTeam(m.team)
	m.org.InheritProperty("tier", "gold", "tin")
	for range 5 {
		m.create("")
	}
	m.Intercept(m.beforeRequest)
	m.File("policy/LICENSE", "All rights reserved.\n")
	m.Policy(m.policy.yaml()).Converge()
	m.restore = m.backUp()
	m.server = m.Serve()
	m.settle()
	m.locked(func() { m.faultRate = 0.1 })
	m.Configure(func(o *simulator.Options) {
		o.Faults = simulator.Faults{DropWebhook: 0.05, DoubleWebhook: 0.05, ReorderWebhook: 0.05}
	})
	return m
}

func (m *model) locked(change func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
}

func isWriteByApp(r simulator.Request) bool { return r.IsWrite() && r.Org != "" }

// beforeRequest takes the lock for a write, and afterRequest gives it back.
func (m *model) beforeRequest(r simulator.Request) *simulator.Failure {
	if !isWriteByApp(r) {
		return nil
	}
	m.mu.Lock()
	m.before = m.present()
	if m.faults.Float64() < m.faultRate {
		return &simulator.Failure{Status: 502, AfterWrite: m.faults.IntN(2) == 0}
	}
	return nil
}

func (m *model) afterRequest(x simulator.Exchange) {
	if !isWriteByApp(x.Request) {
		return
	}
	defer m.mu.Unlock()
	m.sent[fmt.Sprint(x.Time, x.Request)] = x.Request
	after := m.present()
	for p := range m.before {
		if m.owed[p] && !after[p] {
			m.t.Errorf("%s took %q from %s, with the body %s\nunder the policy:\n%s", x.Request, p.what, p.repo.Name(), x.Body,
				m.policy.yaml())
		}
	}
}

// present returns the protection that the org's repositories have now.
func (m *model) present() map[protection]bool {
	all, now := map[protection]bool{}, m.Snapshot()
	for _, repo := range m.org.Repos() {
		for _, c := range modelControls() {
			for _, what := range c.has(m, now, repo) {
				all[protection{repo, what}] = true
			}
		}
	}
	return all
}

// given returns the protection that the policy gives now.
func (m *model) given() map[protection]bool {
	all := map[protection]bool{}
	for _, repo := range m.repos {
		for _, c := range modelControls() {
			for _, what := range c.gives(m.policy, *repo) {
				all[protection{repo.Repo, what}] = !repo.gone && !repo.archived && !m.isWaived(repo.Repo, what)
			}
		}
	}
	return all
}

func (m *model) isWaived(repo *simulator.Repo, what string) bool {
	if strings.HasPrefix(what, "review") {
		what = "pull_request"
	}
	return m.waivers[protection{repo, what}] || m.waivers[protection{repo, ""}] && (what == "pull_request" || what == "deletion")
}

// change changes GitHub or the policy between two of the App's writes. One time in four, the webhooks are lost.
func (m *model) change(change func()) {
	m.locked(func() {
		if m.random.IntN(4) == 0 {
			m.Silently(change)
		} else {
			change()
		}
		given := m.given()
		maps.DeleteFunc(m.owed, func(p protection, _ bool) bool { return !given[p] })
	})
}

// settle lets the server take up all that has happened, and from then on holds it to the present policy.
func (m *model) settle() {
	m.Await("the policy to be in force", func() bool {
		head, _ := m.Store().Head(m.t.Context())
		files, _ := m.Store().RevisionFiles(m.t.Context(), head.Number)
		return string(files["plumbline.yml"]) == m.policy.yaml()
	})
	m.Idle()
	// What only a stage gives is not owed, since a newer policy starts over from the version before.
	controls, err := m.Store().Controls(m.t.Context(), m.org.ID)
	must(m.t, err)
	if len(m.trials()) == 0 && !slices.ContainsFunc(controls, func(c store.Control) bool { return c.Staging != nil }) {
		m.locked(func() { m.owed = m.given() })
	}
}

// trials returns the ids of the org's rulesets that stages have made.
func (m *model) trials() (ids []int64) {
	for _, ruleset := range m.org.Rulesets() {
		if strings.HasSuffix(ruleset.Name, control.NextSuffix) {
			ids = append(ids, ruleset.ID)
		}
	}
	return ids
}

func (m *model) create(name string) {
	repo := &modelRepo{prod: m.random.IntN(3) > 0, public: m.random.IntN(4) == 0}
	spec := simulator.RepoSpec{Topics: when(repo.prod, "prod"), Visibility: repo.visibility()}
	if name == "" {
		name = m.newName()
	}
	repo.Repo = m.org.AddRepo(name, spec)
	repo.Push(map[string]string{"README.md": name})
	m.repos = append(m.repos, repo)
}

func (m *model) newName() string { return fmt.Sprintf("repo-%06x", m.random.IntN(1<<24)) }

func (r modelRepo) visibility() string {
	if r.public {
		return simulator.Public
	}
	return simulator.Private
}

// someRepo returns a repository that is in the org.
func (m *model) someRepo() *modelRepo {
	return pick(m, slices.DeleteFunc(slices.Clone(m.repos), func(r *modelRepo) bool { return r.gone })...)
}

// steps lists what can happen.
func (m *model) steps() map[string]func() {
	onRepo := func(change func(*modelRepo)) func() {
		return func() { m.change(func() { change(m.someRepo()) }) }
	}
	onPolicy := func(edit func(*modelPolicy)) func() {
		return func() {
			m.texts[m.policy.yaml()] = m.policy
			m.change(func() { edit(&m.policy) })
			m.Policy(m.policy.yaml())
			m.server.Reload()
		}
	}
	tamper := onRepo(func(r *modelRepo) { pick(m, modelControls()...).tamper(m, r.Repo) })
	return map[string]func(){
		"tamper": tamper, "tamper with a ruleset": onRepo(func(r *modelRepo) { modelControls()[0].tamper(m, r.Repo) }),
		"create a repository": func() { m.change(func() { m.create("") }) },
		"rename, and reuse the name": onRepo(func(r *modelRepo) {
			name := r.Name()
			r.Rename(m.newName())
			m.create(name)
		}),
		"delete or transfer a repository": onRepo(func(r *modelRepo) {
			r.gone = true
			pick(m, r.Delete, func() { r.Rename(m.newName()); r.Transfer(m.elsewhere) })()
			m.create("")
		}),
		"archive or unarchive": onRepo(func(r *modelRepo) { r.archived = !r.archived; r.SetArchived(r.archived) }),
		"change topics":        onRepo(func(r *modelRepo) { r.prod = !r.prod; r.SetTopics(when(r.prod, "prod")...) }),
		"change visibility":    onRepo(func(r *modelRepo) { r.public = !r.public; r.SetVisibility(r.visibility()) }),
		"answer 404 once": onRepo(func(r *modelRepo) {
			hideOnce(m.world, r.Name(), r.ID)
			r.SetTopics(when(r.prod, "prod")...)
		}),
		"rename the team": func() { m.change(func() { m.renameTeam(m.newName()) }) },

		"edit the reviews":  onPolicy(func(p *modelPolicy) { p.reviews, p.maxChanges = pick(m, 1, 2, 3), pick(m, 2, 100) }),
		"move the ruleset":  onPolicy(func(p *modelPolicy) { p.level = pick(m, "org", "repo") }),
		"edit the selector": onPolicy(func(p *modelPolicy) { p.selector = pick(m, everyRepo, byTopic, byPrivacy) }),
		"rename a ruleset":  onPolicy(func(p *modelPolicy) { p.pushes = pick(m, "a", "b", "c") }),
		"edit other control": onPolicy(func(p *modelPolicy) {
			p.host, p.permission = pick(m, "a.example", "b.example"), pick(m, "read", "none")
		}),

		"edit the stages": onPolicy(func(p *modelPolicy) { p.stages = pick(m, "", stagesByShare, stagesBySelector) }),
		"promote":         func() { m.Promote(m.random.IntN(3) == 0) },

		"apply":            func() { m.Run("apply", "--yes") },
		"waive, or end it": m.waive,
		"waive one rule":   func() { m.lift(pick(m, "deletion", "pull_request")) },
		"pause, or resume": func() { m.Run(pick(m, "pause", "resume", "resume"), "--org", "acme") },
		"undo":             m.undo,
		"roll back":        m.rollBack,
		"reinstall": func() {
			m.org.Uninstall()
			m.Idle()
			tamper()
			m.org.Install()
		},
		"fail some reads": func() { m.endFailures = append(m.endFailures, m.Fail("GET *", 3, simulator.Failure{Status: 502})) },
		"kill": func() {
			tamper()
			m.server.Kill()
			m.restart()
		},
		"back up": func() { m.restore = m.backUp() },
		"restore": func() {
			m.server.Kill()
			m.journal = m.wholeJournal()
			m.restore()
			// This comes last, since a request of the killed server's may still have been on its way.
			for _, ruleset := range m.org.Rulesets() {
				if strings.Contains(ruleset.Name, control.NextSuffix) {
					m.forgotten = append(m.forgotten, ruleset.ID)
				}
			}
			m.restart()
		},
	}
}

// restart starts a server. On PostgreSQL, a server ignores a policy that an earlier revision had, since its file may be a
// replica's stale copy. Its log then advises `apply`, and the model follows that advice.
func (m *model) restart() {
	m.server = m.Serve()
	// The log comes through a pipe, and may lag behind the server's answers.
	m.server.AwaitLog(`"serving"`)
	if strings.Contains(m.server.Log(), "this policy has been superseded") {
		m.Run("apply", "--yes")
	}
}

func (m *model) renameTeam(slug string) {
	if slug != m.team {
		m.org.RenameTeam(m.team, slug)
		m.team = slug
	}
}

// backUp is Backup for the model, to which a restore brings back the waivers of that time too.
func (m *model) backUp() (restore func()) {
	waivers, restoreStore := maps.Clone(m.waivers), m.Backup()
	return func() {
		m.change(func() { maps.Copy(m.waivers, waivers) })
		restoreStore()
	}
}

func (m *model) waive() {
	if len(m.waivers) > 0 {
		m.unwaive()
		return
	}
	m.lift("")
}

// lift waives one rule of the ruleset in some repository, or all of them.
func (m *model) lift(rule string) {
	repo := m.someRepo()
	m.change(func() { m.waivers[protection{repo.Repo, rule}] = true })
	args := []string{"waive", "ruleset/main", "--org", "acme", "--repo", repo.Name(), "--for", "1h", "--because", "a test"}
	m.Run(append(args, when(rule != "", "--rule", rule)...)...)
}

// unwaive ends every open waiver.
func (m *model) unwaive() {
	open, err := m.Store().OpenExceptions(m.t.Context(), m.org.ID)
	must(m.t, err)
	for _, x := range open {
		if !x.Pause {
			m.Run("unwaive", fmt.Sprint("W", x.ID), "--org", "acme")
		}
	}
	m.change(func() { clear(m.waivers) })
}

// undo takes back one of the latest changes. That may cost any protection, so nothing is owed while it runs.
func (m *model) undo() {
	changes := regexp.MustCompile(`\bC\d+\b`).FindAllString(m.Run("history", "--limit", "3").Stdout, -1)
	if len(changes) > 0 {
		m.locked(func() { clear(m.owed) })
		m.Run("undo", pick(m, changes...), "--org", "acme")
		m.settle()
	}
}

// rollBack takes back the newest edit, and then reverts it in the file too, as its author would. What both texts give is
// owed throughout.
func (m *model) rollBack() {
	m.settle()
	revisions, err := revision.NewManager(m.t.Context(), m.Store(), zerolog.Nop(), 0, nil)
	must(m.t, err)
	earlier, err := revisions.Earlier(m.t.Context(), m.Store().Queries)
	if err != nil {
		m.Run("rollback", "--yes").Want(1, "nothing to roll back")
		return
	}
	m.texts[m.policy.yaml()] = m.policy
	m.change(func() { m.policy = m.texts[string(earlier.Policy.Files["plumbline.yml"])] })
	m.Run("rollback", "--yes")
	m.settle()
	m.Policy(m.policy.yaml())
	m.server.Reload()
	m.Await("the revert to be seen", func() bool {
		head, err := m.Store().Head(m.t.Context())
		return err == nil && head.RollbackNotice() == ""
	})
}

func (m *model) wholeJournal() []store.Write {
	writes, err := m.Store().Writes(m.t.Context(), store.Filter{})
	must(m.t, err)
	return append(m.journal, writes...)
}

// finish ends the faults and exceptions, and wants all to be in line after `apply`, and once more after the stages.
func (m *model) finish() {
	for _, end := range m.endFailures {
		end()
	}
	m.change(func() {
		m.faultRate = 0
		m.renameTeam("platform")
	})
	m.settle()
	m.unwaive()
	m.Run("resume", "--org", "acme")
	m.settle()
	m.server.Stop()
	m.Apply()
	if m.Promote(true) {
		m.Apply()
	}
	for _, id := range m.trials() {
		if !slices.Contains(m.forgotten, id) {
			m.t.Errorf("the trial %d was left behind", id)
		}
	}
	if left := m.Plan(); len(left.Changes) > 0 {
		m.t.Errorf("the plan is not empty:\n%s", left.Text(plan.TextOptions{}))
	}
	for _, ruleset := range m.org.Rulesets() {
		if strings.Contains(ruleset.Name, "(without ") && !slices.Contains(m.forgotten, ruleset.ID) {
			m.t.Errorf("a waiver left the ruleset %q behind", ruleset.Name)
		}
	}
	m.locked(func() {
		present := m.present()
		for p, given := range m.given() {
			if given && !present[p] {
				m.t.Errorf("%s lacks %q", p.repo.Name(), p.what)
			}
		}
		wantJournaled(m.t, m.wholeJournal(), m.sent)
	})
}
