package main

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/internal/edge/explain"
)

func explainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain ORG/REPO",
		Short: "Say why a repository is as it is",
		Long: `Show which controls cover a repository and why, how each stands, and the rules in effect on a branch, added up over
every ruleset and classic protection. Each comes with its line in the policy, whom to ask, and how to get an exception.
The controls are read from the server's database, and the rules from GitHub.

Exit status: 0 answered, 1 error. If only a part is unknown, the rest is shown, and the status is 1.`,
		Example: "  plumbline explain acme/web\n  plumbline explain acme/web --branch release/1.0 --format json",
		Args:    cobra.ExactArgs(1),
	}
	branch := cmd.Flags().String("branch", "", "the `branch`, which need not exist (default: the repository's default branch)")
	format := formatFlag(cmd, "text", "json")
	load := settingFlags(cmd, "database", "github-url", "app-id", "private-key-file", "credentials-file", "log-level", "log-format")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx := cmd.Context()
		orgName, repoName, _ := strings.Cut(args[0], "/")
		if orgName == "" || !explain.IsRepoName(repoName) {
			return fmt.Errorf("%q is not a repository: write ORG/REPO, such as acme/web", args[0])
		}
		if cmd.Flags().Changed("branch") && *branch == "" {
			return errors.New("--branch is empty: give it a value, or leave it out")
		}
		settings, err := load()
		if err = errors.Join(explain.CheckBranch(*branch), err); err != nil {
			return err
		}
		db, err := openExistingStore(ctx, settings.Database)
		if err != nil {
			return err
		}
		defer db.Close()
		orgs, err := managedOrgs(ctx, db, []string{orgName}, true)
		if err != nil {
			return err
		}
		engine, err := openEngine(ctx, settings, quietLogger(cmd, settings))
		if err != nil {
			return err
		}
		defer engine.Store.Close()

		e := explain.Explainer{
			Store: db.Queries, Kinds: engine.Installations.Kinds, Revisions: engine.Revisions, Installations: engine.Installations,
		}
		repo, err := e.Find(ctx, orgs[0], repoName)
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		answer, err := e.Explain(ctx, orgs[0], repo, *branch)
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		return printExplanation(cmd.OutOrStdout(), *format, answer)
	}
	return cmd
}

func printExplanation(w io.Writer, format string, answer explain.Answer) (err error) {
	if format == "json" {
		err = printJSON(w, answer)
	} else {
		_, err = io.WriteString(w, answer.Text())
	}
	if err == nil && len(answer.Unknown) > 0 {
		return errors.New("the answer is not complete")
	}
	return err
}
