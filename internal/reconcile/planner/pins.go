package planner

import (
	"context"
	"errors"

	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
)

// controlPin keeps the controls' pins apart from the admins' and the orgs', so that no control can move those.
const controlPin = "control:"

// storedPins is [control.Pins] in the store.
type storedPins struct {
	store    *store.Store
	readOnly bool
}

// ReadOnlyPins returns the controls' pins, for a caller that must not change them.
func ReadOnlyPins(db *store.Store) control.Pins { return storedPins{store: db, readOnly: true} }

func (p storedPins) Get(ctx context.Context, name string) (int64, error) {
	return p.store.Pinned(ctx, controlPin+name)
}

func (p storedPins) Set(ctx context.Context, name string, id int64) error {
	if p.readOnly {
		return nil
	}
	return p.store.Update(ctx, func(tx *store.Tx) error { return pinForControls(ctx, tx, name, id) })
}

func pinForControls(ctx context.Context, tx *store.Tx, name string, id int64) error {
	if err := tx.Unpin(ctx, controlPin+name); err != nil {
		return err
	}
	_, err := tx.Pin(ctx, controlPin+name, id)
	return err
}

// Unpin frees a name wherever the policy uses it. It returns the id that the name stood for, or 0 if it was not pinned.
func Unpin(ctx context.Context, tx *store.Tx, name string) (int64, error) {
	id, err := tx.Pinned(ctx, name)
	if err != nil {
		return 0, err
	}
	inControls, err := tx.Pinned(ctx, controlPin+name)
	if err != nil {
		return 0, err
	}
	if inControls > 0 {
		if err := pinForControls(ctx, tx, name, control.Unpinned); err != nil {
			return 0, err
		}
		id = inControls
	}
	vacancy := controlPin + control.VacancyMark(name)
	wasVacant, err := tx.Pinned(ctx, vacancy)
	if id == 0 && wasVacant != control.Unpinned {
		id = wasVacant
	}
	return id, errors.Join(err, tx.Unpin(ctx, vacancy), tx.Unpin(ctx, name))
}
