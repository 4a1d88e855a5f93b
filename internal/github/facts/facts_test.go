package facts

import (
	"encoding/json"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/plumbline-app/plumbline/internal/github"
	"github.com/plumbline-app/plumbline/internal/simulator"
	"github.com/plumbline-app/plumbline/internal/simulator/simtest"
)

const (
	wiki Selection = "hasWikiEnabled"
	keys Selection = "deployKeys(first: 1) { nodes { title } pageInfo { hasNextPage } }"
)

type fixture struct {
	*testing.T
	sim    *simulator.Sim
	org    *simulator.Org
	repos  []*simulator.Repo
	refs   []Ref
	client *github.Client
	reader Reader
	now    time.Time
}

func setUp(t *testing.T, repos int, options simulator.Options) *fixture {
	t.Parallel()
	f := &fixture{T: t, sim: simtest.Start(t, options), now: time.Now()}
	f.org = f.sim.AddOrg("acme", simulator.Enterprise).Install()
	f.repos = f.org.AddRepos("svc", repos)
	for _, repo := range f.repos {
		f.refs = append(f.refs, Ref{repo.ID, repo.Name()})
	}
	host := github.Host{Web: f.sim.URL, API: f.sim.APIURL, Server: true}
	f.client = github.NewTokenClient(f.org.InstallationToken(), github.Options{Host: host, RetryDelay: time.Millisecond})
	f.reader.Now = func() time.Time { return f.now }
	return f
}

func (f *fixture) mend() {
	f.sim.Configure(func(o *simulator.Options) { o.GraphQL = simulator.GraphQL{} })
}

// expect reads both selections, and checks how many requests that takes and how many repositories show each.
func (f *fixture) expect(requests, withWiki, withKeys int) {
	f.Helper()
	f.sim.ResetRequests()
	counts := map[Selection]int{}
	for _, repo := range f.reader.Read(f.Context(), f.client, "acme", f.refs, []Selection{wiki, keys, wiki}) {
		for selection := range repo {
			counts[selection]++
		}
	}
	if got, want := [3]int{len(f.sim.Requests()), counts[wiki], counts[keys]}, [3]int{requests, withWiki, withKeys}; got != want {
		f.Errorf("requests, and repositories with each selection: got %v, want %v", got, want)
	}
}

func TestAQueryReadsAWholeBatch(t *testing.T) {
	setUp(t, BatchSize+1, simulator.Options{}).expect(2, BatchSize+1, BatchSize+1)
}

func TestABatchThatIsTooHeavyIsHalvedAndGrowsBack(t *testing.T) {
	for name, fault := range map[string]simulator.GraphQL{"time": {TimeoutAbove: 3}, "resources": {ResourcesAbove: 3}} {
		t.Run(name, func(t *testing.T) {
			f := setUp(t, 8, simulator.Options{GraphQL: fault})
			f.expect(2+4, 8, 8)
			f.expect(4, 8, 8)
			f.mend()
			f.now = f.now.Add(growAfter)
			f.expect(2, 8, 8)
		})
	}
}

func TestAFieldThatFailsIsLeftOutForAWhile(t *testing.T) {
	for name, fault := range map[string]simulator.GraphQL{
		"refused": {Refuses: []string{"deployKeys"}}, "unknown": {Lacks: []string{"deployKeys"}},
	} {
		t.Run(name, func(t *testing.T) {
			f := setUp(t, 2, simulator.Options{GraphQL: fault})
			f.expect(2, 2, 0)
			f.mend()
			f.expect(1, 2, 0)
			f.now = f.now.Add(dropFor)
			f.expect(1, 2, 2)
		})
	}
}

func TestAServerWithoutGraphQLIsAskedSeldom(t *testing.T) {
	f := setUp(t, BatchSize+1, simulator.Options{GraphQL: simulator.GraphQL{Off: true}})
	f.expect(1, 0, 0)
	f.mend()
	f.expect(0, 0, 0)
	f.now = f.now.Add(pauseFor)
	f.expect(2, BatchSize+1, BatchSize+1)
}

