package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

const (
	oidcPath    = "/actions/oidc/customization/sub"
	oidcOrgPath = "/orgs/acme" + oidcPath
)

// oidcEitherWay runs a test under both settings of what nobody has confirmed about GitHub.
func oidcEitherWay(t *testing.T, test func(t *testing.T, w *world, acme *simulator.Org)) {
	t.Helper()
	for name, quirks := range map[string]simulator.Quirks{"usual": {}, "other": simulator.OtherQuirks()} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, simulator.Options{Quirks: quirks})
			test(t, w, w.AddOrg("acme", simulator.Team).Install())
		})
	}
}

func oidcPolicy(w *world, fields string, more ...string) {
	w.Policy("version: 1\nmode: enforce\norgs: [acme]\noidc: {" + fields + "}\n" + strings.Join(more, "\n"))
}

func oidcKeys(repo *simulator.Repo) string { return strings.Join(repo.SubjectKeys(), " ") }

func oidcWantKeys(t *testing.T, want string, repos ...*simulator.Repo) {
	t.Helper()
	for _, repo := range repos {
		if got := oidcKeys(repo); got != want {
			t.Errorf("the subject of %s has the keys %q, want %q", repo.Name(), got, want)
		}
	}
}

func oidcAwaitKeys(w *world, want string, repos ...*simulator.Repo) {
	w.t.Helper()
	for _, repo := range repos {
		w.Await(fmt.Sprintf("the keys %q on %s", want, repo.Name()), func() bool { return oidcKeys(repo) == want })
	}
}

func TestOIDCPlanNamesEverySubjectThatChanges(t *testing.T) {
	t.Parallel()
	oidcEitherWay(t, func(t *testing.T, w *world, acme *simulator.Org) {
		deploy, follower, own, plain := acme.AddRepo("deploy-a"), acme.AddRepo("follower"), acme.AddRepo("own"), acme.AddRepo("plain")
		young := acme.AddRepo("deploy-b", simulator.RepoSpec{ImmutableSubject: true})
		archived := acme.AddRepo("deploy-old", simulator.RepoSpec{Archived: true})
		w.As("ann").Put(oidcOrgPath, `{"include_claim_keys": ["context", "repo"]}`)
		w.As("ann").Put(follower.Path()+oidcPath, `{"use_default": false}`)
		w.As("ann").Put(own.Path()+oidcPath, `{"use_default": false, "include_claim_keys": ["repository_id"]}`)
		oidcPolicy(w, `include_claim_keys: [repo, ref, actor], repos: {include: ["deploy-*"]}`)

		p := w.Plan().WantChanges("update acme oidc", "update acme/deploy-a oidc", "update acme/deploy-b oidc")
		var got []string
		for _, sub := range p.Subjects {
			got = append(got, sub.Before+" > "+sub.After)
		}
		byID := fmt.Sprintf("repo:acme@%d/deploy-b@%d:ref:refs/heads/<BRANCH>", acme.ID, young.ID)
		want := []string{
			"repo:acme/deploy-a:ref:refs/heads/<BRANCH> > repo:acme/deploy-a:ref:refs/heads/<BRANCH>:actor:<ACTOR>",
			byID + " > " + byID + ":actor:<ACTOR>",
			"ref:refs/heads/<BRANCH>:repo:acme/follower > repo:acme/follower:ref:refs/heads/<BRANCH>:actor:<ACTOR>",
		}
		if !slices.Equal(got, want) {
			t.Errorf("subjects %q, want %q", got, want)
		}
		w.Run("plan").Want(2, "repo:acme/follower:ref:refs/heads/<BRANCH>:actor:<ACTOR>", "Make cloud roles trust the new one first")
		w.NoWrites()

		w.Converge()
		if writes := w.Writes(); len(writes) != 3 || writes[0].Path != oidcOrgPath {
			t.Errorf("writes %v, want the org's and then two opt-ins", writes)
		}
		oidcWantKeys(t, "repo ref actor", deploy, young, follower)
		oidcWantKeys(t, "repository_id", own)
		oidcWantKeys(t, "repo context", plain, archived)

		w.ResetRequests()
		w.InLine()
		if reads := w.Requests("*" + oidcPath); len(reads) != 3 {
			t.Errorf("reads %v, want one for the org and one for each selected repository", reads)
		}
	})
}

