package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/edge/command"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/waiver"
	"github.com/plumbline-app/plumbline/internal/store"
)

func waiveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "waive CONTROL --for DURATION --because REASON",
		Short: "Make an exception to one control for a while",
		Long: `Make an exception to one control, in one repository or in the whole organization. It needs no approval.
A repository's waiver of a ruleset lifts it there; every other waiver only stops repairs.
With --rule it lifts that one rule, and keeps the others.
What it lifted is put back at its end by the server, or else by the next apply.`,
		Example: `  plumbline waive ruleset/default-branch --org acme --repo web --for 2h --because "hotfix for the outage"`,
		Args:    cobra.ExactArgs(1),
	}
	var lasts durationFlag
	cmd.Flags().Var(&lasts, "for", "how long, such as 2h")
	repo := cmd.Flags().String("repo", "", "the `repository`'s name (default: the whole organization)")
	rule := cmd.Flags().String("rule", "", "the `type` of the one rule to lift, such as required_signatures (default: all)")
	reason := cmd.Flags().String("because", "", "the `reason`, for the journal")
	cobra.CheckErr(errors.Join(cmd.MarkFlagRequired("for"), cmd.MarkFlagRequired("because")))
	return operatorCommand(cmd, oneOrg, func(ctx context.Context, o operation, args []string) (err error) {
		x := store.Exception{Lasts: lasts.Duration, Reason: strings.TrimSpace(*reason), Rule: strings.ToLower(*rule)}
		if cmd.Flags().Changed("rule") && x.Rule == "" {
			return errors.New("--rule needs a rule's type")
		}
		if x.Reason == "" {
			return errors.New("--because needs a reason")
		}
		if x.Control, err = o.control(ctx, args[0]); err != nil {
			return err
		}
		if cmd.Flags().Changed("repo") {
			if x.Repo, x.RepoName, err = o.repo(ctx, *repo); err != nil {
				return err
			}
		}
		return o.changeWaiver(ctx, func(exceptions waiver.Editor) (store.Exception, error) { return exceptions.Waive(ctx, x) })
	})
}

func unwaiveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "unwaive ID",
		Short:   "End a waiver",
		Long:    "End a waiver and put back what it lifted, or turn down the request for one.",
		Example: "  plumbline unwaive W12 --org acme",
		Args:    cobra.ExactArgs(1),
	}
	return operatorCommand(cmd, oneOrg, func(ctx context.Context, o operation, args []string) error {
		id, err := parseID("W", args[0])
		if err != nil {
			return err
		}
		return o.changeWaiver(ctx, func(exceptions waiver.Editor) (store.Exception, error) {
			return exceptions.Unwaive(ctx, id)
		})
	})
}

// changeWaiver stores a decision, which holds from then on, and then has GitHub follow it.
func (o operation) changeWaiver(ctx context.Context, decide func(waiver.Editor) (store.Exception, error)) error {
	var x store.Exception
	err := o.each(ctx, func(exceptions waiver.Editor) (_ string, err error) {
		x, err = decide(exceptions)
		if !x.ClosedAt.IsZero() {
			return fmt.Sprintf("waiver W%d has ended", x.ID), err
		}
		if x.Lifts {
			return fmt.Sprintf("waiver W%d has started", x.ID), err
		}
		return inForceUntil(x), err
	})
	if err != nil {
		return err
	}
	err = o.inOrg(ctx, func(context.Context, reconcile.Env) (plan.Place, error) {
		return plan.Place{Control: x.Control, RepoID: x.Repo}, nil
	})
	_, lifts := control.LifterOf(o.engine.Kinds, x.Control)
	if err != nil || !lifts || x.Repo == 0 || x.Start.IsZero() {
		return err
	}
	if x.ClosedAt.IsZero() {
		return o.checkLift(ctx, x)
	}
	return o.checkPutBack(ctx, x)
}

func inForceUntil(x store.Exception) string {
	return fmt.Sprintf("waiver W%d is in force until %s", x.ID, endOf(x))
}

// checkLift says that a waiver is in force, or fails if it has not taken effect.
func (o operation) checkLift(ctx context.Context, x store.Exception) error {
	org, out := o.orgs[0], o.cmd.OutOrStdout()
	reason, err := o.engine.Store.Unlifted(ctx, org.ID, x)
	if err != nil {
		return err
	}
	if reason == "" {
		_, err = fmt.Fprintln(out, escape.Terminal(org.Login+": "+inForceUntil(x)))
		return err
	}
	kind, _, _ := strings.Cut(x.Control, "/")
	fmt.Fprintf(out, "The %s has not been lifted. %s\n", kind, escape.Terminal(reason))
	current, err := o.engine.Store.CurrentStatus(ctx, org.ID)
	if err != nil {
		return err
	}
	here := current.Where(func(p plan.Place) bool { return p.Control == x.Control && (p.RepoID == 0 || p.RepoID == x.Repo) })
	return exitFor(here.Status().Worst(plan.Drifted))
}

// checkPutBack fails unless what was lifted, the org's or the repository's own, has been put back.
func (o operation) checkPutBack(ctx context.Context, x store.Exception) error {
	for _, repo := range []int64{0, x.Repo} {
		state, err := o.engine.Store.State(ctx, o.orgs[0].ID, x.Control, repo)
		if err != nil {
			return err
		}
		if state.Unread || slices.ContainsFunc(state.Plan.Changes, func(c plan.Change) bool { return c.Lifts }) {
			kind, _, _ := strings.Cut(x.Control, "/")
			fmt.Fprintf(o.cmd.OutOrStdout(), "The %s has not been put back.\n", kind)
			return exitFor(state.Plan.Status())
		}
	}
	return nil
}

func (o operation) control(ctx context.Context, name string) (string, error) {
	controls, err := o.engine.Store.Controls(ctx, o.orgs[0].ID)
	if err != nil {
		return "", err
	}
	return command.FindControl(name, controls)
}

func (o operation) repo(ctx context.Context, name string) (id int64, _ string, err error) {
	org := o.orgs[0]
	if owner, rest, found := strings.Cut(name, "/"); found && strings.EqualFold(owner, org.Login) {
		name = rest
	}
	missing := fmt.Errorf("%s has no repository called %q", org.Login, name)
	if name == "" {
		return 0, "", missing
	}
	repo, err := github.Get[struct {
		ID    int64        `json:"id"`
		Name  string       `json:"name"`
		Owner store.Person `json:"owner"`
	}](ctx, o.engine.Installations.Client(org), github.Path("/repos/%s/%s", org.Login, name))
	if github.IsUninstalled(err) {
		now, isBack, err := o.engine.Installations.Reinstalled(ctx, org)
		if !isBack {
			return 0, "", cmp.Or(err, fmt.Errorf("the App is not installed on %s", org.Login))
		}
		o.orgs[0] = now
		return o.repo(ctx, name)
	}
	if github.IsNotFound(err) || err == nil && repo.Owner.ID != org.ID {
		return 0, "", missing
	}
	return repo.ID, repo.Name, err
}
