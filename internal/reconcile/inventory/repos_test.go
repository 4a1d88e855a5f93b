package inventory

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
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

func TestARepositoryIsKeptWithoutItsAddressesAndItsToken(t *testing.T) {
	const kept = `{"id":1,"name":"web","description":"a \"url\": {","html_url":"h","topics":["go"],` +
		`"custom_properties":{"url":"x"},"owner":{"id":7,"login":"acme"`
	const shown = ` { "id": 1, "url": "u", "name": "web", "description": "a \"url\": {", "html_url": "h",
		"owner": {"id": 7, "login": "acme", "url": "u"}, "temp_clone_t\u006fken": "secret", "hooks_url": "u",
		"topics": ["go"], "custom_properties": {"url":"x"}}`
	var repo, again githubRepo
	if err := errors.Join(json.Unmarshal([]byte(shown), &repo), json.Unmarshal(repo.Fields, &again)); err != nil {
		t.Fatal(err)
	}
	if fields := string(repo.Fields); !strings.HasPrefix(fields, kept) || strings.Contains(fields, `"u"`) {
		t.Errorf("got %s", fields)
	}
	if repo.owner != 7 || repo.Properties["url"][0] != "x" || !reflect.DeepEqual(repo, again) {
		t.Errorf("got %+v, and from the cache %+v", repo, again)
	}
	for _, bad := range []string{`null`, `[]`, `"web"`, `{"owner": 1}`, `{"id": "one"}`} {
		if json.Unmarshal([]byte(bad), &repo) == nil {
			t.Errorf("%s is taken for a repository", bad)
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
