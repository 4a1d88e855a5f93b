package store

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/control"
)

func idsFrom(first int64, count int) (ids []int64) {
	for i := range count {
		ids = append(ids, first+int64(i))
	}
	return ids
}

func listChange(id string, before, after []int64) plan.Change {
	body := func(ids []int64) json.RawMessage {
		return fmt.Appendf(nil, `{"conditions":{"ids":%s},"large":9007199254740993}`, control.JSON(ids))
	}
	return plan.Change{
		Place: plan.Place{Control: id}, Action: plan.Update, Before: body(before), After: body(after),
		Diff: []plan.Difference{{Path: "ids", Before: before, After: after}},
	}
}

// journalChange returns the size of the change's entry.
func journalChange(t *testing.T, s *Store, change plan.Change) (size int) {
	t.Helper()
	digest := change.Digest()
	write(t, s, func(tx *Tx) error {
		seq, err := tx.Append(t.Context(), acme, Entry{Type: Intent, Place: change.Place, Change: &change})
		if err == nil {
			size, err = first(t.Context(), tx.Queries, oneColumn[int], `SELECT LENGTH(doc) FROM journal WHERE seq = $1`, seq)
		}
		return err
	})
	if change.Digest() != digest {
		t.Error("journaling has changed the planned change")
	}
	return size
}

func TestOneMoreIDCostsTheSameInAnyList(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		for _, count := range []int{50, 5000, 50000} {
			id, ids := fmt.Sprint("ruleset/", count), idsFrom(900_000_000, count+1)
			journalChange(t, s, listChange(id, nil, ids[:count]))
			if size := journalChange(t, s, listChange(id, ids[:count], ids)); size > 600 {
				t.Errorf("one more than %d ids takes %d bytes", count, size)
			}
		}
	})
}

func TestJournaledListsComeBackWhole(t *testing.T) {
	onBoth(t, func(t *testing.T, s *Store, _ string) {
		ctx, ids := t.Context(), idsFrom(100, 60)
		var changes []plan.Change
		for _, step := range [][2][]int64{
			{ids[:30], ids[:31]},
			{ids[:31], ids[:32]},
			{ids[3:35], ids[:33]}, // someone else has edited it
			{ids[:33], ids[:2]},
			{ids[:2], ids[1:40]},
			{ids[1:40], idsFrom(500, 30)},
			{idsFrom(500, 30), append(idsFrom(500, 30), 500)},
			{idsFrom(500, 30), idsFrom(501, 30)},
		} {
			for _, id := range []string{"ruleset/a", "ruleset/b"} {
				changes = append(changes, listChange(id, step[0], step[1]))
				journalChange(t, s, changes[len(changes)-1])
			}
		}
		restore := func(f Filter) ([]Write, error) {
			f.Orgs = []int64{acme}
			writes, err := s.Writes(ctx, f)
			succeed(t, err)
			return writes, s.RestoreLists(ctx, writes)
		}
		together, err := restore(Filter{})
		succeed(t, err)
		slices.Reverse(together)
		for i, want := range changes {
			alone, err := restore(Filter{Seq: int64(i + 1)})
			succeed(t, err)
			for _, got := range []*plan.Change{alone[0].Change, together[i].Change} {
				if string(got.Before) != string(want.Before) || string(got.After) != string(want.After) {
					t.Errorf("entry %d: want %s to %s, got %s to %s", i+1, want.Before, want.After, got.Before, got.After)
				}
			}
		}
		if got, want := together[2].Change.Diff[0].String(), `ids: ["(31 unchanged)"] → [131, "(31 unchanged)"]`; got != want {
			t.Errorf("want %s, got %s", want, got)
		}
		if chain, err := s.CheckChain(ctx, acme, func(string) {}); err != nil || len(chain.Faults) > 0 {
			t.Errorf("the chain has %v, %v", chain.Faults, err)
		}

		write(t, s, func(tx *Tx) error { return tx.exec(ctx, `DELETE FROM journal WHERE seq = 3`) })
		if _, err := restore(Filter{Seq: 5}); err == nil || !strings.Contains(err.Error(), "entry 3, which is missing") {
			t.Errorf("want the missing entry named, got %v", err)
		}
	})
}
