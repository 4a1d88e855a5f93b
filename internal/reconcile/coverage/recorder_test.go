package coverage

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/internal/reconcile/planner"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	acme  = 1
	webID = 1
)

// bench is an org with rulesets that select the tier "production". Its repositories with odd ids have that tier.
type bench struct {
	testing.TB
	db  *store.Store
	org *planner.PlaceState
	// start is a minute after the record began, and stands for the time 0 of a test.
	start time.Time
}

func repoIn(id int64, tier string, seen time.Time) control.Repo {
	return control.Repo{
		ID: id, Name: fmt.Sprint("repo-", id), Visibility: "private", Properties: map[string][]string{"tier": {tier}}, SeenAt: seen,
	}
}

func newBench(t testing.TB, repos int64, controls int) *bench {
	db, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "store.db"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	org := store.Org{ID: acme, Account: store.Account{Login: "acme"}}
	org.Progress = store.Progress{Name: "acme", Listing: true, Listed: true}
	b := &bench{TB: t, db: db, start: time.Now().Add(time.Minute), org: &planner.PlaceState{
		Planner: &planner.Planner{Kinds: control.NewIndex(kinds.All(kinds.Options{}))}, Snapshot: &planner.Snapshot{Org: org},
		OrgStates: map[string]store.State{},
	}}
	for range controls {
		b.addControl()
	}
	b.update(func(tx *store.Tx) error {
		b.must(tx.PutAccount(t.Context(), acme, org.Account))
		for id := int64(1); id <= repos; id++ {
			b.must(tx.PutRepo(t.Context(), acme, repoIn(id, []string{"sandbox", "production"}[id%2], time.Now())))
		}
		return tx.PutProgress(t.Context(), acme, org.Progress)
	})
	return b
}

func (b *bench) must(err error) {
	if err != nil {
		b.Error(err)
	}
}

func (b *bench) update(write func(*store.Tx) error) { b.must(b.db.Update(b.Context(), write)) }

func (b *bench) addControl() {
	id := fmt.Sprint("ruleset/", len(b.org.Controls))
	spec := policy.Ruleset{Repos: &policy.Selector{Properties: map[string][]string{"tier": {"production"}}}}
	version := &store.Version{Revision: 1, Mode: policy.Enforce, Spec: control.JSON(spec), Digest: id}
	b.org.Controls = append(b.org.Controls, store.Control{ID: id, Kind: "ruleset", Accepted: version})
	b.org.OrgStates[id] = store.State{}
}

// step takes one step, and reports whether another is due.
func (b *bench) step() bool {
	recorder := Recorder{Store: b.db, Record: func(context.Context, *store.Tx, int64, ...store.Entry) error { return nil }}
	next, err := recorder.Step(b.Context(), acme, func() (*planner.PlaceState, error) { return b.org, nil })
	b.must(err)
	return err == nil && !next.At.IsZero() && !next.At.After(time.Now())
}

func (b *bench) settle() {
	for b.step() {
	}
}

func (b *bench) note(u store.RepoUpdate) {
	b.update(func(tx *store.Tx) error { return Note(b.Context(), tx, acme, u) })
	b.settle()
}

func (b *bench) at(seconds int) time.Time { return b.start.Add(time.Duration(seconds) * time.Second) }

// hook delivers a change of web's tier. Its delivery is known by its sender.
func (b *bench) hook(cause store.Cause, from, to string) {
	cause.Event, cause.Delivery = "custom_property_values.updated", cause.Actor
	update, isNews := UpdateFrom(cause, fmt.Appendf(nil, `{"repository": {"id": %d},
		"old_property_values": [{"property_name": "Tier", "value": %q}],
		"new_property_values": [{"property_name": "Tier", "value": %q}]}`, webID, from, to))
	if !isNews {
		b.Fatal("the webhook was ignored")
	}
	b.note(update)
}

func (b *bench) read(seconds int, tier string) {
	b.update(func(tx *store.Tx) error { return tx.PutRepo(b.Context(), acme, repoIn(webID, tier, b.at(seconds))) })
	b.note(store.RepoUpdate{Type: store.RepoWasRead, Repo: webID})
}

func (b *bench) history() (h History, entries int) {
	for entry, err := range b.db.Journal(b.Context(), acme, 0) {
		b.must(err)
		h.Take(entry)
		entries++
	}
	return h, entries
}

// changes words what the journal has of web after the start.
func (b *bench) changes() string {
	filter := store.Filter{Orgs: []int64{acme}}
	_, err := b.db.NarrowToRepo(b.Context(), &filter, "repo-1")
	b.must(err)
	entries, err := b.db.Entries(b.Context(), filter)
	b.must(err)
	var words []string
	for _, e := range slices.Backward(entries) {
		word := string(e.Type)
		if e.Selection != nil {
			word = string(e.Selection.State)
		}
		if !e.Since.IsZero() {
			word += "?"
		}
		words = append(words, strings.TrimSuffix(word+"/"+e.Cause.Actor, "/"))
	}
	return strings.Join(words, " ")
}

