package command

import (
	"context"
	"fmt"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/policy"
)

// verb is one command.
type verb struct {
	name, arguments, does string
	grammar               grammar
	// who may run it in a repository, and whoForOrg with the word "org".
	who, whoForOrg audience
	// whoByPolicy takes the place of who, where the policy has a say.
	whoByPolicy func(*policy.Org) audience
	// allOrgs is set if its effect reaches every org, so that one org's owners must not run it.
	allOrgs bool
	// reads is set if it does nothing but tell. It is then not run where its answer could not be shown.
	reads bool
	// run returns the answer, in Markdown. A verb with an effect stores both at once, through [call.commit].
	run func(context.Context, *call) (string, error)
	// then adds to an open answer, once the loop has carried the effect out.
	then func(context.Context, *call) (string, error)
	// leads is set if what then adds goes first.
	leads bool
}

func verbs() []verb {
	return []verb{
		{name: "help", does: "Lists the commands", grammar: anything, who: writers, run: help},
		{name: "status", arguments: "[org] [CONTROL]", does: "Shows what was last found, with waivers and pauses",
			grammar: maybeControl, who: writers, whoForOrg: owners, reads: true, run: status},
		{name: "plan", arguments: "[org] [CONTROL]", does: "Reads GitHub now, and shows the pending changes",
			grammar: maybeControl, who: writers, whoForOrg: owners, reads: true, run: showPlan},
		{name: "explain", arguments: "CONTROL [org]", does: "Says which line of the policy each value comes from",
			grammar: oneControl, who: writers, whoForOrg: owners, reads: true, run: explainControl},
		{name: "why", arguments: "[BRANCH]", does: "Shows which controls cover this repository, and the rules on a branch",
			grammar: maybeBranch, who: writers, reads: true, run: why},
		{name: "apply", arguments: "[org] [CONTROL]", does: "Makes manual changes, and for the policy's admins held ones",
			grammar: maybeControl, who: repoAdmins, whoForOrg: owners, run: apply, then: applied, leads: true},
		{name: "rollout", does: "Shows how far a staged change has come",
			grammar: nothing, who: writers, reads: true, run: showRollouts},
		{name: "promote", arguments: "[all]", does: "Starts the next stage in every org, or all stages",
			grammar: maybeAll, who: admins, allOrgs: true, run: promote},
		{name: "waive", arguments: "CONTROL [org] [rule TYPE] for 2h because REASON", does: "Asks for an exception",
			grammar: waiverTerms, whoByPolicy: mayWaive, whoForOrg: owners, run: waive, then: lifted, leads: true},
		{name: "approve", arguments: "W12", does: "Approves someone else's waiver",
			grammar: numbered("W"), who: admins, run: approve, then: lifted, leads: true},
		{name: "unwaive", arguments: "W12", does: "Ends a waiver",
			grammar: numbered("W"), who: admins | asker, run: unwaive, then: restored},
		{name: "pause", arguments: "[for 1h]", does: "Stops repairs and rollouts in this org",
			grammar: maybeDuration, who: admins, run: pause},
		{name: "resume", does: "Restarts them", grammar: nothing, who: admins, run: resume},
		{name: "undo", arguments: "C34", does: "Restores what a change replaced, and pauses its control there",
			grammar: numbered("C"), who: admins, run: undoChange},
		{name: "rollback", does: "Takes back the newest edit of the policy, in every org",
			grammar: nothing, who: admins, allOrgs: true, run: rollBack},
		{name: "audit", arguments: "QUERY", does: "Searches this org's audit log",
			grammar: auditQuery, who: owners, reads: true, run: searchAudit},
		{name: "verify", arguments: "TAG", does: "Checks a release's attestations", grammar: oneTag, who: writers, run: verify},
	}
}

func (v verb) usage() string { return strings.TrimSpace(prefix + " " + v.name + " " + v.arguments) }

func (v verb) whoInRepo(org *policy.Org) audience {
	if v.whoByPolicy != nil {
		return v.whoByPolicy(org)
	}
	return v.who
}

func help(_ context.Context, c *call) (string, error) {
	var out strings.Builder
	out.WriteString("| Command | Does | Who |\n|---|---|---|\n")
	for _, v := range verbs() {
		who := v.whoInRepo(c.env.OrgPolicy()).brief()
		if v.whoForOrg != 0 {
			who += "; with `org`, " + v.whoForOrg.brief()
		}
		fmt.Fprintf(&out, "| %s | %s | %s |\n", escape.CodeCell(v.usage()), v.does, who)
	}
	return out.String() + "\nWithout `org`, a command is about this repository. " +
		"Owners may do what writers and repository admins may, " +
		"and the policy's admins may do everything.", nil
}
