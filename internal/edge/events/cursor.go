package events

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// An event's id is its number and the start of its entry's hash. A restored backup gives the numbers out again, and a
// follower that went by number alone would skip those events without noticing.
const hashDigits = 8

var idForm = regexp.MustCompile(`^([1-9]\d{0,17})-([0-9a-f]{8})$`)

// The errors of [Reader.Resume].
var (
	ErrNotAnID = errors.New("that is not an event's id: give the `id` of the last event that you have, such as 1042-9f86d081")
	ErrGone    = errors.New("this database has no event with that id, so events may have been missed: it was restored from " +
		"a backup, is another one, or entries were removed from it. Read again from the start, and skip the ids that you have")
)

func idOf(number int64, hash string) string { return fmt.Sprintf("%d-%.*s", number, hashDigits, hash) }

// Resume returns the number of the event with an id. An empty id, or 0, stands before the first event.
func (r *Reader) Resume(ctx context.Context, id string) (int64, error) {
	if id == "" || id == "0" {
		return 0, nil
	}
	parts := idForm.FindStringSubmatch(id)
	if parts == nil {
		return 0, ErrNotAnID
	}
	number, _ := strconv.ParseInt(parts[1], 10, 64) // the form has checked it
	hash, err := r.Store.EntryHash(ctx, number)
	if err == nil && !strings.HasPrefix(hash, parts[2]) {
		err = ErrGone
	}
	return number, err
}
