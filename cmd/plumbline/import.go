package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/edge/importer/safesettings"
	"github.com/plumbline-app/plumbline/internal/kinds"
)

func importCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import",
		Short: "Write a policy from a live organization, or from safe-settings",
		Long:  "Write DIR/plumbline.yml in report mode, and list what was not carried over.\nAn existing policy is never overwritten.",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(importOrgCommand(), importSafeSettingsCommand())
	return cmd
}

func importOrgCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "org ORG --out DIR",
		Short: "Write the policy that an organization already meets",
		Long: `Read an organization's rulesets and settings, and write them as a policy. Nothing is changed on GitHub.

Exit status: 0 written, 1 error. If only some things could not be read, the rest is written, and the status is 1.`,
		Example: "  plumbline import org acme --out policy",
		Args:    cobra.ExactArgs(1),
	}
	out := outFlag(cmd)
	load := settingFlags(cmd, "github-url", "app-id", "private-key-file", "credentials-file",
		"reads-per-minute", "concurrency", "graphql", "log-level", "log-format")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		settings, err := load()
		if err = errors.Join(checkImport(args[0], *out), err); err != nil {
			return err
		}
		app, token, err := connect(settings, quietLogger(cmd, settings))
		if err != nil {
			return err
		}
		job := &importer.Org{Client: token, Login: args[0], Parallel: settings.GitHub.Concurrency}
		if app != nil {
			if job.Client, job.OnlySome, err = installationOn(cmd.Context(), app, job.Login); err != nil {
				return err
			}
		}
		stop := showProgress(cmd.ErrOrStderr(), job.Status)
		result, err := job.Run(cmd.Context(), kinds.All(kinds.Options{}))
		stop()
		if err != nil {
			return err
		}
		return writeImport(cmd, *out, result)
	}
	return cmd
}

func importSafeSettingsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "safe-settings PATH --org ORG --out DIR",
		Short: "Convert a configuration of safe-settings",
		Long: `Convert a configuration of safe-settings, offline. Branch protection becomes rulesets.
PATH is a clone of the admin repository, or its settings.yml.`,
		Example: "  plumbline import safe-settings ../admin --org acme --out policy",
		Args:    cobra.ExactArgs(1),
	}
	out := outFlag(cmd)
	org := cmd.Flags().String("org", "", "the `organization` that the configuration is for")
	deployment := cmd.Flags().String("deployment-settings", "",
		"the server's `file` with restrictedRepos (default: a deployment-settings.yml in PATH)")
	_ = cmd.MarkFlagRequired("org")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := checkImport(*org, *out); err != nil {
			return err
		}
		result, err := safesettings.Import(args[0], *deployment, *org)
		if err != nil {
			return err
		}
		return writeImport(cmd, *out, result)
	}
	return cmd
}

func outFlag(cmd *cobra.Command) *string {
	out := cmd.Flags().String("out", "", "the `directory` in which to write plumbline.yml")
	_ = cmd.MarkFlagRequired("out")
	_ = cmd.MarkFlagDirname("out")
	return out
}

// checkImport refuses before the work is done what would be refused after it.
func checkImport(org, out string) error {
	switch {
	case !loginPattern.MatchString(org):
		return fmt.Errorf("%q is not an organization's login: use the name in its address on GitHub, such as acme", org)
	case out == "":
		return errors.New("--out must name a directory")
	}
	return checkNoPolicy(out)
}

func writeImport(cmd *cobra.Command, dir string, result importer.Result) error {
	path, err := createPolicy(dir, result.Policy, result.Included)
	if err != nil {
		return err
	}
	if len(result.Included) > 0 {
		path += " and " + prose.Count(len(result.Included), "included file")
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s with %s, in report mode.\n%s\nNext, see what it would change:\n\n  %s\n",
		path, prose.Count(result.Controls, "control"), importer.ListNotes(result.Notes), planHint(dir))
	if err == nil && slices.ContainsFunc(result.Notes, func(note importer.Note) bool { return note.Kind == importer.Unread }) {
		return errors.New("the policy is not complete, since some things could not be read")
	}
	return err
}
