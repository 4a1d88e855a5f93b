package control

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

// Batcher is a Kind that makes some of its changes in many repositories with one request. The loop still gates and
// journals each repository by itself, and `undo` goes through Apply.
//
// The loop sends no batch while an earlier one is under way. A repository's result says so with a Recheck, a finding
// that is ok, and no change.
type Batcher[S, M, L any] interface {
	// BatchLimit returns how many changes like this one fit in a request, or zero if it needs a request of its own.
	// Within one control, all changes that have a limit must have the same After.
	BatchLimit(change plan.Change) int
	// ApplyBatch makes the change in each subject's repository, and returns an outcome for each.
	ApplyBatch(ctx context.Context, clients *Clients, subjects []Input[S, M], change plan.Change) ([]Applied[M, L], error)
}

// RawBatcher is a Batcher with its types erased. For a kind that is none, every limit is zero.
type RawBatcher = Batcher[json.RawMessage, json.RawMessage, RawResult]

func (d driver[S, M, L]) BatchLimit(change plan.Change) int {
	if batcher, batches := d.kind.(Batcher[S, M, L]); batches {
		return batcher.BatchLimit(change)
	}
	return 0
}

func (d driver[S, M, L]) ApplyBatch(
	ctx context.Context, clients *Clients, raw []RawInput, change plan.Change,
) ([]RawApplied, error) {
	batcher, batches := d.kind.(Batcher[S, M, L])
	if !batches {
		return nil, fmt.Errorf("%s makes no changes in batches", change.Control)
	}
	var subjects []Input[S, M]
	for _, one := range raw {
		subject, err := d.decode(one)
		if err != nil {
			return nil, err
		}
		subjects = append(subjects, subject)
	}
	outcomes, err := batcher.ApplyBatch(ctx, clients, subjects, change)
	var results []RawApplied
	for _, outcome := range outcomes {
		results = append(results, RawApplied{Resource: outcome.Resource, Memory: JSON(outcome.Memory), Note: outcome.Note})
	}
	return results, err
}
