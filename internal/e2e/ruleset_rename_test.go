package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/plumbline-app/plumbline/internal/base/plan"
	"github.com/plumbline-app/plumbline/internal/simulator"
)

func renamedPolicy(name, keys string, more ...string) string {
	return strings.Replace(rulesetPolicy(keys, more...), "name: main", "name: "+name, 1)
}

// neverUnprotected fails the test if a repository has no ruleset at the time of any request.
func neverUnprotected(w *world, repo *simulator.Repo) {
	w.Intercept(func(r simulator.Request) *simulator.Failure {
		if len(repo.ProtectedBy("main")) == 0 {
			w.t.Errorf("%s is unprotected before %s", repo.Name(), r)
		}
		return nil
	})
}

// kept lists what is said of the places where the old ruleset is out of line.
func kept(p plan.Plan) (said []string) {
	for _, f := range p.Findings {
		if f.Control == "ruleset/main" && f.Status != plan.OK {
			said = append(said, f.Target()+": "+f.Message)
		}
	}
	slices.Sort(said)
	return said
}

func TestARenamedRulesetStaysAndIsRepairedUntilTheNewOneIsInLine(t *testing.T) {
	t.Parallel()
	for _, levels := range [][2]string{{"org", "org"}, {"repo", "repo"}, {"org", "repo"}, {"repo", "org"}} {
		for _, trouble := range []string{"refused", "unresolved", "held"} {
			t.Run(fmt.Sprint(levels, trouble), func(t *testing.T) {
				t.Parallel()
				w, acme, _, web := rulesetWorld(t, simulator.Team)
				w.Policy(rulesetPolicy("level: " + levels[0])).Converge()
				read, owner := web.Ruleset, web.Path()
				if levels[0] == "org" {
					read = acme.Ruleset
				}
				if levels[1] == "org" {
					owner = "/orgs/acme"
				}
				keys, limits, relent := "level: "+levels[1], "", func() {}
				switch trouble {
				case "refused":
					relent = w.Fail("POST "+owner+"/rulesets", simulator.Always, simulator.Failure{Status: 422, Message: "Not today"})
				case "unresolved":
					keys, relent = keys+", bypass_actors: [{team: later}]", func() { acme.AddTeam("later") }
				case "held":
					addRulesetByHand(w, owner, "trunk")
					limits = "limits: {always_hold: [adopt]}"
				}
				w.Policy(renamedPolicy("trunk", keys, limits)).Serve()
				w.Poll(acme)
				if read("main").ID == 0 {
					t.Fatal("the old ruleset is gone")
				}
				wantText(t, fmt.Sprint(w.CurrentStatus(acme).Findings), "until ruleset/trunk is in line")
				attempts := func() int { w.Idle(); return len(w.Requests("POST " + owner + "/rulesets")) }
				var planned plan.Plan
				// A plan expects a refused write to succeed once its retry is due, so it must fall between two retries.
				w.Await("a plan between retries", func() bool {
					before := attempts()
					planned = w.Plan().Plan
					return attempts() == before
				})
				if got, want := kept(planned), kept(w.CurrentStatus(acme).Plan); !slices.Equal(got, want) {
					t.Errorf("the plan says of the old ruleset\n%q, and the server\n%q", got, want)
				}
				w.Disable("mallory", read)

				neverUnprotected(w, web)
				relent()
				if trouble == "unresolved" {
					w.Poll(acme)
				} else {
					w.Converge()
				}
				wantProtectedBy(t, web, "trunk")
			})
		}
	}
}

func TestARenamedRulesetTakesOverTheOneInItsWay(t *testing.T) {
	t.Parallel()
	for name, others := range map[string]int{"Main": 0, "trunk": 74} {
		for _, level := range []string{"org", "repo"} {
			t.Run(name+" "+level, func(t *testing.T) {
				t.Parallel()
				w := newWorld(t, simulator.Options{Quirks: simulator.Quirks{RulesetNamesIgnoreCase: true}})
				acme := w.AddOrg("acme", simulator.Team).Install()
				web := acme.AddRepo("web")
				read, owner, place := web.Ruleset, web.Path(), "acme/web"
				if level == "org" {
					read, owner, place = acme.Ruleset, "/orgs/acme", "acme"
				}
				w.Policy(rulesetPolicy("level: " + level)).Converge()
				id := read("main").ID
				w.Silently(func() {
					for i := range others {
						addRulesetByHand(w, owner, fmt.Sprint("theirs-", i))
					}
				})
				w.ResetRequests()
				w.Policy(renamedPolicy(name, "level: "+level)).Plan().WantChanges("update " + place + " ruleset/" + name)
				w.Serve()
				w.Poll(acme)
				if read(name).ID != id || len(w.Writes()) != 1 {
					t.Errorf("want one write that renames ruleset %d, got %v", id, w.Writes())
				}
				w.InLine()
			})
		}
	}
}

func TestARenamedRegistryIsTakenOver(t *testing.T) {
	t.Parallel()
	for name, url := range map[string]string{"in place": registryURL, "with another path": registryURL + "/v2"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := newWorld(t).Set("SECRET_NPM", registrySecret)
			acme := w.AddOrg("acme", simulator.Team).Install()
			registryPolicy(w, []string{registryNPM})
			w.Converge()
			w.ResetRequests()
			registryPolicy(w, []string{strings.NewReplacer("npm,", "node,", registryURL, url).Replace(registryNPM)},
				"limits: {always_hold: [delete]}")
			w.Serve()
			w.Poll(acme)
			if url != registryURL {
				// It may be another registry altogether, so the old one's deletion is still held.
				w.NoWrites()
				w.Converge()
			}
			registryWant(t, acme, registryLine(url, registrySecret))
			w.InLine()
			if len(w.Writes()) != 1 {
				t.Errorf("want one write, got %v", w.Writes())
			}
		})
	}
}

func TestHistoryNamesTheRulesetThatWasMeant(t *testing.T) {
	t.Parallel()
	w, _, _, _ := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy("level: org")).Converge()
	for _, typed := range []string{"ruleset/Main", "main"} {
		w.Run("history", "--control", typed, "--since", "2 hours ago").Want(0, "ruleset/main", "applied")
	}
	w.Run("history", "--control", "ruleset/mian").Want(1, `did you mean "ruleset/main"`)
	w.Run("history", "--control", "oidc").Want(0, "No changes")
}

func TestOneApplyRenamesARulesetInManualModeAcrossLevels(t *testing.T) {
	t.Parallel()
	w, _, _, web := rulesetWorld(t, simulator.Team)
	w.Policy(rulesetPolicy("mode: manual, level: org")).Converge()
	neverUnprotected(w, web)
	w.Policy(renamedPolicy("trunk", "mode: manual, level: repo")).Converge()
	wantProtectedBy(t, web, "trunk")
	w.Policy(rulesetPolicy("mode: manual, level: org")).Converge()
	wantProtectedBy(t, web, "main")
}

func TestARenamedRulesetIsRepairedWhereThePlanChoseItsLevel(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	acme := w.AddOrg("acme", simulator.Free).Install()
	web := acme.AddRepo("web", simulator.RepoSpec{Visibility: "public"})
	w.Policy(rulesetPolicy("level: auto")).Converge()
	w.Policy(renamedPolicy("trunk", "bypass_actors: [{team: later}]")).Serve()
	w.Poll(acme)
	w.Disable("mallory", web.Ruleset)
}
