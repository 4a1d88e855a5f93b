package control

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

// Anyone can register a free login, and usually any member can create a team. So whoever turns up under a name that the
// policy had while it was free, a latecomer, is given nothing until a person has approved one such change.

// marked is the value of a pin that only records a fact. It is no account's id.
const marked int64 = -2

// VacancyMark names the pin which records that nobody had a name.
func VacancyMark(pin string) string { return "vacant:" + strings.ToLower(pin) }

// accountMark names a fact about the account behind a pin. It goes by the id, so that a rename does not shed it.
func accountMark(fact, pin string, id int64) string {
	kind, _, _ := strings.Cut(pin, ":")
	return fmt.Sprintf("%s:%s:%d", fact, kind, id)
}

func isMarked(ctx context.Context, pins Pins, mark string) (bool, error) {
	value, err := pins.Get(ctx, mark)
	return value == marked, err
}

// NoteVacant remembers that nobody had a name, such as "user:dana", when the policy used it.
func NoteVacant(ctx context.Context, pins Pins, pin string) error {
	isNoted, err := isMarked(ctx, pins, VacancyMark(pin))
	if err != nil || isNoted {
		return err
	}
	return pins.Set(ctx, VacancyMark(pin), marked)
}

// PinHolder pins a name to the account that has it now, and remembers if that is a latecomer.
func PinHolder(ctx context.Context, pins Pins, pin string, id int64) error {
	isLate, err := cameLate(ctx, pins, pin, id)
	if err != nil {
		return err
	}
	if !isLate {
		// It may have been a latecomer until the operator unpinned the name.
		wasLate, err := isMarked(ctx, pins, accountMark("late", pin, id))
		if wasLate {
			err = Accept(ctx, pins, pin, id)
		}
		if err != nil {
			return err
		}
		return pins.Set(ctx, pin, id)
	}
	if err := pins.Set(ctx, accountMark("late", pin, id), marked); err != nil {
		return err
	}
	if err := pins.Set(ctx, pin, id); err != nil {
		return err
	}
	return pins.Set(ctx, VacancyMark(pin), Unpinned)
}

// Accept records that an account is the one that the policy means, because Plumbline made it or a person approved it.
func Accept(ctx context.Context, pins Pins, pin string, id int64) error {
	return pins.Set(ctx, accountMark("accepted", pin, id), marked)
}

// IsAccepted reports whether [Accept] was called for an account.
func IsAccepted(ctx context.Context, pins Pins, pin string, id int64) (bool, error) {
	return isMarked(ctx, pins, accountMark("accepted", pin, id))
}

// cameLate also knows a latecomer who is not pinned yet, since a preview stores no pins.
func cameLate(ctx context.Context, pins Pins, pin string, id int64) (bool, error) {
	pinned, err := pins.Get(ctx, pin)
	if err != nil || pinned > 0 && pinned != id {
		return true, err
	}
	isLate, err := isMarked(ctx, pins, accountMark("late", pin, id))
	if err != nil || isLate && pinned != Unpinned {
		return true, err
	}
	return isMarked(ctx, pins, VacancyMark(pin))
}

// IsLatecomer reports whether the account that has a name came late, and has not been accepted.
func IsLatecomer(ctx context.Context, pins Pins, pin string, id int64) (bool, error) {
	isLate, err := cameLate(ctx, pins, pin, id)
	if !isLate || err != nil {
		return isLate, err
	}
	isAccepted, err := IsAccepted(ctx, pins, pin, id)
	return !isAccepted, err
}

// TeamPin returns the name of a team's pin. The org's name in the policy outlasts a rename of the org.
func (t Target) TeamPin(slug string) string { return "team:" + t.Policy.Name + "/" + slug }

func (t Target) pinOf(access plan.Access) string {
	if access.IsTeam {
		return t.TeamPin(access.Who.Name)
	}
	return "user:" + access.Who.Name
}

// latecomersIn returns what a change gives to latecomers who have not been accepted.
func (t Target) latecomersIn(ctx context.Context, pins Pins, change plan.Change) (late []plan.Access, err error) {
	for _, access := range slices.Concat(change.Access, change.Empowers) {
		if access.Risk != plan.Grants || access.Who.ID == 0 {
			continue
		}
		isLate, err := IsLatecomer(ctx, pins, t.pinOf(access), access.Who.ID)
		if err != nil {
			return nil, err
		}
		if isLate {
			late = append(late, access)
		}
	}
	return late, nil
}

func (t Target) holdLatecomers(ctx context.Context, pins Pins, changes []plan.Change) error {
	for i, change := range changes {
		late, err := t.latecomersIn(ctx, pins, change)
		if err != nil {
			return err
		}
		var reasons []string
		for _, access := range late {
			reason := "Nobody had the login %s when the policy named it, so a stranger may have taken it"
			if access.IsTeam {
				reason = "The team %s was created after the policy named it, and not by Plumbline, so check who is in it"
			}
			reasons = append(reasons, fmt.Sprintf(reason, access.Who.Name))
		}
		if reasons != nil {
			changes[i].Hold = strings.Join(reasons, ". ")
		}
	}
	return nil
}

// acceptLatecomers is for a change that is about to be made. If that was held, it has been approved.
func (t Target) acceptLatecomers(ctx context.Context, pins Pins, change plan.Change) error {
	if change.Hold == "" {
		return nil
	}
	late, err := t.latecomersIn(ctx, pins, change)
	for _, access := range late {
		if err := Accept(ctx, pins, t.pinOf(access), access.Who.ID); err != nil {
			return err
		}
	}
	return err
}
