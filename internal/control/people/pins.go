package people

import (
	"context"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
)

// Lookup finds what one name in the policy can stand for. Its functions return a blank account if there is none.
type Lookup struct {
	// Pin is the name as `plumbline unpin` takes it, such as "user:dana".
	Pin    string
	ByName func() (plan.Account, error)
	ByID   func(id int64) (plan.Account, error)
	// Replaceable is set for what only the org itself can make, such as a team. If that was deleted under its name and
	// made again, the new one replaces the old, as a latecomer: see [control.PinHolder].
	Replaceable bool
}

// Follow returns what a name stood for when it was first found, which is blank if that is gone. id is the name's pin, or 0
// if it has none. taken is set if something else has the name now.
func (l Lookup) Follow(ctx context.Context, pins control.Pins, id int64) (meant plan.Account, taken bool, err error) {
	holder, err := l.ByName()
	switch {
	case err != nil:
		return holder, false, err
	case id == 0 && holder.ID == 0:
		return holder, false, control.NoteVacant(ctx, pins, l.Pin)
	case id == 0:
		return holder, false, control.PinHolder(ctx, pins, l.Pin, holder.ID)
	case id == holder.ID:
		return holder, false, nil
	}
	meant, err = l.ByID(id)
	if err != nil {
		return plan.Account{}, false, err
	}
	// One that was renamed before it was deleted is not replaced: someone else may have had its name ever since.
	renamedPin := "renamed:" + l.Pin
	renamed, err := pins.Get(ctx, renamedPin)
	switch {
	case err != nil:
		return plan.Account{}, false, err
	case meant.ID != 0 && renamed != id:
		err = pins.Set(ctx, renamedPin, id)
	case meant.ID == 0 && holder.ID != 0 && renamed != id && l.Replaceable:
		return holder, false, control.PinHolder(ctx, pins, l.Pin, holder.ID)
	}
	return meant, holder.ID != 0, err
}
