package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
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
		Long: `Tell an auditor what was enforced in a period: the controls, drifts, waivers and bypasses, and the times when
Plumbline was paused, only reporting, or could not see. It reads the database. With credentials it also asks
GitHub for the latest bypasses, and for the repositories if the database has no list of them.`,
		Example: "  plumbline evidence --org acme --since 2026-01-01 --until 2026-03-31 > q1.md",
		Args:    cobra.NoArgs,
	}
	var request evidence.Request
	load := settingFlags(cmd, "database", "github-url", "app-id", "private-key-file", "credentials-file", "log-level", "log-format")
	format := formatFlag(cmd, "markdown", "json", "csv")
	periodFlags(cmd, &request.Since, &request.Until)
	names := cmd.Flags().StringSlice("org", nil, "only this `organization`; may be repeated")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if now := time.Now(); request.Until.IsZero() || request.Until.After(now) {
			request.Until = now
		}
		if !request.Since.Before(request.Until) {
			return errors.New("the period is empty: --since must be in the past, and before --until")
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
		request.Kinds = kinds.All(kinds.Options{})
		report, err := evidence.Gather(ctx, db.Queries, request)
		if err == nil {
			err = printEvidence(cmd.OutOrStdout(), *format, report)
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

func printEvidence(w io.Writer, format string, report evidence.Report) error {
	switch format {
	case "json":
		return printJSON(w, report)
	case "csv":
		return printTable(w, format, report.Flat())
	}
	var out strings.Builder
	out.WriteString(report.Preface())
	org := ""
	for _, table := range report.Tables() {
		if table.Org != org {
			org = table.Org
			fmt.Fprintf(&out, "\n## %s\n", escape.Markdown(org))
		}
		fmt.Fprintf(&out, "\n### %s\n\n", table.Title)
		if len(table.Rows) == 1 {
			out.WriteString("None.\n")
			continue
		}
		if err := printTable(&out, format, table.Rows); err != nil {
			return err
		}
	}
	_, err := io.WriteString(w, out.String())
	return err
}
