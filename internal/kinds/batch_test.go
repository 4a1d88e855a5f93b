package kinds_test

import (
	"fmt"
	"regexp"
	"slices"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

// These tests cover each sample for which its kind has a selection. BatchTrust fails them if a batch is believed
// and REST gives another result.

func forEachBatchedSample(t *testing.T, test func(*trial)) {
	forEachSample(t, func(r *trial) {
		var perRepo bool
		if len(r.kind.Selections(r.Input.Spec, r.Granted)) > 0 {
			_ = r.pass(func(place *control.RawInput, _ control.RawResult) error {
				perRepo = place.Repo != nil
				return nil
			})
		}
		if perRepo {
			test(r)
		}
	})
}

func (r *trial) believesBatch() bool {
	r.Helper()
	r.Input = r.places[1]
	return r.BatchTrust() > 0
}

func (r *trial) isInLine() bool {
	result, err := r.kind.Evaluate(r.Context(), r.Clients, r.places[1])
	isAmiss := func(finding plan.Finding) bool { return finding.Status != plan.OK }
	return err == nil && len(result.Changes) == 0 && result.Recheck == 0 && !slices.ContainsFunc(result.Findings, isAmiss)
}

// inEachState runs a check when the repository is new, when it is in line, and as each change is undone behind the
// control's back.
func (r *trial) inEachState(check func()) {
	check()
	r.mustConverge()
	check()
	if r.kind.Describe().NoUndo != "" {
		return
	}
	for _, made := range slices.Backward(r.made) {
		if err := r.apply(new(*made.place), made.Inverse()); err != nil {
			r.Fatalf("%s: %v", r.Input.ID, err)
		}
		check()
	}
}

func TestABatchIsBelievedExactlyWhereRESTFindsNothingAmiss(t *testing.T) {
	forEachBatchedSample(t, func(r *trial) {
		r.inEachState(func() {
			if believed, inLine := r.believesBatch(), r.isInLine(); believed != inLine {
				r.Errorf("%s: believing the batch is %v, where being in line is %v", r.Input.ID, believed, inLine)
			}
		})
	})
}

var word = regexp.MustCompile(`\b[A-Za-z]+\b`)

func TestNoFaultOfGraphQLChangesAResult(t *testing.T) {
	forEachBatchedSample(t, func(r *trial) {
		faults := []simulator.GraphQL{{Off: true}}
		names := word.FindAllString(fmt.Sprint(r.kind.Selections(r.Input.Spec, r.Granted), " databaseId nameWithOwner"), -1)
		for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
			faults = append(faults, simulator.GraphQL{Refuses: []string{name}}, simulator.GraphQL{Lacks: []string{name}})
		}
		r.inEachState(func() {
			for _, fault := range faults {
				r.Sim.Configure(func(o *simulator.Options) { o.GraphQL = fault })
				if r.believesBatch(); r.Failed() {
					r.Fatalf("that was with %+v", fault)
				}
			}
			r.Sim.Configure(func(o *simulator.Options) { o.GraphQL = simulator.GraphQL{} })
		})
	})
}

func TestABatchHidesNoMissingPermission(t *testing.T) {
	forEachBatchedSample(t, func(r *trial) {
		r.Sim.Configure(func(o *simulator.Options) {
			o.Quirks.GraphQLMergeOptions, o.Quirks.GraphQLBypassActors = simulator.MergeOptionsUntrue, simulator.BypassActorsEmpty
		})
		r.inEachState(func() {
			for name, level := range r.kind.Declared(r.Input.Policy)[0].Needs {
				for _, lower := range []string{"read", "", level} {
					if name != "metadata" {
						r.Grant(name, lower)
						r.believesBatch()
					}
				}
			}
		})
	})
}
