package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/base/query"
	"github.com/plumbline-app/plumbline/internal/edge/audit"
	"github.com/plumbline-app/plumbline/internal/store"
)

func auditCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "audit [QUERY]",
		Short: "Search the archived audit log of every organization",
		Long: `Search the archived audit log, the newest entry first. It reads the database, and not GitHub.
The qualifiers are action, actor, user, repo, org, operation, country and created. A repeated one means "or",
and - excludes. Where an organization has no archive, Plumbline's journal is searched instead.`,
		Example: "  plumbline audit 'action:repo.access -actor:hubot created:>=2026-01-01'\n" +
			"  plumbline audit --org acme --format json > acme.jsonl",
		// The flags are parsed below, so that an exclusion such as -actor:hubot does not pass for one.
		DisableFlagParsing: true,
		Args:               cobra.ArbitraryArgs,
	}
	load := settingFlags(cmd, "database")
	format := formatFlag(cmd, "text", "json", "csv")
	orgs := cmd.Flags().StringSlice("org", nil, "only this `organization`; may be repeated")
	limit := cmd.Flags().Uint("limit", 0, "print at most this `number` of entries; 0 prints all")
	cmd.AddCommand(auditImportCommand())

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		text, err := queryAmongFlags(cmd, args)
		if err != nil {
			return err
		}
		if help, _ := cmd.Flags().GetBool("help"); help {
			return cmd.Help()
		}
		search := audit.Search{Orgs: store.OrgSet{AllBut: len(*orgs) == 0}}
		if search.Query, err = query.Parse(text); err != nil {
			return fmt.Errorf("the query is not valid: %w", err)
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
		if search.Orgs.IDs, err = audit.FindOrgs(ctx, db.Queries, *orgs); err != nil {
			return err
		}
		count, err := audit.Print(cmd.OutOrStdout(), *format, search.All(ctx, db.Queries), int(*limit))
		if count == 0 && err == nil {
			cmd.PrintErrln("No entries.")
		}
		return err
	}
	return cmd
}

var exclusion = regexp.MustCompile(`^-\w+:`)

// queryAmongFlags parses a command's flags, and joins all else into a query.
func queryAmongFlags(cmd *cobra.Command, args []string) (string, error) {
	args = slices.Clone(args)
	for i, arg := range args {
		if exclusion.MatchString(arg) {
			args[i] = " " + arg
		}
	}
	if err := cmd.Flags().Parse(args); err != nil {
		return "", cmd.FlagErrorFunc()(cmd, err)
	}
	terms := cmd.Flags().Args()
	for i, term := range terms {
		terms[i] = strings.TrimSpace(term)
		// The shell has taken the quotes off country:"United States".
		name, value, _ := strings.Cut(terms[i], ":")
		if strings.HasSuffix(name, "country") && !strings.ContainsAny(value, `:"“`) && strings.Contains(value, " ") {
			terms[i] = name + `:"` + value + `"`
		}
	}
	return strings.Join(terms, " "), nil
}

var loginForm = regexp.MustCompile(`^[\w.-]+$`)

func auditImportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import FILE... --org ORG",
		Short: "Add GitHub's exports of an audit log to the archive",
		Long: `Add GitHub's exports of an audit log to the archive: JSON or CSV, gzipped or not, and - for standard input.
Entries that the archive has are not added again, and none raises an alert.`,
		Example: "  plumbline audit import export-acme.json.gz --org acme",
		Args:    cobra.MinimumNArgs(1),
	}
	load := settingFlags(cmd, "database")
	org := cmd.Flags().String("org", "", "the `organization` that the exports are of")
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		if !loginForm.MatchString(*org) {
			return errors.New("say whose log it is with --org, as in the organization's address on GitHub")
		}
		cfg, err := load()
		if err != nil {
			return err
		}
		for _, path := range paths {
			if _, err := os.Stat(path); err != nil && path != "-" {
				return err
			}
		}
		if isMissingStore(cfg.Database) {
			cmd.PrintErrf("Creating the database %s.\n", escape.Terminal(cfg.Database))
		}
		db, err := store.Open(cmd.Context(), cfg.Database)
		if err != nil {
			return err
		}
		defer db.Close()
		for _, path := range paths {
			if err := importExport(cmd, db, *org, path); err != nil {
				return fmt.Errorf("%s: %w", path, err)
			}
		}
		return nil
	}
	return cmd
}

func importExport(cmd *cobra.Command, db *store.Store, org, path string) (err error) {
	export := io.NopCloser(cmd.InOrStdin())
	if path != "-" {
		if export, err = os.Open(path); err != nil {
			return err
		}
	}
	defer export.Close()
	imported, err := audit.Import(cmd.Context(), db, org, export)
	if err == nil || imported.Added+imported.Known > 0 {
		fmt.Fprintf(cmd.OutOrStdout(), "%s: %s added, %s already archived.\n",
			escape.Terminal(path), prose.Count(imported.Added, "entry"), prose.Number(imported.Known))
	}
	if imported.Journal > 0 {
		fmt.Fprintf(cmd.OutOrStdout(), "Left out: %s from Plumbline's own journal.\n", prose.Count(imported.Journal, "entry"))
	}
	if others := slices.Sorted(maps.Keys(imported.Foreign)); err == nil && len(others) > 0 {
		return fmt.Errorf("the entries of %s were left out, since --org is %s: import the file once for each organization",
			escape.Terminal(prose.List(others, 5)), org)
	}
	return err
}
