package main

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/edge/explain"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/store"
	"github.com/plumbline-app/plumbline/policy"
)

func explainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain ORG/REPO",
		Short: "Say why a repository is as it is",
		Long: `Show which controls cover a repository and why, how each stands, and the rules in effect on a branch, added up over
every ruleset and classic protection. Each comes with its line in the policy, whom to ask, and how to get an exception.
The rules are read from GitHub, and the controls from the server's database. With --policy, the repository is compared
with that policy now, and no database is needed.

Exit status: 0 answered, 1 error. If only a part is unknown, the rest is shown, and the status is 1.`,
		Example: "  plumbline explain acme/web\n  plumbline explain acme/web --policy policy --branch release/1.0 --format json",
		Args:    cobra.ExactArgs(1),
	}
	branch := cmd.Flags().String("branch", "", "the `branch`, which need not exist (default: the repository's default branch)")
	format := formatFlag(cmd, "text", "json")
	load := settingFlags(cmd, oneShotSettings()...)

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
		if isMissingStore(settings.Database) && settings.Policy == "" {
			return fmt.Errorf("there is no database at %s: set --database to the server's, or name a policy with --policy",
				settings.Database)
		}
		discard, err := temporaryStoreIfMissing(&settings)
		if err != nil {
			return err
		}
		defer discard()
		engine, err := openEngine(ctx, settings, quietLogger(cmd, settings))
		if err != nil {
			return err
		}
		defer engine.Store.Close()
		head, err := engine.Store.Head(ctx)
		if err != nil {
			return err
		}
		e := explain.Explainer{
			Store: engine.Store.Queries, Kinds: engine.Installations.Kinds, Revisions: engine.Revisions,
			Installations: engine.Installations, Planner: engine.Planner, ShowsBypass: true,
		}
		var orgs []store.Org
		// The variable alone does not count beside a database, since a server's environment always has it.
		if cmd.Flags().Changed("policy") || head.Number == 0 && settings.Policy != "" {
			if head.Number == 0 {
				cmd.PrintErrln(newDatabaseNotice)
			}
			e.Policy, orgs, err = policyAndOrg(cmd, engine, settings.Policy, orgName)
		} else if orgs, err = managedOrgs(ctx, engine.Store, []string{orgName}, true); err == nil && isUnwatched(orgs[0]) {
			cmd.PrintErrln("No server keeps this database current. Add --policy to compare the repository with a policy now.")
		}
		if err != nil {
			return err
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

func isUnwatched(org store.Org) bool { return !org.Suspended && org.Watch.Lapse(time.Now()) != "" }

// policyAndOrg loads a policy, and finds one of its orgs on GitHub.
func policyAndOrg(cmd *cobra.Command, engine *reconcile.Engine, location, login string) (*policy.Policy, []store.Org, error) {
	loaded, warnings, err := policySource(engine, location).Load(cmd.Context())
	if err != nil {
		return nil, nil, err
	}
	for _, warning := range warnings {
		cmd.PrintErrln(escape.Terminal(warning.String()))
	}
	orgs, gaps, err := engine.Installations.Targets(cmd.Context(), loaded.Policy, []string{login})
	if len(orgs) == 0 && err == nil {
		err = fmt.Errorf("%s: %s", login, gaps[0].Message)
	}
	return loaded.Policy, orgs, err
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
