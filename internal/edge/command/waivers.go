package command

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/waiver"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

func (c *call) exceptions(tx *store.Tx) waiver.Editor {
	return c.Waivers.Edit(tx, c.org(), c.Author, c.Issue)
}

func waive(ctx context.Context, c *call) (string, error) {
	// A control's own name may end in the word "rule" and one more.
	if id, _ := MatchControl(c.subject+" rule "+c.rule, idsOf(c.env.Controls())); id != "" {
		c.subject, c.rule = id, ""
	}
	extent, err := c.extent(ctx)
	if err != nil {
		return "", err
	}
	asked := store.Exception{Control: extent.Control, Repo: extent.Repo, Lasts: c.lasts, Reason: c.reason, Rule: c.rule}
	if asked.Repo != 0 {
		asked.RepoName = c.repo.Name
	}
	if asked.Emergency, err = c.isEmergency(ctx); err != nil {
		return "", err
	}
	if org := c.env.OrgPolicy(); !asked.Emergency && mayWaive(org) != mayAsk(org) {
		what := fmt.Sprintf("ask for a waiver that needs approval. An emergency waiver lasts %s at most", org.Waivers.Emergency.Max)
		if err := c.require(ctx, mayAsk(org), what); err != nil {
			return "", err
		}
	}
	var mentions string
	if asked.Emergency || c.env.OrgPolicy().Waivers.Approvals > 0 {
		mentions = c.mentionAdmins(ctx)
	}
	return "", c.commit(ctx, func(tx *store.Tx) (store.Step, error) {
		x, err := c.exceptions(tx).Waive(ctx, asked)
		step := c.waiverStep(x)
		if err != nil || mentions == "" {
			return step, err
		}
		here, err := c.tellAdmins(ctx, tx, x, mentions)
		step.Answer = paragraphs(step.Answer, here)
		return step, err
	})
}

// mayAsk returns who may ask for a waiver in a repository.
func mayAsk(org *policy.Org) audience {
	if org.Waivers.Ask == policy.AskWriters {
		return writers
	}
	return repoAdmins
}

// mayWaive adds those who may start an emergency waiver without any role in the repository.
func mayWaive(org *policy.Org) audience {
	if org.Waivers.Emergency.Repos == policy.AllRepos {
		return mayAsk(org) | emergencyContacts
	}
	return mayAsk(org)
}

// isEmergency reports whether the waiver starts without approval. Where GitHub cannot say, it waits for one.
func (c *call) isEmergency(ctx context.Context) (bool, error) {
	waivers := c.env.OrgPolicy().Waivers
	if c.lasts > waivers.Emergency.Max {
		return false, nil
	}
	mayStart, err := c.is(ctx, emergencyContacts)
	// Letting writers ask must not widen where a contact needs no approval.
	if mayStart && waivers.Ask == policy.AskWriters && waivers.Emergency.Repos == policy.OwnRepos {
		mayStart, err = c.is(ctx, repoAdmins)
	}
	if concernsOrg(err) || github.IsTransient(err) && c.Attempts < runAttempts {
		return false, err
	}
	return mayStart, nil
}

func approve(ctx context.Context, c *call) (string, error) {
	return "", c.commit(ctx, func(tx *store.Tx) (store.Step, error) {
		x, err := c.exceptions(tx).Approve(ctx, c.id)
		return c.waiverStep(x), err
	})
}

func unwaive(ctx context.Context, c *call) (string, error) {
	return "", c.commit(ctx, func(tx *store.Tx) (store.Step, error) {
		x, err := c.exceptions(tx).Unwaive(ctx, c.id)
		return c.waiverStep(x), err
	})
}

func (c *call) waiverStep(x store.Exception) store.Step {
	lifts := c.lifts(x) && !x.Start.IsZero()
	if lifts && x.ClosedAt.IsZero() {
		// Whether it is in force is known only once the loop has tried to lift the control.
		return store.Step{Exception: &x, Open: true}
	}
	return store.Step{Answer: c.describe(x), Exception: &x, Open: lifts && c.sees(x.Repo)}
}

// canLift reports whether a waiver is of the kind that takes a protection off, and does not just stop repairs.
func (c *call) canLift(x store.Exception) bool {
	_, lifts := control.LifterOf(c.env.Kinds.All, x.Control)
	return lifts && x.Repo != 0
}

// nounOf returns what a waiver lifts, such as "ruleset": the name of its control's kind, unless it is one rule.
func nounOf(x store.Exception) string {
	if x.Rule != "" {
		return "rule"
	}
	noun, _, _ := strings.Cut(x.Control, "/")
	return noun
}

