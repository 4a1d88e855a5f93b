package inventory

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

func TestWhenAMissedRepositoryIsGone(t *testing.T) {
	const poll, gone = time.Minute, time.Duration(0)
	for name, c := range map[string]struct {
		miss MissedRepo
		wait time.Duration
	}{
		"deleted":                {MissedRepo{Event: "repository.deleted", Stored: true, First: true}, gone},
		"transferred away":       {MissedRepo{Event: "repository.transferred", Stored: true, First: true}, gone},
		"transferred here":       {MissedRepo{Event: "repository.transferred", First: true}, 250 * time.Millisecond},
		"just created":           {MissedRepo{Event: "repository.created", First: true}, 250 * time.Millisecond},
		"created a while ago":    {MissedRepo{Event: "repository.created", MissingFor: 8 * time.Second}, 8 * time.Second},
		"almost a poll later":    {MissedRepo{Event: "repository.edited", MissingFor: 50 * time.Second}, 10 * time.Second},
		"known until now":        {MissedRepo{Stored: true, First: true}, 250 * time.Millisecond},
		"missed by a listing":    {MissedRepo{First: true}, poll},
		"missed a poll ago, too": {MissedRepo{MissingFor: poll}, gone},
	} {
		wait, isGone := c.miss.Decide(poll)
		if wait != c.wait || isGone != (c.wait == gone) {
			t.Errorf("%s: wait %v, gone: %t; want to wait %v", name, wait, isGone, c.wait)
		}
	}
}

func TestAListingGoesForwardAndThenBack(t *testing.T) {
	address := func(page int) string { return fmt.Sprintf("/repos?page=%d&per_page=100", page) }
	for _, c := range []struct {
		start PageCursor
		pages int
		want  []int
	}{
		{PageCursor{}, 1, []int{1}},
		{PageCursor{}, 3, []int{1, 2, 3, 2, 1}},
		{PageCursor{Once: true}, 3, []int{1, 2, 3}},
	} {
		var read []int
		for at := c.start; !at.Done && len(read) < 10; {
			page, link := 1, ""
			_, _ = fmt.Sscanf(at.Next, "/repos?page=%d", &page)
			if page < c.pages {
				link = address(page + 1)
			}
			read, at = append(read, page), at.advance(link)
		}
		if !slices.Equal(read, c.want) {
			t.Errorf("%+v reads the pages %v, want %v", c.start, read, c.want)
		}
	}
}
