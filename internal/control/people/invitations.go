package people

import (
	"errors"
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
)

// resendAfter is the least time between two invitations of one person to one place.
const resendAfter = 7 * 24 * time.Hour

// Invitations has the time at which each person was last invited to a place, by id. It is part of a kind's memory.
// Its methods return changed copies.
type Invitations map[int64]time.Time

// Sent notes an invitation. Call it for each open one that GitHub lists too, since the answer to a write can be lost.
func (i Invitations) Sent(who int64, at time.Time) Invitations {
	at = at.UTC().Truncate(time.Second)
	if !at.After(i[who]) {
		return i
	}
	all := Invitations{}
	maps.Copy(all, i)
	all[who] = at
	return all
}

// Awaiting forgets those who have accepted, and the invitations that are too old to delay another.
func (i Invitations) Awaiting(now time.Time, hasAccepted func(who int64) bool) Invitations {
	kept := maps.Clone(i)
	maps.DeleteFunc(kept, func(who int64, at time.Time) bool { return hasAccepted(who) || !now.Before(at.Add(resendAfter)) })
	return kept
}

// TooSoon reports whether someone who has no open invitation must wait for the next, and gives the finding that says so.
func (i Invitations) TooSoon(who plan.Account, now time.Time) (finding plan.Finding, waits bool) {
	due := i[who.ID].Add(resendAfter)
	return plan.Finding{Status: plan.Pending, Message: fmt.Sprintf(
		"The invitation of %s has lapsed, or was declined or cancelled. It is sent again after %s.", who.Name, prose.Time(due),
	)}, now.Before(due)
}

// Pending is the finding for an open invitation.
func Pending(who plan.Account) plan.Finding {
	return plan.Finding{Status: plan.Pending, Message: who.Name + " is invited, and has not accepted yet."}
}

// ExplainRefusal turns the refusal of an invitation for lack of a seat, or at the daily limit, into a [control.Problem].
// It returns any other error as it is.
func ExplainRefusal(err error, who plan.Account) error {
	refusal, _ := errors.AsType[*github.Error](err)
	if !github.IsRefused(err) && !github.IsForbidden(err) {
		return err
	}
	var reason string
	switch said := strings.ToLower(refusal.Message); {
	case strings.Contains(said, "seat"):
		reason = "the org has no free seat. Add seats, or free one."
	case strings.Contains(said, "limit") || strings.Contains(said, "too many"):
		reason = "GitHub's daily limit on invitations is reached. Plumbline tries again later."
	default:
		return err
	}
	return &control.Problem{Status: plan.Drifted, Message: who.Name + " cannot be invited: " + reason}
}
