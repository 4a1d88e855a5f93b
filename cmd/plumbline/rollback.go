package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/reconcile/undo"
	"github.com/plumbline-app/plumbline/internal/store"
)

func rollbackCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rollback",
		Short: "Take back the newest edit of the policy, in every organization",
		Long: `Take back the newest edit of the policy's text: settings get their earlier values, and what it created is deleted.
The text before, with today's secrets, is in force until the policy is edited again.
limits do not hold it, but what gives or takes access, or sends a secret elsewhere, waits for apply.
Run again, it finishes the same rollback, and never takes back a second edit.

Exit status: 0 rolled back, 1 error or something could not be read, 2 something waits or drift remains.`,
		Example: "  plumbline rollback\n  plumbline rollback --yes",
		Args:    cobra.NoArgs,
	}
	yes := cmd.Flags().BoolP("yes", "y", false, "do not ask; needed without a terminal")
	p := &planOptions{cmd: cmd, format: new("text")}
	p.settings = settingFlags(cmd, slices.DeleteFunc(oneShotSettings(), func(s string) bool { return s == "policy" })...)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if !*yes && !isTerminal(cmd.InOrStdin()) {
			return errors.New("rollback asks before it writes, and there is no terminal: pass --yes")
		}
		p.asks = !*yes
		settings, err := p.settings()
		if err != nil {
			return err
		}
		db, err := openExistingStore(cmd.Context(), settings.Database)
		if err != nil {
			return err
		}
		defer db.Close()
		engine, err := openEngine(cmd.Context(), settings, quietLogger(cmd, settings))
		if err != nil {
			return err
		}
		defer engine.Store.Close()
		return p.rollBack(cmd.Context(), engine)
	}
	return cmd
}

func (p *planOptions) rollBack(ctx context.Context, engine *reconcile.Engine) error {
	earlier, err := engine.Revisions.Earlier(ctx, engine.Store.Queries)
	if err != nil {
		return err
	}
	if !p.asks {
		// The plan may take minutes, in which a server would go on rolling the edit out.
		err = engine.Store.Update(ctx, func(tx *store.Tx) error { return engine.Revisions.TakeBack(ctx, tx, earlier, operator()) })
	}
	if err != nil {
		return err
	}
	if err := p.describeRollback(ctx, engine, earlier); err != nil {
		return err
	}
	prepared, err := p.plan(ctx, engine, earlier, reconcile.PlanRequest{Names: true, ForApply: true})
	if err != nil {
		return err
	}
	defer prepared.Close()
	return p.reviewAndApply(ctx, engine, prepared, p.asks && earlier.Rollback.By == "")
}

// describeRollback says which edit is taken back, and what of it stays.
func (p *planOptions) describeRollback(ctx context.Context, engine *reconcile.Engine, earlier revision.LoadedPolicy) error {
	r, out := earlier.Rollback, p.cmd.OutOrStdout()
	stays, err := undo.WhatStays(ctx, engine.Store.Queries, engine.Planner.Kinds, earlier)
	if err != nil {
		return err
	}
	if r.By == "" {
		fmt.Fprintf(out, "Rolling back revision %d, of %s UTC, to the text of revision %d.\n\n",
			r.From, r.Since.UTC().Format(journalTime), r.To)
	} else {
		fmt.Fprintf(out, "Revision %d has been rolled back already. This finishes that, and goes no further back.\n\n", r.From)
	}
	if len(stays) > 0 {
		fmt.Fprintln(out, "Not taken back:")
		for _, sentence := range stays {
			fmt.Fprintln(out, "  "+escape.Terminal(sentence))
		}
		fmt.Fprintln(out)
	}
	return nil
}
