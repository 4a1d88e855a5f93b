package store

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/plan"
)

// A control that lists repositories by id sends the whole list for each new one. So that the journal does not grow by the
// size of the org each time, it has such a list as an edit of the one that the control sent last.

// listEdit stands in a journaled request body in place of a list of ids.
type listEdit struct {
	// Base is the number of an earlier intent. The edit applies to the list at the same path in its After.
	Base    int64   `json:"edit_of_entry"`
	Added   []int64 `json:"added,omitempty"`
	Removed []int64 `json:"removed,omitempty"`
	Length  int     `json:"length"`
}

// sentLists has the lists of ids that a control sent last, by path. Without it the next list is journaled whole.
type sentLists struct {
	Perishable
	Lists map[string]sentList `json:"lists"`
}

type sentList struct {
	Seq int64   `json:"seq"`
	IDs []int64 `json:"ids"`
}

const sentListsLife = 400 * day

// shorten returns a change as the entry with a number journals it.
func (tx *Tx) shorten(ctx context.Context, org, seq int64, change plan.Change) (*plan.Change, error) {
	change.Diff = plan.Abridge(change.Diff)
	before, after := longLists(change.Before), longLists(change.After)
	if len(before)+len(after) == 0 {
		return &change, nil
	}
	note := Note[sentLists]("sent_lists/" + change.Control)
	sent, err := note.Get(ctx, tx.Queries, org)
	if err != nil {
		return nil, err
	}
	change.Before, change.After = sent.shorten(change.Before, before), sent.shorten(change.After, after)
	next := sentLists{Perishable{time.Now().Add(sentListsLife)}, map[string]sentList{}}
	maps.Copy(next.Lists, sent.Lists)
	for path, ids := range after {
		next.Lists[path] = sentList{seq, ids}
	}
	return &change, note.Put(ctx, tx, org, next)
}

// shorten replaces each of a body's lists by an edit, where that is shorter.
func (s sentLists) shorten(body json.RawMessage, lists map[string][]int64) json.RawMessage {
	return replaceValues(body, "", func(path string, _ json.RawMessage) json.RawMessage {
		ids, base := lists[path], s.Lists[path]
		if ids == nil || base.Seq == 0 {
			return nil
		}
		edit := listEdit{Base: base.Seq, Added: lacking(base.IDs, ids), Removed: lacking(ids, base.IDs), Length: len(ids)}
		if len(edit.Added)+len(edit.Removed) >= len(ids) {
			return nil
		}
		encoded, _ := json.Marshal(edit) // it has only numbers
		return encoded
	})
}

// lacking returns those of the ids that a sorted list lacks.
func lacking(sorted, ids []int64) []int64 {
	return slices.DeleteFunc(slices.Clone(ids), func(id int64) bool {
		_, found := slices.BinarySearch(sorted, id)
		return found
	})
}

// longLists returns a body's long lists of ids by path, sorted: their order means nothing to GitHub.
func longLists(body json.RawMessage) map[string][]int64 {
	lists := map[string][]int64{}
	if bytes.Count(body, []byte(",")) < plan.LongList {
		return lists
	}
	replaceValues(body, "", func(path string, value json.RawMessage) json.RawMessage {
		var ids []int64
		if json.Unmarshal(value, &ids) == nil && len(ids) > plan.LongList {
			lists[path] = slices.Sorted(slices.Values(ids))
		}
		return nil
	})
	// An edit cannot say that a number comes twice.
	maps.DeleteFunc(lists, func(_ string, ids []int64) bool { return len(slices.Compact(slices.Clone(ids))) < len(ids) })
	return lists
}

