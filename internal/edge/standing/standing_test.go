package standing

import (
	"errors"
	"maps"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/internal/reconcile/notices"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

const id = "labels/standard"

type places = map[plan.Status]int

// given is an org with one control and the repositories 1 to 3. Unless a field says otherwise, all have been found in line.
type given struct {
	mode                     policy.Mode
	suspended, unread, later bool
	lastPoll                 time.Duration
	second, notice           plan.Status
	exception                store.Exception
	// scan is the family of a rollout that has passed the first repository.
	scan string
}

func (g given) store(t *testing.T, db *store.Store, orgID int64) store.Org {
	t.Helper()
	ctx, polled := t.Context(), time.Now().Add(-g.lastPoll)
	org := store.Org{ID: orgID, Account: store.Account{Login: "acme", Suspended: g.suspended}}
	org.Progress = store.Progress{Listed: true, PolledAt: polled, Watch: store.Watch{Since: polled, DueBy: polled.Add(time.Minute)}}
	c := store.Control{ID: id, Kind: "labels", Accepted: &store.Version{Mode: g.mode, Digest: "now"}}
	if g.later {
		c.Candidate = c.Accepted
	}
	err := db.Update(ctx, func(tx *store.Tx) error {
		err := errors.Join(tx.PutAccount(ctx, orgID, org.Account), tx.PutControl(ctx, orgID, c))
		for repo := range int64(4) {
			state := store.State{Control: id, Repo: repo, Assessment: store.Assessment{PerRepo: repo == 0}}
			if repo == 2 && g.second != "" {
				state.Plan.Findings = []plan.Finding{{Status: g.second}}
			}
			if repo != 0 {
				err = errors.Join(err, tx.PutRepo(ctx, orgID, control.Repo{ID: repo}))
			}
			if !g.unread {
				err = errors.Join(err, tx.PutState(ctx, orgID, state))
			}
		}
		if g.notice != "" {
			err = errors.Join(err, notices.Put(ctx, tx, orgID, "audit", g.notice, "Look."))
		}
		if scan := work.Rollout(orgID, g.scan); g.scan != "" {
			err = errors.Join(err, tx.Enqueue(ctx, scan))
			scan.Cursor = string(control.JSON(work.Position{After: 1, Count: 1}))
			_, suspendErr := tx.Suspend(ctx, scan)
			err = errors.Join(err, suspendErr)
		}
		_, exceptionErr := tx.PutException(ctx, orgID, g.exception)
		return errors.Join(err, exceptionErr)
	})
	if err != nil {
		t.Fatal(err)
	}
	return org
}

func TestEachPlaceGetsItsStatus(t *testing.T) {
	const ok, paused, waived, checking, unknown = plan.OK, plan.Paused, plan.Waived, plan.Checking, plan.Unknown
	began := time.Now().Add(-time.Hour)
	pause, waiver := store.Exception{Pause: true, Start: began}, store.Exception{Control: id, Repo: 2, Start: began}
	ended, outdated := waiver, pause
	ended.End, outdated.Version = began.Add(time.Minute), "before"
	cases := []struct {
		name string
		given
		org, first, second plan.Status
		places             places
	}{
		{"in line", given{}, ok, ok, ok, places{ok: 4}},
		{"drifted", given{second: plan.Drifted}, plan.Drifted, ok, plan.Drifted, places{ok: 3, plan.Drifted: 1}},
		{"off hides old drift", given{mode: policy.Off, second: plan.Drifted}, plan.Off, plan.Off, plan.Off, places{plan.Off: 4}},
		{"suspended", given{suspended: true}, unknown, unknown, unknown, places{unknown: 4}},
		{"paused", given{exception: pause}, paused, paused, paused, places{paused: 4}},
		{"a pause hides no drift", given{exception: pause, second: plan.Drifted},
			plan.Drifted, paused, plan.Drifted, places{paused: 3, plan.Drifted: 1}},
		{"a pause of another version", given{exception: outdated}, ok, ok, ok, places{ok: 4}},
		{"a waiver without drift", given{exception: waiver}, waived, ok, waived, places{ok: 3, waived: 1}},
		{"a waiver with drift", given{exception: waiver, second: waived}, waived, ok, waived, places{ok: 3, waived: 1}},
		{"a waiver that has ended", given{exception: ended}, ok, ok, ok, places{ok: 4}},
		{"unread", given{unread: true}, checking, checking, checking, places{checking: 1}},
		{"half-read", given{scan: "labels"}, checking, ok, checking, places{ok: 4, checking: 2}},
		{"before its impact scan", given{later: true}, checking, checking, checking, places{ok: 4, checking: 3}},
		{"another family's scan", given{scan: "oidc"}, ok, ok, ok, places{ok: 4}},
		{"a held notice", given{notice: plan.Held}, plan.Held, ok, ok, places{ok: 4}},
		{"a note", given{notice: ok}, ok, ok, ok, places{ok: 4}},
		{"polls have stopped", given{lastPoll: time.Hour}, unknown, ok, ok, places{ok: 4}},
	}
	db, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "db"))
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	var orgs []store.Org
	for i, c := range cases {
		orgs = append(orgs, c.store(t, db, int64(i+1)))
	}
	r := Reader{Store: db.Queries, Kinds: control.NewIndex(kinds.All(kinds.Options{}))}
	// Few orgs and many are read in different ways.
	for _, orgs := range [][]store.Org{orgs, slices.Repeat(orgs, 2)} {
		all, err := r.Orgs(t.Context(), orgs)
		if err != nil {
			t.Fatal(err)
		}
		for i, o := range all {
			c := cases[i%len(cases)]
			first, firstErr := r.InRepo(t.Context(), o, 1)
			second, secondErr := r.InRepo(t.Context(), o, 2)
			if got := o.Controls[id].Places; o.Overall != c.org || first[id] != c.first || second[id] != c.second ||
				!maps.Equal(got, c.places) || errors.Join(firstErr, secondErr) != nil {
				t.Errorf("%s: got %s, %v, %v and %v (%v, %v)", c.name, o.Overall, first, second, got, firstErr, secondErr)
			}
			if o.Has(ok) != (c.org == ok) || o.Has(paused) != (c.places[paused] > 0 || c.exception.Version != "") {
				t.Errorf("%s: it has ok: %t, and paused: %t", c.name, o.Has(ok), o.Has(paused))
			}
		}
	}
}
