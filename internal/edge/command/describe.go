package command

import (
	"fmt"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/store"
)

// coverage words what an exception covers.
func coverage(x store.Exception, code func(string) string) string {
	switch {
	case x.Control == "":
		return "the whole org"
	case x.Repo == 0:
		return code(x.Control) + " in the whole org"
	case x.Rule != "":
		return "the rule " + code(x.Rule) + " of " + code(x.Control) + " in " + code(x.RepoName)
	}
	return code(x.Control) + " in " + code(x.RepoName)
}

// notice words what has become of an exception, for an issue where nobody has just asked.
func (c *call) notice(x store.Exception) string {
	said := c.describe(x)
	if c.lifts(x) && !x.Start.IsZero() && !x.ClosedAt.IsZero() && !c.isPublic() {
		said += " Plumbline puts the " + nounOf(x) + " back, unless another waiver lifts it too."
	}
	if len(c.Steps) > 0 && !c.isPublic() {
		return paragraphs(said, c.Steps[0].Answer)
	}
	return said
}

// describe words how an exception stands, in as much detail as the issue's readers may have.
func (c *call) describe(x store.Exception) string {
	name := fmt.Sprintf("Waiver W%d", x.ID)
	if x.Pause {
		name = "The pause"
	}
	said := "**" + name + " " + stateOf(x) + "**"
	if x.ClosedAt.IsZero() && x.Start.IsZero() {
		said += fmt.Sprintf(" One of the policy's admins, other than the asker, can start it with `%s approve W%d`.",
			prefix, x.ID)
		if needed := c.env.OrgPolicy().Waivers.Approvals; needed > 1 {
			said += fmt.Sprintf(" It has %d of %d approvals.", len(x.Approvers), needed)
		}
	}
	switch {
	case !x.ClosedAt.IsZero() && x.Pause:
		return said + " What it held back is repaired now, unless another pause covers it."
	case !x.ClosedAt.IsZero() && !x.Start.IsZero() && c.canLift(x) && !c.lifts(x) && !c.isPublic():
		return said + " The policy does not let Plumbline write that " + nounOf(x) + " now. " +
			"If the waiver lifted it, put it back by hand."
	case !x.ClosedAt.IsZero():
		return said
	case c.isPublic(), !c.sees(x.Repo) && x.Issue.Repo != c.repo.ID:
		return said
	}
	effect := "It stops repairs, and changes nothing by itself."
	if x.Unlifted != "" {
		said += " " + escape.Message(prose.Cut(x.Unlifted, 1000))
		effect = "Plumbline keeps trying to lift the " + nounOf(x) + " there, and `" + prefix + " status` says when it has."
	} else if c.lifts(x) {
		effect = "It lifts the " + nounOf(x) + " there, and puts it back at the end."
	}
	return fmt.Sprintf("%s\n\n- Of %s, for %s. %s\n- Asked by %s, because %s",
		said, coverage(x, escape.Code), x.Lasts, effect, escape.Markdown(x.Asker), escape.Markdown(x.Reason))
}

func stateOf(x store.Exception) string {
	switch closed, started := !x.ClosedAt.IsZero(), !x.Start.IsZero(); {
	case closed && x.ClosedBy != "":
		return "was ended by " + escape.Markdown(x.ClosedBy) + "."
	case closed && x.Version != "":
		return "has ended with a new policy."
	case started && (closed || !x.InForce(time.Now())):
		return "has expired."
	case closed:
		return "has lapsed without approval."
	case started && x.Unlifted != "":
		return "has started, but has not taken effect: the " + nounOf(x) + " still applies."
	case started:
		return "is in force until " + prose.Time(x.End) + "."
	}
	return "waits for approval."
}
