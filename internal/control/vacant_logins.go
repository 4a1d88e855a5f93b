package control

import (
	"context"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

// Anyone can register a login that the policy names and nobody has, such as a misspelt one. So whoever turns up under it
// is given nothing until a person has approved one such change.

// vacant is the value of a login's vacancyPin until that approval.
const vacant int64 = -2

func vacancyPin(login string) string { return "vacant:user:" + strings.ToLower(login) }

// NoteVacant remembers that nobody had a login when the policy named it.
func NoteVacant(ctx context.Context, pins Pins, login string) error {
	noted, err := pins.Get(ctx, vacancyPin(login))
	if err != nil || noted == vacant {
		return err
	}
	return pins.Set(ctx, vacancyPin(login), vacant)
}

// latecomerIn returns the login of a person to whom a change gives something, if that login was vacant. Otherwise it returns "".
func latecomerIn(ctx context.Context, pins Pins, change plan.Change) (string, error) {
	for _, access := range change.Access {
		if access.IsTeam || access.Risk != plan.Grants {
			continue
		}
		noted, err := pins.Get(ctx, vacancyPin(access.Who.Name))
		if err != nil || noted == vacant {
			return access.Who.Name, err
		}
	}
	return "", nil
}

func holdLatecomers(ctx context.Context, pins Pins, changes []plan.Change) error {
	for i, change := range changes {
		login, err := latecomerIn(ctx, pins, change)
		if err != nil {
			return err
		}
		if login != "" {
			changes[i].Hold = "Nobody had the login " + login + " when the policy named it, so a stranger may have taken it"
		}
	}
	return nil
}

// acceptLatecomer is for a change that is about to be made. If that was held, it has been approved.
func acceptLatecomer(ctx context.Context, pins Pins, change plan.Change) error {
	login, err := latecomerIn(ctx, pins, change)
	if err != nil || login == "" || change.Hold == "" {
		return err
	}
	return pins.Set(ctx, vacancyPin(login), Unpinned)
}
