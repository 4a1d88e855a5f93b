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
	"github.com/plumbline-app/plumbline/internal/edge/report"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile/waiver"
	"github.com/plumbline-app/plumbline/internal/reconcile/work"
	"github.com/plumbline-app/plumbline/internal/store"
)

func (c *call) exceptions(tx *store.Tx) waiver.Editor {
	return c.Waivers.Edit(tx, c.org(), c.Author, c.Issue)
}

func waive(ctx context.Context, c *call) (string, error) {
	extent, err := c.extent(ctx)
	if err != nil {
		return "", err
	}
	asked := store.Exception{Control: extent.Control, Repo: extent.Repo, Lasts: c.lasts, Reason: c.reason}
	if asked.Repo != 0 {
		asked.RepoName = c.repo.Name
	}
	if asked.Emergency, err = c.isEmergency(ctx); err != nil {
		return "", err
	}
	var alarm string
	if asked.Emergency {
		alarm = c.alarm(ctx)
	}
	return "", c.commit(ctx, func(tx *store.Tx) (store.Step, error) {
		x, err := c.exceptions(tx).Waive(ctx, asked)
		step := c.waiverStep(x)
		if err != nil || !x.Emergency {
			return step, err
		}
		// Even a public answer mentions the admins, if nothing else would tell them.
		told, err := c.tellAdmins(ctx, tx, x, alarm)
		if !told || !c.isPublic() {
			step.Answer = paragraphs(step.Answer, alarm)
		}
		return step, err
	})
}

// isEmergency reports whether the waiver starts without approval. Where GitHub cannot say, it waits for one.
func (c *call) isEmergency(ctx context.Context) (bool, error) {
	emergency := c.env.OrgPolicy().Waivers.Emergency
	if c.lasts > emergency.Max {
		return false, nil
	}
	isOnCall, err := c.Authority.IsAmong(ctx, c.env.Org(), emergency.Who, c.Author)
	if concernsOrg(err) || github.IsTransient(err) && c.Attempts < runAttempts {
		return false, err
	}
	return isOnCall, nil
}

// alarm returns the one sentence that mentions anyone: it notifies the admins of an emergency waiver.
func (c *call) alarm(ctx context.Context) string {
	var mentions []string
	if _, p, err := c.Revisions.Policy(ctx); err == nil {
		for _, admin := range p.Admins {
			_, name, _ := strings.Cut(admin.String(), ":")
			mentions = append(mentions, "@"+name)
		}
	}
	if len(mentions) == 0 {
		// An emergency does not wait for this list.
		all, _, _ := github.Page[store.Person](ctx, c.env.GitHub(),
			github.Path("/orgs/%s/members?role=admin", c.env.Org().Login), "")
		for _, owner := range all {
			mentions = append(mentions, "@"+owner.Login)
		}
	}
	return "Admins, this emergency waiver started without approval. " + strings.Join(mentions[:min(len(mentions), 50)], " ")
}

// tellAdmins owes the report issue a comment, because the admins may not be able to see this one.
func (c *call) tellAdmins(ctx context.Context, tx *store.Tx, x store.Exception, alarm string) (told bool, err error) {
	found, err := report.Find(ctx, tx.Queries, c.org())
	if err != nil || found.Number == 0 || found.RepoID == c.repo.ID {
		return false, err
	}
	issue := store.Issue{Repo: found.RepoID, RepoName: found.Repo, Number: found.Number}
	notice := store.Command{ID: fmt.Sprintf("emergency/%d", x.ID), Issue: issue, WrittenAt: x.Start,
		Notice: &x, Steps: []store.Step{{Answer: alarm}}}
	if err := tx.AddCommand(ctx, c.org(), notice); err != nil {
		return false, err
	}
	return true, tx.Enqueue(ctx, work.Commands(c.org()))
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

// nounOf returns what a waiver lifts, such as "ruleset": the name of its control's kind.
func nounOf(x store.Exception) string {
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
	_, isOn, err := c.protections(ctx, x)
	if isOn {
		return "The " + nounOf(x) + " is in force again.", err
	}
	return "The " + nounOf(x) + " is not active on the repository at present. `" + prefix + " status` says why.", err
}
