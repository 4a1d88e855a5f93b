package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/plumbline-app/plumbline/internal/store"
)

// verifyJournals checks the hash chain of some orgs' journals, or of all, and that each of heads is in one of them.
func verifyJournals(cmd *cobra.Command, db *store.Store, names, heads []string, format string) error {
	ctx := cmd.Context()
	orgs, err := journaledOrgs(ctx, db, names)
	if err != nil {
		return err
	}
	type journal struct {
		Org string `json:"org"`
		store.Chain
	}
	journals, rows := []journal{}, [][]string{{"Org", "Entries", "Result", "Head"}}
	var faults []error
	for _, org := range orgs {
		chain, err := db.CheckChain(ctx, org.ID, func(hash string) {
			heads = slices.DeleteFunc(heads, func(head string) bool { return strings.EqualFold(head, hash) })
		})
		if err != nil {
			return err
		}
		name, result := org.Login, "intact"
		for _, fault := range chain.Faults {
			faults, result = append(faults, fmt.Errorf("in the journal of %s, %s", name, fault)), "altered"
		}
		journals = append(journals, journal{name, chain})
		rows = append(rows, []string{name, fmt.Sprint(chain.Entries), result, chain.Head})
	}
	if len(names) == 0 {
		chain, err := db.CheckChain(ctx, store.App, func(string) {})
		for _, fault := range chain.Faults {
			faults = append(faults, fmt.Errorf("in the journal of the policy and the installations, %s", fault))
		}
		faults = append(faults, err)
	}
	for _, head := range heads {
		faults = append(faults, fmt.Errorf("no entry has the hash %q: "+
			"the journal was rewritten or cut short since, or that is another journal's", head))
	}
	if format == "json" {
		err = printJSON(cmd.OutOrStdout(), journals)
	} else {
		err = printTable(cmd.OutOrStdout(), format, rows)
	}
	return errors.Join(append(faults, err)...)
}
