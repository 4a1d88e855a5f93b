package main

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/edge/audit"
	"github.com/plumbline-app/plumbline/internal/edge/evidence"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/store"
)

func evidenceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "evidence",
		Short: "Tell an auditor what was enforced in a period, and what went past it",
		Long: `Tell an auditor what was enforced in a period. A verdict comes first: protected, gaps or unknown. Then come the
controls, drifts, waivers and bypasses, and the times when Plumbline was paused, only reporting, or could not see.
With --by, the verdict is followed by a row for each repository and control, or for each requirement.

It reads the database. With credentials it also asks GitHub for the latest bypasses, and for the repositories if
the database has no list of them.`,
		Example: `  plumbline evidence --org acme --since 2026-01-01 --until 2026-03-31 > q1.md
  plumbline evidence --by repo --control ruleset/production --since 90d
  plumbline evidence --by requirement --format csv`,
		Args: cobra.NoArgs,
	}
	var request evidence.Request
	load := settingFlags(cmd, "database", "github-url", "app-id", "private-key-file", "credentials-file", "log-level", "log-format")
	format := formatFlag(cmd, "markdown", "json", "csv")
	periodFlags(cmd, &request.Since, &request.Until)
	names := cmd.Flags().StringSlice("org", nil, "only this `organization`; may be repeated")
	cmd.Flags().StringSliceVar(&request.RepoNames, "repo", nil, "only this `repository`, as NAME or ORG/NAME; may be repeated")
	cmd.Flags().StringSliceVar(&request.Controls, "control", nil, "only this `control`, or kind of control; may be repeated")
	by := &choiceFlag{allowed: []string{"repo", "requirement"}}
	cmd.Flags().Var(by, "by", "give a verdict for each repository and control, or for each requirement")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("by", cobra.FixedCompletions(by.allowed, cobra.ShellCompDirectiveNoFileComp)))

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if now := time.Now(); request.Until.IsZero() || request.Until.After(now) {
			request.Until = now
		}
		if !request.Since.Before(request.Until) {
			return errors.New("the period is empty: --since must be in the past, and before --until")
		}
		if os.Getenv("GOGC") == "" {
			// Reading a long journal makes much garbage. By default the heap would grow to twice what is needed.
			debug.SetGCPercent(40)
		}
		cfg, err := load()
		if err != nil {
			return err
		}
		ctx := cmd.Context()
		db, err := openExistingStore(ctx, cfg.Database)
		if err != nil {
			return err
		}
		defer db.Close()
		if request.Orgs, err = journaledOrgs(ctx, db, *names); err != nil {
			return err
		}
		if request.Repos, err = fetchEvidence(cmd, cfg, db, request.Orgs); err != nil {
			return err
		}
		request.Kinds, request.VerdictsOnly = kinds.All(kinds.Options{}), by.value != ""
		request.AllOrgs = len(*names) == 0
		report, err := evidence.Gather(ctx, db.Queries, request)
		if err == nil {
			err = printEvidence(ctx, cmd.OutOrStdout(), db.Queries, report, by.value, *format)
		}
		if i := slices.IndexFunc(report.Orgs, func(o evidence.Org) bool { return len(o.Journal.Faults) > 0 }); i >= 0 && err == nil {
			return fmt.Errorf("the journal of %s was altered, so this evidence cannot be trusted: see `plumbline history --verify`",
				report.Orgs[i].Login)
		}
		return err
	}
	return cmd
}

// journaledOrgs returns the orgs with some names, or else all that Plumbline has ever managed.
func journaledOrgs(ctx context.Context, db *store.Store, names []string) ([]store.Org, error) {
	ids, err := storedOrgs(ctx, db, names)
	if len(names) == 0 {
		ids, err = db.JournaledOrgs(ctx)
	}
	var orgs []store.Org
	for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
		org, orgErr := db.Org(ctx, id)
		org.ID, org.Login = id, cmp.Or(org.Login, fmt.Sprint("org ", id))
		orgs, err = append(orgs, org), errors.Join(err, orgErr)
	}
	slices.SortStableFunc(orgs, func(a, b store.Org) int { return strings.Compare(a.Login, b.Login) })
	return orgs, err
}