func TestWebhooksAndReadsInAnyOrderLeaveATrace(t *testing.T) {
	const production, sandbox = "production", "sandbox"
	by := func(b *bench, actor string, seconds int) store.Cause {
		return store.Cause{Actor: actor, At: b.at(seconds)}
	}
	for name, c := range map[string]struct {
		act  func(*bench)
		want string
	}{
		"the read sees neither": {func(b *bench) {
			b.hook(by(b, "ann", 0), production, sandbox)
			b.read(1, production)
			b.hook(by(b, "bob", 2), sandbox, production)
		}, "unselected/ann covered/bob"},
		"the second webhook is lost": {func(b *bench) {
			b.hook(by(b, "ann", 0), production, sandbox)
			b.read(10, production)
		}, "unselected/ann covered?"},
		"the first webhook is lost": {func(b *bench) { b.hook(by(b, "bob", 0), sandbox, production) }, "unselected? covered/bob"},
		"the read comes first": {func(b *bench) {
			b.read(0, sandbox)
			b.hook(by(b, "ann", -30), production, sandbox)
		}, "unselected? attribution/ann"},
		"an old find is not blamed on a new sender": {func(b *bench) {
			b.read(0, sandbox)
			b.hook(by(b, "ann", 600), production, sandbox)
		}, "unselected? covered? unselected/ann"},
		"a webhook comes twice": {func(b *bench) {
			b.hook(by(b, "ann", 0), production, sandbox)
			b.hook(by(b, "bob", 1), sandbox, production)
			b.hook(by(b, "ann", 2), production, sandbox)
		}, "unselected/ann covered/bob"},
		"a late webhook is from before the record": {func(b *bench) {
			b.hook(store.Cause{Actor: "ann", At: b.at(-600), Late: true}, production, sandbox)
		}, ""},
		"the read that began the record was ahead": {func(b *bench) { b.hook(by(b, "ann", -60), sandbox, production) }, ""},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, 3, 1)
			b.settle()
			c.act(b)
			if got := b.changes(); got != c.want {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestAWebhookThatNoReadConfirmsHasTheRepositoryReadAgain(t *testing.T) {
	b := newBench(t, 3, 1)
	b.settle()
	b.update(func(tx *store.Tx) error {
		// The last reading is from before the webhook, which came long enough ago for another.
		b.must(tx.ForgetRepo(t.Context(), acme, webID))
		return tx.PutRepo(t.Context(), acme, repoIn(webID, "production", b.at(-600)))
	})
	b.hook(store.Cause{Actor: "ann", At: b.at(-120)}, "production", "sandbox")
	if isQueued, err := b.db.IsQueued(t.Context(), work.Repo(acme, webID).WorkKey); !isQueued || err != nil {
		t.Errorf("no read is queued (%v)", err)
	}
}

func TestManyRepositoriesShareAnEntryAndTheRecordOutlastsPruning(t *testing.T) {
	const repos = reposInStep + 10
	b := newBench(t, repos, 2)
	// A control comes in the middle of the start.
	b.step()
	b.addControl()
	b.settle()
	b.must(b.db.Prune(t.Context(), time.Now().AddDate(5, 0, 0)))
	h, entries := b.history()
	// Each of the two steps has an entry that lists repositories, and one for each of the three controls.
	if entries != 8 {
		t.Errorf("the journal has %d entries", entries)
	}
	covered := 0
	for repo := range h.Repos() {
		for _, id := range repo.Controls() {
			if repo.At(id, b.start).State == store.Covered && repo.ID%2 == 1 {
				covered++
			}
		}
	}
	now, err := b.db.CoverageOf(t.Context(), acme, webID)
	if covered != repos/2*3 || err != nil || len(now) != 3 || now[0].Why != "tier is production" {
		t.Errorf("%d are covered, and web has %+v (%v)", covered, now, err)
	}
}

func TestWhatCannotBeEvaluatedIsUnknown(t *testing.T) {
	b := newBench(t, 0, 1)
	b.update(func(tx *store.Tx) error {
		return tx.PutRepo(t.Context(), acme, control.Repo{ID: webID, Name: "web", Visibility: "private", SeenAt: time.Now()})
	})
	b.settle()
	now, err := b.db.CoverageOf(t.Context(), acme, webID)
	if err != nil || len(now) != 1 || now[0].State != store.CoverageUnknown || !strings.Contains(now[0].Why, "custom properties") {
		t.Errorf("web has %+v (%v)", now, err)
	}
}

// BenchmarkALargeOrg begins a record, adds a control to it, and reads all intervals back.
func BenchmarkALargeOrg(t *testing.B) {
	for t.Loop() {
		t.StopTimer()
		b := newBench(t, 50_000, 40)
		t.StartTimer()
		phase := func(name string, do func()) {
			began := time.Now()
			do()
			t.ReportMetric(time.Since(began).Seconds(), name+"-s")
		}
		phase("start", b.settle)
		b.addControl()
		phase("edit", b.settle)
		phase("read", func() {
			h, entries := b.history()
			for repo := range h.Repos() {
				for _, id := range repo.Controls() {
					repo.Intervals(id)
				}
			}
			t.ReportMetric(float64(entries), "entries")
		})
	}
}
