package reconcile

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

func TestWhenAMissedRepositoryIsGone(t *testing.T) {
	const poll, gone = time.Minute, time.Duration(0)
	for name, c := range map[string]struct {
		miss missedRepo
		wait time.Duration
	}{
		"deleted":                {missedRepo{event: "repository.deleted", stored: true, first: true}, gone},
		"transferred away":       {missedRepo{event: "repository.transferred", stored: true, first: true}, gone},
		"transferred here":       {missedRepo{event: "repository.transferred", first: true}, 250 * time.Millisecond},
		"just created":           {missedRepo{event: "repository.created", first: true}, 250 * time.Millisecond},
		"created a while ago":    {missedRepo{event: "repository.created", missingFor: 8 * time.Second}, 8 * time.Second},
		"almost a poll later":    {missedRepo{event: "repository.edited", missingFor: 50 * time.Second}, 10 * time.Second},
		"known until now":        {missedRepo{stored: true, first: true}, 250 * time.Millisecond},
		"missed by a listing":    {missedRepo{first: true}, poll},
		"missed a poll ago, too": {missedRepo{missingFor: poll}, gone},
	} {
		if wait, isGone := c.miss.verdict(poll); wait != c.wait || isGone != (c.wait == gone) {
			t.Errorf("%s: wait %v, gone: %t; want to wait %v", name, wait, isGone, c.wait)
		}
	}
}

func TestAListingGoesForwardAndThenBack(t *testing.T) {
	address := func(page int) string { return fmt.Sprintf("/repos?page=%d&per_page=100", page) }
	for _, c := range []struct {
		start pageCursor
		pages int
		want  []int
	}{
		{pageCursor{}, 1, []int{1}},
		{pageCursor{}, 3, []int{1, 2, 3, 2, 1}},
		{pageCursor{Once: true}, 3, []int{1, 2, 3}},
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
