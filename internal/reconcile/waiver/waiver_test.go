package waiver

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const (
	acme = 1
	day  = 24 * time.Hour
)

var (
	ana, bob, eve = store.Person{ID: 1, Login: "ana"}, store.Person{ID: 2, Login: "bob"}, store.Person{ID: 3, Login: "eve"}
	operator      = store.Person{Login: "root"}
)

// fixture is one org, with a clock that moves only when a step says so.
type fixture struct {
	*Service
	db       *store.Store
	now      time.Time
	controls []store.Control
	journal  []string
}

func newFixture(t *testing.T, approvals string) *fixture {
	t.Helper()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	ctx := t.Context()
	db, err := store.Open(ctx, filepath.Join(t.TempDir(), "plumbline.db"))
	must(err)
	t.Cleanup(func() { _ = db.Close() })
	revisions, err := revision.NewManager(ctx, db, zerolog.Nop(), time.Minute, func(context.Context, *store.Tx) error { return nil })
	must(err)
	text := "version: 1\norgs: [acme]\nwaivers: {max: 2d, approvals: " + approvals + "}\n"
	p, problems := policy.LoadFiles(map[string][]byte{"plumbline.yml": []byte(text)}, "plumbline.yml")
	must(problems.Err())
	_, err = revisions.Publish(ctx, revision.LoadedPolicy{Policy: p})
	must(err)
	must(db.Update(ctx, func(tx *store.Tx) error {
		return errors.Join(tx.PutAccount(ctx, acme, store.Account{Login: "acme"}),
			tx.PutProgress(ctx, acme, store.Progress{Name: "acme"}))
	}))

	f := &fixture{db: db, now: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)}
	f.Service = &Service{Kinds: control.NewIndex(nil), Revisions: revisions, Now: func() time.Time { return f.now }}
	f.Record = func(_ context.Context, _ *store.Tx, _ int64, entries ...store.Entry) error {
		for _, entry := range entries {
			f.journal = append(f.journal, strings.TrimPrefix(entry.Message, "waiver W1 "))
		}
		return nil
	}
	return f
}

type step func(context.Context, *fixture) error

func edit(by store.Person, do func(Editor, context.Context) (store.Exception, error)) step {
	return func(ctx context.Context, f *fixture) error {
		return f.db.Update(ctx, func(tx *store.Tx) error {
			_, err := do(f.Edit(tx, acme, by, store.Issue{}), ctx)
			return err
		})
	}
}

func waive(by store.Person, x store.Exception) step {
	return edit(by, func(ed Editor, ctx context.Context) (store.Exception, error) { return ed.Waive(ctx, x) })
}

func approve(by store.Person) step {
	return edit(by, func(ed Editor, ctx context.Context) (store.Exception, error) { return ed.Approve(ctx, 1) })
}

func pause(lasts time.Duration) step {
	return edit(ana, func(ed Editor, ctx context.Context) (store.Exception, error) {
		return ed.Pause(ctx, policy.Duration(lasts))
	})
}

func wait(d time.Duration) step {
	return func(_ context.Context, f *fixture) error {
		f.now = f.now.Add(d)
		return nil
	}
}

func poll(ctx context.Context, f *fixture) error { return f.CloseSpent(ctx, f.db, acme, f.controls) }

func version(digest string) step {
	return func(_ context.Context, f *fixture) error {
		f.controls = []store.Control{{ID: "oidc", Accepted: &store.Version{Digest: digest}}}
		return nil
	}
}

