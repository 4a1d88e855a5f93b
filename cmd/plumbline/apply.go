package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/store"
)

func applyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "apply",
		Short: "Show the plan, ask, and make its changes",
		Long: `Show the plan, ask, and make its changes: those in manual and enforce mode, held ones too.
With --repo or --control it changes nothing else, and with --repo a held rollout stays held.
It puts the policy in force in the database, and is safe beside a server that uses the same one.

Exit status: 0 applied, 1 error or something could not be read, 2 drift remains.`,
		Example: "  plumbline apply --policy policy\n  plumbline apply --org acme --yes",
	}
	yes := cmd.Flags().BoolP("yes", "y", false, "do not ask; needed without a terminal")
	p := newPlanOptions(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx := cmd.Context()
		if !*yes && !isTerminal(cmd.InOrStdin()) {
			return errors.New("apply asks before it writes, and there is no terminal: review `plumbline plan`, and pass --yes")
		}
		settings, err := p.settings()
		if err != nil {
			return err
		}
		engine, err := openEngine(ctx, settings, quietLogger(cmd, settings))
		if err != nil {
			return err
		}
		defer engine.Store.Close()
		prepared, replaces, err := p.propose(ctx, engine, settings.Policy)
		if err != nil {
			return err
		}
		defer prepared.Close()
		shown, foldErr := prepared.Plan.Fold()
		writes, err := prepared.Writes()
		if err := errors.Join(foldErr, err); err != nil {
			return err
		}
		if err := p.review(ctx, shown, writes, replaces, *yes); err != nil {
			return err
		}
		outcome, failure := apply(ctx, engine, prepared, writes, cmd.ErrOrStderr())
		outcome.proposed = shown.Totals().Changes()
		if err := errors.Join(failure, p.printOutcome(outcome)); err != nil {
			return err
		}
		return exitFor(outcome.remaining.Status())
	}
	return cmd
}

// review shows the plan, and asks for approval unless it was given or nothing would come of it.
func (p *planOptions) review(ctx context.Context, shown *plan.Folded, writes int, replaces, yes bool) (err error) {
	stdout, stderr := p.cmd.OutOrStdout(), p.cmd.ErrOrStderr()
	if *p.format != "json" {
		err = p.print(stdout, *p.format, shown)
	}
	if replaces {
		p.cmd.PrintErrln("\nThis policy replaces the one in force. A server on this database will follow it in every organization.")
	}
	if p.repo != "" && shown.Totals().Changes()-shown.Totals().Reported > writes {
		p.cmd.PrintErrln("\nA held rollout stays held. It is released for the whole organization at once, by apply without --repo.")
	}
	if err != nil || yes || writes == 0 && !replaces {
		return err
	}
	if *p.format != "text" || !isTerminal(stdout) {
		// Whoever answers must have seen the plan.
		p.cmd.PrintErr("\n", shown.Text(p.textOptions(stderr)))
	}
	p.cmd.PrintErrf("\nApply %s? Only \"yes\" goes on: ", prose.Count(writes, "change"))
	answers := make(chan string, 1)
	go func() {
		answer, _ := bufio.NewReader(p.cmd.InOrStdin()).ReadString('\n')
		answers <- answer
	}()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case answer := <-answers:
		if !strings.EqualFold(strings.TrimSpace(answer), "yes") {
			return errors.New("cancelled; nothing was changed")
		}
		return nil
	}
}

// outcome is what came of an apply, even of one that failed half-way.
type outcome struct {
	made, remaining plan.Plan
	proposed        int
	complete        bool
}

func apply(
	ctx context.Context, engine *reconcile.Engine, prepared *reconcile.PreparedPlan, total int, stderr io.Writer,
) (o outcome, err error) {
	var mu sync.Mutex
	var made plan.Plan
	engine.OnWrite = func(write store.Write) {
		mu.Lock()
		defer mu.Unlock()
		if write.Result == store.Applied {
			change := *write.Change
			change.Hold = ""
			made.Changes = append(made.Changes, change)
		}
	}
	stop := showProgress(stderr, func() string {
		mu.Lock()
		defer mu.Unlock()
		count := prose.Number(len(made.Changes))
		return fmt.Sprintf("Applying: %s of %s made", count, prose.Count(max(total, len(made.Changes)), "change"))
	})
	o.remaining, err = engine.Apply(ctx, prepared, operator())
	stop()
	o.made, o.complete = made, err == nil
	return o, err
}

func (p *planOptions) printOutcome(o outcome) error {
	w := p.cmd.OutOrStdout()
	if *p.format == "json" {
		return printJSON(w, o.document())
	}
	t := o.made.Totals()
	summary := fmt.Sprintf("Applied: %s created, %s updated, %s deleted.",
		prose.Number(t.Create), prose.Number(t.Update), prose.Number(t.Delete))
	style := escape.Green
	if !o.complete {
		summary, style = "Stopped early. "+summary, escape.Red
	}
	// Notes and waivers were shown with the plan.
	isSettled := func(f plan.Finding) bool { return exitFor(f.Status) == nil }
	left := plan.Plan{Findings: slices.DeleteFunc(slices.Clone(o.remaining.Findings), isSettled)}
	if o.complete && o.proposed+len(o.made.Changes)+len(left.Findings) == 0 {
		return nil
	}
	var text string
	switch options := p.textOptions(w); {
	case *p.format == "markdown" && len(left.Findings) > 0:
		text = "---\n\n**" + summary + "** Not in line:\n\n" + left.MarkdownFindings()
	case *p.format == "markdown":
		text = "---\n\n**" + summary + "**\n"
	case len(left.Findings) > 0:
		// Repositories may have come or gone since the plan listed them.
		options.Describe = nil
		summary += " " + prose.Count(len(left.Findings), "finding") + " left."
		text = "Not in line:\n\n" + left.Details(options) + options.Color.Paint(escape.Yellow, summary) + "\n"
	default:
		text = options.Color.Paint(style, summary) + "\n"
	}
	_, err := io.WriteString(w, "\n"+text)
	return err
}

// appliedDocument has the changes that were made, and the findings that stand afterwards.
type appliedDocument struct {
	plan.Document
	Remaining []plan.Change `json:"remaining"`
}

func (o outcome) document() appliedDocument {
	after := plan.Plan{Changes: o.made.Changes, Findings: o.remaining.Findings}
	doc := appliedDocument{Document: after.Document(), Remaining: o.remaining.Document().Changes}
	if !o.complete {
		doc.Outcome.Status = plan.Unknown
	}
	return doc
}
