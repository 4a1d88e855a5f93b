package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/reconcile"
)

func planCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "plan",
		Short: "Show what differs from the policy, and change nothing",
		Long: `Read GitHub, and show the changes that would bring it in line with the policy. Nothing is written.

Exit status: 0 in line, 1 error or something could not be read, 2 drift.`,
		Example: "  plumbline plan --policy policy\n  plumbline plan --org acme --format markdown",
	}
	p := newPlanOptions(cmd)
	p.triesStarter = true
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		settings, err := p.settings()
		if err != nil {
			return err
		}
		if isMissingStore(settings.Database) {
			// A plan only reads, so it should not leave a new database behind.
			dir, err := os.MkdirTemp("", "plumbline-plan-")
			if err != nil {
				return err
			}
			defer os.RemoveAll(dir)
			settings.Database = filepath.Join(dir, "plumbline.db")
		}
		engine, err := openEngine(cmd.Context(), settings, quietLogger(cmd, settings))
		if err != nil {
			return err
		}
		defer engine.Store.Close()
		prepared, _, err := p.propose(cmd.Context(), engine, settings.Policy)
		if err != nil {
			return err
		}
		if err := p.print(cmd.OutOrStdout(), *p.format, &prepared.Plan); err != nil {
			return err
		}
		return exitFor(prepared.Plan.Status())
	}
	return cmd
}

// planOptions is what plan and apply share: their flags, and making and showing a plan.
type planOptions struct {
	cmd      *cobra.Command
	settings func() (appconfig.Config, error)
	format   *string
	orgs     []string
	all      bool
	// triesStarter is set if, without a policy, the starter is for the orgs of --org. It is not for apply, which would
	// put that in force, and so take a server's own organization from it.
	triesStarter bool
}

func newPlanOptions(cmd *cobra.Command) *planOptions {
	p := &planOptions{cmd: cmd}
	cmd.Args = func(_ *cobra.Command, args []string) error {
		if len(args) > 0 {
			return fmt.Errorf("%s takes no argument such as %q: name the policy with --policy, and organizations with --org",
				cmd.Name(), args[0])
		}
		return nil
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringSliceVar(&p.orgs, "org", nil,
		"only this `organization`; may be repeated (default: every installed one in the policy)")
	cmd.Flags().BoolVar(&p.all, "all", false, "in text, name every repository that shares a change")
	p.format = formatFlag(cmd, "text", "json", "markdown")
	p.settings = settingFlags(cmd, oneShotSettings()...)
	return p
}

// propose loads the policy and plans it. replaces is set if the store has another policy in force.
func (p *planOptions) propose(ctx context.Context, engine *reconcile.Engine, location string) (
	_ *reconcile.PreparedPlan, replaces bool, err error,
) {
	if len(p.orgs) == 0 && p.cmd.Flags().Changed("org") {
		return nil, false, errors.New("--org is empty: name an organization, or leave the flag out to mean all of them")
	}
	from := policySource(engine, location)
	if p.triesStarter {
		from.StarterOrgs = p.orgs
	}
	loaded, warnings, err := from.Load(ctx)
	if err != nil {
		return nil, false, err
	}
	for _, warning := range warnings {
		p.cmd.PrintErrln(escape.Terminal(warning.String()))
	}
	head, err := engine.Store.Head(ctx)
	if err != nil {
		return nil, false, err
	}
	if location == "" {
		p.cmd.PrintErrf("No --policy was given, so this uses %s.\n", escape.Terminal(loaded.Source))
	}
	if head.Number == 0 {
		p.cmd.PrintErrln("The database is new, so this cannot know of waivers, pauses, or what Plumbline made before.")
	}

	var progress atomic.Value
	progress.Store(reconcile.Progress{})
	stop := showProgress(p.cmd.ErrOrStderr(), func() string {
		read, _ := progress.Load().(reconcile.Progress)
		if read.Orgs == 0 {
			return "Reading GitHub"
		}
		return fmt.Sprintf("Reading: %s so far, %s of %s done",
			prose.Count(read.ReposDone, "repository"), prose.Number(read.OrgsDone), prose.Count(read.Orgs, "organization"))
	})
	defer stop()
	prepared, err := engine.Plan(ctx, loaded, p.orgs, func(read reconcile.Progress) { progress.Store(read) })
	if err == nil && len(prepared.Orgs)+len(prepared.Plan.Findings) == 0 {
		err = errors.New("no organization was checked: none that Plumbline can reach matches the policy's `orgs`")
	}
	return prepared, head.Number != 0 && head.Digest != loaded.Digest(), err
}

func (p *planOptions) textOptions(w io.Writer) plan.TextOptions {
	return plan.TextOptions{Color: escape.Color(wantsColor(w)), All: p.all}
}

func (p *planOptions) print(w io.Writer, format string, shown *plan.Plan) (err error) {
	switch format {
	case "json":
		err = printJSON(w, shown.Document())
	case "markdown":
		_, err = io.WriteString(w, shown.Markdown(0))
	default:
		_, err = io.WriteString(w, shown.Text(p.textOptions(w)))
	}
	return err
}
