package control

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/github/facts"
)

// How long batches may stand in for a read by REST.
const (
	// TrustShown is for a state that a batch shows whole.
	TrustShown = 7 * 24 * time.Hour
	// TrustHidden is for one of which a part is only taken to be unchanged.
	TrustHidden = 24 * time.Hour
)

// EditPrecision is how exactly GraphQL tells the time of an edit. Two edits that are closer may look like one.
const EditPrecision = time.Second

// BatchReader is a Kind whose state in a repository can be had from a GraphQL query for many repositories. A batch can
// only say that a place is in line: if the state leads to a change or a finding, Read is called and decides.
type BatchReader[S, M, L any] interface {
	// Selections returns what a batch must ask for. granted has the App's permissions.
	// A field that GitHub may show untruly without a permission is asked for only with it.
	Selections(spec S, granted map[string]string) []facts.Selection
	// FromBatch returns what Read would, with no I/O, and one of TrustShown and TrustHidden. It returns a trust of zero if
	// the batch does not show enough. It is called only in a repository, and shown may lack any selection.
	FromBatch(subject Input[S, M], shown facts.Repo) (live L, trust time.Duration)
}

// RawBatchReader is what a driver makes of a BatchReader. For a kind that is none, there is no selection and no trust.
type RawBatchReader interface {
	Selections(spec json.RawMessage, granted map[string]string) []facts.Selection
	// InLine returns the result of Evaluate if a batch shows that the repository is in line, and for how long since the last
	// Evaluate there that may be believed. Otherwise trust is zero, and Evaluate must be called.
	InLine(subject RawInput, shown facts.Repo) (result RawResult, trust time.Duration)
}

func (d driver[S, M, L]) Selections(raw json.RawMessage, granted map[string]string) []facts.Selection {
	var spec S
	reader, reads := d.kind.(BatchReader[S, M, L])
	if !reads || decode(raw, &spec) != nil {
		return nil
	}
	return reader.Selections(spec, granted)
}

func (d driver[S, M, L]) InLine(raw RawInput, shown facts.Repo) (RawResult, time.Duration) {
	reader, reads := d.kind.(BatchReader[S, M, L])
	// To forget a resource, or to follow up a write, takes REST's word.
	if !reads || len(shown) == 0 || raw.Repo == nil || raw.Removed || raw.Unconfirmed != nil {
		return RawResult{}, 0
	}
	subject, err := d.decode(raw)
	if err != nil {
		return RawResult{}, 0
	}
	live, trust := reader.FromBatch(subject, shown)
	if trust == 0 {
		return RawResult{}, 0
	}
	result := d.diff(subject, live)
	isAmiss := func(finding plan.Finding) bool { return finding.Status != plan.OK }
	disowns := raw.Resource != "" && result.Resource != raw.Resource
	if len(result.Changes) > 0 || slices.ContainsFunc(result.Findings, isAmiss) || result.Recheck != 0 || disowns {
		return RawResult{}, 0
	}
	return result, trust
}
