package metrics

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

// BenchmarkScrape scrapes 1,000 orgs, each with 10 controls in 10 places, of which one has drifted.
func BenchmarkScrape(b *testing.B) {
	ctx := b.Context()
	db, err := store.Open(ctx, filepath.Join(b.TempDir(), "plumbline.db"))
	if err != nil {
		b.Fatal(err)
	}
	defer db.Close()
	for org := int64(1); org <= 1000; org++ {
		err := db.Update(ctx, func(tx *store.Tx) error {
			progress := store.Progress{Name: fmt.Sprint("org-", org)}
			err := errors.Join(tx.PutAccount(ctx, org, store.Account{}), tx.PutProgress(ctx, org, progress))
			for i := range int64(100) {
				state := store.State{Control: fmt.Sprint("ruleset/", i/10), Repo: i % 10}
				if i == 0 {
					state.Plan.Findings = []plan.Finding{{Status: plan.Drifted}}
				}
				c := store.Control{ID: state.Control, Accepted: &store.Version{}}
				err = errors.Join(err, tx.PutControl(ctx, org, c), tx.PutState(ctx, org, state))
			}
			return err
		})
		if err != nil {
			b.Fatal(err)
		}
	}
	for b.Loop() {
		// New metrics have no reading to reuse.
		m, answer := New("test"), httptest.NewRecorder()
		m.Watch(Server{Store: db, App: new(github.App), Kinds: control.NewIndex(nil), Tasks: []string{work.TaskCheck}})
		m.Handler("").ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/metrics", nil))
		if series := strings.Count(answer.Body.String(), "plumbline_drift{"); series != 1000 {
			b.Fatalf("%d series of drift", series)
		}
		b.ReportMetric(float64(answer.Body.Len()), "bytes")
	}
}