// fetchEvidence stores the latest bypasses, and returns what lists an org's repositories. What cannot be read is
// not an error: the evidence says so in its place.
func fetchEvidence(cmd *cobra.Command, cfg appconfig.Config, db *store.Store, orgs []store.Org) (
	func(context.Context, store.Org) ([]control.Repo, error), error,
) {
	config := reconcile.Config{Store: db, Log: quietLogger(cmd, cfg)}
	var offline error
	config.App, config.Token, offline = connect(cfg, config.Log)
	engine, err := reconcile.New(cmd.Context(), config)
	if err != nil {
		return nil, err
	}
	reachable := func(org store.Org) error {
		if org.Name == "" || org.Suspended {
			return errors.New("the org is not managed now")
		}
		return offline
	}
	for _, org := range orgs {
		if reachable(org) != nil {
			continue
		}
		if err := audit.CopyBypasses(cmd.Context(), db, engine.Installations.Client(org), org); err != nil {
			cmd.PrintErrln(escape.Terminal(fmt.Sprintf("The bypasses of %s could not be read: %v", org.Login, err)))
		}
	}
	return func(ctx context.Context, org store.Org) ([]control.Repo, error) {
		if org.Selected {
			return nil, errors.New("the App is installed on selected repositories only")
		}
		if org.Listed {
			return db.Repos(ctx, org.ID)
		}
		if err := reachable(org); err != nil {
			return nil, err
		}
		return engine.Planner.ListRepos(ctx, org)
	}, nil
}

// printEvidence writes row by row, since the view by repository can be larger than memory.
func printEvidence(ctx context.Context, w io.Writer, q store.Queries, report evidence.Report, by, format string) error {
	heading, tables := report.Heading, report.Tables()
	asJSON := func(w io.Writer) error { return printJSON(w, report) }
	switch by {
	case "repo":
		view := report.ByRepo()
		tables, asJSON = view.Tables(), func(w io.Writer) error { return printByRepo(w, view) }
	case "requirement":
		view, err := report.ByRequirement(ctx, q)
		if err != nil {
			return err
		}
		heading, tables, asJSON = view.Heading, view.Tables(), func(w io.Writer) error { return printJSON(w, view) }
	}
	// A failed write is kept by the buffer, and returned by Flush.
	out := bufio.NewWriter(w)
	var err error
	switch format {
	case "json":
		err = asJSON(out)
	case "csv":
		for row := range heading.Flat(tables) {
			err = cmp.Or(err, printTable(out, format, [][]string{row}))
		}
	default:
		fmt.Fprint(out, heading.Preface())
		printMarkdownTables(out, tables)
	}
	return cmp.Or(err, out.Flush())
}

func printMarkdownTables(w io.Writer, tables []evidence.Table) {
	org := ""
	for _, table := range tables {
		if table.Org != org {
			org = table.Org
			fmt.Fprintf(w, "\n## %s\n", escape.Markdown(org))
		}
		fmt.Fprintf(w, "\n### %s\n\n", table.Title)
		empty := true
		for row := range table.Rows {
			if empty {
				fmt.Fprintf(w, "| %s |\n%s|\n", strings.Join(table.Header, " | "), strings.Repeat("|---", len(table.Header)))
			}
			empty = false
			fmt.Fprintf(w, "| %s |\n", strings.Join(mapCells([][]string{row}, escape.Markdown)[0], " | "))
		}
		if empty {
			fmt.Fprintln(w, "None.")
		}
	}
}

// printByRepo prints the heading's object with two more keys, whose lists have a row on each line.
func printByRepo(w io.Writer, view evidence.ByRepo) error {
	var heading strings.Builder
	if err := printJSON(&heading, view.Heading); err != nil {
		return err
	}
	fmt.Fprint(w, strings.TrimSuffix(heading.String(), "\n}\n"))
	printList := func(key string, rows iter.Seq[evidence.Row]) error {
		fmt.Fprintf(w, ",\n  %q: [", key)
		separator := ""
		for row := range rows {
			line, err := json.Marshal(row)
			if err != nil {
				return err
			}
			fmt.Fprintf(escape.JSONWriter{To: w}, "%s\n    %s", separator, line)
			separator = ","
		}
		_, err := fmt.Fprint(w, "\n  ]")
		return err
	}
	err := errors.Join(printList("org_controls", view.OrgControls()), printList("repos", view.Repos()))
	fmt.Fprintln(w, "\n}")
	return err
}
