package audit_test

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/base/query"
	"github.com/plumbline-app/plumbline/internal/dev/testenv"
	"github.com/plumbline-app/plumbline/internal/edge/audit"
	"github.com/plumbline-app/plumbline/internal/store"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// open returns a store that knows some orgs, which have the ids from 1 on.
func open(t testing.TB, address string, logins ...string) *store.Store {
	t.Helper()
	db, err := store.Open(t.Context(), address)
	must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	for i, login := range logins {
		must(t, db.Update(t.Context(), func(tx *store.Tx) error {
			return tx.PutAccount(t.Context(), int64(i+1), store.Account{Login: login})
		}))
	}
	return db
}

func everywhere(t testing.TB, text string) audit.Search {
	t.Helper()
	parsed, err := query.Parse(text)
	must(t, err)
	return audit.Search{Query: parsed, Orgs: store.OrgSet{AllBut: true}}
}

// pages reads all results, a few at a time.
func pages(t *testing.T, db *store.Store, search audit.Search) (all []audit.Result) {
	t.Helper()
	for {
		page, next, err := search.Page(t.Context(), db.Queries, 37)
		must(t, err)
		all, search.After = append(all, page...), next
		if next == "" {
			return all
		}
	}
}

func pick[T any](random *rand.Rand, values ...T) T { return values[random.IntN(len(values))] }

// The query's own matching, whose tests have each of GitHub's examples, is the model for the SQL.
func TestSearchFindsExactlyWhatMatchesInOrder(t *testing.T) {
	t.Parallel()
	terms := strings.Fields(`action:team action:team.create action:repo action:repo.config action:repo.config.enable action:team_sync
		actor:octocat actor:hubot actor:o'brien actor:% user:mona repo:acme/web repo:beta/web org:acme org:beta org:nowhere
		operation:create country:de country:Mexico created:2014-07-08 created:>=2014-07-08 ` +
		`created:<2014-07-09T12:00+02:00 created:2014-07-09..2014-07-10`)
	testenv.Databases(t, func(t *testing.T, address string) {
		t.Parallel()
		db, random := open(t, address, "acme", "beta", "hidden"), rand.New(rand.NewPCG(1, 2))
		var entries []query.Entry
		exports := map[string]string{}
		for id := range 300 {
			org := pick(random, "acme", "beta", "hidden")
			e := query.Entry{
				Action: pick(random,
					"team.create", "team.create_more", "team_sync.update", "repo.access", "repo.config.enable", "repo.config.disable"),
				Actor: pick(random, "OctoCat", "hubot", "o'brien", ""),
				User:  pick(random, "mona", ""),
				Org:   org, Repo: pick(random, org+"/web", ""),
				Operation: pick(random, "create", "modify"), Country: pick(random, "de", "mx", ""),
				Created: time.Date(2014, 7, 7, 12*random.IntN(8), 0, 0, 0, time.UTC),
			}
			entries = append(entries, e)
			exports[org] += fmt.Sprintf(`{"_document_id":"%d","@timestamp":%d,"action":%q,"actor":%q,"user":%q,`+
				`"repo":%q,"operation_type":%q,"actor_location":{"country_code":%q}}`,
				id, e.Created.UnixMilli(), e.Action, e.Actor, e.User, e.Repo, e.Operation, strings.ToUpper(e.Country))
		}
		for org, export := range exports {
			_, err := audit.Import(t.Context(), db, org, strings.NewReader(export))
			must(t, err)
		}
		for range 150 {
			text := ""
			for range random.IntN(5) {
				text += pick(random, " ", " ", " -") + pick(random, terms...)
			}
			search := everywhere(t, text)
			search.Orgs = pick(random, store.OrgSet{IDs: []int64{1, 2}}, store.OrgSet{IDs: []int64{3}, AllBut: true})
			var want, got []string
			for id, e := range entries {
				if e.Org != "hidden" && search.Query.Matches(e) {
					want = append(want, fmt.Sprint(id))
				}
			}
			results := pages(t, db, search)
			for _, result := range results {
				var doc struct {
					ID string `json:"_document_id"`
				}
				must(t, json.Unmarshal(result.JSON, &doc))
				got = append(got, doc.ID)
			}
			slices.Sort(want)
			inOrder := slices.IsSortedFunc(results, func(a, b audit.Result) int { return b.Created.Compare(a.Created) })
			slices.Sort(got)
			if !slices.Equal(got, want) || !inOrder {
				t.Errorf("%q: found %v (in order: %v), want %v", text, got, inOrder, want)
			}
		}
		if found := pages(t, db, audit.Search{}); len(found) > 0 {
			t.Errorf("a search of no orgs found %d entries", len(found))
		}
		if _, _, err := (audit.Search{After: "x"}).Page(t.Context(), db.Queries, 1); !errors.Is(err, audit.ErrBadCursor) {
			t.Errorf("a bad cursor gave %v", err)
		}
	})
}

func TestTheJournalIsPagedAmongImportedEntries(t *testing.T) {
	t.Parallel()
	testenv.Databases(t, func(t *testing.T, address string) {
		t.Parallel()
		db, export := open(t, address, "acme"), ""
		must(t, db.Update(t.Context(), func(tx *store.Tx) (err error) {
			for i := range 250 {
				export += fmt.Sprintf(`{"_document_id":"%d","@timestamp":%d,"action":"team.create","actor":"a%d"}`,
					i, time.Now().UnixMilli(), i%2)
				_, failure := tx.Append(t.Context(), 1, store.Entry{Type: store.Excepted, By: fmt.Sprint("a", i%2)})
				err = cmp.Or(err, failure)
			}
			return err
		}))
		_, err := audit.Import(t.Context(), db, "acme", strings.NewReader(export))
		must(t, err)
		for text, want := range map[string]int{
			"": 500, "actor:a1": 250, "action:plumbline.exception": 250, "-action:plumbline": 250, "-org:acme": 0,
		} {
			if got := len(pages(t, db, everywhere(t, text))); got != want {
				t.Errorf("%q found %d, want %d", text, got, want)
			}
		}
	})
}