func TestOIDCDefaultKeysHoweverAnUnsetTemplateReads(t *testing.T) {
	t.Parallel()
	for unset := range simulator.UnsetOIDCDefaultKeys + 1 {
		t.Run(fmt.Sprint(unset), func(t *testing.T) {
			t.Parallel()
			w := newWorld(t, simulator.Options{Quirks: simulator.Quirks{UnsetOIDC: unset, OIDCNeedsOrgTemplate: true}})
			web := w.AddOrg("acme", simulator.Free).Install().AddRepo("web")
			oidcPolicy(w, "include_claim_keys: [repo, context]")
			if p := w.Plan(); len(p.Subjects) > 0 {
				t.Errorf("subjects %v, want none to change", p.Subjects)
			}
			w.Converge()
			if !web.OIDC().OptedIn {
				t.Error("web has not opted in")
			}
			oidcPolicy(w, "include_claim_keys: [repo]")
			w.Converge()
			oidcWantKeys(t, "repo", web)
		})
	}
}

func TestOIDCInStages(t *testing.T) {
	t.Parallel()
	oidcEitherWay(t, func(t *testing.T, w *world, acme *simulator.Org) {
		first, second := acme.AddRepo("first"), acme.AddRepo("second")
		w.As("ann").Put(second.Path()+oidcPath, `{"use_default": true, "use_immutable_subject": true}`)

		oidcPolicy(w, "include_claim_keys: [repo, actor], use_immutable_subject: true, level: repo, repos: {include: [first]}")
		w.Converge().WantChanges("update acme/first oidc")
		oidcWantKeys(t, "repo actor", first)
		oidcWantKeys(t, "repo context", second)

		oidcPolicy(w, "include_claim_keys: [repo, actor]")
		w.Converge().WantChanges("update acme oidc", "update acme/second oidc")
		oidcPolicy(w, "include_claim_keys: [actor, repo]")
		w.Converge()
		oidcWantKeys(t, "actor repo", first, second)
		if !first.OIDC().Immutable || !second.OIDC().Immutable || acme.OIDC().Immutable {
			t.Errorf("a flag that the policy does not state has changed: %v, %v, %v", first.OIDC(), second.OIDC(), acme.OIDC())
		}

		w.ResetRequests()
		w.Policy("version: 1\nmode: enforce\norgs: [acme]")
		w.Converge()
		w.NoWrites()
	})
}

func TestOIDCOwnKeysWaitAndTamperingDoesNot(t *testing.T) {
	t.Parallel()
	oidcEitherWay(t, func(t *testing.T, w *world, acme *simulator.Org) {
		const custom = `{"use_default": false, "include_claim_keys": ["repository_id"]}`
		legacy, web := acme.AddRepo("legacy"), acme.AddRepo("web")
		w.As("ann").Put(legacy.Path()+oidcPath, custom)
		oidcPolicy(w, "include_claim_keys: [repo, actor]")
		w.Set("POLL", "100ms").Set("SWEEP", "200ms").Serve()
		oidcAwaitKeys(w, "repo actor", web, acme.AddRepo("new"))

		w.As("mallory").Put(web.Path()+oidcPath, custom)
		oidcAwaitKeys(w, "repo actor", web)
		w.As("mallory").Put(oidcOrgPath, `{"include_claim_keys": ["actor", "repo"]}`)
		oidcAwaitKeys(w, "repo actor", web)
		oidcWantKeys(t, "repository_id", legacy)
		w.Plan().WantChanges("update acme/legacy oidc").WantFinding("acme/legacy oidc", plan.Held, "keys of its own")

		w.Converge()
		oidcWantKeys(t, "repo actor", legacy)
		w.As("mallory").Put(legacy.Path()+oidcPath, custom)
		oidcAwaitKeys(w, "repo actor", legacy)
	})
}

func TestOIDCUnselectedSubjectsCountTowardsAHold(t *testing.T) {
	t.Parallel()
	oidcEitherWay(t, func(t *testing.T, w *world, acme *simulator.Org) {
		w.As("ann").Put(oidcOrgPath, `{"include_claim_keys": ["repo"]}`)
		repos := acme.AddRepos("svc", 3)
		for _, repo := range repos {
			w.As("ann").Put(repo.Path()+oidcPath, `{"use_default": false}`)
		}
		oidcPolicy(w, "include_claim_keys: [repo, actor], repos: {include: [none]}", "limits: {max_changes: 2}")
		w.Serve()
		w.Await("the first pass", func() bool { return len(w.Requests("GET /repos/*"+oidcPath)) >= 3 })
		w.Idle()
		w.NoWrites()
		w.Plan().WantFinding("acme oidc", plan.Held)
		w.Converge()
		oidcWantKeys(t, "repo actor", repos...)
	})
}

