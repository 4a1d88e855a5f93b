package e2e

import (
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

var propertySeeds = flag.Int("property.seeds", 12, "how many seeds TestAnyPolicyConverges tries")

// propertyRounds is how many policies follow one another, so that moves and removals are covered too.
const propertyRounds = 2

// propertyGenerators has one entry for each kind of control.
func propertyGenerators() []func(*rapid.T, propertyOrg) propertyAspect {
	return []func(*rapid.T, propertyOrg) propertyAspect{
		propertyRulesets, propertyOIDC, propertyRegistries,
		propertyCredentials, propertyReports,
		propertyOrganization, propertyActions, propertyDefinitions, propertyRepositories, propertyCodeSecurity,
	}
}

// propertyAspect is one kind's share of a case.
type propertyAspect struct {
	// arrange makes the starting state by hand.
	arrange func(w *world, org *simulator.Org)
	rounds  [propertyRounds]propertyGoal
}

// propertyGoal is one kind's share of a policy. The zero value declares nothing.
type propertyGoal struct {
	// policy holds top-level keys.
	policy map[string]any
	// declares reports whether this policy, or the one before it, lets an entry of the snapshot change.
	// repo is "" for the org.
	declares func(repo, key string) bool
	// expect is called before apply. What it returns checks GitHub afterwards, given the plan that was shown.
	expect func(w *world, org *simulator.Org) func(t *testing.T, shown planned)
}

// propertyOrg is the org of a case.
type propertyOrg struct {
	plan   simulator.Plan
	quirks simulator.Quirks
	repos  map[string]simulator.RepoSpec
}

func (o propertyOrg) names() []string { return slices.Sorted(maps.Keys(o.repos)) }

type propertyCase struct {
	org     propertyOrg
	aspects []propertyAspect
}

// TestAnyPolicyConverges shows, for generated policies and starting states, that report mode writes nothing,
// that the plan after apply is empty, and that nothing undeclared changes. A failing seed runs alone with -run.
func TestAnyPolicyConverges(t *testing.T) {
	t.Parallel()
	for seed := range *propertySeeds {
		t.Run(fmt.Sprint("seed-", seed), func(t *testing.T) {
			t.Parallel()
			c := rapid.Custom(propertyDraw).Example(seed)
			w, org := c.arrange(t, seed)
			for round := range propertyRounds {
				c.play(t, w, org, round)
			}
		})
	}
}

// arrange makes the org of a case, in its starting state.
func (c propertyCase) arrange(t *testing.T, seed int) (*world, *simulator.Org) {
	w := newWorld(t, simulator.Options{Quirks: c.org.quirks, Seed: uint64(seed)})
	org := w.AddOrg("acme", c.org.plan).Install()
	for _, name := range c.org.names() {
		spec := c.org.repos[name]
		spec.Archived = false
		org.AddRepo(name, spec)
	}
	for _, aspect := range c.aspects {
		aspect.arrange(w, org)
	}
	for name, spec := range c.org.repos {
		if spec.Archived {
			org.Repo(name).SetArchived(true)
		}
	}
	return w, org
}

func (c propertyCase) play(t *testing.T, w *world, org *simulator.Org, round int) {
	policy := map[string]any{"version": 1, "orgs": []string{"acme"}}
	var checks []func(*testing.T, planned)
	for _, aspect := range c.aspects {
		goal := aspect.rounds[round]
		maps.Copy(policy, goal.policy)
		if goal.expect != nil {
			checks = append(checks, goal.expect(w, org))
		}
	}
	write := func(mode string) string {
		policy["mode"] = mode
		encoded, err := json.Marshal(policy)
		must(t, err)
		w.Policy(string(encoded))
		return string(encoded)
	}
	before := w.Snapshot()
	t.Logf("round %d on the %s plan, with %+v\npolicy: %s\nstate: %v", round, c.org.plan, c.org.quirks, write("report"), before)

	// Later, what leaves the policy would rightly be deleted under the mode that it last had.
	if round == 0 {
		w.Apply()
		w.NoWrites()
	}
	write("enforce")
	shown := w.Plan()
	if applied := w.Apply(); applied.Exit != 0 {
		t.Fatalf("apply: exit status %d, and %+v\nafter the plan:\n%s", applied.Exit, applied.Findings, shown.Text(plan.TextOptions{}))
	}
	w.InLine()

	for _, entry := range before.Diff(w.Snapshot()) {
		place, key, _ := strings.Cut(entry, ":")
		_, repo, _ := strings.Cut(place, "/")
		declared := slices.ContainsFunc(c.aspects, func(a propertyAspect) bool {
			return a.rounds[round].declares != nil && a.rounds[round].declares(repo, key)
		})
		if !declared || c.org.repos[repo].Archived {
			t.Errorf("%s changed from %s to %s, but the policy does not cover it", entry, before[entry], w.Snapshot()[entry])
		}
	}
	for _, check := range checks {
		check(t, shown)
	}
}

func propertyDraw(t *rapid.T) propertyCase {
	org := propertyOrg{plan: propertyPick(t, simulator.Team, simulator.Enterprise, simulator.Free),
		repos: map[string]simulator.RepoSpec{}}
	if propertyChance(t, 2) {
		org.quirks = simulator.OtherQuirks()
	}
	org.quirks.UnsetOIDC = propertyPick(t,
		simulator.UnsetOIDCNotFound, simulator.UnsetOIDCNull, simulator.UnsetOIDCEmpty, simulator.UnsetOIDCDefaultKeys)
	org.quirks.OIDCEchoesOrgKeys = propertyChance(t, 2)
	for _, name := range []string{"svc-api", "svc-web", "Cart", "cart-legacy", "2024"} {
		org.repos[name] = simulator.RepoSpec{
			Visibility: propertyPick(t, simulator.Private, simulator.Public), Topics: propertySome(t, "prod", "docs"),
			Archived: propertyChance(t, 6), ImmutableSubject: propertyChance(t, 6),
		}
	}
	c := propertyCase{org: org}
	for _, generate := range propertyGenerators() {
		c.aspects = append(c.aspects, generate(t, org))
	}
	return c
}

// propertySelection draws a value for `repos`, and works out what it picks without the policy's own code.
func propertySelection(t *rapid.T, org propertyOrg) (selector map[string]any, picked []string) {
	type selection struct {
		key, value string
		picks      func(name string) bool
	}
	s := propertyPick(t,
		selection{"include", "*", func(string) bool { return true }},
		selection{"include", "svc-*", func(name string) bool { return strings.HasPrefix(name, "svc-") }},
		selection{"include", "cart", func(name string) bool { return name == "Cart" }},
		selection{"exclude", "cart*", func(name string) bool { return name != "Cart" && name != "cart-legacy" }},
		selection{"visibility", "public", func(name string) bool { return org.repos[name].Visibility == simulator.Public }},
		selection{"topics", "prod", func(name string) bool { return slices.Contains(org.repos[name].Topics, "prod") }},
	)
	return map[string]any{s.key: []string{s.value}}, slices.DeleteFunc(org.names(), func(name string) bool { return !s.picks(name) })
}

// propertyPick draws evenly. Rapid's own choice favours the first values, which would waste few seeds on the rest.
func propertyPick[T any](t *rapid.T, values ...T) T {
	n := 0
	for range 8 {
		n *= 2
		if rapid.Bool().Draw(t, "bit") {
			n++
		}
	}
	return values[n%len(values)]
}

// propertyChance is true once in n draws.
func propertyChance(t *rapid.T, n int) bool {
	return propertyPick(t, append(make([]bool, n-1), true)...)
}

// propertySome draws any subset, in any order.
func propertySome[T any](t *rapid.T, values ...T) []T {
	some := []T{}
	for _, value := range rapid.Permutation(values).Draw(t, "order") {
		if propertyChance(t, 2) {
			some = append(some, value)
		}
	}
	return some
}
