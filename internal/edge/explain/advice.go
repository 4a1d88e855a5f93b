package explain

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

// Exception says how to get one.
type Exception struct {
	// Comment is the slash command that asks for a waiver, and Effect says what that would do.
	Comment string `json:"comment"`
	Effect  string `json:"effect"`
	// Entry is for the policy's `exceptions`. It is empty where the policy would refuse one.
	Entry string `json:"entry,omitempty"`
}

// exampleLength is how long the waiver in a piece of advice lasts, if the policy allows that much.
const exampleLength = policy.Duration(2 * time.Hour)

// exceptionTo returns how to get an exception to a control or, if one is named, to one of its rules.
func (x *explaining) exceptionTo(c store.Control, rule string) *Exception {
	if x.repo.Archived || x.org.Suspended || c.Latest().Removed {
		return nil
	}
	id := declaredID(c)
	_, lifts := control.LifterOf(x.Kinds.All, id)
	inOrg, _ := x.state(id, 0)
	_, hasState := x.state(id, x.repo.ID)
	worksHere := lifts || hasState || inOrg.AsksForRepos()

	subject, effect := id, "It stops repairs here, so that you can change this by hand."
	if strings.Contains(id, " ") {
		subject = `"` + id + `"`
	}
	switch {
	case !worksHere:
		subject, effect = subject+" org", "Only an owner can ask for it, since it stops this control's repairs in the whole org."
	case !c.Writes():
		effect = "It marks what was found as waived, and changes nothing on GitHub."
	case rule != "":
		subject, effect = subject+" rule "+rule, "It lifts this rule, and keeps the control's others."
	case lifts:
		effect = "It lifts all of the control's rules here."
	}
	exception := &Exception{
		Comment: fmt.Sprintf("/plumbline waive %s for %s because REASON", subject, min(exampleLength, x.policy.Waivers.Max)),
		Effect:  effect,
	}
	terms, key := "control: "+strconv.Quote(id), ""
	if rule != "" {
		terms, key = terms+", rule: "+rule, "rules."+rule
	}
	if worksHere && x.locate(id, key).File != "" {
		exception.Entry = fmt.Sprintf("{repo: %s/%s, %s, until: YYYY-MM-DD, because: REASON}", x.org.Name, x.repo.Name, terms)
	}
	return exception
}

func (x *explaining) howWaiversWork() string {
	if x.repo.Archived {
		return "The repository is archived, so Plumbline changes nothing in it."
	}
	if x.org.Suspended {
		return "The App is suspended in this org, so Plumbline answers no comment and changes nothing."
	}
	waivers, who := x.policy.Waivers, "An admin of the repository"
	if waivers.Ask == policy.AskWriters {
		who = "Anyone who can write to the repository"
	}
	starts := "It starts at once."
	if waivers.Approvals > 0 {
		starts = fmt.Sprintf("It needs %s from %s, other than whoever asked.", prose.Count(waivers.Approvals, "approval"), x.admins)
	}
	return fmt.Sprintf("%s asks for a waiver in a comment on one of its issues or pull requests. %s It lasts %s at most. "+
		"For longer, propose an entry under `exceptions` in the policy.", who, starts, waivers.Max)
}

// whoCanChange says whom to ask about a protection that Plumbline does not manage.
func whoCanChange(level control.Level) string {
	switch level {
	case control.OfEnterprise:
		return "the enterprise's owners"
	case control.OfOrg:
		return "the org's owners"
	}
	return "the repository's admins"
}