func TestWhenWaiversAndPausesStartAndEnd(t *testing.T) {
	forADay := store.Exception{Control: "oidc", Lasts: policy.Duration(day)}
	emergency, tooLong, inRepo := forADay, forADay, forADay
	emergency.Emergency, tooLong.Lasts, inRepo.Repo = true, policy.Duration(2*day+time.Hour), 7
	ask := waive(ana, forADay)
	unwaive := edit(bob, func(ed Editor, ctx context.Context) (store.Exception, error) { return ed.Unwaive(ctx, 1) })
	resume := edit(bob, func(ed Editor, ctx context.Context) (store.Exception, error) {
		_, err := ed.Resume(ctx)
		return store.Exception{}, err
	})
	undo := edit(ana, func(ed Editor, ctx context.Context) (store.Exception, error) {
		return ed.PauseForUndo(ctx, plan.Place{Control: "oidc"}, "v1")
	})
	const almost = -time.Millisecond

	for name, c := range map[string]struct {
		approvals string
		steps     []step
		// refusal is that of the last step.
		journal, refusal string
		inForce          bool
	}{
		"no approval is needed": {"0", []step{ask}, "started", "", true},
		"a request waits":       {"1", []step{ask}, "requested", "", false},
		"the operator":          {"1", []step{waive(operator, forADay)}, "started", "", true},
		"an emergency":          {"1", []step{waive(ana, emergency)}, "started in an emergency", "", true},
		"too long":              {"0", []step{waive(ana, tooLong)}, "", "is too long", false},
		"one repository":        {"0", []step{waive(ana, inRepo)}, "", "only be waived for the whole org", false},

		"the asker approves": {"1", []step{ask, approve(ana)}, "requested", "their own waiver", false},
		"one admin twice":    {"2", []step{ask, approve(bob), approve(bob)}, "requested; approved", "approved W1 already", false},
		"two admins":         {"2", []step{ask, approve(bob), approve(eve)}, "requested; approved; approved and started", "", true},
		"it has started":     {"0", []step{ask, approve(bob)}, "started", "has started already", true},
		"an old request":     {"1", []step{ask, wait(RequestLife), approve(bob)}, "requested", "no open waiver", false},
		"it lasts from its start": {
			"1", []step{ask, wait(RequestLife + almost), approve(bob), wait(day + almost), poll},
			"requested; approved and started", "", true,
		},

		"it runs out":          {"0", []step{ask, wait(day), poll}, "started; expired", "", false},
		"a request runs out":   {"1", []step{ask, wait(RequestLife), poll}, "requested; expired", "", false},
		"it is ended":          {"0", []step{ask, unwaive}, "started; ended", "", false},
		"resume leaves it":     {"0", []step{ask, resume}, "started", "", true},
		"a pause is no waiver": {"0", []step{pause(day), unwaive}, "pause started", "no open waiver", true},

		"a pause without a length": {"1", []step{pause(0), wait(2*day + almost), poll}, "pause started", "", true},
		"it ends at the limit":     {"1", []step{pause(0), wait(2 * day), poll}, "pause started; pause expired", "", false},
		"a shorter pause": {
			"1", []step{pause(day), pause(time.Hour), wait(time.Hour)}, "pause started; pause replaced; pause started", "", false,
		},

		"an undo's pause lasts": {"1", []step{undo, version("v1"), wait(99 * day), poll}, "pause started for an undo", "", true},
		"a new version ends it": {"1", []step{undo, version("v2"), poll}, "pause started for an undo; pause expired", "", false},
		"resume ends it":        {"1", []step{undo, resume}, "pause started for an undo; pause ended", "", false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, c.approvals)
			var err error
			for _, do := range c.steps {
				if err != nil {
					t.Fatal(err)
				}
				err = do(t.Context(), f)
			}
			_, refused := errors.AsType[prose.Refusal](err)
			if c.refusal == "" && err != nil || c.refusal != "" && (!refused || !strings.Contains(err.Error(), c.refusal)) {
				t.Errorf("got the error %v, want the refusal %q", err, c.refusal)
			}
			if got := strings.Join(f.journal, "; "); got != c.journal {
				t.Errorf("the journal has %q, want %q", got, c.journal)
			}
			open, err := f.db.OpenExceptions(t.Context(), acme)
			inForce := slices.ContainsFunc(open, func(x store.Exception) bool { return x.InForce(f.now) })
			if inForce != c.inForce || err != nil {
				t.Errorf("in force is %v (%v): %+v", inForce, err, open)
			}
		})
	}
}
