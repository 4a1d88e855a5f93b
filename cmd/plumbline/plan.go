package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/edge/command"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/revision"
	"github.com/plumbline-app/plumbline/internal/store"
)

func planCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "plan",
		Short: "Show what differs from the policy, and change nothing",
		Long: `Read GitHub, and show the changes that would bring it in line with the policy. Nothing is written.

Exit status: 0 in line, 1 error or something could not be read, 2 drift.`,
		Example: "  plumbline plan --policy policy\n  plumbline plan --org acme --format markdown\n" +
			"  plumbline plan --repo acme/web --control ruleset/default-branch",
	}
	p := newPlanOptions(cmd)
	p.onlyShows = true
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		settings, err := p.settings()
		if err != nil {
			return err
		}
		discard, err := temporaryStoreIfMissing(&settings)
		if err != nil {
			return err
		}
		defer discard()
		engine, err := openEngine(cmd.Context(), settings, quietLogger(cmd, settings))
		if err != nil {
			return err
		}
		defer engine.Store.Close()
		prepared, _, err := p.propose(cmd.Context(), engine, settings.Policy)
		if err != nil {
			return err
		}
		defer prepared.Close()
		folded, err := prepared.Plan.Fold()
		if err != nil {
			return err
		}
		if *p.format == "json" {
			err = prepared.Plan.WriteJSON(escape.JSONWriter{To: cmd.OutOrStdout()}, "  ", folded.Outcome())
		} else {
			err = p.print(cmd.OutOrStdout(), *p.format, folded)
		}
		if err != nil {
			return err
		}
		return exitFor(folded.Status())
	}
	return cmd
}

const newDatabaseNotice = "The database is new, so this cannot know of waivers, pauses, or what Plumbline made before."

// temporaryStoreIfMissing is for a command that only reads, and so should not leave a new database behind.
func temporaryStoreIfMissing(settings *appconfig.Config) (discard func(), err error) {
	if !isMissingStore(settings.Database) {
		return func() {}, nil
	}
	dir, err := os.MkdirTemp("", "plumbline-plan-")
	settings.Database = filepath.Join(dir, "plumbline.db")
	return func() { _ = os.RemoveAll(dir) }, err
}

// planOptions is what plan and apply share: their flags, and making and showing a plan.
type planOptions struct {
	cmd           *cobra.Command
	settings      func() (appconfig.Config, error)
	format        *string
	orgs          []string
	repo, control string
	all           bool
	// caveats are printed after the plan.
	caveats []string
	// onlyShows is set for plan. Without a policy, the starter is then for the orgs of --org. It is not for apply, which
	// would put that in force, and so take a server's own organization from it.
	onlyShows bool
	// asks is set if someone is asked to approve the plan, who must then be shown every change.
	asks bool
	// describe words sets of repositories, once there is a plan.
	describe func([]plan.Place) string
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
	cmd.Flags().StringVar(&p.repo, "repo", "", "only this `repository`: ORG/REPO, or its name if there is one organization")
	cmd.Flags().StringVar(&p.control, "control", "", "only this `control`, such as ruleset/default-branch")
	cmd.Flags().BoolVar(&p.all, "all", false, "in text, leave nothing out, and name every repository that shares a change")
	p.format = formatFlag(cmd, "text", "json", "markdown")
	p.settings = settingFlags(cmd, oneShotSettings()...)
	return p
}

// request checks the flags that narrow the plan.
func (p *planOptions) request() (reconcile.PlanRequest, error) {
	request := reconcile.PlanRequest{Orgs: p.orgs, Repo: p.repo, Names: *p.format != "json", ForApply: !p.onlyShows}
	given := p.cmd.Flags().Changed
	org, name, hasOrg := strings.Cut(p.repo, "/")
	switch {
	case len(p.orgs) == 0 && given("org"):
		return request, errors.New("--org is empty: name an organization, or leave the flag out to mean all of them")
	case p.control == "" && given("control"):
		return request, errors.New("--control is empty: name a control, or leave the flag out to mean all of them")
	case given("repo") && (org == "" || hasOrg && name == "" || strings.ContainsAny(name, "/,")):
		return request, fmt.Errorf("--repo takes one repository, such as acme/web, and not %q", p.repo)
	case hasOrg && slices.ContainsFunc(p.orgs, func(other string) bool { return !strings.EqualFold(other, org) }):
		return request, fmt.Errorf("--repo is in %s, and --org names another organization: leave --org out", org)
	case hasOrg:
		request.Orgs, request.Repo = []string{org}, name
	}
	if p.control != "" {
		request.PickControl = func(controls []store.Control) (string, error) { return command.FindControl(p.control, controls) }
	}
	return request, nil
}

// propose loads the policy and plans it. replaces is set if the store has another policy in force.
func (p *planOptions) propose(ctx context.Context, engine *reconcile.Engine, location string) (
	_ *reconcile.PreparedPlan, replaces bool, err error,
) {
	request, err := p.request()
	if err != nil {
		return nil, false, err
	}
	from := policySource(engine, location)
	if p.onlyShows {
		from.StarterOrgs = request.Orgs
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
	if head.Refuses(loaded.Digest()) {
		p.cmd.PrintErrln(escape.Terminal(head.RollbackNotice()), "This uses that text.")
	}
	if loaded, err = engine.Revisions.UnlessTakenBack(ctx, head, loaded); err != nil {
		return nil, false, err
	}
	if location == "" {
		p.cmd.PrintErrf("No --policy was given, so this uses %s.\n", escape.Terminal(loaded.Source))
	}
	if head.Number == 0 {
		p.cmd.PrintErrln(newDatabaseNotice)
	}
	if head.Number != 0 && head.Digest != loaded.Digest() && loaded.Policy.Rollout != nil {
		p.cmd.PrintErrln("This policy has `rollout`. The plan shows the changes of all stages, but apply skips no stage.")
	}
	prepared, err := p.plan(ctx, engine, loaded, request)
	return prepared, head.Number != 0 && head.Digest != loaded.Digest(), err
}

// plan reads GitHub, and shows its progress meanwhile.
func (p *planOptions) plan(
	ctx context.Context, engine *reconcile.Engine, loaded revision.LoadedPolicy, request reconcile.PlanRequest,
) (*reconcile.PreparedPlan, error) {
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
	request.Progress = func(read reconcile.Progress) { progress.Store(read) }
	prepared, err := engine.Plan(ctx, loaded, request)
	if err != nil {
		return nil, err
	}
	if p.caveats, err = caveats(ctx, engine, loaded.Policy, prepared); err != nil {
		prepared.Close()
		return nil, err
	}
	p.describe = prepared.Describer()
	return prepared, nil
}

func (p *planOptions) textOptions(w io.Writer) plan.TextOptions {
	return plan.TextOptions{Color: escape.Color(wantsColor(w)), All: p.all, AnyLength: p.asks, Describe: p.describe}
}

// print shows a plan as text or as Markdown. Of a narrowed plan it says so, since the summary speaks of everything.
func (p *planOptions) print(w io.Writer, format string, shown *plan.Folded) error {
	var text string
	if format == "markdown" {
		text = shown.Markdown(0)
	} else {
		text = shown.Text(p.textOptions(w))
	}
	_, err := io.WriteString(w, text)
	for _, caveat := range p.caveats {
		p.cmd.PrintErrln(escape.Terminal(caveat))
	}
	if only := slices.DeleteFunc([]string{p.control, p.repo}, func(name string) bool { return name == "" }); len(only) > 0 {
		p.cmd.PrintErrf("This covers only %s.\n", escape.Terminal(strings.Join(only, " in ")))
	}
	return err
}
