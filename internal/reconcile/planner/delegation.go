package planner

import (
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// OwnPolicy is an org's note of the last valid [control.OwnPolicy] in its own repository.
// That takes effect on the org's next poll, if the policy delegates.
const OwnPolicy store.Note[json.RawMessage] = "own_rulesets"

// OwnLastModes is an org's note of the modes that its own controls last had before they were removed, by id.
const OwnLastModes store.Note[map[string]policy.Mode] = "own_last_modes"

// ReadOwnPolicy returns what [OwnPolicy] holds for an org.
func ReadOwnPolicy(ctx context.Context, q store.Queries, kinds *control.Index, org int64) (control.OwnPolicy, error) {
	stored, err := OwnPolicy.Get(ctx, q, org)
	if err != nil {
		return nil, err
	}
	return kinds.Delegable().DecodeOwn(stored)
}

// delegate returns an org's policy with the org's own controls added, and their ids.
func (e *Planner) delegate(ctx context.Context, org int64, central *policy.Org, stored []store.Control) (
	*policy.Org, []string, error,
) {
	if !central.Delegate {
		return central, nil, nil
	}
	own, err := ReadOwnPolicy(ctx, e.Store.Queries, e.Kinds, org)
	if err != nil {
		return central, nil, err
	}
	merged, ids := own.AddTo(central, func(id string) bool { return IsCentral(stored, id) })
	return merged, ids, nil
}

// IsCentral reports whether a control's id belongs to the central policy. A removed control keeps its id until what it
// made has been deleted.
func IsCentral(controls []store.Control, id string) bool {
	return slices.ContainsFunc(controls, func(c store.Control) bool {
		return strings.EqualFold(c.ID, id) && (!c.Latest().Delegated || c.Accepted != nil && !c.Accepted.Delegated)
	})
}
