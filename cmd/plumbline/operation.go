package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os/user"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/internal/base/escape"
	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/edge/command"
	"github.com/plumbline-app/plumbline/internal/kinds"
	"github.com/plumbline-app/plumbline/internal/reconcile"
	"github.com/plumbline-app/plumbline/internal/reconcile/waiver"
	"github.com/plumbline-app/plumbline/internal/store"
)

// operation is a command that acts as the operator on the server's database, in some of its orgs.
type operation struct {
	cmd    *cobra.Command
	engine *reconcile.Engine
	orgs   []store.Org
}

// requirement says what an operation needs.
type requirement int

const (
	// storeOnly works in any number of orgs, without credentials and without waiting for a server.
	storeOnly requirement = iota
	// oneOrg works in one org, and on GitHub.
	oneOrg
)

// operatorCommand gives a command its --org and settings, and runs it.
func operatorCommand(
	cmd *cobra.Command, needs requirement, run func(ctx context.Context, o operation, args []string) error,
) *cobra.Command {
	usage, settings := "only this `organization`; may be repeated (default: every managed one)", []string{"database"}
	if needs == oneOrg {
		usage = "the `organization`; needed if several are managed"
		settings = slices.DeleteFunc(oneShotSettings(), func(s string) bool { return s == "policy" })
	}
	names, load := cmd.Flags().StringSlice("org", nil, usage), settingFlags(cmd, settings...)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx, o := cmd.Context(), operation{cmd: cmd}
		config, err := load()
		if err != nil {
			return err
		}
		db, err := openExistingStore(ctx, config.Database)
		if err != nil {
			return err
		}
		defer db.Close()
		if o.orgs, err = managedOrgs(ctx, db, *names, cmd.Flags().Changed("org")); err != nil {
			return err
		}
		switch {
		case needs == storeOnly:
			o.engine, err = reconcile.New(ctx, reconcile.Config{Store: db, Kinds: kinds.All(kinds.Options{})})
		case len(o.orgs) > 1:
			err = errors.New("name one organization with --org")
		default:
			o.engine, err = openEngine(ctx, config, quietLogger(cmd, config))
			if err == nil {
				defer o.engine.Store.Close()
			}
		}
		if err != nil {
			return err
		}
		return run(ctx, o, args)
	}
	return cmd
}

func managedOrgs(ctx context.Context, db *store.Store, names []string, narrowed bool) ([]store.Org, error) {
	ids, err := storedOrgs(ctx, db, names)
	if err != nil {
		return nil, err
	}
	orgs, err := db.Orgs(ctx)
	orgs = slices.DeleteFunc(orgs, func(o store.Org) bool { return narrowed && !slices.Contains(ids, o.ID) })
	if i := slices.IndexFunc(orgs, func(o store.Org) bool { return o.Name == "" }); i >= 0 && narrowed {
		return nil, fmt.Errorf("the policy in force does not manage %s", orgs[i].Login)
	}
	orgs = slices.DeleteFunc(orgs, func(o store.Org) bool { return o.Name == "" })
	if len(orgs) == 0 && err == nil {
		err = errors.New("there is no managed organization to act on: check --org, and that --database is the server's")
	}
	return orgs, err
}

func (o operation) exceptions(tx *store.Tx, org store.Org) waiver.Editor {
	return o.engine.Waivers.Edit(tx, org.ID, store.Person{Login: operator()}, store.Issue{})
}

// each makes a decision in every org, or in none, and prints what it says of each.
func (o operation) each(ctx context.Context, decide func(waiver.Editor) (string, error)) error {
	lines := make([]string, len(o.orgs))
	err := o.engine.Store.Update(ctx, func(tx *store.Tx) error {
		for i, org := range o.orgs {
			said, err := decide(o.exceptions(tx, org))
			if err != nil {
				return fmt.Errorf("%s: %w", org.Login, err)
			}
			lines[i] = escape.Terminal(org.Login + ": " + said)
		}
		return nil
	})
	if err == nil {
		_, err = fmt.Fprintln(o.cmd.OutOrStdout(), strings.Join(lines, "\n"))
	}
	return err
}

// inOrg calls act under the org's lock, does the work that follows, and prints how a control then stands.
func (o operation) inOrg(ctx context.Context, act func(context.Context, reconcile.Env) (plan.Place, error)) error {
	var place plan.Place
	err := o.engine.RunInline(ctx, o.orgs[0].ID, func(ctx context.Context, env reconcile.Env) (err error) {
		place, err = act(ctx, env)
		return err
	})
	if err != nil {
		return err
	}
	current, err := o.engine.Store.CurrentStatus(ctx, o.orgs[0].ID)
	for _, f := range current.Findings {
		if f.Control == place.Control && f.Status != plan.OK && (f.RepoID == 0 || f.RepoID == place.RepoID) {
			fmt.Fprintln(o.cmd.OutOrStdout(), escape.Terminal(fmt.Sprintf("%s %s is %s. %s", f.Target(), f.Control, f.Status, f.Message)))
		}
	}
	return err
}

func endOf(x store.Exception) string { return x.End.UTC().Format(time.DateTime) + " UTC" }

// parseID reads an id such as W12.
func parseID(letter, text string) (int64, error) {
	id := command.ParseID(letter, text)
	if id == 0 {
		return 0, fmt.Errorf("%q is not an id such as %s12", text, letter)
	}
	return id, nil
}

// operator names, for the journal, whoever runs this process.
func operator() string {
	var name string
	if account, err := user.Current(); err == nil {
		name = account.Username
	}
	return cmp.Or(name, "someone") + store.OnCommandLine
}
