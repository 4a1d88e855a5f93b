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
		p.asks = !*yes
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
		return p.reviewAndApply(ctx, engine, prepared, replaces)
	}
	return cmd
}

func (p *planOptions) reviewAndApply(
	ctx context.Context, engine *reconcile.Engine, prepared *reconcile.PreparedPlan, replaces bool,
) error {
	shown, foldErr := prepared.Plan.Fold()
	writes, err := prepared.Writes()
	if err := errors.Join(foldErr, err); err != nil {
		return err
	}
	if err := p.review(ctx, shown, writes, replaces, !p.asks); err != nil {
		return err
	}
	outcome, failure := p.apply(ctx, engine, prepared, writes)
	outcome.proposed, outcome.fellShort = shown.Totals().Changes(), outcome.writes() < writes
	if err := errors.Join(failure, p.printOutcome(outcome)); err != nil {
		return err
	}
	return exitFor(outcome.remaining.Status())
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
	return confirm(ctx, p.cmd, "\nApply "+prose.Count(writes, "change")+"?")
}

// confirm asks a question, and fails unless the answer is yes.
func confirm(ctx context.Context, cmd *cobra.Command, question string) error {
	cmd.PrintErrf("%s Only \"yes\" goes on: ", question)
	answers := make(chan string, 1)
	go func() {
		answer, _ := bufio.NewReader(cmd.InOrStdin()).ReadString('\n')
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
	// made and remaining have changes only for JSON, since the other formats do not show them.
	made, remaining plan.Plan
	counts          map[plan.Action]int
	proposed        int
	complete        bool
	// fellShort is set if fewer changes were made than the plan had to make.
	fellShort bool
}

func (o outcome) writes() int {
	return o.counts[plan.Create] + o.counts[plan.Update] + o.counts[plan.Delete]
}

func (p *planOptions) apply(
	ctx context.Context, engine *reconcile.Engine, prepared *reconcile.PreparedPlan, total int,
) (outcome, error) {
	var mu sync.Mutex
	o, showsChanges := outcome{counts: map[plan.Action]int{}}, *p.format == "json"
	engine.OnWrite = func(write store.Write) {
		if write.Result != store.Applied {
			return
		}
		mu.Lock()
		defer mu.Unlock()
		change := *write.Change
		change.Hold = ""
		o.counts[change.Action]++
		if showsChanges {
			o.made.Changes = append(o.made.Changes, change)
		}
	}
	stop := showProgress(p.cmd.ErrOrStderr(), func() string {
		mu.Lock()
		defer mu.Unlock()
		return fmt.Sprintf("Applying: %s of %s made", prose.Number(o.writes()), prose.Count(max(total, o.writes()), "change"))
	})
	remaining, failure := engine.Apply(ctx, prepared, operator())
	stop()
	if !showsChanges {
		remaining = remaining.Map(func(here plan.Plan) plan.Plan { return plan.Plan{Findings: here.Findings} })
	}
	left, err := remaining.Collect()
	o.made, o.remaining, o.complete = prepared.Rated(o.made), left, failure == nil && err == nil
	return o, errors.Join(failure, err)
}

func (p *planOptions) printOutcome(o outcome) error {
	w := p.cmd.OutOrStdout()
	if *p.format == "json" {
		return printJSON(w, o.document())
	}
	summary := fmt.Sprintf("Applied: %s created, %s updated, %s deleted.",
		prose.Number(o.counts[plan.Create]), prose.Number(o.counts[plan.Update]), prose.Number(o.counts[plan.Delete]))
	style := escape.Green
	if !o.complete {
		summary, style = "Stopped early. "+summary, escape.Red
	}
	isNotPending := func(f plan.Finding) bool { return f.Status != plan.Pending }
	if pending := len(slices.DeleteFunc(slices.Clone(o.remaining.Findings), isNotPending)); pending > 0 {
		// Some of the plan's changes may still wait for their turn.
		summary += " " + prose.Number(pending) + " pending, which `plumbline plan` lists."
	}
	// Notes and waivers were shown with the plan. That a change is unsupported may have come out only when it was sent.
	isSettled := func(f plan.Finding) bool {
		return exitFor(f.Status) == nil && (f.Status != plan.Unsupported || !o.fellShort)
	}
	left := plan.Plan{Findings: slices.DeleteFunc(slices.Clone(o.remaining.Findings), isSettled)}
	if o.complete && o.proposed+o.writes()+len(left.Findings) == 0 {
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
