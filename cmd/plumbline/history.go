package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

type historyQuery struct {
	store.Filter
	orgs                  []string
	repo, control, reason string
}

func historyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "history [ID]",
		Short: "List what Plumbline has changed, and why",
		Long: `List the writes in the journal, the newest first. It reads the database, and not GitHub.
With an ID, such as C34, show that change field by field. Each organization numbers its own.`,
		Example: "  plumbline history --org acme --since 7d\n  plumbline history --org acme C34",
		Args:    cobra.MaximumNArgs(1),
	}
	var q historyQuery
	load := settingFlags(cmd, "database")
	format := formatFlag(cmd, "text", "json", "markdown", "csv")
	periodFlags(cmd, &q.Since, &q.Until)
	cmd.Flags().StringSliceVar(&q.orgs, "org", nil, "only this `organization`; may be repeated")
	cmd.Flags().StringVar(&q.repo, "repo", "", "only this `repository`, as NAME or ORG/NAME")
	cmd.Flags().StringVar(&q.control, "control", "", "only this `control`, or those with this text in their ids, such as ruleset")
	cmd.Flags().StringVar(&q.Actor, "actor", "", "only what this `person` asked for or caused")
	cmd.Flags().StringVar(&q.reason, "reason", "", "only changes made for this `reason`, such as repair or rollback")
	limit := cmd.Flags().Uint("limit", 50, "list at most this `number` of changes; 0 lists all")
	verify := cmd.Flags().Bool("verify", false, "check that no entry of the journal was edited or removed")
	heads := cmd.Flags().StringSlice("head", nil,
		"with --verify, a `hash` that an earlier check printed and that must still be there; may be repeated")
	for _, narrowing := range []string{"since", "until", "repo", "control", "actor", "reason", "limit"} {
		cmd.MarkFlagsMutuallyExclusive("verify", narrowing)
	}

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *verify && len(args) > 0 || !*verify && len(*heads) > 0 {
			return errors.New("write it as `plumbline history --verify [--org ORG] [--head HASH]`: a journal is checked whole")
		}
		if len(args) == 1 {
			number, err := strconv.ParseInt(strings.TrimPrefix(strings.ToUpper(args[0]), "C"), 10, 64)
			if err != nil || number < 1 {
				return fmt.Errorf("%q is not a change's id, such as C34; to pick an organization, use --org", args[0])
			}
			q.Seq = number
		}
		reason, err := store.ParseReason(q.reason)
		if err != nil {
			return fmt.Errorf("--reason %w", err)
		}
		q.Reason = reason
		cfg, err := load()
		if err != nil {
			return err
		}
		db, err := openExistingStore(cmd.Context(), cfg.Database)
		if err != nil {
			return err
		}
		defer db.Close()
		if *verify {
			return verifyJournals(cmd, db, q.orgs, *heads, *format)
		}
		writes, caveats, err := q.run(cmd.Context(), db, int(*limit))
		if err == nil && *format == "json" {
			err = db.RestoreLists(cmd.Context(), writes)
		}
		if err != nil {
			return err
		}
		if q.Seq != 0 && len(writes) == 0 {
			return fmt.Errorf("there is no change C%d: `plumbline history` lists the ids", q.Seq)
		}
		err = printHistory(cmd, *format, writes, q.Seq != 0)
		for _, caveat := range caveats {
			cmd.PrintErrln(caveat)
		}
		return err
	}
	return cmd
}

// run returns the writes, and what a reader should know that they lack.
func (q historyQuery) run(ctx context.Context, db *store.Store, limit int) (writes []store.Write, caveats []string, err error) {
	if q.Orgs, err = storedOrgs(ctx, db, q.orgs); err != nil {
		return nil, nil, err
	}
	if caveat, err := db.NarrowToRepo(ctx, &q.Filter, q.repo); err != nil {
		return nil, nil, err
	} else if caveat != "" {
		caveats = append(caveats, caveat)
	}
	if q.control != "" {
		if q.Controls, err = journaledControls(ctx, db, q.control); err != nil {
			return nil, nil, err
		}
	}
	if limit > 0 {
		q.Limit = limit + 1
	}
	if writes, err = db.Writes(ctx, q.Filter); err != nil {
		return nil, nil, err
	}
	if limit > 0 && len(writes) > limit {
		return writes[:limit], append(caveats, "These are the newest "+prose.Number(limit)+"; --limit 0 lists all."), nil
	}
	return writes, caveats, nil
}

