package plan

import (
	"encoding/json"
	"slices"

	"github.com/plumbline-app/plumbline/internal/base/prose"
)

// LongList is the most entries that a list may have and still be recorded whole each time.
const LongList = 20

// Abridge returns differences in which a count stands for the entries that two long lists share. The result is for
// people to read: a change that has it gets another digest.
func Abridge(diff []Difference) []Difference {
	abridged := slices.Clone(diff)
	for i, d := range diff {
		var before, after []json.RawMessage
		if json.Unmarshal([]byte(encode(d.Before)), &before) != nil || json.Unmarshal([]byte(encode(d.After)), &after) != nil {
			continue
		}
		removed, added := unmatched(before, after), unmatched(after, before)
		if shared := len(before) - len(removed); shared > LongList && len(removed)+len(added) > 0 {
			count := json.RawMessage(encode("(" + prose.Number(shared) + " unchanged)"))
			abridged[i].Before, abridged[i].After = append(removed, count), append(added, count)
		}
	}
	return abridged
}

// unmatched returns the entries of a list that remain once each entry of the other has cancelled one that is equal.
func unmatched(list, other []json.RawMessage) (rest []json.RawMessage) {
	counts := make(map[string]int, len(other))
	for _, entry := range other {
		counts[string(entry)]++
	}
	for _, entry := range list {
		counts[string(entry)]--
		if counts[string(entry)] < 0 {
			rest = append(rest, entry)
		}
	}
	return rest
}