func TestOIDCNoOptInWhileTheOrgRefusesItsTemplate(t *testing.T) {
	t.Parallel()
	w := newWorld(t, simulator.Options{Quirks: simulator.Quirks{OIDCRefusedKeys: []string{"actor"}}})
	web := w.AddOrg("acme", simulator.Team).Install().AddRepo("web")
	w.As("ann").Put(oidcOrgPath, `{"include_claim_keys": ["repository_owner"]}`)
	oidcPolicy(w, "include_claim_keys: [repo, actor]")
	w.Apply().WantFinding("acme oidc", plan.Drifted, "is not supported")
	oidcWantKeys(t, "repo context", web)
}

func TestOIDCStatusIsTruthful(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	broken, web := acme.AddRepo("broken"), acme.AddRepo("web")
	acme.AddRepo("young", simulator.RepoSpec{ImmutableSubject: true})
	oidcPolicy(w, "include_claim_keys: [repo, actor], use_immutable_subject: false")

	stop := w.Fail("GET "+broken.Path()+oidcPath, simulator.Always, simulator.Failure{Status: 400, Message: "Bad Request"})
	w.Apply().WantFinding("acme/broken oidc", plan.Unknown).
		WantFinding("acme/young oidc", plan.Unsupported, "whatever its settings").Want(1)
	oidcWantKeys(t, "repo actor", web)
	oidcWantKeys(t, "repo context", broken)
	stop()
	w.Converge()

	acme.SetPermission("organization_administration", "")
	w.ResetRequests()
	w.Apply().WantFinding("acme oidc", plan.Unknown, "organization_administration")
	w.NoWrites()
}

func TestOIDCOnAnOlderServer(t *testing.T) {
	t.Parallel()
	w := newWorld(t, simulator.Options{Quirks: simulator.Quirks{OIDCLacksImmutable: true}})
	web := w.AddOrg("acme", simulator.Team).Install().AddRepo("web")
	oidcPolicy(w, "include_claim_keys: [repo, actor], use_immutable_subject: true")
	w.Converge().WantFinding("acme oidc", plan.Unsupported, "no immutable OIDC subjects")
	oidcWantKeys(t, "repo actor", web)

	w.Configure(func(o *simulator.Options) { o.Quirks.OIDCLacksImmutable = false })
	w.Converge().WantChanges("update acme oidc")

	w = newWorld(t, simulator.Options{Lacks: []string{"/oidc/"}})
	w.AddOrg("acme", simulator.Team).Install()
	oidcPolicy(w, "include_claim_keys: [repo, actor]")
	w.Apply().WantFinding("acme oidc", plan.Unsupported, "no OIDC template")
}

func TestOIDCRequestCounts(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Team).Install()
	selected := acme.AddRepos("svc", 10)
	acme.AddRepos("other", 10)
	w.As("ann").Put(oidcOrgPath, `{"include_claim_keys": ["repo", "actor"]}`)
	oidcPolicy(w, `include_claim_keys: [repo, actor], repos: {include: ["svc-*"]}`)
	expect := func(what string, want int) {
		t.Helper()
		w.Idle()
		if got := w.Requests("/repos/*" + oidcPath); len(got) != want {
			t.Errorf("%s: %d requests to repositories, want %d: %v", what, len(got), want, got)
		}
		w.ResetRequests()
	}
	w.Set("POLL", "200ms").Serve()
	oidcAwaitKeys(w, "repo actor", selected...)
	expect("the rollout, at a read, a write and a check each", 3*len(selected))

	acme.AddRepo("unselected")
	oidcAwaitKeys(w, "repo actor", acme.AddRepo("svc-new"))
	expect("a new repository", 3)

	w.As("mallory").Put(oidcOrgPath, `{"include_claim_keys": ["actor"]}`)
	oidcAwaitKeys(w, "repo actor", selected...)
	expect("a repair of the org's template", 0)
}