// journaledControls returns the ids that a name stands for. It keeps a mistyped control from passing for one without changes.
func journaledControls(ctx context.Context, db *store.Store, name string) ([]string, error) {
	known, err := db.JournaledControls(ctx)
	if ids := store.MatchControls(name, known); len(ids) > 0 || err != nil {
		return ids, err
	}
	if meant := policy.Suggest(name, known); meant != "" {
		return nil, fmt.Errorf("the journal has no control %q: did you mean %q?", name, meant)
	}
	return []string{name}, nil
}

func printHistory(cmd *cobra.Command, format string, writes []store.Write, detailed bool) error {
	out := cmd.OutOrStdout()
	switch {
	case format == "json":
		return printJSON(out, append([]store.Write{}, writes...))
	case format == "text" && len(writes) == 0:
		cmd.PrintErrln("No changes.")
		return nil
	case format == "text" && detailed:
		var text []string
		for _, w := range writes {
			text = append(text, describeWrite(w, escape.Color(wantsColor(out))))
		}
		_, err := fmt.Fprint(out, strings.Join(text, "\n"))
		return err
	}
	rows := [][]string{{"Time (UTC)", "ID", "Where", "Control", "Action", "Result", "Why", "Fields", "Revision"}}
	for _, w := range writes {
		rows = append(rows, []string{
			w.At.UTC().Format(journalTime), w.ID, w.Target(), w.Control, string(w.Change.Action), string(w.Result), w.Why(),
			changedFields(*w.Change, format == "csv"), strconv.FormatInt(w.Revision, 10),
		})
	}
	if format != "csv" {
		// People get the widest column last. Scripts keep the columns where they have always been.
		for _, row := range rows {
			last := len(row) - 1
			row[last-1], row[last] = row[last], row[last-1]
		}
	}
	return printTable(out, format, rows)
}

// changedFields words a change in one cell. Unless whole is set, it only counts the fields of what was created or deleted, and
// has only the entries that come and go in a long list.
func changedFields(change plan.Change, whole bool) string {
	if !whole && change.Action != plan.Update && len(change.Access) == 0 {
		return prose.Count(len(change.Diff), "field")
	}
	var fields []string
	for _, d := range change.Diff {
		text := d.String()
		if lines := (plan.Change{Action: plan.Update, Diff: []plan.Difference{d}}).Lines(); !whole && len(lines) > 1 {
			text = lines[0].Text
			for _, line := range lines[1:] {
				text += " " + line.Sign + line.Text
			}
		}
		fields = append(fields, text)
	}
	return strings.Join(fields, "; ")
}

const journalTime = "2006-01-02 15:04:05"

func describeWrite(w store.Write, color escape.Color) string {
	change := *w.Change
	change.Place, change.Hold = w.Place, ""
	details := (&plan.Plan{Changes: []plan.Change{change}}).Details(plan.TextOptions{Color: color, All: true})
	facts := fmt.Sprintf("%s was %s at %s UTC: %s, under policy revision %d.",
		w.ID, w.Result, w.At.UTC().Format(journalTime), w.Why(), w.Revision)
	if w.Cause.Actor != "" {
		facts += fmt.Sprintf(" The drift was made by %s at %s UTC (%s).",
			w.Cause.Actor, w.Cause.At.UTC().Format(journalTime), w.Cause.Event)
	}
	return details + escape.Terminal(strings.TrimSpace(facts+" "+w.Message)) + "\n"
}
