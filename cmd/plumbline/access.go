package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/appconfig"
	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/control"
	"github.com/plumbline-app/plumbline/internal/edge/access"
	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/internal/reconcile/inventory"
)

// accessOptions is one run of the access command.
type accessOptions struct {
	cmd              *cobra.Command
	query            access.Query
	orgs, properties []string
	at               time.Time
	answer           access.Answer
}

func accessCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "access",
		Short: "List who can do what in each repository, and through what",
		Long: `List each person's highest role in each repository, and its sources: owner, base, direct, team:SLUG or role:NAME.
It reads GitHub. With --at it reads the journal, for the repositories that an access entry of the policy covered then.

Exit status: 0 answered, 1 error. If only a part is unknown, the rest is listed, and the status is 1.`,
		Example: "  plumbline access --property tier=production --role admin\n  plumbline access --repo acme/web --at 2026-03-31",
		Args:    cobra.NoArgs,
	}
	o, flags := &accessOptions{cmd: cmd}, cmd.Flags()
	flags.SortFlags = false
	flags.StringSliceVar(&o.orgs, "org", nil, "only this `organization`; may be repeated")
	flags.StringSliceVar(&o.query.Repos, "repo", nil, "only this `repository`, as NAME or ORG/NAME; may be repeated")
	flags.StringSliceVar(&o.query.Users, "user", nil, "only this `login`; may be repeated")
	flags.StringVar(&o.query.Role, "role", "", "only this `role` and higher ones")
	flags.StringArrayVar(&o.properties, "property", nil, "only repositories with this property, as `NAME=VALUE`; may be repeated")
	flags.BoolVar(&o.query.Outside, "outside", false, "only outside collaborators")
	flags.Var(timeFlag{at: &o.at, endOfDay: true}, "at", "as it was at this time or age, or at the end of this date (UTC)")
	format := formatFlag(cmd, "text", "csv", "json")
	load := settingFlags(cmd, "database", "github-url", "app-id", "private-key-file", "credentials-file",
		"reads-per-minute", "concurrency", "log-level", "log-format")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		settings, err := load()
		if err = errors.Join(o.check(), err); err != nil {
			return err
		}
		if flags.Changed("at") {
			err = o.askJournal(cmd.Context(), settings)
		} else {
			err = o.askGitHub(cmd.Context(), settings)
		}
		if err != nil {
			return err
		}
		return o.print(*format)
	}
	return cmd
}

// check refuses an empty filter, which would otherwise widen the answer, and reads the properties into the query.
func (o *accessOptions) check() error {
	for _, name := range []string{"org", "repo", "user", "role"} {
		if flag := o.cmd.Flag(name); flag.Changed && strings.Trim(flag.Value.String(), `[]", `) == "" {
			return fmt.Errorf("--%s is empty: give it a value, or leave it out", name)
		}
	}
	o.query.Properties = map[string][]string{}
	for _, property := range o.properties {
		name, value, _ := strings.Cut(property, "=")
		if name == "" || value == "" {
			return fmt.Errorf("--property %q: write NAME=VALUE, such as tier=production", property)
		}
		o.query.Properties[strings.ToLower(name)] = append(o.query.Properties[strings.ToLower(name)], value)
	}
	return nil
}

func (o *accessOptions) askGitHub(ctx context.Context, settings appconfig.Config) (err error) {
	in := &inventory.Installations{Log: quietLogger(o.cmd, settings)}
	if in.App, in.Token, err = connect(settings, in.Log); err != nil {
		return err
	}
	orgs, err := in.Reachable(ctx, o.orgs)
	if err != nil {
		return err
	}
	defer showProgress(o.cmd.ErrOrStderr(), func() string { return "Reading GitHub" })()
	waiting := func(until time.Time) { in.Log.Warn().Time("until", until).Msg("waiting for GitHub's rate limit") }
	for _, org := range orgs {
		var answer access.Answer
		began := time.Now()
		err := github.WaitOutRateLimits(ctx, waiting, func() (err error) {
			answer, err = o.query.Now(ctx, in, org, settings.GitHub.Concurrency, began)
			return err
		})
		o.answer.Add(org, answer, err)
	}
	if unseen := o.query.Unseen(o.answer.Repos); len(unseen) > 0 && o.answer.Unknown == nil {
		o.answer.Unknown = []string{"GitHub shows no repository called " + prose.List(unseen, len(unseen)) + "."}
	}
	return ctx.Err()
}

func (o *accessOptions) askJournal(ctx context.Context, settings appconfig.Config) error {
	// The end of today is still to come, and stands for now.
	now := time.Now()
	if o.at.After(now) && !o.at.Equal(now.UTC().Truncate(24*time.Hour).AddDate(0, 0, 1)) {
		return errors.New("--at is in the future")
	}
	if o.at.After(now) {
		o.at = now
	}
	db, err := openExistingStore(ctx, settings.Database)
	if err != nil {
		return err
	}
	defer db.Close()
	orgs, err := journaledOrgs(ctx, db, o.orgs)
	if err != nil {
		return err
	}
	index := control.NewIndex(kinds.All(kinds.Options{}))
	for _, org := range orgs {
		answer, err := o.query.At(ctx, db.Queries, index, org, o.at)
		if err == nil && len(answer.Repos) == 0 && len(o.orgs) > 0 && len(o.query.Repos) == 0 {
			err = errors.New("access at that time is unknown, because no access entry covered any repository")
		}
		o.answer.Add(org, answer, err)
	}
	const uncovered = "Access to %s at %s is unknown, because no access entry covered it."
	switch unseen := o.query.Unseen(o.answer.Repos); {
	case len(unseen) > 0:
		o.answer.Unknown = append(o.answer.Unknown, fmt.Sprintf(uncovered, prose.List(unseen, len(unseen)), prose.Time(o.at)))
	case len(o.answer.Repos) == 0 && o.answer.Unknown == nil:
		o.answer.Unknown = []string{fmt.Sprintf(uncovered, "any repository", prose.Time(o.at))}
	case len(o.query.Repos) == 0 && len(o.answer.Repos) > 0:
		o.cmd.PrintErrf("Access entries covered %s at %s. Access to any other is unknown.\n",
			prose.Count(len(o.answer.Repos), "repository"), prose.Time(o.at))
	}
	return nil
}

func (o *accessOptions) print(format string) (err error) {
	rows, out := o.answer.Rows, o.cmd.OutOrStdout()
	if len(o.properties) > 0 && o.answer.Picked == 0 && o.answer.Unknown == nil {
		// A misspelt property must not read as proof that nobody has access.
		o.cmd.PrintErrln(escape.Terminal("No repository matches " + strings.Join(o.properties, " and ") + ". Check the spelling."))
	}
	switch {
	case format == "json":
		err = printJSON(out, append([]access.Row{}, rows...))
	case format == "text" && len(rows) == 0 && o.answer.Unknown == nil && o.answer.Picked > 0:
		_, err = fmt.Fprintln(out, "Nobody has such access.")
	case format == "csv" || len(rows) > 0:
		table := [][]string{{"org", "repo", "login", "role", "via", "outside"}}
		for _, row := range rows {
			via := strings.Join(row.Via, ", ")
			table = append(table, []string{row.Org, row.Repo, row.Login, row.Role, via, strconv.FormatBool(row.Outside)})
		}
		err = printTable(out, format, table)
	}
	for _, unknown := range o.answer.Unknown {
		o.cmd.PrintErrln(escape.Terminal(unknown))
	}
	if err == nil && o.answer.Unknown != nil {
		return errors.New("the answer is not complete")
	}
	return err
}
