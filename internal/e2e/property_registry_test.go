package e2e

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/plumbline-app/plumbline/internal/simulator"
)

// propertyRegistry is a declared registry: GitHub's fields, and the repositories that it selects.
type propertyRegistry struct {
	fields map[string]any
	repos  []string
}

func propertyRegistries(t *rapid.T, org propertyOrg) propertyAspect {
	names, types := []string{"a", "b", "c"}, map[string]string{}
	// Few types, so that GitHub's names collide.
	pool := []string{propertyPick(t, registryTypes()...), propertyPick(t, registryTypes()...)}
	draw := func(name, host string) map[string]any {
		fields := propertyPick(t, registryLogins()...)
		maps.Copy(fields, map[string]any{
			"registry_type": types[name], "url": "https://" + host + "/" + name,
			"visibility": propertyPick(t, "all", "private", "selected"), "replaces_base": propertyChance(t, 2),
		})
		return fields
	}
	for _, name := range append(names, "stray") {
		types[name] = propertyPick(t, pool...)
	}
	var existing []map[string]any
	for _, name := range propertySome(t, append(names, "stray")...) {
		existing = append(existing, draw(name, "one.example"))
	}

	// undeclared maps GitHub's name for each hand-made registry to its URL, until a policy declares that.
	undeclared := map[string]any{}
	aspect := propertyAspect{arrange: func(w *world, o *simulator.Org) {
		w.Set("SECRET_TOKEN", registrySecret)
		for _, fields := range existing {
			undeclared[registryByHand(w, o, fields)] = fields["url"]
		}
	}}
	for round := range propertyRounds {
		items, wanted := []map[string]any{}, map[any]propertyRegistry{}
		for _, name := range propertySome(t, names...) {
			r := propertyRegistry{fields: draw(name, propertyPick(t, []string{"one.example", "two.example"}[:round+1]...))}
			item := maps.Clone(r.fields)
			item["name"] = name
			if registryHasSecret(item) {
				item["secret"] = "TOKEN"
			}
			if item["visibility"] == "selected" {
				item["repos"], r.repos = propertySelection(t, org)
			}
			items, wanted[item["url"]] = append(items, item), r
		}
		aspect.rounds[round] = propertyGoal{
			policy: map[string]any{"registries": items},
			declares: func(_, key string) bool {
				name, isRegistry := strings.CutPrefix(key, "registries/")
				return isRegistry && undeclared[name] == nil
			},
			expect: func(_ *world, o *simulator.Org) func(*testing.T, planned) {
				maps.DeleteFunc(undeclared, func(_ string, url any) bool { return wanted[url].fields != nil })
				return func(t *testing.T, _ planned) {
					all := slices.DeleteFunc(o.Registries(), func(r simulator.Registry) bool { return undeclared[r.Name] != nil })
					if len(all) != len(wanted) {
						t.Errorf("registries %+v, want %d", all, len(wanted))
					}
					for _, got := range all {
						wanted[got.Fields["url"]].check(t, o, got)
					}
				}
			},
		}
	}
	return aspect
}

func (want propertyRegistry) check(t *testing.T, org *simulator.Org, got simulator.Registry) {
	var ids []int64
	for _, name := range want.repos {
		ids = append(ids, org.Repo(name).ID)
	}
	fields := maps.Clone(got.Fields)
	maps.DeleteFunc(fields, func(_ string, value any) bool { return fmt.Sprint(value) == "" })
	if !maps.Equal(fields, want.fields) || !slices.Equal(got.RepoIDs, slices.Sorted(slices.Values(ids))) ||
		(got.Secret == registrySecret) != registryHasSecret(want.fields) {
		t.Errorf("got the registry %+v, want %+v", got, want)
	}
}