// lifts also asks that the policy lets the control write.
func (c *call) lifts(x store.Exception) bool {
	return c.canLift(x) && slices.ContainsFunc(c.env.Controls(), func(k store.Control) bool {
		return k.ID == x.Control && k.Writes()
	})
}

// protections names what GitHub enforces on a waiver's repository, apart from what was waived.
func (c *call) protections(ctx context.Context, x store.Exception) (others []string, stillOn bool, err error) {
	repo, err := c.Installations.ReposOf(c.env.Org()).ReadRepo(ctx, x.Repo, x.RepoName)
	if repo == nil || err != nil {
		return nil, false, err
	}
	lifter, lifts := control.LifterOf(c.env.Kinds.All, x.Control)
	if !lifts {
		return nil, false, nil
	}
	names, err := lifter.InForce(ctx, c.env.GitHub(), c.env.Org().Login, repo.Name)
	if err != nil && !github.IsUnsupported(err) {
		return nil, false, err
	}
	for _, name := range names {
		if nounOf(x)+"/"+name == x.Control {
			stillOn = true
		} else {
			others = append(others, "the "+nounOf(x)+" "+escape.Code(name))
		}
	}
	slices.Sort(others)
	if c.hasClassicProtection(ctx, github.Path("/repos/%s/%s", c.env.Org().Login, repo.Name), repo.Fields) {
		others = append(others, "the default branch's classic protection")
	}
	return others, stillOn, nil
}

// hasClassicProtection is false too where the branch cannot be read, as in an empty repository.
func (c *call) hasClassicProtection(ctx context.Context, repoPath string, fields json.RawMessage) bool {
	var repo struct {
		DefaultBranch string `json:"default_branch"`
	}
	if json.Unmarshal(fields, &repo) != nil {
		return false
	}
	branch, _ := github.Get[struct {
		Protection struct {
			Enabled bool `json:"enabled"`
		} `json:"protection"`
	}](ctx, c.env.GitHub(), repoPath+github.Path("/branches/%s", repo.DefaultBranch))
	return branch.Protection.Enabled
}

// awaitLift fills in whether a waiver has taken effect, after giving the loop its time to lift the control.
func (c *call) awaitLift(ctx context.Context, x *store.Exception) (err error) {
	x.Unlifted, err = c.env.Store.Unlifted(ctx, c.org(), *x)
	if x.Unlifted == "" || err != nil || time.Since(x.Start) >= settleTime {
		return err
	}
	busy, err := c.env.Busy(ctx)
	if busy || x.Unlifted == store.NotLiftedYet {
		return later(time.Now().Add(100 * time.Millisecond))
	}
	return err
}

// lifted says whether a waiver that has started is in force, and what GitHub enforces on its repository now.
func lifted(ctx context.Context, c *call) (string, error) {
	x := *c.Steps[len(c.Steps)-1].Exception
	if err := c.awaitLift(ctx, &x); err != nil {
		return "", err
	}
	if x.Unlifted != "" || !c.sees(x.Repo) {
		return c.describe(x), nil
	}
	if x.Rule != "" {
		return paragraphs(c.describe(x), "The rule is lifted, and the other rules still apply. "+
			"If it blocks you even so, something else has that rule too."), nil
	}
	others, stillOn, err := c.protections(ctx, x)
	if concernsOrg(err) || err != nil && c.Attempts < runAttempts {
		return "", err
	}
	noun := nounOf(x)
	said := "The " + noun + " is lifted. No other " + noun + " applies to the repository."
	switch {
	case err != nil:
		said = "What else applies to the repository could not be read."
	case stillOn:
		x.Unlifted = "GitHub still applies a " + noun + " of this name to the repository. It may not be Plumbline's to change."
		return c.describe(x), nil
	case len(others) > 0:
		said = "The " + noun + " is lifted. Still in force: " + prose.List(others, 20) + "."
	}
	return paragraphs(c.describe(x), said), nil
}

func restored(ctx context.Context, c *call) (string, error) {
	x := *c.Steps[len(c.Steps)-1].Exception
	if x.Rule != "" {
		return "Plumbline puts the rule back, unless another waiver lifts it too.", nil
	}
	_, isOn, err := c.protections(ctx, x)
	if isOn {
		return "The " + nounOf(x) + " is in force again.", err
	}
	return "The " + nounOf(x) + " is not active on the repository at present. `" + prefix + " status` says why.", err
}