// replaceValues offers each value of a JSON object, at any depth, to replace with its path. That returns nil to keep it.
func replaceValues(value json.RawMessage, path string, replace func(string, json.RawMessage) json.RawMessage) json.RawMessage {
	if replacement := replace(path, value); replacement != nil {
		return replacement
	}
	var fields map[string]json.RawMessage
	if json.Unmarshal(value, &fields) != nil {
		return value
	}
	changed := false
	for key, old := range fields {
		fields[key] = replaceValues(old, path+"/"+key, replace)
		changed = changed || !bytes.Equal(fields[key], old)
	}
	if !changed {
		return value
	}
	encoded, _ := json.Marshal(fields) // each field is valid JSON
	return encoded
}

func asEdit(value json.RawMessage) (edit listEdit, is bool) {
	err := json.Unmarshal(value, &edit)
	return edit, err == nil && edit.Base != 0
}

// RestoreLists puts the whole lists of ids back into the request bodies of some writes, which come the newest first.
func (q Queries) RestoreLists(ctx context.Context, writes []Write) error {
	r := listRestorer{q: q, restored: map[listKey][]int64{}}
	for i, w := range slices.Backward(writes) {
		change := *w.Change
		var err error
		for _, body := range []*json.RawMessage{&change.Before, &change.After} {
			*body = replaceValues(*body, "", func(path string, value json.RawMessage) json.RawMessage {
				edit, is := asEdit(value)
				if !is || err != nil {
					return nil
				}
				var ids []int64
				ids, err = r.restore(ctx, listKey{w.OrgID, w.Seq, path}, edit)
				if body == &change.After {
					r.restored[listKey{w.OrgID, w.Seq, path}] = ids
				}
				encoded, _ := json.Marshal(ids) // it has only numbers
				return encoded
			})
		}
		if err != nil {
			return fmt.Errorf("read the list of ids in %s: %w", w.ID, err)
		}
		writes[i].Change = &change
	}
	return nil
}

// listKey names a list in an entry.
type listKey struct {
	org, seq int64
	path     string
}

type listRestorer struct {
	q Queries
	// restored has lists that were sent, so that no chain of edits is followed twice.
	restored map[listKey][]int64
}

// restore follows an edit back to a whole list, and makes each edit on the way, the oldest first.
func (r listRestorer) restore(ctx context.Context, at listKey, edit listEdit) ([]int64, error) {
	edits := []listEdit{edit}
	var whole []int64
	for whole == nil {
		base := edits[len(edits)-1].Base
		if base >= at.seq {
			return nil, brokenAt(at.seq)
		}
		at.seq = base
		whole = r.restored[at]
		if whole != nil {
			break
		}
		value, err := r.sentValue(ctx, at)
		if err != nil {
			return nil, err
		}
		if earlier, is := asEdit(value); is {
			edits = append(edits, earlier)
		} else if json.Unmarshal(value, &whole) != nil || whole == nil {
			return nil, brokenAt(at.seq)
		}
	}
	ids := make(map[int64]bool, len(whole))
	for _, edit := range slices.Backward(append(edits, listEdit{Added: whole, Length: len(whole)})) {
		for _, id := range edit.Removed {
			delete(ids, id)
		}
		for _, id := range edit.Added {
			ids[id] = true
		}
		if len(ids) != edit.Length {
			return nil, brokenAt(edit.Base)
		}
	}
	return slices.Sorted(maps.Keys(ids)), nil
}

// sentValue returns what an intent's After has at a path, or nil.
func (r listRestorer) sentValue(ctx context.Context, at listKey) (found json.RawMessage, err error) {
	entry, err := first(ctx, r.q, oneDocument[Entry], `SELECT doc FROM journal WHERE org = $1 AND seq = $2`, at.org, at.seq)
	if entry.Change == nil || err != nil {
		return nil, err
	}
	replaceValues(entry.Change.After, "", func(path string, value json.RawMessage) json.RawMessage {
		if path == at.path {
			found = value
		}
		return nil
	})
	return found, nil
}

func brokenAt(seq int64) error {
	return fmt.Errorf("it builds on entry %d, which is missing or was edited: run `plumbline history --verify`", seq)
}
