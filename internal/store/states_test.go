package store

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

func TestCurrentGivesEachPlaceOnceOverSeveralPages(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		const perControl = 260
		write(t, s, func(tx *Tx) (err error) {
			for _, id := range []string{"oidc", "ruleset/main"} {
				err = errors.Join(err, tx.PutControl(t.Context(), acme, Control{ID: id, Accepted: &Version{}}))
				for repo := range int64(perControl) {
					finding := plan.Finding{Place: plan.Place{Control: id, RepoID: repo}, Status: plan.Drifted}
					if repo > 0 {
						finding.Repo = fmt.Sprint("svc-", perControl-repo)
					}
					found := Assessment{Plan: plan.Plan{Findings: []plan.Finding{finding}}}
					err = errors.Join(err, tx.PutState(t.Context(), acme, State{Control: id, Repo: repo, Assessment: found}))
				}
			}
			return err
		})
		found := sure(s.CurrentStatus(t.Context(), acme)).Findings
		if len(found) != 2*perControl || len(slices.Compact(found)) != 2*perControl {
			t.Errorf("got %d findings", len(found))
		}
		var byName []plan.Finding
		err := sure(s.CurrentByName(t.Context(), acme))(func(here plan.Plan) error {
			byName = append(byName, here.Findings...)
			return nil
		})
		if err != nil || !slices.Equal(byName, found) {
			t.Errorf("by name, got %v and %v", byName, err)
		}
	})
}

func TestOutOfLineReadsOnlyWhatAPassMightRepair(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		write(t, s, func(tx *Tx) (err error) {
			for _, id := range []string{"oidc", "ruleset/main"} {
				err = errors.Join(err, tx.PutControl(t.Context(), acme, Control{ID: id, Accepted: &Version{}}))
				for repo, status := range []plan.Status{plan.Drifted, plan.OK, plan.Unsupported, plan.Drifted, plan.Waived} {
					found := Assessment{Plan: plan.Plan{Findings: []plan.Finding{{Status: status}}}}
					err = errors.Join(err, tx.PutState(t.Context(), acme, State{Control: id, Repo: int64(repo), Assessment: found}))
				}
			}
			return err
		})
		for _, c := range []struct {
			control     string
			limit, want int
		}{{"", 10, 4}, {"", 3, 3}, {"oidc", 10, 2}} {
			states := sure(s.OutOfLine(t.Context(), acme, c.control, c.limit))
			for _, state := range states {
				if state.Repo < 3 || c.control != "" && state.Control != c.control {
					t.Errorf("%+v: got %s in %d", c, state.Control, state.Repo)
				}
			}
			if len(states) != c.want {
				t.Errorf("%+v: got %d states", c, len(states))
			}
		}
	})
}
