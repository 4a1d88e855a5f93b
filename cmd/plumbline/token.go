package main

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/internal/store"
)

var tokenName = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,63}$`)

func tokenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "token",
		Short: "Create, list and revoke read-only tokens for the API",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(createTokenCommand(), listTokensCommand(), revokeTokenCommand())
	return cmd
}

// runWithStore has a command take --database, and run with that open.
func runWithStore(cmd *cobra.Command, run func(db *store.Store, args []string) error) *cobra.Command {
	load := settingFlags(cmd, "database")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		settings, err := load()
		if err != nil {
			return err
		}
		db, err := openExistingStore(cmd.Context(), settings.Database)
		if err != nil {
			return err
		}
		defer db.Close()
		return run(db, args)
	}
	return cmd
}

func createTokenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create NAME",
		Short: "Print a new token",
		Long: `Print a new read-only token for /api/v1, to send as "Authorization: Bearer TOKEN". Only its hash is stored, so it
cannot be shown again. Without --org it reads every organization, and the policy's files.`,
		Example: "  plumbline token create siem\n  plumbline token create payments-bot --org acme-payments",
		Args:    cobra.ExactArgs(1),
	}
	logins := cmd.Flags().StringSlice("org", nil, "limit the token to this `organization`; may be repeated")
	return runWithStore(cmd, func(db *store.Store, args []string) error {
		ctx, name := cmd.Context(), strings.ToLower(args[0])
		if !tokenName.MatchString(name) {
			return fmt.Errorf("%q cannot be a token's name: use at most 64 letters, digits and . _ -, with a letter or digit first", name)
		}
		// An empty variable in a script must not make a token that reads everything.
		if cmd.Flags().Changed("org") && len(*logins) == 0 || slices.Contains(*logins, "") {
			return errors.New("--org is empty: name an organization, or leave the flag out for all")
		}
		var orgs []int64
		for _, login := range *logins {
			ids, err := storedOrgs(ctx, db, []string{login})
			if err != nil {
				return err
			}
			if len(ids) > 1 {
				return fmt.Errorf("more than one organization has had the name %q, so the token could reach the wrong one", login)
			}
			orgs = append(orgs, ids...)
		}
		var secret string
		err := db.Update(ctx, func(tx *store.Tx) (err error) {
			secret, err = tx.AddToken(ctx, name, slices.Compact(slices.Sorted(slices.Values(orgs))))
			return err
		})
		if err == nil {
			_, err = fmt.Fprintln(cmd.OutOrStdout(), secret)
		}
		return err
	})
}

func listTokensCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the tokens, without their values", Args: cobra.NoArgs}
	format := formatFlag(cmd, "text", "json")
	return runWithStore(cmd, func(db *store.Store, _ []string) error {
		tokens, err := db.APITokens(cmd.Context())
		if err != nil {
			return err
		}
		type listed struct {
			Name      string    `json:"name"`
			Orgs      []string  `json:"orgs"`
			CreatedAt time.Time `json:"created_at"`
		}
		list, rows := []listed{}, [][]string{{"Name", "Orgs", "Created (UTC)"}}
		for _, token := range tokens {
			logins := []string{}
			for _, id := range token.Orgs {
				org, err := db.Org(cmd.Context(), id)
				if err != nil {
					return err
				}
				logins = append(logins, cmp.Or(org.Login, fmt.Sprint("org ", id)))
			}
			list = append(list, listed{token.Name, logins, token.CreatedAt})
			rows = append(rows, []string{token.Name, cmp.Or(strings.Join(logins, ", "), "(all)"), token.CreatedAt.Format(time.DateTime)})
		}
		switch {
		case *format == "json":
			return printJSON(cmd.OutOrStdout(), list)
		case len(list) == 0:
			cmd.PrintErrln("No tokens.")
			return nil
		}
		return printTable(cmd.OutOrStdout(), *format, rows)
	})
}

func revokeTokenCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "revoke NAME", Short: "End a token at once", Args: cobra.ExactArgs(1)}
	return runWithStore(cmd, func(db *store.Store, args []string) error {
		ctx, name, existed := cmd.Context(), strings.ToLower(args[0]), false
		err := db.Update(ctx, func(tx *store.Tx) (err error) {
			existed, err = tx.DeleteToken(ctx, name)
			return err
		})
		if err != nil {
			return err
		}
		if !existed {
			// The argument is not repeated, since it may be the token itself.
			return errors.New("there is no token of that name: `plumbline token list` has the names")
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "Revoked %s.\n", name)
		return err
	})
}
