package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/plumbline-app/plumbline/internal/base/prose"
	"github.com/plumbline-app/plumbline/internal/base/query"
	"github.com/plumbline-app/plumbline/internal/store"
)

// batchSize entries go into one transaction, which other writes then wait for. Large ones go in fewer at a time.
const (
	batchSize  = 200
	batchBytes = 4 << 20
)

// Imported counts the entries of an export.
type Imported struct {
	Added, Known int
	// Journal counts the entries that are not GitHub's, but came from a journal of Plumbline's.
	Journal int
	// Foreign counts, by owner, the entries that belong to another org or to an enterprise.
	Foreign map[string]int
}

// Import archives one of GitHub's exports: JSON or CSV, gzipped or not. It raises no alert.
// What it has added stays after an error, and a second import adds nothing twice.
func Import(ctx context.Context, db *store.Store, name string, export io.Reader) (Imported, error) {
	imported := Imported{Foreign: map[string]int{}}
	org, err := importTarget(ctx, db, name)
	if err != nil {
		return imported, err
	}
	var batch []store.AuditEntry
	var size int
	flush := func() error {
		var added []store.AuditEntry
		err := db.Update(ctx, func(tx *store.Tx) (err error) {
			added, err = tx.AddAuditEntries(ctx, org.ID, batch)
			return err
		})
		if err == nil {
			imported.Added, imported.Known, batch = imported.Added+len(added), imported.Known+len(batch)-len(added), nil
			size = 0
		}
		return err
	}
	seen := twins{}
	err = readExport(export, func(doc []byte) error {
		entry, f, err := parse(doc)
		switch other := otherOwner(f, org); {
		case err != nil || ctx.Err() != nil:
			return cmp.Or(err, ctx.Err())
		case entry.Action == "":
			return errors.New("it lacks `action`: is this an export of the audit log?")
		case f.Timestamp == "" && f.CreatedAt == "":
			return errors.New("it lacks a time in `@timestamp` or `created_at`: is this an export of the audit log?")
		case entry.Created.IsZero():
			return fmt.Errorf("%.40q is not a time in milliseconds since 1970: "+
				"if a spreadsheet has changed it, import the file as GitHub gave it", cmp.Or(f.Timestamp, f.CreatedAt))
		case strings.HasPrefix(entry.Action, journalCategory+"."):
			// `plumbline audit` prints these beside GitHub's. Archived, each would be found twice.
			imported.Journal++
			return nil
		case other != "":
			imported.Foreign[prose.Cut(other, longestOwner)]++
			if len(imported.Foreign) > mostOwners {
				return errManyOwners
			}
			return nil
		}
		seen.number(&entry)
		if len(seen) > mostWithoutID {
			return errManyWithoutID
		}
		batch, size = append(batch, entry), size+len(entry.Doc)
		if len(batch) == batchSize || size > batchBytes {
			return flush()
		}
		return nil
	})
	if failure := flush(); err == nil {
		err = failure
	}
	return imported, err
}

// otherOwner names whose an entry is, unless it is the org's, whose owners will see it. The id outlasts a rename.
func otherOwner(f fields, org store.Org) string {
	switch {
	case f.OrgID.has(strconv.FormatInt(org.ID, 10)) || f.Org.has(org.Login) || f.Org.has(org.Name):
		return ""
	case len(f.Org) > 0:
		return string(f.Org[0])
	case len(f.OrgID) > 0 && org.ID > 0:
		return "the org with the id " + string(f.OrgID[0])
	case len(f.OrgID) == 0 && f.Enterprise != "":
		return "the enterprise " + string(f.Enterprise)
	}
	return ""
}

// importTarget returns the org of that name, or a stand-in if Plumbline has not seen it yet.
func importTarget(ctx context.Context, db *store.Store, name string) (store.Org, error) {
	known, err := db.Orgs(ctx)
	if err != nil {
		return store.Org{}, err
	}
	// A name in the policy stays with its org, whoever has that login now.
	i := slices.IndexFunc(known, func(org store.Org) bool { return strings.EqualFold(org.Name, name) })
	if i < 0 {
		i = slices.IndexFunc(known, func(org store.Org) bool { return strings.EqualFold(org.Login, name) })
	}
	if i < 0 {
		return store.Org{ID: store.UnseenOrg(name), Account: store.Account{Login: name}}, nil
	}
	for more := true; more && err == nil; {
		more, err = claim(ctx, db, known[i].ID, name)
	}
	return known[i], err
}

// claim gives an org a batch of the entries that were imported before it was seen, and reports whether it found any.
func claim(ctx context.Context, db *store.Store, org int64, name string) (found bool, err error) {
	unseen := store.UnseenOrg(name)
	scan := store.AuditScans(query.Query{}, store.OrgSet{IDs: []int64{unseen}})[0]
	rows, err := db.AuditRows(ctx, scan, store.Position{}, batchSize)
	if len(rows) == 0 || err != nil {
		return false, err
	}
	entries := make([]store.AuditEntry, len(rows))
	for i, row := range rows {
		if entries[i], _, err = parse([]byte(row.Doc)); err != nil {
			return false, fmt.Errorf("an imported entry: %w", err)
		}
		entries[i].Occurrence = row.Occurrence()
	}
	slices.SortStableFunc(entries, func(a, b store.AuditEntry) int { return a.Occurrence - b.Occurrence })
	return true, db.Update(ctx, func(tx *store.Tx) error {
		_, err := tx.AddAuditEntries(ctx, org, entries)
		return errors.Join(err, tx.RemoveAuditEntries(ctx, unseen, rows))
	})
}
