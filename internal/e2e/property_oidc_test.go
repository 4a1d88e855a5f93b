package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func propertyClaimKeys(t *rapid.T) []string {
	return strings.Fields(propertyPick(t, "repo context", "context repo", "repo context job_workflow_ref", "repository_id"))
}

func propertyOIDC(t *rapid.T, org propertyOrg) propertyAspect {
	hasTemplate, orgIsImmutable := propertyChance(t, 2), propertyChance(t, 4)
	orgBody := map[string]any{"include_claim_keys": propertyClaimKeys(t), "use_immutable_subject": orgIsImmutable}
	repoBodies := map[string]map[string]any{}
	for _, name := range org.names() {
		body := map[string]any{"use_default": propertyChance(t, 3), "use_immutable_subject": propertyChance(t, 4)}
		if propertyChance(t, 2) || !hasTemplate {
			body["include_claim_keys"] = propertyClaimKeys(t)
		}
		repoBodies[name] = body
	}
	aspect := propertyAspect{arrange: func(w *world, o *simulator.Org) {
		if hasTemplate {
			w.As("ann").Put(oidcOrgPath, orgBody)
		}
		for name, body := range repoBodies {
			w.As("ann").Put(o.Repo(name).Path()+oidcPath, body)
		}
	}}
	for round := range propertyRounds {
		if !propertyChance(t, 6) {
			aspect.rounds[round] = propertyOIDCGoal(t, org)
		}
	}
	return aspect
}

func propertyOIDCGoal(t *rapid.T, org propertyOrg) propertyGoal {
	selector, picked := propertySelection(t, org)
	level, keys := propertyPick(t, "org", "org", "repo"), propertyClaimKeys(t)
	// The simulator lets no repository opt out of the org's immutable subjects.
	immutable := level == "repo" || propertyChance(t, 2)
	stated := propertyPick(t, "keys", "keys", "flag", "keys and flag")
	hasKeys, hasFlag := strings.Contains(stated, "keys"), strings.Contains(stated, "flag")
	spec := map[string]any{"level": level, "repos": selector}
	if hasKeys {
		spec["include_claim_keys"] = keys
	}
	if hasFlag {
		spec["use_immutable_subject"] = immutable
	}

	expect := func(w *world, o *simulator.Org) func(*testing.T, planned) {
		before := propertySubjects(w, o)
		return func(t *testing.T, shown planned) {
			for name, got := range propertySubjects(w, o) {
				if org.repos[name].Archived {
					continue
				}
				named := slices.ContainsFunc(shown.Subjects, func(s plan.SubjectChange) bool { return s.Repo == name })
				if got.String() != before[name].String() && !named {
					t.Errorf("the subject of %s went from %s to %s, and the plan did not say so", name, before[name], got)
				}
				want, selected := before[name], slices.Contains(picked, name)
				if hasKeys {
					want.keys = got.keys
				}
				if hasFlag {
					want.immutable = got.immutable
				}
				if hasKeys && selected {
					want.keys = strings.Join(keys, " ")
				}
				if hasFlag && selected {
					want.immutable = immutable || org.repos[name].ImmutableSubject
				}
				if got != want {
					t.Errorf("%s has the subject %#v, want %#v", name, got, want)
				}
			}
		}
	}
	return propertyGoal{policy: map[string]any{"oidc": spec}, expect: expect, declares: func(repo, key string) bool {
		return key == "oidc" && (repo == "" && level == "org" || slices.Contains(picked, repo))
	}}
}

// propertySubject is the shape of a repository's subjects.
type propertySubject struct {
	keys      string
	immutable bool
}

// String differs exactly when subjects do: ids show only under the key repo.
func (s propertySubject) String() string {
	return fmt.Sprint(s.keys, " ", s.immutable && slices.Contains(strings.Fields(s.keys), "repo"))
}

func propertySubjects(w *world, org *simulator.Org) map[string]propertySubject {
	all := map[string]propertySubject{}
	for _, repo := range org.Repos() {
		prefix := fmt.Sprint(w.Get(repo.Path() + oidcPath).Object()["sub_claim_prefix"])
		all[repo.Name()] = propertySubject{keys: oidcKeys(repo), immutable: strings.Contains(prefix, "@")}
	}
	return all
}