func TestATimeOutOfOneRepositoryEndsTheReading(t *testing.T) {
	f := setUp(t, 4, simulator.Options{})
	stop := f.sim.Fail("POST "+simulator.GraphQLRoute, simulator.Always, simulator.Failure{Status: 502})
	f.expect(3, 0, 0)
	// After an outage, the batches are whole again.
	stop()
	f.now = f.now.Add(pauseFor)
	f.expect(1, 4, 4)
}

func TestANameThatHasMovedShowsNothing(t *testing.T) {
	f := setUp(t, 4, simulator.Options{})
	f.repos[0].Rename("renamed")
	f.repos[1].Rename("replaced")
	f.org.AddRepo(f.refs[1].Name)
	f.refs[2].Name = `no") { such }`
	f.expect(1, 1, 1)
}

func TestOnlyAWholeListIsShown(t *testing.T) {
	t.Parallel()
	for answer, want := range map[string]bool{
		`{"nodes":[],"pageInfo":{"hasNextPage":false}}`:        true,
		`{"nodes":[{}],"pageInfo":{"hasNextPage":true}}`:       false,
		`{"nodes":[{},null],"pageInfo":{"hasNextPage":false}}`: false,
		`{"nodes":null,"pageInfo":{"hasNextPage":false}}`:      false,
		`{"nodes":[]}`: false,
		`null`:         false,
		``:             false,
	} {
		if _, shown := Get[List[struct{}]](Repo{keys: json.RawMessage(answer)}, keys); shown != want {
			t.Errorf("%s is shown: %v", answer, shown)
		}
	}
}

func TestEachSettingReadsAsItDoesInREST(t *testing.T) {
	f := setUp(t, 1, simulator.Options{})
	f.org.SetSetting("members_can_fork_private_repositories", true)
	names, repo := slices.Sorted(maps.Keys(settings)), f.repos[0]
	selections := SettingSelections(names, map[string]string{"contents": "write"})
	seen := map[string]map[string]bool{}
	compare := func() (rest map[string]json.RawMessage) {
		batch, whole := f.reader.Read(t.Context(), f.client, "acme", f.refs, selections)[repo.ID].Settings(names, nil)
		if err := f.sim.Get(repo.Path()).Decode(&rest); err != nil || !whole {
			t.Fatalf("the batch has %s; %v", batch, err)
		}
		for _, name := range names {
			if string(batch[name]) != string(rest[name]) {
				t.Errorf("%s is %s in a batch, and %s in REST", name, batch[name], rest[name])
			}
			if seen[name] == nil {
				seen[name] = map[string]bool{}
			}
			seen[name][string(rest[name])] = true
		}
		return rest
	}
	change := func(body string) {
		if answer := f.sim.As("alice").Patch(repo.Path(), body); answer.Status != 200 {
			t.Fatalf("%s: %+v", body, answer)
		}
		compare()
	}
	change(`{"visibility":"private"}`)
	initial := compare()
	// Each switch is flipped alone, so that no two can be mixed up.
	for _, name := range names {
		if flipped, isSwitch := map[string]string{"true": "false", "false": "true"}[string(initial[name])]; isSwitch {
			change(`{"` + name + `":` + flipped + `}`)
			change(`{"` + name + `":` + string(initial[name]) + `}`)
		}
	}
	change(`{"visibility":"internal","pull_request_creation_policy":"collaborators_only"}`)
	change(`{"merge_commit_title":"PR_TITLE","merge_commit_message":"PR_BODY"}`)
	change(`{"squash_merge_commit_title":"PR_TITLE","squash_merge_commit_message":"BLANK"}`)
	for _, name := range names {
		if len(seen[name]) < 2 {
			t.Errorf("%s was never changed", name)
		}
	}
}
