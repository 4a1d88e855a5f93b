// Package gate decides whether a planned change may be written to GitHub now, and if not, why and until when. It does
// no I/O.
package gate

import (
	"cmp"
	"fmt"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// QuietFailures is the number of failed attempts after which a change no longer counts as under way, and people are
// told.
const QuietFailures = 3

// Automatic is the finding for a change that the gate allows.
const Automatic = "A running server makes this change by itself, and so does `plumbline apply`."

// Gate has all that the decision on a change depends on, for one control in one place.
type Gate struct {
	Mode            policy.Mode
	Waiver, Pause   *store.Exception
	State           store.State
	PermissionsHash string
	// FollowsApproval reports whether a change follows from an approved one that this pass has just made. It may be nil.
	FollowsApproval func(plan.Change) bool
	// Waiting, if set, is the order of the changes that must wait until the rest of the control is compliant.
	Waiting plan.Order
	// AwaitsValues is set while topics or properties by which the control selects are being set. Repairs go ahead.
	AwaitsValues bool
	// AwaitsRestoring names a control whose deletions a rollback has yet to undo. Until then nothing is taken away.
	AwaitsRestoring string
	Newer           NewerVersion
	// Excluded is set if the place is outside what `apply` was asked to change.
	Excluded bool
	Now      time.Time
}

// Decision is the gate's answer, with the finding for a change that is not made now.
type Decision struct {
	Allowed  bool
	Status   plan.Status
	Message  string
	Restates bool
	// AgainAt is when the answer may change by itself.
	AgainAt time.Time
}

// Decide says whether a change may be written now. Where several reasons forbid it, the first one below is given.
func (g Gate) Decide(change plan.Change) Decision {
	digest := change.Digest()
	approved := g.State.Approvals[digest] != ""
	retry := g.State.Retries[digest]
	drifted := func(message string) Decision { return Decision{Status: plan.Drifted, Message: message} }
	restated := func(status plan.Status, message string) Decision {
		return Decision{Status: status, Message: message, Restates: true}
	}
	switch {
	case g.Waiver != nil && (!change.Lifts || !g.Mode.Writes()):
		return Decision{Status: plan.Waived, Message: WaivedMessage(*g.Waiver)}
	case !g.Mode.Writes():
		return restated(plan.Drifted,
			"The policy only reports this. Change it on GitHub, or set the control's mode to `manual` or `enforce`.")
	case g.Newer.Forbids(change) && !approved:
		return g.backwards()
	case g.Pause != nil && !change.Lifts:
		return drifted(fmt.Sprintf("%s paused repairs %s. The policy's admins can restart them with `/plumbline resume`.",
			g.Pause.Asker, prose.Until(g.Pause.End)))
	case change.Hold != "" && !approved:
		return restated(plan.Held, store.HeldMessage(change.Hold))
	case g.Now.Before(retry.Until) && retry.Grants == g.PermissionsHash:
		return Decision{Status: retry.Status, Message: retry.Message, AgainAt: retry.Until}
	case g.Mode == policy.Manual && !approved && !change.Lifts && (g.FollowsApproval == nil || !g.FollowsApproval(change)):
		return restated(plan.Drifted, manualMessage(change))
	case change.Order != "" && change.Order == g.Waiting:
		return restated(plan.Drifted, "This change waits for the rest of its control to be in line.")
	case g.AwaitsValues && !g.State.WasOK && !change.Lifts:
		return restated(plan.Drifted, "This change waits until the topics and properties that its control selects by are set.")
	case g.AwaitsRestoring != "" && (change.Risk != plan.Neutral || change.Undoes != 0) && !change.Lifts:
		return restated(plan.Drifted, "This change waits until the rollback has restored what "+g.AwaitsRestoring+" deleted.")
	case g.isSlowed() && !approved && !change.Lifts:
		return Decision{Status: plan.Drifted, Message: slowedMessage(g.State.SlowDown), AgainAt: g.State.SlowDown.Until}
	}
	r := restated(plan.Drifted, Automatic)
	if retry.Failures >= QuietFailures {
		r = drifted("GitHub keeps failing to make this change. Plumbline keeps trying, " +
			"and `plumbline history` lists the attempts. If this lasts, make it by hand.")
	}
	r.Allowed = !g.Excluded
	return r
}

// manualMessage names the command that makes a change. Without `org`, a slash command is about one repository.
func manualMessage(change plan.Change) string {
	command := "`/plumbline apply`"
	if change.RepoID == 0 {
		command = "`/plumbline apply org`"
	}
	return "The control is in `manual` mode. Make the change with " + command + " or `plumbline apply`."
}

// WaivedMessage returns the message of a finding that a waiver covers.
func WaivedMessage(waived store.Exception) string {
	if waived.Declared != "" {
		return "An exception in the policy lasts " + prose.Until(waived.End) + "."
	}
	return fmt.Sprintf("Waiver W%d of %s lasts %s. End it sooner with `/plumbline unwaive W%[1]d`.",
		waived.ID, waived.Asker, prose.Until(waived.End))
}

// isSlowed reports whether a repair must wait because the actor who caused the drift keeps causing it. Anyone else's
// drift is repaired at once, and a new version of the control is rolled out at once.
func (g Gate) isSlowed() bool {
	slow, isDrift := g.State.SlowDown, g.State.WasOK || g.State.Unfixable != nil
	return isDrift && slow.Actor == g.State.Cause.Actor && g.Now.Before(slow.Until)
}

// slowedMessage gives no exact wait, so that a report can list all of an actor's places under one finding.
func slowedMessage(slow store.SlowDown) string {
	often := "once a minute"
	if slow.Until.Sub(slow.From) > time.Minute {
		often = "every few minutes"
	}
	return fmt.Sprintf("%s keeps changing this, so it is repaired only %s. Stop that, or ask for a waiver.",
		cmp.Or(slow.Actor, "Something"), often)
}
