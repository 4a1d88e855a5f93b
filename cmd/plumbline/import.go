package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control/importer"
	"github.com/plumbline-app/plumbline/internal/edge/importer/formats"
	"github.com/plumbline-app/plumbline/internal/edge/importer/peribolos"
	"github.com/plumbline-app/plumbline/internal/edge/importer/safesettings"
	"github.com/plumbline-app/plumbline/internal/kinds"
)

func importCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import",
		Short: "Write a policy from a live organization, or from another tool's files",
		Long:  "Write DIR/plumbline.yml in report mode, and list what was not carried over.\nAn existing policy is never overwritten.",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(importOrgCommand(), importSafeSettingsCommand(), importProbotCommand(), importPeribolosCommand())
	return cmd
}

func importOrgCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "org ORG... --out DIR",
		Short: "Write the policy that organizations already meet",
		Long: `Read an organization's rulesets and settings, and write them as a policy. Nothing is changed on GitHub.
With several organizations, their differences are written as overrides.

Exit status: 0 written, 1 error. If only some things could not be read, the rest is written, and the status is 1.`,
		Example: "  plumbline import org acme acme-eu --out policy",
		Args:    cobra.MinimumNArgs(1),
	}
	out := outFlag(cmd)
	load := settingFlags(cmd, "github-url", "app-id", "private-key-file", "credentials-file",
		"reads-per-minute", "concurrency", "graphql", "log-level", "log-format")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		settings, err := load()
		if err = errors.Join(checkImport(*out, args...), err); err != nil {
			return err
		}
		app, token, err := connect(settings, quietLogger(cmd, settings))
		if err != nil {
			return err
		}
		var jobs []*importer.Org
		for _, login := range args {
			job := &importer.Org{Client: token, Login: login, Parallel: settings.GitHub.Concurrency}
			if app != nil {
				if job.Client, job.OnlySome, err = installationOn(cmd.Context(), app, login); err != nil {
					return err
				}
			}
			jobs = append(jobs, job)
		}
		for _, job := range jobs {
			stop := showProgress(cmd.ErrOrStderr(), job.Status)
			err := job.Run(cmd.Context(), kinds.All(kinds.Options{}))
			stop()
			if err != nil {
				return err
			}
		}
		result, err := importer.Join(jobs...)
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
	deployment := cmd.Flags().String("deployment-settings", "",
		"the server's `file` with restrictedRepos (default: a deployment-settings.yml in PATH)")
	return importFromFiles(cmd, func(path, org string) (importer.Result, error) {
		return safesettings.Import(path, *deployment, org)
	})
}

func importProbotCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "probot PATH --org ORG --repo REPO --out DIR",
		Short: "Convert one repository's file for Probot Settings",
		Long: `Convert one repository's file for Probot Settings, offline. Branch protection becomes rulesets.
PATH is a clone of the repository, or its .github/settings.yml.`,
		Example: "  plumbline import probot ../web --org acme --repo web --out policy",
		Args:    cobra.ExactArgs(1),
	}
	repo := cmd.Flags().String("repo", "", "the `repository` that the file is for")
	base := cmd.Flags().String("extends", "", "a copy of the `file` that _extends names")
	_ = cmd.MarkFlagRequired("repo")
	return importFromFiles(cmd, func(path, org string) (importer.Result, error) {
		return safesettings.ImportProbot(path, *base, org, *repo)
	})
}

func importPeribolosCommand() *cobra.Command {
	return importFromFiles(&cobra.Command{
		Use:   "peribolos PATH --org ORG --out DIR",
		Short: "Convert a configuration of peribolos",
		Long: `Convert an organization's members, teams and repositories from peribolos, offline.
PATH is the file, or a directory that has peribolos.yaml or org.yaml.`,
		Example: "  plumbline import peribolos peribolos.yaml --org acme --out policy",
		Args:    cobra.ExactArgs(1),
	}, peribolos.Import)
}

// importFromFiles gives a command the flags and the steps that all offline imports have.
func importFromFiles(cmd *cobra.Command, convert func(path, org string) (importer.Result, error)) *cobra.Command {
	out := outFlag(cmd)
	org := cmd.Flags().String("org", "", "the `organization` that the configuration is for")
	_ = cmd.MarkFlagRequired("org")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := checkImport(*out, *org); err != nil {
			return err
		}
		result, err := convert(args[0], *org)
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
func checkImport(out string, orgs ...string) error {
	for i, org := range orgs {
		if !loginPattern.MatchString(org) {
			// It may be the path of another tool's file.
			return cmp.Or(formats.Expect(org),
				fmt.Errorf("%q is not an organization's login: use the name in its address on GitHub, such as acme", org))
		}
		if slices.ContainsFunc(orgs[:i], func(other string) bool { return strings.EqualFold(org, other) }) {
			return fmt.Errorf("the organization %s is given twice", org)
		}
	}
	if out == "" {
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
